"""The array type used throughout, and linear algebra on stacks of matrices."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

Array = NDArray[Any]


def adjoint(matrices: Array) -> Array:
    return matrices.conj().swapaxes(-1, -2)


def trace(matrices: Array) -> Array:
    """Real traces, shaped to broadcast against the matrices."""
    return np.trace(matrices, axis1=-2, axis2=-1).real[..., None, None]


def ridge(covariances: Array, share: float = 1e-7) -> Array:
    """Make covariances invertible whatever their scale, even with flat or bridged channels."""
    raised = covariances.astype(np.result_type(covariances, float))
    diagonal = np.einsum("...ii->...i", raised)  # a view
    diagonal += share * diagonal.real.mean(axis=-1, keepdims=True) + 1e-60
    return raised


def from_eigen(values: Array, vectors: Array) -> Array:
    return (vectors * values[..., None, :]) @ adjoint(vectors)


def matrix_power(covariances: Array, power: float) -> Array:
    values, vectors = np.linalg.eigh(covariances)
    return from_eigen(values**power, vectors)


def tangent_vectors(covariances: Array, whitener: Array) -> Array:
    """Covariances as vectors, flattened around the reference that `whitener` turns into the identity."""
    values, vectors = np.linalg.eigh(whitener @ covariances @ whitener)
    rows, columns = np.triu_indices(covariances.shape[-1])
    return from_eigen(np.log(values), vectors)[..., rows, columns] * np.where(rows == columns, 1, np.sqrt(2))


def whiten(epochs: Array) -> Array:
    """Mix each epoch's channels so that they are uncorrelated and of unit variance."""
    covariances = ridge(epochs @ adjoint(epochs) / epochs.shape[-1])
    return np.linalg.inv(np.linalg.cholesky(covariances)) @ epochs


def whiten_vectors(covariances: Array, vectors: Array) -> tuple[Array, Array]:
    """L⁻¹v for each covariance's Cholesky factor L, with its elements on the first axis; and the log determinants.

    It takes a column of all the matrices at once. For thousands of small ones, LAPACK's loop is slower.
    """
    lower = np.moveaxis(covariances, (-2, -1), (0, 1)).copy()
    solved, pivots = np.moveaxis(vectors, -1, 0).astype(complex, order="C"), np.empty(lower.shape[1:])
    for column in range(len(lower)):
        row = lower[column, :column]
        lower[column:, column] -= np.einsum("ij...,j...->i...", lower[column:, :column], row.conj())
        pivots[column] = lower[column, column].real.clip(1e-300)
        lower[column:, column] *= (scale := pivots[column] ** -0.5)
        solved[column] = (solved[column] - (row * solved[:column]).sum(axis=0)) * scale
    return solved, np.log(pivots).sum(axis=0)

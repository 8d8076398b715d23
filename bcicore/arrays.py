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
    size = covariances.shape[-1]
    return covariances + (share * trace(covariances) / size + 1e-60) * np.eye(size)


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

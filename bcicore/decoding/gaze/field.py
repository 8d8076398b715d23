"""The best gaze decoder."""

import numpy as np
from scipy.spatial.distance import cdist
from scipy.special import softmax

from bcicore.arrays import Array, matrix_power, ridge
from bcicore.decoding.base import sinusoids, without_drift_and_mains
from bcicore.decoding.gaze.base import GazeDecoder

N_HARMONICS = 4
N_COMPONENTS = 12
_GRID = np.stack(np.meshgrid(*[np.linspace(-0.5, 0.5, 29)] * 2), axis=-1).reshape(-1, 2)  # in sides
_WIDTHS = (0.3, 0.5, 0.8)  # of the kernel, in sides
_PENALTIES = np.logspace(-3, 2, 11)


class FieldDecoder(GazeDecoder, kind="gaze-field"):
    """Kernel ridge regression of the complex responses on the place, turned round by Bayes's rule.

    The response is a smooth but unknown function of two coordinates, which few trials can teach; the reverse
    function of dozens of noisy features is not. Each estimate is the mean of a posterior over the square, and
    that posterior's spread is its uncertainty.
    """

    def features(self, epochs: Array) -> Array:
        """Sine and cosine amplitudes at the LEDs' frequencies and their harmonics: (trials, lines, 2 × channels)."""
        hz = np.unique(np.outer(self.frequencies, np.arange(1, N_HARMONICS + 1)))
        waves = sinusoids(hz[hz < 0.45 * self.srate], epochs.shape[-1], self.srate)
        amplitudes = np.diff(without_drift_and_mains(epochs, self.srate, hz), prepend=0) @ waves
        return amplitudes.reshape(len(epochs), 2 * epochs.shape[1], -1).swapaxes(1, 2)

    def fit_features(self, features: Array, places: Array) -> "FieldDecoder":
        places, self.mean_ = places / self.side_cm, features.mean(axis=0)
        centred = features - self.mean_
        kernels = [np.linalg.eigh(_kernel(places, places, width)) for width in _WIDTHS]

        # Whiten each line by what a first, moderately smooth fit leaves unexplained.
        values, vectors = kernels[1]
        residuals = np.tensordot((vectors * (0.3 / (values + 0.3))) @ vectors.T, centred, 1).swapaxes(0, 1)
        self.whiteners_ = matrix_power(ridge(residuals.swapaxes(1, 2) @ residuals / len(places), 0.1), -0.5)
        white = self._whiten(features)
        self.axes_ = np.linalg.svd(white, full_matrices=False)[2][: min(N_COMPONENTS, len(places) // 3)].T
        components = white @ self.axes_

        # Each component takes the width and penalty under which it is most likely.
        spreads = np.array([values[:, None].clip(0) + _PENALTIES for values, _ in kernels])
        energies = np.array([(vectors.T @ components) ** 2 for _, vectors in kernels])
        misfit = (
            len(places) * np.log(energies.swapaxes(1, 2) @ (1 / spreads) + 1e-300) + np.log(spreads).sum(1)[:, None]
        )
        to_grid, fields, errors = [_kernel(_GRID, places, width) for width in _WIDTHS], [], []
        for component, table in zip(components.T, misfit.swapaxes(0, 1)):
            width, penalty = np.unravel_index(table.argmin(), table.shape)
            vectors, spread = kernels[width][1], spreads[width, :, penalty]
            dual = vectors @ (vectors.T @ component / spread)
            fields.append(to_grid[width] @ dual)
            errors.append(dual / (vectors**2 / spread).sum(axis=1))  # each trial's, had it been left out
        self.precision_ = matrix_power(ridge(np.array(errors) @ np.transpose(errors) / len(places), 0.1), -0.5)
        self.field_ = np.transpose(fields) @ self.precision_
        return self

    def locate_features(self, features: Array) -> Array:
        distances = cdist(self._whiten(features) @ self.axes_ @ self.precision_, self.field_, "sqeuclidean")
        posterior = softmax(-distances / 2, axis=1)
        places = posterior @ _GRID
        return self.side_cm * np.column_stack([places, (posterior * cdist(places, _GRID)).sum(axis=1)])

    def _whiten(self, features: Array) -> Array:
        return (self.whiteners_ @ (features - self.mean_)[..., None]).reshape(len(features), -1)


def _kernel(some: Array, others: Array, width: float) -> Array:
    return np.exp(-cdist(some, others, "sqeuclidean") / (2 * width**2))

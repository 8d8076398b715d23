"""The published decoder: Floriano and Bastos (2016), section 2.3."""

from functools import lru_cache
from typing import Any

import numpy as np

from bcicore.arrays import Array, adjoint
from bcicore.decoding.base import band_pass, sinusoids
from bcicore.decoding.ssvep.base import SsvepDecoder

BAND_HZ = (3.0, 30.0)
N_HARMONICS = 3


class CcaDecoder(SsvepDecoder, kind="ssvep-cca"):
    """A 4th-order Butterworth filter from 3 to 30 Hz, then CCA against three harmonics.

    `scores` are the first canonical correlations, so `predict_proba` only ranks the classes.
    """

    def scores(self, X: Any) -> Array:
        filtered = band_pass(self._check(X), self.srate, *BAND_HZ)
        return canonical_correlations(filtered, self.srate, tuple(self.frequencies))


def canonical_correlations(epochs: Array, srate: float, frequencies: tuple[float, ...]) -> Array:
    """The first canonical correlation of each epoch with each frequency: (trials, frequencies).

    It is the largest singular value of the product of the two sets' orthonormal bases.
    """
    centred = epochs - epochs.mean(axis=-1, keepdims=True)
    values, vectors = np.linalg.eigh(centred @ adjoint(centred))
    alive = values > 1e-12 * values[:, -1:]  # flat or bridged channels add no dimension
    whitener = adjoint(vectors) * (alive / np.sqrt(np.where(alive, values, 1)))[..., None]
    overlap = whitener @ (centred @ reference_bases(frequencies, epochs.shape[-1], srate, N_HARMONICS))
    overlap = overlap.reshape(*epochs.shape[:2], len(frequencies), -1).swapaxes(1, 2)
    return np.sqrt(np.linalg.eigvalsh(adjoint(overlap) @ overlap)[..., -1].clip(0, 1))


@lru_cache(maxsize=64)
def reference_bases(frequencies: tuple[float, ...], n_samples: int, srate: float, n_harmonics: int) -> Array:
    """Each frequency's centred, orthonormal harmonics, side by side: (samples, frequencies × 2 × harmonics).

    Harmonics that the sampling rate cannot carry are columns of zeros.
    """
    bases = np.zeros((n_samples, len(frequencies), 2 * n_harmonics))
    for index, hz in enumerate(frequencies):
        harmonics = hz * np.arange(1, n_harmonics + 1)
        waves = sinusoids(harmonics[harmonics < srate / 2], n_samples, srate)
        bases[:, index, : waves.shape[1]] = np.linalg.qr(waves - waves.mean(axis=0))[0]
    return bases.reshape(n_samples, -1)

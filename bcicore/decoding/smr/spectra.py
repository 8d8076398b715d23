"""Autoregressive amplitude spectra, and the choice of a person's bands."""

from functools import lru_cache

import numpy as np
from scipy import signal, stats

from bcicore.arrays import Array
from bcicore.decoding.base import band_pass

RATE_HZ = 160  # the paper's; faster EEG is brought down to it, so that the model's order means the same
WINDOW_S = 0.4
ORDER = 16
BAND_WIDTH_HZ = 3.0
CENTRES_HZ = np.arange(5.0, 36)
MU_HZ, BETA_HZ = (8, 14), (16, 28)


def burg(windows: Array, order: int) -> tuple[Array, Array]:
    """Burg's method along the last axis: the polynomial 1 + a1/z + ..., and the variance left over."""
    centred = (windows - windows.mean(axis=-1, keepdims=True)).reshape(-1, windows.shape[-1])
    count, errors = len(centred), np.hstack([centred, centred])  # the forward errors, then the backward ones
    polynomial = np.zeros((order + 1, count))
    polynomial[0] = 1
    for step in range(1, order + 1):
        pair = errors[:, 1:-1].reshape(count, 2, -1)  # drops the first forward and the last backward error
        forward, product, _, backward = (pair @ pair.mT).reshape(count, 4).T
        energy = forward + backward + 1e-300
        reflection = -2 * product / energy
        errors = (pair + reflection[:, None, None] * pair[:, ::-1]).reshape(count, -1)
        polynomial[: step + 1] += reflection * polynomial[step::-1]
    variance = (1 - reflection**2) * energy / errors.shape[1]
    return polynomial.T.reshape(*windows.shape[:-1], -1), variance.reshape(windows.shape[:-1])


@lru_cache(maxsize=8)
def _front_end(n_samples: int, srate: float, band_hz: tuple[float, float]) -> Array:
    """One matrix for the amplifier band, the change of rate and the cut to the last 400 ms."""
    matrix = band_pass(np.eye(n_samples), srate, *band_hz, order=2)
    if srate > RATE_HZ:
        matrix = signal.resample_poly(matrix, RATE_HZ, round(srate), axis=-1, padtype="line")
    return matrix[:, -round(WINDOW_S * min(srate, RATE_HZ)) :]


@lru_cache(maxsize=8)
def _phasors(centres_hz: tuple[float, ...], rate: float) -> Array:
    hz = np.add.outer(centres_hz, np.linspace(-0.45, 0.45, 10) * BAND_WIDTH_HZ).ravel()
    return np.exp(-2j * np.pi * np.outer(np.arange(ORDER + 1), hz) / rate)


def amplitudes(windows: Array, srate: float, centres_hz: Array, band_hz: tuple[float, float] = (0.1, 60)) -> Array:
    """The amplitude in 3 Hz bands over the last 400 ms of each window: (..., samples) to (..., bands)."""
    polynomial, variance = burg(windows @ _front_end(windows.shape[-1], srate, band_hz), ORDER)
    rate = min(srate, RATE_HZ)
    density = 2 * variance[..., None] / rate / abs(polynomial @ _phasors(tuple(centres_hz), rate)) ** 2
    return np.sqrt(BAND_WIDTH_HZ * density.reshape(*density.shape[:-1], len(centres_hz), -1).mean(axis=-1))


def mean_spectra(trials: Array, srate: float) -> Array:
    """Each trial's mean over half-overlapping windows: (..., samples) to (..., `CENTRES_HZ`)."""
    length = min(round(0.5 * srate), trials.shape[-1])
    windows = np.lib.stride_tricks.sliding_window_view(trials, length, axis=-1)[..., :: length // 2, :]
    return amplitudes(windows, srate, CENTRES_HZ).mean(axis=-2)


def r_squared(values: Array, is_second: Array) -> Array:
    """The share of each feature's variance over trials (the first axis) that the class explains."""
    centred, label = values - values.mean(axis=0), is_second - is_second.mean()
    return np.tensordot(label, centred, 1) ** 2 / ((label @ label) * (centred**2).sum(axis=0) + 1e-300)


def best_band(r2: Array, within_hz: tuple[int, int], n_trials: int) -> tuple[float, bool]:
    """The centre where the two sides' r² (sides, `CENTRES_HZ`) is highest, and whether that is beyond chance.

    The test allows for having looked at every independent band, on both sides, for both rhythms.
    """
    inside = np.flatnonzero((within_hz[0] <= CENTRES_HZ) & (within_hz[1] >= CENTRES_HZ))
    peak = inside[r2[:, inside].sum(axis=0).argmax()]
    p_value = stats.beta.sf(r2[:, peak].max(), 0.5, max(n_trials - 2, 1) / 2)
    return float(CENTRES_HZ[peak]), bool(p_value * 4 * len(inside) / 2 < 0.05)

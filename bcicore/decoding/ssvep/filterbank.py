"""A filter bank with one band per harmonic: the response in its centre, and the noise around it."""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy.ndimage import uniform_filter1d

from bcicore.arrays import Array, adjoint, ridge, whiten
from bcicore.decoding.base import MAINS_HZ, downsample, without_drift_and_mains

N_HARMONICS = 4
BAND_WIDTH_HZ = 8.0  # standard deviation of a band's Gaussian shape
BROADBAND_BINS = 10.0  # a band has few bins, so its noise leans on the whole spectrum as if on this many
PREDICTOR_S = 1 / 32  # memory of the whitening filter: enough for 1/f and alpha, too short for a flicker line


@dataclass(frozen=True)
class Bands:
    """Per trial, frequency and harmonic, in units of the trial's own noise level."""

    response: Array  # complex amplitude per channel
    noise: Array  # covariance of that amplitude if nothing flickers
    usable: Array  # (frequencies, harmonics): below Nyquist and clear of the mains
    seconds: float

    def __getitem__(self, trials: Array | slice) -> "Bands":
        return Bands(self.response[trials], self.noise[trials], self.usable, self.seconds)

    def __len__(self) -> int:
        return len(self.response)


def prepare(epochs: Array, srate: float, frequencies: Array) -> tuple[Array, float]:
    """Clean epochs at a rate that still carries the harmonics, and that rate."""
    epochs, srate = downsample(epochs, srate, max(240.0, 5 * frequencies.max()))
    return without_drift_and_mains(epochs, srate, frequencies), srate


def lag_products(epochs: Array, srate: float) -> Array:
    """Each epoch's autocovariance matrix over the whitening filter's lags, all sources counting equally."""
    order = max(4, round(PREDICTOR_S * srate))
    sources = whiten(epochs)
    length = sources.shape[-1] - order
    products = np.empty((len(epochs), order + 1, order + 1))
    lagged = sliding_window_view(sources, length, axis=-1)
    products[:, 0] = products[:, :, 0] = np.einsum("tcln,tcn->tl", lagged, sources[..., :length])
    # Moving both lags on by one only trades the first sample's product for a new last one's.
    head, tail = sources[..., :order], sources[..., length:]
    traded = adjoint(tail) @ tail - adjoint(head) @ head
    for lag in range(order):
        products[:, lag + 1, 1:] = products[:, lag, :-1] + traded[:, lag]
    return products


def whitening_filter(products: Array) -> Array:
    """Taps (oldest sample first) that leave what an autoregressive model cannot predict."""
    weights = np.linalg.solve(ridge(products[..., :-1, :-1]), products[..., :-1, -1:])[..., 0]
    return np.concatenate([-weights, np.ones_like(weights[..., :1])], axis=-1)


def apply_taps(epochs: Array, taps: Array) -> Array:
    """Filter with one set of taps, or one per epoch. The result is shorter by the filter's memory."""
    if taps.ndim == 1:  # in one pass over all rows, end to end
        filtered = np.correlate(epochs.ravel(), taps, "full")[: epochs.size]
        return filtered.reshape(epochs.shape)[..., len(taps) - 1 :]
    lagged = sliding_window_view(epochs, epochs.shape[-1] - taps.shape[-1] + 1, axis=-1)
    return np.einsum("tcln,tl->tcn", lagged, taps)


def loudness(flat: Array, srate: float) -> Array:
    """The running power of spectrally flat epochs, about 1 on average. Bursts of muscle stand out."""
    sources = whiten(flat)
    power = np.einsum("tcn,tcn->tn", sources, sources)[:, None] / flat.shape[1]
    return uniform_filter1d(power, round(srate / 4)) + 1e-3


def split_bands(clean: Array, srate: float, frequencies: Array) -> Bands:
    """Pass `prepare`d epochs through the bank. Each trial is measured from itself alone."""
    taps = whitening_filter(lag_products(clean, srate))
    flat = apply_taps(clean, taps)
    flat /= loudness(flat, srate)
    n_trials, n_channels, n_samples = flat.shape
    centres = np.outer(frequencies, np.arange(1, N_HARMONICS + 1))
    carriers, shapes = _bank(tuple(centres.ravel()), n_samples, srate)

    response = adjoint((flat @ carriers).view(complex)).conj()
    spectrum = np.fft.rfft(flat)[..., : shapes.shape[1]] / np.sqrt(n_samples)
    parts = np.stack([spectrum.real, spectrum.imag], axis=-1).swapaxes(1, 2).copy()  # (trials, bins, channels, 2)
    noise = np.empty((n_trials, centres.size, n_channels, n_channels))
    for each, bins in zip(noise, parts):  # all trials at once would fill the memory with many channels
        np.matmul(shapes, (bins @ adjoint(bins).copy()).reshape(len(bins), -1), out=each.reshape(centres.size, -1))
    noise += BROADBAND_BINS * (flat @ adjoint(flat) / n_samples)[:, None]

    # Undo the whitening filter's gain, so that trials can be compared with each other.
    gain = abs(taps @ np.exp(2j * np.pi * np.outer(np.arange(taps.shape[-1]), centres.ravel()) / srate))
    noise /= ((shapes.sum(axis=1) + BROADBAND_BINS) * gain**2)[..., None, None]
    noise = ridge(noise)
    level = np.exp(np.linalg.slogdet(noise)[1].mean(axis=1) / n_channels)[:, None, None]
    noise /= level[..., None]
    usable = (centres < 0.45 * srate) & (abs(centres[..., None] - MAINS_HZ).min(axis=-1) > 0.6)
    usable[:, 0] = True
    shape = (n_trials, *centres.shape, n_channels)
    return Bands(
        (response / gain[..., None] / np.sqrt(level)).reshape(shape),
        noise.reshape(*shape, n_channels),
        usable,
        n_samples / srate,
    )


@lru_cache(maxsize=64)
def _bank(centres_hz: tuple[float, ...], n_samples: int, srate: float) -> tuple[Array, Array]:
    """Carriers (samples, real and imaginary part of each band), and band shapes (bands, FFT bins)."""
    centres = np.array(centres_hz)
    carriers = np.exp(-2j * np.pi * np.outer(np.arange(n_samples) / srate, centres)) / np.sqrt(n_samples)
    bins_hz = np.fft.rfftfreq(n_samples, 1 / srate)
    bins_hz = bins_hz[bins_hz < centres.max() + 3 * BAND_WIDTH_HZ]
    distance = bins_hz - centres[:, None]
    notch = 1 - np.sinc(distance * n_samples / srate) ** 2  # keeps the response out of its own noise
    return carriers.view(float), np.exp(-0.5 * (distance / BAND_WIDTH_HZ) ** 2) * notch * (bins_hz > 2)

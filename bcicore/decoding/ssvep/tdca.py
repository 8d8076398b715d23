"""Task-discriminant component analysis (Liu et al. 2021), for responses locked to the epoch's start."""

from collections.abc import Sequence

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy.linalg import eigh

from bcicore.arrays import Array, ridge
from bcicore.decoding.base import Storable, band_pass
from bcicore.decoding.ssvep.cca import reference_bases
from bcicore.decoding.ssvep.filterbank import apply_taps, loudness

N_DELAYS = 5
N_COMPONENTS = 6
N_HARMONICS = 5


def condition(clean: Array, srate: float, taps: Array, lowest_hz: float) -> Array:
    """Flatten the noise's spectrum, which does the job of the usual weighted sub-bands in one pass."""
    flat = band_pass(apply_taps(clean, taps), srate, 0.75 * lowest_hz, max(90.0, 3 * lowest_hz), order=2)
    flat /= np.sqrt(loudness(flat, srate))
    return flat / (flat.std(axis=(1, 2), keepdims=True) + 1e-60)


def delayed(epochs: Array) -> Array:
    """Each channel beside its next few samples, so that one filter acts in space and time."""
    copies = sliding_window_view(epochs, epochs.shape[-1] - N_DELAYS + 1, axis=-1)
    return copies.reshape(len(epochs), -1, copies.shape[-1])


def scatter(epochs: Array) -> Array:
    """The sum over `condition`ed epochs of the delayed channels' products."""
    return sum((copies[0] @ copies[0].T for copies in map(delayed, epochs[:, None])), np.zeros(()))


class Tdca(Storable, kind="ssvep-tdca"):
    """Filters that best part the classes' mean responses, and a filtered template per class."""

    def __init__(self, srate: float, frequencies: Sequence[float]) -> None:
        self.srate = srate
        self.frequencies = frequencies

    def fit(self, epochs: Array, y: Array, total_scatter: Array) -> "Tdca":
        """`epochs` are `condition`ed flicker trials, and `total_scatter` is their `scatter`."""
        members = (y == np.arange(len(self.frequencies))[:, None]).astype(float)
        counts = members.sum(axis=1)
        sums = (members @ epochs.reshape(len(y), -1)).reshape(-1, *epochs.shape[1:])
        means = delayed(sums / counts.clip(1)[:, None, None])
        n_samples = means.shape[-1]
        within = total_scatter - _products(means * np.sqrt(counts)[:, None, None])
        if len(y) == np.count_nonzero(counts):  # one trial a class shows nothing of the noise
            within = total_scatter
        within = within / (max(len(y) - np.count_nonzero(counts), 1) * n_samples)

        common = np.average(means, axis=0, weights=counts)
        means = (means - common) * (counts > 0)[:, None, None]
        bases = reference_bases(tuple(self.frequencies), n_samples, self.srate, N_HARMONICS)
        bases = bases.reshape(n_samples, len(counts), -1).swapaxes(0, 1)
        harmonic = means @ bases @ bases.swapaxes(1, 2)
        other = means - harmonic
        between = _products(harmonic) + 0.1 * _products(other)
        filters = eigh(between, ridge(within, 1e-3))[1][:, -N_COMPONENTS:].T

        # Onset responses and the screen's frame rate put signal between the harmonics. Each part of a
        # template is shrunk by the share of it that averaging so few trials leaves as noise.
        noise = (filters @ within * filters).sum(axis=1) / counts[counts > 0].mean()
        harmonic, other = filters @ harmonic, filters @ other
        share = bases.shape[-1] / n_samples
        self.templates_ = _shrink(harmonic, noise * share) + _shrink(other, noise * (1 - share))
        self.filters_, self.common_ = filters, filters @ common
        return self

    def evidence(self, epochs: Array) -> Array:
        """(trials, classes): the correlation with each template, in standard errors."""
        n_samples = min(epochs.shape[-1] - N_DELAYS + 1, self.templates_.shape[-1])
        components = (self.filters_ @ delayed(epochs))[..., :n_samples] - self.common_[:, :n_samples]
        trials, templates = _unit_rows(components), _unit_rows(self.templates_[..., :n_samples])
        return trials @ templates.T * np.sqrt(trials.shape[1])


def _products(epochs: Array) -> Array:
    return (epochs @ epochs.swapaxes(1, 2)).sum(axis=0)


def _shrink(templates: Array, noise: Array) -> Array:
    power = (templates**2).mean(axis=(0, 2)) + 1e-60
    return templates * (1 - noise / power).clip(0.05)[:, None]


def _unit_rows(stack: Array) -> Array:
    rows = stack.reshape(len(stack), -1)
    return rows / (np.linalg.norm(rows, axis=1, keepdims=True) + 1e-60)

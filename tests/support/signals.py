"""EEG with known contents."""

import mne
import numpy as np

OCCIPITAL = ["PO3", "POz", "PO4", "PO7", "PO8", "O1", "Oz", "O2"]


def noise(rng, *shape):
    """Coloured noise, mixed over the last axis but one, on large offsets."""
    sources = rng.standard_normal(shape)
    sources += 0.3 * np.cumsum(sources, axis=-1)
    channels = shape[-2]
    mixing = np.eye(channels) + 0.4 * np.random.default_rng(0).standard_normal((channels, channels))
    return 5 * mixing @ sources + 1000 * np.arange(channels)[:, None]


def ssvep_epochs(labels, frequencies, *, amplitude=3.0, phases=None, srate=256, seconds=1.0, seed=0):
    """With no `phases`, each trial has a random one. Label -1 has no response."""
    rng = np.random.default_rng(seed)
    times = np.arange(round(seconds * srate)) / srate
    X = noise(rng, len(labels), 8, len(times))
    for epoch, label in zip(X, labels):
        phase = 2 * np.pi * frequencies[label] * times + (
            rng.uniform(0, 2 * np.pi) if phases is None else phases[label]
        )
        epoch += amplitude * (label >= 0) * np.outer(np.linspace(0.3, 1, 8), np.sin(phase) + 0.5 * np.sin(2 * phase))
    return X


def write_fif(path, eeg, srate, channels, markers=()):
    """`markers` are (onset in s, duration in s, name)."""
    raw = mne.io.RawArray(eeg * 1e-6, mne.create_info(list(channels), srate, "eeg"), verbose="error")
    if markers:
        raw.set_annotations(mne.Annotations(*zip(*markers)))
    raw.save(path, fmt="double", verbose="error")
    return path


def erp_epochs(labels, *, amplitude=6.0, srate=128, tmin=0.0, seed=0):
    times = tmin + np.arange(round((1 - tmin) * srate)) / srate
    wave = amplitude * np.outer(np.linspace(-0.5, 1, 6), np.exp(-0.5 * ((times - 0.33) / 0.05) ** 2))
    return noise(np.random.default_rng(seed), len(labels), 6, len(times)) + np.multiply.outer(labels, wave)

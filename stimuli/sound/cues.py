"""The six cues."""

import numpy as np
from scipy import signal

from bcicore.arrays import Array

RAMP_S = 0.004  # a sound that starts or stops at once clicks
_PITCH_STEPS = (0, 3, 1, 4, 2, 5)  # neighbours in the ring are far apart in pitch


def cue(direction: int, duration_s: float, srate: float) -> Array:
    """A harmonic tone over a band of noise, both the direction's own. The noise makes it easy to locate."""
    step, times = _PITCH_STEPS[direction], np.arange(round(duration_s * srate)) / srate
    tone = sum(np.sin(2 * np.pi * 440 * 2 ** (step / 4) * n * times) / n for n in (1, 2, 3))
    band = signal.butter(2, [1200 + 400 * step, 4500 + 500 * step], "bandpass", fs=srate, output="sos")
    noise = signal.sosfilt(band, np.random.default_rng(direction).standard_normal(len(times)))
    ramp = np.sin(np.pi / 2 * (np.minimum(times, times[::-1]) / RAMP_S).clip(0, 1)) ** 2
    sound = (tone / np.std(tone) + 0.5 * noise / noise.std()) * ramp
    return 0.25 * sound / sound.std()  # equally loud, with room for the peaks

"""Place a sound in one of six directions: on a ring of speakers, or between two ears."""

from collections.abc import Sequence

import numpy as np
from scipy import signal

from bcicore.arrays import Array

AZIMUTHS_DEG = (30, 90, 150, 210, 270, 330)  # clockwise from straight ahead
_HEAD_S = 0.0875 / 343  # the time that sound takes over a head's radius


def on_speakers(sound: Array, direction: int | None, outputs: Sequence[int], gains: Sequence[float]) -> Array:
    """(samples, outputs). `outputs` count from 1. With no direction, all speakers share the sound."""
    weights = np.zeros(max(outputs), np.float32)
    for index, (output, gain) in enumerate(zip(outputs, gains)):
        weights[output - 1] = gain * (0.4 if direction is None else index == direction)
    return sound.astype(np.float32)[:, None] * weights


def on_headphones(sound: Array, direction: int | None, gains: Sequence[float], srate: float) -> Array:
    """(samples, left and right), by the spherical head of Brown and Duda (1998).

    A sphere sounds the same from the front and the back, so sounds from behind also lose treble, as they
    do past the outer ear. The nearer ear is not delayed, which keeps the onset at the logged time.
    """
    if direction is None:
        return np.outer(0.5 * sound, [1, 1]).astype(np.float32)
    azimuth = np.radians(AZIMUTHS_DEG[direction])
    sound = np.pad(sound, (0, round(0.002 * srate))) * gains[direction] / 2
    if np.cos(azimuth) < -0.1:
        sound = 0.4 * sound + 0.6 * signal.lfilter(*signal.butter(1, 2000, fs=srate), sound)
    angles = np.arccos(np.sin(azimuth) * np.array([-1, 1]))  # from each ear's own axis
    delays_s = _HEAD_S * np.where(angles < np.pi / 2, -np.cos(angles), angles - np.pi / 2)
    ears = []
    for angle, delay_s in zip(angles, delays_s - delays_s.min()):
        treble = 1.05 + 0.95 * np.cos(angle * 180 / 150)
        shadowed = signal.lfilter(*signal.bilinear([treble * _HEAD_S / 2, 1], [_HEAD_S / 2, 1], srate), sound)
        ears.append(np.pad(shadowed, (round(delay_s * srate), 0))[: len(sound)])
    return np.transpose(ears).astype(np.float32)

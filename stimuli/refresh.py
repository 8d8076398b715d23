"""Tell a screen's refresh rate from the times of its flips."""

import numpy as np

from bcicore.arrays import Array


def measure_refresh_hz(flip_times: Array) -> float | None:
    """The rate, or None if flips do not keep to one. A few dropped frames do no harm."""
    intervals = np.diff(flip_times)
    period = float(np.median(intervals))
    if not 1 / 500 < period < 1 / 23:
        return None
    frames = np.round(intervals / period).clip(1)
    if np.mean(abs(intervals - frames * period) < 0.15 * period) < 0.9 or np.mean(frames == 1) < 0.8:
        return None
    return 1 / float(np.polyfit(np.cumsum(np.append(0, frames)), flip_times - flip_times[0], 1)[0])

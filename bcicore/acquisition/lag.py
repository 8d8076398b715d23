"""Find how long after its logged time a stimulus shows in a photodiode or audio channel."""

import numpy as np

from bcicore.arrays import Array
from bcicore.events import MAX_LAG_S

SEARCH_S = (-0.1, MAX_LAG_S)
_BASELINE_S = 0.05
_MIN_HEIGHT = 8  # times the noise before the stimulus


def find_lags(trace: Array, times: Array, onsets: Array) -> Array:
    """Seconds from each onset to where the trace gets half way to its peak, up or down. NaN if it does not move."""
    lags = np.full(len(onsets), np.nan)
    for index, onset in enumerate(onsets):
        start, first, last = times.searchsorted(onset + np.array([SEARCH_S[0] - _BASELINE_S, *SEARCH_S]))
        if first - start < 3 or last >= len(times):
            continue
        away = abs(trace[first - 1 : last] - np.median(trace[start:first]))
        half = away.max() / 2
        above = int((away > half).argmax())
        if above and 2 * half > _MIN_HEIGHT * trace[start:first].std():
            crossing = np.interp(half, away[above - 1 : above + 1], times[first + above - 2 : first + above])
            lags[index] = crossing - onset
    return lags

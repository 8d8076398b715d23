"""Watch a live source for a moment before trusting it."""

import time
from collections.abc import Callable

import numpy as np
from scipy import stats

from bcicore.acquisition.source import RATE_TOLERANCE, Chunk
from bcicore.arrays import Array
from bcicore.errors import UserError

LISTEN_S = 2.5


def listen(read: Callable[[], Chunk | None], name: str, srate: float, wait_s: float) -> Array:
    """The samples of `LISTEN_S`. Refuses a source that is silent, or that does not keep to its rate."""
    chunks, arrivals = list[Array](), list[float]()
    deadline = time.perf_counter() + wait_s + LISTEN_S
    while len(arrivals) < 3 or arrivals[-1] - arrivals[0] < LISTEN_S:
        if time.perf_counter() > deadline:
            raise UserError(f'"{name}" is there but sends no samples. Start the amplifier in its program.')
        if (chunk := read()) is not None:
            chunks.append(chunk[0])
            arrivals.append(time.perf_counter())
        time.sleep(0.004)
    true_rate, _, low, high = stats.theilslopes(np.cumsum([len(samples) for samples in chunks]), arrivals, 0.999)
    if high < (1 - RATE_TOLERANCE) * srate or low > (1 + RATE_TOLERANCE) * srate:
        raise UserError(
            f'"{name}" should run at {srate:g} Hz but sends about {true_rate:.0f} samples a second, which '
            "would move every frequency. If the link loses samples, mend that. If the declared rate is "
            f"wrong, give the true one: --set eeg.srate_hz={true_rate:.0f}"
        )
    return np.concatenate(chunks)

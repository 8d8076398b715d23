"""Time a piece of work."""

import timeit
from collections.abc import Callable


def seconds(work: Callable[[], object], repeats: int = 3) -> float:
    """The quickest of a few runs, after one to warm up."""
    return min(timeit.repeat(work, number=1, repeat=repeats + 1)[1:])

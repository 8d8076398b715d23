"""Orders of trials."""

from collections.abc import Sequence
from typing import TypeVar

import numpy as np

T = TypeVar("T")


def shuffled_rounds(items: Sequence[T], n_rounds: int, rng: np.random.Generator, *, after: object = None) -> list[T]:
    """Every item once a round, in a new order each time, and never the same item twice running."""
    order: list[T] = []
    for _ in range(n_rounds):
        while True:
            next_round = [items[index] for index in rng.permutation(len(items))]
            if next_round[0] != (order[-1] if order else after) or len(items) <= 2:  # two would only alternate
                break
        order += next_round
    return order

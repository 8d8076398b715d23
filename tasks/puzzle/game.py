"""The score of one game."""

from collections.abc import Iterator
from dataclasses import dataclass

from tasks.puzzle.parameters import N_BALLS


@dataclass
class Game:
    """Fragments are found in order. An error leaves the target as it was."""

    max_errors: int
    n_found: int = 0
    n_errors: int = 0
    n_unanswered: int = 0  # trials in a row that were spoilt however often they were run

    @property
    def is_won(self) -> bool:
        return self.n_found == N_BALLS

    @property
    def is_over(self) -> bool:
        return self.is_won or max(self.n_errors, self.n_unanswered) >= self.max_errors

    def targets(self) -> Iterator[int]:
        while not self.is_over:
            self.n_unanswered += 1
            yield self.n_found

    def record(self, choice: int) -> None:
        self.n_unanswered = 0
        if choice == self.n_found:
            self.n_found += 1
        else:
            self.n_errors += 1

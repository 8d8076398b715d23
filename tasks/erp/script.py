"""The stimuli of one trial."""

from dataclasses import dataclass

import numpy as np

from bcicore.arrays import Array
from tasks.runtime.orders import shuffled_rounds


@dataclass(frozen=True)
class Script:
    stimuli: list[int]  # every class once a sequence, and none twice running
    times_s: Array  # from the trial's start


def regular_script(n_classes: int, n_sequences: int, first_s: float, step_s: float, rng: np.random.Generator) -> Script:
    stimuli = shuffled_rounds(range(n_classes), n_sequences, rng)
    return Script(stimuli, first_s + step_s * np.arange(len(stimuli)))

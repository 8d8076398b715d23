"""Find a person's mu and beta bands from cued imagery."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from bcicore.arrays import Array
from bcicore.decoding.smr import spectra
from bcicore.decoding.smr.electrodes import large_laplacian

DIRECTIONS = {"left": (-1.0, 0.0), "right": (1.0, 0.0), "down": (0.0, -1.0), "up": (0.0, 1.0)}
CLASS_NAMES = '"left", "right", "up", "down" or "rest"'
SKIP_S = 0.5  # imagery takes this long to show


def parse_class(name: str) -> str | None:
    return name if name in (*DIRECTIONS, "rest") else None


@dataclass(frozen=True)
class Rhythm:
    name: str
    contrast: tuple[str, str]
    r2: Array  # (C4 and C3 Laplacians, spectra.CENTRES_HZ)
    centre_hz: float
    is_usable: bool


def find_rhythms(trials: Sequence[tuple[Array, str]], srate: float, channels: Sequence[str]) -> list[Rhythm]:
    """Mu from left against right and beta from down against up, as the equations use them; or both from either.

    Empty if no pair of cues has two trials each.
    """
    cues = np.array([cue for _, cue in trials])
    pairs = [pair for pair in (("left", "right"), ("down", "up")) if min((cues == cue).sum() for cue in pair) >= 2]
    if not pairs:
        return []
    amplitudes = spectra.mean_spectra(large_laplacian(channels) @ np.array([eeg for eeg, _ in trials]), srate)
    rhythms = []
    for name, within_hz, pair in [("mu", spectra.MU_HZ, pairs[0]), ("beta", spectra.BETA_HZ, pairs[-1])]:
        used = np.isin(cues, pair)
        r2 = spectra.r_squared(amplitudes[used], cues[used] == pair[1])
        rhythms.append(Rhythm(name, pair, r2, *spectra.best_band(r2, within_hz, int(used.sum()))))
    return rhythms

"""A recording in memory, whatever format it came from."""

import re
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from bcicore.arrays import Array

NOWHERE = -1  # the sample of a marker that came while no EEG was recorded


@dataclass(frozen=True)
class Marker:
    sample: int
    label: str
    duration_s: float = 0.0
    is_code: bool = False  # a trigger number, whose meaning the file does not give

    def names(self) -> list[str]:
        """What a user may call this marker: "Stimulus/S  1" is also "s  1", "s1" and "1"."""
        label = self.label.strip().lower()
        last = label.rpartition("/")[2]
        names = [label, last, last.replace(" ", "")]
        if self.is_code:
            names += re.findall(r"^[sr]\s*(\d+)$", last)
        return list(dict.fromkeys(names))


@dataclass(frozen=True)
class Recording:
    path: Path
    eeg: Array  # (channels, samples); microvolts, but for MISC channels
    srate: float
    channels: tuple[str, ...]
    kinds: tuple[str, ...]
    markers: tuple[Marker, ...]  # in time order
    notes: tuple[str, ...] = ()  # what was assumed
    damage: str = ""  # how it shows that the file was cut short
    gaps: tuple[int, ...] = ()  # the samples that follow a break
    span_s: float | None = None  # from the first stamp to the last, where the file has stamps

    @property
    def seconds(self) -> float:
        return self.eeg.shape[1] / self.srate if self.span_s is None else self.span_s

    @property
    def typical_uv(self) -> float | None:
        """The EEG channels' median standard deviation within a second, which shows a wrong unit."""
        rows, length = np.flatnonzero(np.array(self.kinds) == "EEG"), max(round(self.srate), 2)
        starts = range(0, self.eeg.shape[1], max(length, self.eeg.shape[1] // 100))
        spreads = np.array([self.eeg[rows, start : start + length].std(axis=1) for start in starts])
        return float(np.median(finite)) if (finite := spreads[np.isfinite(spreads)]).size else None

    @property
    def warnings(self) -> list[str]:
        cut = f"is truncated: {self.damage}. What is there was read. Copy it again if there is a whole one."
        return [f"{self.path}: {text}" for text in [*[cut] * bool(self.damage), *self.notes]]

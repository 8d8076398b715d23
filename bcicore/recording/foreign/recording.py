"""A recording in memory, whatever format it came from."""

import re
from dataclasses import dataclass
from pathlib import Path

from bcicore.arrays import Array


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

    @property
    def seconds(self) -> float:
        return self.eeg.shape[1] / self.srate

"""Read back a run that psybci recorded, finished or not."""

import io
import json
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from bcicore.arrays import Array
from bcicore.errors import UserError
from bcicore.recording.brainvision import SAMPLE_TYPE
from bcicore.recording.layout import FORMAT_VERSION, MANIFEST, RunPaths
from bcicore.recording.models import load_model

_TEXT_COLUMNS = dict.fromkeys(["phase", "spoilt", "trial_type", "stimulus", "text", "sentence", "symbol"], str)


class StoredRun:
    """`events` and `trials` are pandas tables, and `parameters` holds the sections of the parameter file."""

    def __init__(self, paths: RunPaths) -> None:
        self.paths = paths
        self._samples: dict[str, dict[int, list[int]]] = {}
        try:
            self.manifest: dict[str, Any] = json.loads((paths.own / MANIFEST).read_bytes())
            version, self.parameters = self.manifest["format_version"], self.manifest["parameters"]
            stream = self.manifest["stream"]
        except (OSError, ValueError, KeyError, TypeError) as error:
            raise UserError(f"{paths.own / MANIFEST}: is missing or damaged. Restore it from a backup.") from error
        if version > FORMAT_VERSION:
            raise UserError(f"{paths.own}: was written by a later psybci. Update psybci to open it.")
        self.srate: float = stream["srate"]
        self.origin: str = stream["origin"]
        self.recorded_channels: list[str] = stream["channels"]
        self.channels: list[str] = self.manifest["decoded_channels"]

    @cached_property
    def events(self) -> pd.DataFrame:
        return _read_table(self.paths.eeg("events.tsv")).sort_values("sample", kind="stable", ignore_index=True)

    @cached_property
    def trials(self) -> pd.DataFrame:
        return _read_table(self.paths.trials("tsv"))

    def samples_of(self, kind: str) -> dict[int, list[int]]:
        """For each trial, the samples of its events of one kind."""
        if kind not in self._samples:
            events = self.events[self.events["trial_type"] == kind].dropna(subset="trial")
            self._samples[kind] = {int(trial): rows.tolist() for trial, rows in events.groupby("trial")["sample"]}
        return self._samples[kind]

    def whole_trials(self, *phases: str) -> pd.DataFrame:
        """The trials of these phases that nothing spoilt."""
        return self.trials[self.trials["phase"].isin(phases) & self.trials["spoilt"].isna()]

    def table(self, name: str) -> pd.DataFrame:
        """One of the run's own tables, such as "frames". Empty if the run never wrote to it."""
        path = self.paths.own / f"{name}.tsv"
        return _read_table(path) if path.exists() and path.stat().st_size else pd.DataFrame()

    @property
    def n_samples(self) -> int:
        path = self.paths.eeg("eeg.eeg")
        if not path.exists():
            raise UserError(f"{path}: is missing. Restore it from a backup.")
        return path.stat().st_size // (4 * len(self.recorded_channels))

    def eeg(self, start: int, stop: int, channels: list[str] | None = None) -> Array:
        """Microvolts (channels, samples), exactly as the live decoder had them."""
        if not 0 <= start <= stop <= self.n_samples:
            raise UserError(
                f"{self.paths.eeg('eeg.eeg')}: ends at sample {self.n_samples}, but the log goes on to {stop}. "
                "Restore the file from a backup."
            )
        width = len(self.recorded_channels)
        samples = np.fromfile(self.paths.eeg("eeg.eeg"), SAMPLE_TYPE, (stop - start) * width, offset=4 * start * width)
        rows = [self.recorded_channels.index(name) for name in channels or self.channels]
        return np.ascontiguousarray(samples.reshape(-1, width)[:, rows].T, dtype=float)

    def model(self, name: str = "model") -> Any:
        """A decoder that the run stored, or None."""
        path = self.paths.own / f"{name}.npz"
        return load_model(path, self.channels, self.srate) if path.exists() else None


def _read_table(path: Path) -> pd.DataFrame:
    try:
        content = path.read_bytes()
        whole_lines = io.BytesIO(content[: content.rfind(b"\n") + 1])  # a power cut can leave half a line
        return pd.read_csv(whole_lines, sep="\t", na_values="n/a", keep_default_na=False, dtype=_TEXT_COLUMNS)
    except (OSError, ValueError) as error:
        raise UserError(f"{path}: is missing or damaged ({error}). Restore it from a backup.") from error

"""What a task script tells the runtime about itself."""

import inspect
import sys
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, Any

from bcicore.acquisition.simulated import SimulatedEeg
from bcicore.acquisition.source import Participant, Source
from bcicore.parameters.loading import Entry, assigned, file_entries, merge_parameters
from bcicore.recording.foreign import Recording
from tasks.runtime.lab import lab_entries
from tasks.runtime.parameters import TaskParameters
from tasks.runtime.trial_lists import ListFormat

if TYPE_CHECKING:
    from tasks.runtime.session import Session


@dataclass(frozen=True)
class ReplayPlan:
    source: Source
    participant: Participant
    parameters: Mapping[str, Any]  # dotted keys that the recording dictates


@dataclass(frozen=True, kw_only=True)
class Task:
    """A paradigm. Its parameter file is the .toml beside the script that defines `run`."""

    name: str
    title: str
    parameters: type[TaskParameters]
    run: Callable[["Session", Any], None]
    columns: Mapping[str, str] = field(default_factory=dict)  # of the trial table, each with its meaning
    events: Mapping[str, str] = field(default_factory=dict)  # the kinds that it marks, each with its meaning
    short: Mapping[str, Any] = field(default_factory=dict)  # what --short sets
    lists: Mapping[str, ListFormat] = field(default_factory=dict)  # by the phase's key in [trial_lists]
    simulated_channels: Sequence[str] = ()  # that the simulated head has besides eeg.channels
    flashes: bool = True  # whether to give the flicker warning
    simulate: Callable[[SimulatedEeg, Any, float], Participant] | None = None  # (head, parameters, snr)
    replay: Callable[[Sequence[Recording], Any], ReplayPlan] | None = None

    @property
    def parameter_file(self) -> Path:
        return Path(inspect.getfile(self.run)).with_suffix(".toml")

    def load_parameters(
        self, file: Path | None, assignments: Sequence[str] = (), *, short: bool = False, lab: Path | None = None
    ) -> Any:
        """Later layers win: the parameter file, --short, the lab file, then --set."""
        files = [file] if file else [self.parameter_file] * self.parameter_file.exists()
        entries = [entry for path in files for entry in file_entries(path)]
        entries += [(key, value, "--short") for key, value in self.short.items()] * short
        return self.on_this_rig(entries, assignments, lab)

    def on_this_rig(self, study: Sequence[Entry], assignments: Sequence[str], lab: Path | None) -> Any:
        given = [assigned(self.parameters, text) for text in assignments]
        return merge_parameters(self.parameters, [*study, *lab_entries(self.parameters, lab), *given])

    def main(self) -> None:
        """Run from the script's own command line: the options of `psybci run`, or none for the launch dialog."""
        from tasks.runtime.cli import main

        sys.exit(main(["run", self.name, *sys.argv[1:]] if sys.argv[1:] else [], self))

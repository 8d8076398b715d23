"""The running recording: its reader and writer, and what the manifest says about it."""

import platform
from collections.abc import Callable, Mapping, Sequence
from dataclasses import asdict, dataclass
from datetime import datetime
from importlib.metadata import version
from pathlib import Path
from typing import Any

from bcicore.acquisition.reader import EegReader
from bcicore.acquisition.source import Source
from bcicore.errors import UserError
from bcicore.events import COMMON_EVENTS, Event
from bcicore.parameters import render_parameters
from bcicore.recording.dataset import claim_run
from bcicore.recording.stored import StoredRun
from bcicore.recording.writer import RunWriter
from stimuli.screen import Screen
from tasks.runtime.console import tell
from tasks.runtime.parameters import TaskParameters
from tasks.runtime.task import Task
from tasks.runtime.trial import COLUMNS, Trial
from tasks.runtime.trial_lists import TrialList

_PACKAGES = ("psybci", "psychopy", "psychtoolbox", "pylsl", "numpy", "scipy", "scikit-learn", "mne")


@dataclass(frozen=True)
class Booking:
    """Who does what, and where it is stored."""

    task: Task
    participant: str
    session: int
    out: Path
    source: str
    seed: int
    rows: Sequence[int]  # of the channels to decode
    lists: Mapping[str, TrialList]
    before: StoredRun | None  # the interrupted run that this one continues


class Recorder:
    """Claims a run's folder, and records into it from this moment on."""

    def __init__(
        self,
        booking: Booking,
        parameters: TaskParameters,
        source: Source,
        screen: Screen,
        announce: Callable[[Event], None],
    ) -> None:
        task, info, rows = booking.task, source.info, booking.rows
        copied = {name: "Copied from the trial list" for each in booking.lists.values() for name in each.columns}
        self._srate, self._columns = info.srate, {**COLUMNS, **task.columns, **copied}
        self._unplaced: list[tuple[Event, dict[str, Any]]] = []
        manifest = {
            "task": task.name,
            "title": task.title,
            "participant": booking.participant,
            "session": booking.session,
            "status": "incomplete",  # and so it stays if the process is killed
            "started": datetime.now().astimezone().isoformat(timespec="seconds"),
            "source": booking.source,
            "seed": booking.seed,
            "stream": asdict(info),
            "decoded_channels": [info.channels[row] for row in rows],
            "screen": {"refresh_hz": screen.refresh_hz, "pacing": screen.pacing, "size_px": screen.size_px},
            "parameters": parameters.model_dump(),
            "versions": {"python": platform.python_version(), **{name: version(name) for name in _PACKAGES}},
            "system": platform.platform(),
        }
        if booking.before:
            manifest["continues"] = booking.before.paths.run
        sidecar = {
            "TaskDescription": task.title,
            "EEGReference": parameters.eeg.reference or "n/a",
            "PowerLineFrequency": parameters.eeg.mains_hz,
        }
        try:
            paths = claim_run(booking.out, booking.participant, booking.session, task.name)
            events = {**COMMON_EVENTS, **task.events}
            self.writer = RunWriter(paths, info, manifest, events=events, columns=self._columns, sidecar=sidecar)
        except OSError as error:
            raise UserError(f"--out {booking.out}: cannot write there ({error}). Choose another folder.") from error
        if paths.run > 1 and not booking.before:
            tell(f"Session {booking.session} already has this task. Nothing is overwritten: this is run {paths.run}.")
        self.writer.put("parameters.toml", render_parameters(parameters))
        for phase, each in booking.lists.items():
            self.writer.put(f"{phase}_list{each.suffix}", each.content)
        self.reader = EegReader(source, rows, screen.clock, self.writer, announce=announce)
        self.reader.start()

    @property
    def seconds(self) -> float:
        return self.reader.buffer.count / self._srate

    def add_trial(self, trial: Trial, start: Event, end_time: float) -> None:
        if unknown := trial.values.keys() - self._columns.keys():
            raise ValueError(f"The task records {', '.join(sorted(unknown))}, which its `columns` do not name.")
        if start.time is not None:
            row: Mapping[str, Any] = {
                "trial": trial.number,
                "phase": trial.phase,
                "duration_s": end_time - start.time,
                "spoilt": trial.spoilt,
                "dropped_frames": trial.n_dropped,
            }
            self._unplaced.append((start, {**row, **trial.values}))
            self.write_trials()

    def write_trials(self, *, even_unplaced: bool = False) -> None:
        """Write the rows whose start the EEG has reached."""
        while self._unplaced and (even_unplaced or self._unplaced[0][0].sample is not None):
            start, row = self._unplaced.pop(0)
            self.writer.append_trial(row | {"onset_s": None if start.sample is None else start.sample / self._srate})

    def close(self, status: str) -> None:
        try:
            self.reader.stop()
        finally:
            self.write_trials(even_unplaced=True)
            timeline = self.reader.timeline
            timing = {"true_srate": 1 / timeline.period, "stamp_jitter_s": timeline.jitter_s}
            self.writer.update(status=status, eeg_timing=timing | {"lost_samples": self.reader.n_lost})
            rescue = self.writer.close()
        if self.writer.trouble:
            advice = f"The rest is in {rescue}: append each *.rest file to its namesake, and copy the others."
            raise UserError(
                f"The end of the recording cannot be written to {self.writer.paths.folder} ({self.writer.trouble}). "
                + (advice if rescue else "No other place took it either. What was written before is whole.")
            )

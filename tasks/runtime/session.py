"""What a task script works with: the stage, and on it trials that write themselves, decoding and storing."""

from collections.abc import Callable, Iterable, Iterator, Sized
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack
from typing import Any, Protocol, TypeVar

import numpy as np

from bcicore.acquisition.simulated import DELAY_S
from bcicore.arrays import Array
from bcicore.decoding.base import Storable
from bcicore.errors import UserError
from bcicore.events import Event
from bcicore.recording.layout import find_runs, participant_label
from bcicore.recording.models import pack_model
from bcicore.recording.stored import StoredRun
from stimuli.screen import Screen, View
from stimuli.text import Text
from tasks.runtime.console import progress, tell
from tasks.runtime.parameters import TaskParameters
from tasks.runtime.recorder import Booking
from tasks.runtime.sources import Connection
from tasks.runtime.stage import Stage
from tasks.runtime.trial import Trial

T = TypeVar("T")


class Closable(Protocol):
    def close(self) -> None: ...


C = TypeVar("C", bound=Closable)


class Session(Stage):
    def __init__(
        self,
        booking: Booking,
        parameters: TaskParameters,
        connection: Connection,
        screen: Screen,
        rng: np.random.Generator,
        *,
        unattended: bool,
    ) -> None:
        super().__init__(booking, parameters, connection, screen, unattended=unattended)
        self.rng = rng
        self._n_trials, self._phase = 0, ""
        self._worker = ThreadPoolExecutor(1, "decoder")
        self._devices = ExitStack()
        self._is_closing = False

    def trials(self, phase: str, targets: Iterable[Any]) -> Iterator[Trial]:
        """One trial per target. Its row is written when the loop comes round; a spoilt one is run again."""
        self._record()
        if phase != self._phase:
            self._phase = phase
            self.mark("phase", phase)
        with progress(phase, len(targets) if isinstance(targets, Sized) else None, "trials") as report:
            for done, target in enumerate(targets, start=1):
                for _ in range(self._parameters.tolerance.repeats + 1):
                    self._n_trials += 1
                    trial = Trial(self._n_trials, phase, target)
                    start = self.mark("trial")
                    start.trial, self._trial = trial.number, (trial, start)
                    yield trial
                    self._end_trial()
                    if not trial.spoilt:
                        break
                    tell(f"Trial {trial.number} is not used: {trial.spoilt}.")
                report(done)

    def decode(
        self,
        decoder: Callable[[Array], T],
        onset: Event,
        start_s: float,
        n_samples: int,
        *views: View,
        last: Event | None = None,
    ) -> T | None:
        """Show views until `decoder` has run on a window (channels, samples) that starts `start_s` after `onset`.

        With `last`, the window is stretched to end where that event's window would.
        Gives None, and spoils the trial, if the window or the stimulus was not whole.
        """
        reader, offset, final = self._record().reader, round(start_s * self.srate), last or onset
        trial = self._trial[0] if self._trial else Trial(0, self._phase, None)

        def has_arrived() -> bool:
            return final.sample is not None and reader.buffer.count >= final.sample + offset + n_samples

        def work() -> T | None:
            while not has_arrived():
                if trial.spoilt or self._is_closing:
                    return None
                reader.buffer.wait_for(reader.buffer.count + 1, 0.02)
            assert onset.sample is not None and final.sample is not None
            eeg, lost = reader.buffer.window(onset.sample + offset, final.sample + offset + n_samples)
            self._check_frames(trial)
            if lost.mean() > self._parameters.tolerance.lost_samples:
                trial.spoil(f"{lost.sum()} of {len(lost)} samples were lost")
            elif not np.ptp(eeg, axis=1).any():
                trial.spoil("every channel was flat")
            return None if trial.spoilt else decoder(eeg)

        if self.clock.is_virtual:

            def pumped() -> bool:
                if (
                    final.time is not None
                    and self.clock.now() >= final.time + (offset + n_samples) / self.srate + DELAY_S
                ):
                    reader.pump()
                return has_arrived()

            self.show(*views, until=lambda: has_arrived() or pumped())
            return work()
        future = self._worker.submit(work)
        self.show(*views, until=future.done)
        return None if trial.spoilt else future.result()

    def epoch(self, onset: Event, start_s: float, n_samples: int, *views: View) -> Array | None:
        """The window itself, as `decode` would give it to a decoder."""
        return self.decode(lambda eeg: eeg, onset, start_s, n_samples, *views)

    def compute(self, work: Callable[[], T], *views: View) -> T:
        """Do something slow, such as fitting a model, while the window stays alive."""
        if self.clock.is_virtual:
            return work()
        future = self._worker.submit(work)
        self.show(*(views or [Text(self.screen, self._parameters.texts.wait)]), until=future.done)
        return future.result()

    @property
    def silence_s(self) -> float:
        """How long ago the last EEG arrived."""
        return self._record().reader.silence_s

    def earlier_runs(self) -> list[StoredRun]:
        """This person's runs of this task in earlier sessions, with EEG of the same origin."""
        booking, runs = self.booking, []
        for paths in find_runs(booking.out / f"sub-{participant_label(booking.participant)}"):
            if paths.task == booking.task.name and paths.session < booking.session:
                try:
                    runs.append(StoredRun(paths))
                except UserError as error:
                    tell(f"An earlier run is passed over. {error}")
        return [run for run in runs if run.origin == self.origin]

    def log(self, table: str, **row: Any) -> None:
        """Add a row to one of the run's own tables."""
        self._record().writer.append_row(table, row)

    def note(self, **facts: Any) -> None:
        """Add to the run's manifest."""
        self._notes.update(facts)
        if self.recorder:
            self.recorder.writer.update(**facts)

    def save_model(self, model: Storable, name: str = "model") -> None:
        self._record().writer.put(f"{name}.npz", pack_model(model, self.channels, self.srate, self.origin))

    def keep(self, device: C) -> C:
        """Have a device closed when the session ends, however it ends."""
        self._devices.callback(device.close)
        return device

    def device_news(self, message: str) -> None:
        """For a device's thread to say that it failed or came back."""
        tell(message)
        if self.recorder:
            self.recorder.reader.note(Event("device", message, time=self.clock.now()))

    def close(self, status: str) -> None:
        self._is_closing = True
        try:
            self._devices.close()  # first, since a robot may be moving
        finally:
            self._worker.shutdown(wait=False, cancel_futures=True)
            if self.recorder:
                try:
                    if self._trial:
                        self._trial[0].spoil("the session ended")
                        self._end_trial()
                finally:
                    self.recorder.close(status)

    def _check_frames(self, trial: Trial) -> None:
        tolerance = self._parameters.tolerance
        share = tolerance.dropped_frames_unsynced if self.screen.pacing == "software" else tolerance.dropped_frames
        if trial.n_dropped > max(share * trial.n_frames, 2 * bool(share)):  # early in a trial, one drop is no share
            trial.spoil(f"{trial.n_dropped} of {trial.n_frames} frames were dropped")

    def _end_trial(self) -> None:
        assert self._trial is not None
        (trial, start), self._trial = self._trial, None
        self._record().add_trial(trial, start, self.clock.now() + self.screen.period_s)

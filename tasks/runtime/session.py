"""What a task script works with: the stage, and on it trials that write themselves, decoding and storing."""

import traceback
from collections.abc import Callable, Iterable, Iterator, Sequence, Sized
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack
from typing import Any, Protocol, TypeVar

import numpy as np
import pandas as pd

from bcicore.acquisition.simulated import DELAY_S
from bcicore.arrays import Array
from bcicore.decoding.base import Storable
from bcicore.errors import SessionEnded, UserError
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
from tasks.runtime.trial_lists import Listed

T = TypeVar("T")
MOST_FAILURES = 3  # trials in a row in which the decoder raises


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
        self.before = booking.before  # the interrupted run that this one continues, if any
        self._n_trials = int(self.before.events["trial"].fillna(0).to_numpy().max(initial=0)) if self.before else 0
        self._phase, self._n_failures = "", 0
        self._worker = ThreadPoolExecutor(1, "decoder")
        self._devices = ExitStack()
        self._is_closing = False

    def plan(self, phase: str, targets: Sequence[Any]) -> list[Any]:
        """A phase's targets, or those of its trial list, without the ones that an interrupted run has done."""
        listed = self.booking.lists.get(phase)
        return list(listed.trials if listed else targets)[len(self.done(phase)) :]

    def done(self, phase: str, **values: Any) -> pd.DataFrame:
        """The whole trials of a phase, with these values, in the interrupted run that this one continues."""
        if self.before is None:
            return pd.DataFrame(columns=["duration_s", *self.booking.task.columns])
        trials = self.before.whole_trials(phase)
        return trials[(trials[list(values)] == pd.Series(values)).all(axis=1)]

    def lasting(self, seconds: float, next_target: Callable[[], T]) -> Iterator[T]:
        """Targets for a phase that goes by the clock."""
        end = self.clock.now() + seconds
        while self.clock.now() < end:
            yield next_target()

    def trials(self, phase: str, targets: Iterable[Any]) -> Iterator[Trial]:
        """One trial per target. Its row is written when the loop comes round; a spoilt one is run again."""
        self._record()
        if phase != self._phase:
            self._phase = phase
            self.mark("phase", phase)
        total, status = (
            len(targets) if isinstance(targets, Sized) else None,
            self._health.status if self._health else str,
        )
        with progress(phase, total, "trials", status) as report:
            for done, given in enumerate(targets, start=1):
                listed = given if isinstance(given, Listed) else Listed(given, {})
                for _ in range(tries := self._parameters.tolerance.repeats + 1):
                    if self._held_for:  # between trials, so that the pause spoils none
                        self._watch(())
                    self._n_trials += 1
                    trial = Trial(self._n_trials, phase, listed.target, dict(listed.cells))
                    start = self.mark("trial")
                    start.trial, self._trial = trial.number, (trial, start)
                    yield trial
                    self._end_trial()
                    if not trial.spoilt:
                        break
                    tell(f"Trial {trial.number} is not used: {trial.spoilt}.")
                if trial.spoilt and tries > 1 and "keyboard" not in trial.spoilt:
                    self.hold(f"{tries} trials in a row were not used. In the last, {trial.spoilt}. Check the rig.")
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

        def n_needed() -> int:
            """An estimate, until the EEG has reached the event."""
            if (sample := final.sample) is None:
                time = self.clock.now() if final.time is None else final.time
                sample = max(reader.timeline.index_at(time + final.lag_s), reader.buffer.count)
            return sample + max(offset + n_samples, 1)

        def work() -> T | None:
            while not has_arrived():
                if trial.spoilt or self._is_closing:
                    return None
                reader.wait_for(n_needed(), 0.02)
            assert onset.sample is not None and final.sample is not None
            span = onset.sample + offset, final.sample + offset + n_samples
            eeg, lost = reader.buffer.window(*span)
            self._vetting.check_frames(trial)
            self._vetting.check_eeg(trial, eeg, lost, is_steady=reader.timeline.is_steady(*span))
            if self._has_amplifier and not trial.spoilt:
                self._vetting.check_electrodes(trial, eeg)
            return None if trial.spoilt else self._guarded(lambda: decoder(eeg), trial)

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

        def guarded() -> Any:
            return self._guarded(work, None)

        if self.clock.is_virtual:
            return guarded()
        future = self._worker.submit(guarded)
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

    def close(self, status: str) -> None:
        self._is_closing = True
        with ExitStack() as steps:  # each runs, last to first, even if one raises
            if self._markers:
                steps.callback(self._markers.close)
            if self.recorder:
                steps.callback(self.recorder.close, status)
            if self._trial:
                self._trial[0].spoil("the session ended")
                steps.callback(self._end_trial)
            if self._health:
                steps.callback(self._health.close)
            steps.callback(self._worker.shutdown, wait=False, cancel_futures=True)
            self._devices.close()  # first, since a robot may be moving

    def _guarded(self, work: Callable[[], T], trial: Trial | None) -> T | None:
        """A decoder that raises spoils its trial. It ends the session if it keeps on, or if there is no trial."""
        try:
            return work()
        except (UserError, SessionEnded):
            raise
        except Exception as error:
            self._n_failures += 1
            writer = self._record().writer
            writer.put("error.txt", traceback.format_exc())
            if trial is None or self._trial is None or self._n_failures >= MOST_FAILURES:
                raise UserError(
                    f"The decoder failed ({error!r}). Check the signal, and send {writer.paths.own / 'error.txt'} to "
                    "the task's authors if it happens again."
                ) from error
            trial.spoil(f"the decoder failed ({error!r})")
            return None

    def _end_trial(self) -> None:
        assert self._trial is not None
        (trial, start), self._trial = self._trial, None
        self._n_failures *= bool(trial.spoilt)
        self._record().add_trial(trial, start, self.clock.now() + self.screen.period_s)

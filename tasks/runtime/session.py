"""What a task script works with: show, mark, decode, and trials that write themselves."""

import math
from collections.abc import Callable, Iterable, Iterator, Sequence, Sized
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack
from typing import Any, Protocol, TypeVar

import numpy as np

from bcicore.acquisition.simulated import DELAY_S
from bcicore.arrays import Array
from bcicore.decoding.base import Storable
from bcicore.errors import SessionEnded, UserError
from bcicore.events import COMMON_EVENTS, DROPPED_FRAME, Event
from bcicore.montage import pick_channels
from bcicore.recording.layout import find_runs, participant_label
from bcicore.recording.models import pack_model
from bcicore.recording.stored import StoredRun
from stimuli.painting import FAINT
from stimuli.screen import Screen, View
from stimuli.text import Text
from tasks.runtime.console import progress, tell
from tasks.runtime.parameters import TaskParameters
from tasks.runtime.recorder import Booking, Recorder
from tasks.runtime.sources import Connection
from tasks.runtime.trial import Trial

T = TypeVar("T")
UNATTENDED_MESSAGE_S = 1.5


class Closable(Protocol):
    def close(self) -> None: ...


C = TypeVar("C", bound=Closable)


class Session:
    """Recording starts with the first frame, so a script's checks and set-up leave nothing behind if they fail."""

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
        self.booking, self.screen, self.rng, self.unattended = booking, screen, rng, unattended
        self.participant, self.clock = connection.participant, screen.clock
        self._parameters, self._source = parameters, connection.source
        info = connection.source.info
        self._rows = pick_channels(parameters.eeg.channels or info.eeg_channels, info.channels, info.name)
        self.channels, self.srate, self.origin = (
            [info.channels[row] for row in self._rows],
            info.srate,
            info.origin,
        )
        self.recorder: Recorder | None = None
        self.keys: list[str] = []  # pressed during the last frame
        self.voice: Callable[[str], float] = lambda text: 0.0  # may speak each message; gives its seconds
        self.faults: list[Callable[[], str]] = []  # each gives a device's trouble, which pauses the task
        self.stop_reason = ""  # set from a signal handler to end on the next frame
        self._trial: tuple[Trial, Event] | None = None
        self._n_trials = self._n_frames = 0
        self._phase = ""
        self._notes: dict[str, Any] = {}
        self._unstamped: list[Event] = []
        self._on_flip: list[Callable[[float], None]] = []
        self._worker = ThreadPoolExecutor(1, "decoder")
        self._devices = ExitStack()
        self._is_closing = False

    # Showing

    def show(self, *views: View, seconds: float = math.inf, until: Callable[[], bool] = lambda: False) -> None:
        """Show views for some seconds or until something is true. Returns at once in a trial that is spoilt."""
        self._record()
        end = None
        while not (self._trial and self._trial[0].spoilt) and seconds > 0 and not until():
            time = self._frame(views)
            self._watch(views)
            end = end or time + seconds - 1.5 * self.screen.period_s
            if time > end:
                return

    def say(self, text: str, *views: View, seconds: float | None = None, keys: Sequence[str] = ()) -> str:
        """Show a message for some seconds, or else until the space bar or one of `keys`, which is returned."""
        self._record()
        waits = seconds is None and not self.unattended
        shown = [Text(self.screen, text, (0, 0.03)), *views]
        shown += [Text(self.screen, self._parameters.texts.go_on, (0, -0.42), 0.03, FAINT)] * waits
        spoken_s = self.voice(text)
        self.screen.restart()
        self.mark("message", text[:60])
        if waits:
            return self.wait_for_key(["space", *keys], *shown)
        self.show(*shown, seconds=max(UNATTENDED_MESSAGE_S if seconds is None else seconds, spoken_s))
        return ""

    def wait_for_key(self, keys: Sequence[str], *views: View) -> str:
        """Show views until one of these keys ("click" is the mouse) is pressed, and return it."""
        self.keys = []
        self.show(*views, until=lambda: any(key in keys for key in self.keys))
        return next((key for key in self.keys if key in keys), "")

    def mark(self, kind: str, stimulus: object = "", *, duration_s: float = 0, time: float | None = None) -> Event:
        """Log an event. It carries the time of the next flip, unless it has a `time` of its own."""
        recorder = self._record()
        if kind not in recorder.writer.codes:
            raise ValueError(f'The task marks "{kind}", which its `events` do not name.')
        event = Event(kind, str(stimulus), duration_s, self._trial[0].number if self._trial else None, time)
        if time is not None:
            recorder.reader.note(event)
        elif not (self._trial and self._trial[0].spoilt) or kind in COMMON_EVENTS:  # else it is never shown
            self._unstamped.append(event)
        return event

    def attend(self, goal: Any) -> None:
        """Tell a simulated or recorded participant what to try for, from the next flip on."""
        if self._trial and self._trial[0].spoilt and goal is not None:
            return
        if not self.participant.can_attend(goal):
            raise SessionEnded("the recording has no unused trial left of the class that comes next")
        self._on_flip.append(lambda time: self.participant.attend(goal, time))

    # Trials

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

    # Decoding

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

    # Storing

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

    def _record(self) -> Recorder:
        if self.recorder is None:
            self.recorder = Recorder(self.booking, self._parameters, self._source, self._rows, self.screen)
            self.recorder.writer.update(**self._notes)
            if self.booking.task.flashes:
                tell(self._parameters.texts.flicker_warning)
                self.say(self._parameters.texts.flicker_warning)
        return self.recorder

    def _frame(self, views: tuple[View, ...]) -> float:
        recorder = self._record()
        flip = self.screen.show(views)
        for callback in self._on_flip:
            callback(flip.time)
        for event in self._unstamped:
            event.time = flip.time
            recorder.reader.note(event)
        self._on_flip, self._unstamped = [], []
        if flip.n_dropped:
            excess_s = flip.n_dropped * self.screen.period_s
            self.mark(DROPPED_FRAME, flip.n_dropped, duration_s=excess_s, time=flip.time - excess_s)
        if self._trial and any(view.is_timed for view in views):
            trial = self._trial[0]
            n_dropped = flip.n_dropped if trial.n_frames else 0  # a late start does no harm: it is logged as it was
            trial.n_frames, trial.n_dropped = trial.n_frames + 1 + n_dropped, trial.n_dropped + n_dropped
        self._n_frames += 1
        if self.screen.draws:
            recorder.writer.append_row("frames", {"clock_time": flip.time, "n_dropped": flip.n_dropped})
        if self._n_frames % (240 if self.clock.is_virtual else 15) == 0:
            if self.clock.is_virtual:
                recorder.reader.pump()
            recorder.write_trials()
        if recorder.reader.failure:
            raise recorder.reader.failure
        self.keys = self.screen.keys()
        if self.stop_reason or "escape" in self.keys:
            raise SessionEnded(self.stop_reason or "Escape was pressed")
        return flip.time

    def _check_frames(self, trial: Trial) -> None:
        tolerance = self._parameters.tolerance
        share = tolerance.dropped_frames_unsynced if self.screen.pacing == "software" else tolerance.dropped_frames
        if trial.n_dropped > max(share * trial.n_frames, 2 * bool(share)):  # early in a trial, one drop is no share
            trial.spoil(f"{trial.n_dropped} of {trial.n_frames} frames were dropped")

    def _end_trial(self) -> None:
        assert self._trial is not None
        (trial, start), self._trial = self._trial, None
        self._record().add_trial(trial, start, self.clock.now() + self.screen.period_s)

    def _fault(self) -> str:
        """What keeps the task from going on, and what to do about it."""
        recorder = self._record()
        if recorder.reader.silence_s > self._parameters.tolerance.silence_s:
            return (
                f'No EEG from "{self._source.info.name}". The task is paused and {recorder.seconds:.0f} s are '
                "saved. Reconnect, or press Escape to finish."
            )
        if recorder.writer.trouble:
            return (
                f"The recording cannot be written ({recorder.writer.trouble}). The task is paused and the EEG is "
                "kept in memory. Make room on the disk, or press Escape to finish."
            )
        return next(filter(None, (fault() for fault in self.faults)), "")

    def _watch(self, views: tuple[View, ...]) -> None:
        """Pause for a fault, or on the P key."""
        fault = self._fault()
        if not fault and "p" not in self.keys:
            return
        reason = fault.partition(". ")[0] or "paused from the keyboard"
        for view in views:
            view.interrupt()
        if self._trial:
            self._trial[0].spoil(reason)
        tell(fault or "Paused. Press P or the space bar to go on, or Escape to finish.")
        texts = self._parameters.texts
        self.voice(texts.paused)
        notice = (
            Text(self.screen, texts.paused),
            Text(self.screen, fault or texts.go_on, (0, -0.35), 0.03, FAINT),
        )
        self.mark("pause", reason)
        give_up = self._frame(notice) + self._parameters.tolerance.give_up_s
        while self._fault() or not (fault or {"p", "space"} & set(self.keys)):
            if self._frame(notice) > give_up and fault and self.unattended:
                raise UserError(f"{reason}, and that did not pass. The session was ended.")
        self.keys = []
        self.mark("resume")
        tell("Going on.")

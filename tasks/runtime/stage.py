"""The frame loop: show views, stamp events with their flips, and pause for keys and faults."""

import math
from collections.abc import Callable, Sequence
from typing import Any

from bcicore.errors import SessionEnded, UserError
from bcicore.events import COMMON_EVENTS, DROPPED_FRAME, Event
from bcicore.montage import pick_channels
from stimuli.painting import FAINT
from stimuli.screen import Screen, View
from stimuli.text import Text
from tasks.runtime.console import tell
from tasks.runtime.parameters import TaskParameters
from tasks.runtime.recorder import Booking, Recorder
from tasks.runtime.sources import Connection
from tasks.runtime.trial import Trial

UNATTENDED_MESSAGE_S = 1.5


class Stage:
    """Recording starts with the first frame, so a script's checks and set-up leave nothing behind if they fail."""

    def __init__(
        self, booking: Booking, parameters: TaskParameters, connection: Connection, screen: Screen, *, unattended: bool
    ) -> None:
        self.booking, self.screen, self.unattended = booking, screen, unattended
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
        self._n_frames = 0
        self._notes: dict[str, Any] = {}
        self._unstamped: list[Event] = []
        self._on_flip: list[Callable[[float], None]] = []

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

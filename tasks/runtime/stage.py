"""The frame loop: show views, stamp events with their flips, and pause for keys and faults."""

import math
from collections.abc import Callable, Sequence
from typing import Any

from tasks.runtime import opening
from bcicore.devices.markers import MarkerOutlets
from bcicore.errors import SessionEnded, UserError
from bcicore.events import COMMON_EVENTS, DROPPED_FRAME, Event
from stimuli.painting import FAINT
from stimuli.screen import Screen, View
from stimuli.text import Text, fill
from tasks.runtime.checks.signal import SignalView
from tasks.runtime.console import tell
from tasks.runtime.health import HealthWatch
from tasks.runtime.parameters import TaskParameters
from tasks.runtime.recorder import Booking, Recorder
from tasks.runtime.sources import STAND_INS, Connection, source_kind
from tasks.runtime.trial import Trial
from tasks.runtime.vetting import Vetting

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
        self.channels, self.srate, self.origin = [info.channels[row] for row in booking.rows], info.srate, info.origin
        self._has_amplifier = source_kind(booking.source) not in STAND_INS
        self._vetting = Vetting(parameters.tolerance, screen.pacing, self.channels, self.hold)
        self._markers: MarkerOutlets | None = None
        self._health: HealthWatch | None = None
        self._held_for = ""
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

    def mark(
        self, kind: str, stimulus: object = "", *, duration_s: float = 0, time: float | None = None, lag_s: float = 0
    ) -> Event:
        """Log an event. It carries the next flip's time and the screen's lag, unless it has a `time` of its own."""
        recorder = self._record()
        if kind not in recorder.writer.codes:
            raise ValueError(f'The task marks "{kind}", which its `events` do not name.')
        event = Event(kind, str(stimulus), duration_s, self._trial[0].number if self._trial else None, time)
        event.lag_s = self.screen.lag_s if time is None else lag_s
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

    def hold(self, message: str) -> None:
        """Tell the experimenter what to put right, and unless nobody is there, pause until they have."""
        if self.unattended:
            tell(message)
        else:
            self._held_for = message

    def device_news(self, message: str) -> None:
        """For a device's thread to say that it failed or came back."""
        tell(message)
        if self.recorder:
            self.recorder.reader.note(Event("device", message, time=self.clock.now()))

    def _record(self) -> Recorder:
        if self.recorder is None:
            self._open()
            announce = self._markers.send if self._markers else lambda event: None
            self.recorder = Recorder(self.booking, self._parameters, self._source, self.screen, announce)
            self.recorder.writer.update(**self._notes)
            if self._has_amplifier:
                self._health = HealthWatch(self.recorder.reader, self.channels, self.srate, self.device_news)
            self.screen.restart()
            if self.booking.task.flashes:
                tell(self._parameters.texts.flicker_warning)
                self.say(self._parameters.texts.flicker_warning)
        return self.recorder

    def _open(self) -> None:
        if self.clock.is_virtual:
            return
        parameters, stop_reason = self._parameters, lambda: self.stop_reason
        self._markers = opening.open_markers(self.booking.task, parameters, self.device_news)
        if self._has_amplifier and (
            health := opening.opening_check(self.screen, self._source, stop_reason, unattended=self.unattended)
        ):
            self._notes["signal_check"] = verdicts = {name: each.name for name, each in health.verdicts.items()}
            self._vetting.put_up_with = {name for name in verdicts if verdicts[name] in ("flat", "railed")}
        if parameters.markers.wait_for_recorder:
            opening.wait_for_recorder(self.screen, self._markers, parameters, stop_reason, unattended=self.unattended)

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
        """Pause for a fault until it has passed; or for `hold` or the P key, until a key says to go on."""
        fault, held_for, self._held_for = self._fault(), self._held_for, ""
        if not (fault or held_for or "p" in self.keys):
            return
        reason = (fault or held_for).partition(". ")[0] or "paused from the keyboard"
        for view in views:
            view.interrupt()
        if self._trial:
            self._trial[0].spoil(reason)
        tell(fault or f"{held_for or 'Paused.'} P or the space bar goes on, S shows the signal, and Escape finishes.")
        texts, screen = self._parameters.texts, self.screen
        self.voice(texts.paused)
        notice: tuple[View, ...] = (
            Text(screen, texts.paused),
            Text(
                screen,
                fill(texts.trouble, message=fault or held_for) * bool(fault or held_for),
                (0, -0.25),
                0.03,
                FAINT,
            ),
            Text(screen, texts.go_on * (not fault), (0, -0.42), 0.03, FAINT),
        )
        signal = SignalView(screen, self._record().reader, self._source.info, self.channels, "S hides this again.")
        self.mark("pause", reason)
        give_up, shows_signal = self._frame(notice) + self._parameters.tolerance.give_up_s, False
        while self._fault() or not (fault or {"p", "space"} & set(self.keys)):
            shows_signal ^= "s" in self.keys
            signal.press(self.keys)
            if self._frame((signal,) if shows_signal else notice) > give_up and fault and self.unattended:
                raise UserError(f"{reason}, and that did not pass. The session was ended.")
        self.keys = []
        self.mark("resume")
        tell("Going on.")

"""One session from start to finish: check, connect, run, save."""

import gc
import secrets
import signal
import sys
import threading
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from threadpoolctl import threadpool_limits

from bcicore.clock import LslClock, VirtualClock
from bcicore.errors import SessionEnded, UserError
from bcicore.montage import pick_channels
from bcicore.parameters import load_parameters
from bcicore.recording.dataset import check_destination
from bcicore.recording.layout import RunPaths, next_session, participant_label
from stimuli.painting import check_font
from stimuli.screen import Screen
from stimuli.window import Window
from tasks.runtime.console import tell
from tasks.runtime.parameters import TaskParameters
from tasks.runtime.recorder import Booking
from tasks.runtime.session import Session
from tasks.runtime.sources import STAND_INS, Connection, connect, source_kind
from tasks.runtime.task import Task


@dataclass(frozen=True, kw_only=True)
class RunOptions:
    """The options of `psybci run`."""

    participant: str
    out: Path
    session: int | None = None
    source: str = "lsl"
    params: Path | None = None
    assignments: Sequence[str] = ()
    seed: int | None = None
    fast: bool = False
    short: bool = False
    unattended: bool = False


def run_session(task: Task, options: RunOptions) -> RunPaths:
    is_stand_in = source_kind(options.source) in STAND_INS
    if options.fast and not is_stand_in:
        raise UserError("--fast runs on a virtual clock, which live EEG cannot follow. Use --source sim or replay.")
    parameters = task.load_parameters(options.params, options.assignments, short=options.short)
    check_font(parameters.screen.font, [str(text) for _, text in parameters.texts])
    participant = options.participant.strip()
    check_destination(options.out, participant)
    number = options.session or next_session(options.out, participant_label(participant), task.name)
    seed = secrets.randbelow(2**31) if options.seed is None else options.seed
    task_rng, source_rng = np.random.default_rng(seed).spawn(2)

    with ExitStack() as stack:
        connection = connect(options.source, task, parameters, source_rng)
        stack.callback(_close_source, connection)
        parameters = _adapt(task, parameters, connection)
        screen = _open_screen(parameters, options.fast)
        stack.callback(screen.close)
        booking = Booking(task, participant, number, options.out, options.source, seed)
        session = Session(
            booking, parameters, connection, screen, task_rng, unattended=options.unattended or is_stand_in
        )
        with _undisturbed(), _signals_end(session):
            _play(task, session, parameters)
    if session.recorder is None:
        raise UserError("The task ended before it showed anything, so nothing was recorded.")
    return session.recorder.writer.paths


def _adapt(task: Task, parameters: TaskParameters, connection: Connection) -> TaskParameters:
    """Take over what a recording dictates, and check the channels before a window opens."""
    info = connection.source.info
    for note in info.notes:
        tell(note)
    if connection.parameters:
        values = {f"{name}.{key}": value for name, section in parameters for key, value in section}
        changes = {key: value for key, value in connection.parameters.items() if value != values[key]}
        for key, value in changes.items():
            tell(f"From the recording: {key} = {value}")
        parameters = load_parameters(task.parameters, presets=values | changes)
    if not pick_channels(parameters.eeg.channels or info.eeg_channels, info.channels, f'"{info.name}"'):
        raise UserError(f'"{info.name}" has no EEG channel. Choose channels with eeg.channels.')
    return parameters


def _open_screen(parameters: TaskParameters, fast: bool) -> Screen:
    given = parameters.screen
    geometry = given.refresh_hz, given.width_cm, given.distance_cm
    if fast:
        screen = Screen(VirtualClock(), *geometry)
    else:
        tell("Opening the window...")
        screen = Window(LslClock(), *geometry, number=given.number, size_px=given.size_px)
    if screen.pacing == "software":
        tell(
            f"This screen has no steady vertical sync. Frames are paced in software at {screen.refresh_hz:g} Hz, "
            "which is good for a rehearsal only. For a participant, turn vertical sync on and variable refresh off."
        )
    screen.font = given.font
    return screen


def _play(task: Task, session: Session, parameters: TaskParameters) -> None:
    status = "finished"
    try:
        task.run(session, parameters)
        session.say(parameters.texts.goodbye, seconds=1.5)
    except SessionEnded as reason:
        status = f"ended early: {reason}"
    except BaseException as error:
        status = f"failed: {error if isinstance(error, UserError) else repr(error)}"
        raise
    finally:
        session.close(status)
        if session.recorder:
            saved = f"{session.recorder.seconds:.0f} s of EEG are saved in {session.recorder.writer.paths.folder}"
            tell(saved if status.startswith("failed") else f"The session {status}. {saved}")


def _close_source(connection: Connection) -> None:
    try:
        connection.source.close()
    except Exception as error:  # the run is saved by now, and must not be reported as lost
        tell(f"The amplifier did not stop cleanly ({error}). Switch it off and on before the next session.")


@contextmanager
def _undisturbed() -> Iterator[None]:
    """Keep the garbage collector, other threads and BLAS's workers from taking a frame's time."""
    interval = sys.getswitchinterval()
    sys.setswitchinterval(0.0005)
    gc.freeze()  # a collection then looks only at the session's own few objects
    try:
        with threadpool_limits(1):
            yield
    finally:
        sys.setswitchinterval(interval)


@contextmanager
def _signals_end(session: Session) -> Iterator[None]:
    """Ctrl-C, a closed terminal or a polite kill end the session on its next frame, as Escape does."""

    def end(number: int, _: object) -> None:
        session.stop_reason = f"it was interrupted ({signal.Signals(number).name})"

    names = ("SIGINT", "SIGTERM", "SIGHUP", "SIGBREAK") * (threading.current_thread() is threading.main_thread())
    numbers = [getattr(signal, name) for name in names if hasattr(signal, name)]
    before = [signal.signal(number, end) for number in numbers]
    try:
        yield
    finally:
        for number, handler in zip(numbers, before):
            signal.signal(number, handler)

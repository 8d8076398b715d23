"""One session from start to finish: check, connect, run, save."""

import gc
import secrets
import signal
import sys
import threading
from collections.abc import Iterator, Mapping, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from threadpoolctl import threadpool_limits

from bcicore.errors import SessionEnded, UserError
from bcicore.montage import pick_channels
from bcicore.parameters import load_parameters
from bcicore.parameters.schema import values_of
from bcicore.recording.dataset import check_destination
from bcicore.recording.layout import RunPaths, next_session, participant_label
from bcicore.recording.stored import StoredRun
from stimuli.painting import check_font
from tasks.runtime.console import tell
from tasks.runtime.continuing import check_same_eeg, continued_parameters, interrupted_run
from tasks.runtime.opening import marker_codes
from tasks.runtime.parameters import TaskParameters
from tasks.runtime.recorder import Booking
from tasks.runtime.screens import open_screen
from tasks.runtime.session import Session
from tasks.runtime.sources import STAND_INS, close_source, connect, source_kind
from tasks.runtime.task import Task
from tasks.runtime.trial_lists import load_lists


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
    lab: Path | None = None
    continues: bool = False


def run_session(task: Task, options: RunOptions) -> RunPaths:
    is_stand_in = source_kind(options.source) in STAND_INS
    if options.fast and not is_stand_in:
        raise UserError("--fast runs on a virtual clock, which live EEG cannot follow. Use --source sim or replay.")
    participant = options.participant.strip()
    check_destination(options.out, participant)
    if options.continues:
        before = _interrupted(task, options)
        parameters = continued_parameters(task, before, options.assignments, options.lab)
        number, seed = before.paths.session, before.manifest["seed"]
    else:
        parameters = task.load_parameters(options.params, options.assignments, short=options.short, lab=options.lab)
        number = options.session or next_session(options.out, participant_label(participant), task.name)
        before, seed = None, secrets.randbelow(2**31) if options.seed is None else options.seed
    check_font(parameters.screen.font, [str(text) for _, text in parameters.texts])
    marker_codes(task, parameters)
    # The same seed gives the same order of trials. A simulated head must not repeat its noise, though.
    task_rng, *source_rngs = np.random.default_rng(seed).spawn(2 + (before.paths.run if before else 0))

    with ExitStack() as stack:
        connection = connect(options.source, task, parameters, source_rngs[-1])
        stack.callback(close_source, connection.source)
        info = connection.source.info
        for note in info.notes:
            tell(note)
        if before:
            check_same_eeg(before, info)
        parameters = _adapted(task, parameters, connection.parameters, is_stand_in=is_stand_in)
        if not (rows := pick_channels(parameters.eeg.channels or info.eeg_channels, info.channels, f'"{info.name}"')):
            raise UserError(f'"{info.name}" has no EEG channel. Choose channels with eeg.channels.')
        lists = load_lists(task, parameters, options.params, seed, before.paths.own if before else None)
        stack.callback((screen := open_screen(parameters, fast=options.fast)).close)
        booking = Booking(task, participant, number, options.out, options.source, seed, rows, lists, before)
        session = Session(
            booking, parameters, connection, screen, task_rng, unattended=options.unattended or is_stand_in
        )
        with _undisturbed(), _signals_end(session):
            return _play(task, session, parameters)


def _interrupted(task: Task, options: RunOptions) -> StoredRun:
    if source_kind(options.source) == "replay":
        raise UserError("--continue: a replay would use its trials twice. Replay it again from the start.")
    run = interrupted_run(task.name, options.out, options.participant.strip(), options.session)
    tell(f"Continuing session {run.paths.session} after {len(run.trials)} trials, with the parameters that it had.")
    return run


def _adapted(
    task: Task, parameters: TaskParameters, dictated: Mapping[str, Any], *, is_stand_in: bool
) -> TaskParameters:
    """Take over what a recording dictates. A stand-in's EEG passes through no amplifier, so it has no lag."""
    values = values_of(parameters)
    changes = {key: value for key, value in dictated.items() if value != values[key]}
    for key, value in changes.items():
        tell(f"From the recording: {key} = {value}")
    changes |= {key: 0.0 for key in values if key.endswith(".lag_ms") and is_stand_in}
    return load_parameters(task.parameters, presets=values | changes)


def _play(task: Task, session: Session, parameters: TaskParameters) -> RunPaths:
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
            if status != "finished" and source_kind(session.booking.source) != "replay":
                tell("To go on from here with no new calibration, start it again with --continue.")
    if session.recorder is None:
        raise UserError(f"The session {status}. It had not begun, so nothing was recorded.")
    return session.recorder.writer.paths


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

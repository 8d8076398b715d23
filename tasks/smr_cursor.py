"""Steer a cursor in two dimensions with mu and beta rhythms (Wolpaw and McFarland 2004).

Parameters are in smr_cursor.toml. Try it: python tasks/smr_cursor.py --participant P01 --out data --source sim
"""

from collections.abc import Iterator
from functools import partial
from itertools import cycle, islice

import numpy as np

from tasks.runtime import Session, Task
from analysis.paradigms.smr_cursor.measures import cued_trials
from bcicore.arrays import Array
from bcicore.decoding.smr.control import WINDOW_S, Control, new_control, update_ends, windows_of
from bcicore.decoding.smr.screening import DIRECTIONS, SKIP_S, find_rhythms
from bcicore.errors import SessionEnded, UserError
from stimuli.cursor import CursorField
from stimuli.text import Text, fill
from tasks.cursor.field import Target, step, targets_for, towards
from tasks.cursor.logs import COLUMNS, EVENTS, LISTS, WEIGHTS, carried_over
from tasks.cursor.parameters import MONTAGE, CursorParameters
from tasks.cursor.participants import SimulatedImaginer, plan_replay
from tasks.runtime.console import tell
from tasks.runtime.orders import shuffled_rounds
from tasks.runtime.trial import Trial

HIT_SHOWN_S = 0.2  # of the blank second


def run(session: Session, p: CursorParameters) -> None:
    if not {"C3", "C4"} <= set(session.channels):
        raise UserError(
            f"The cursor needs C3 and C4, and the montage is {', '.join(session.channels)}. No other electrode can "
            "stand in for them. Move two electrodes there, and name them in eeg.labels."
        )
    targets = targets_for(p.runs.mode, p.cursor)
    boxes = {target.name: target.box for target in targets}
    field = CursorField(session.screen, boxes, p.cursor.update_ms / 1000, session.participant.perceive)
    session.note(targets={target.name: {"place": target.place, "box": target.box} for target in targets})
    control = (session.before.model() or session.before.model("start")) if session.before else None
    if control is None:
        control = carried_over(session, p)
        screened = screen_rhythms(session, p) if control is None and p.screening.enabled else None
        control = control or screened or make_control(session, p, [p.decoder.mu_hz, p.decoder.beta_hz])
        if screened is None:
            rest(session, p, control)
        session.save_model(control, "start")

    def blocks() -> Iterator[Target]:
        while True:
            yield from shuffled_rounds(targets, 1, session.rng)

    session.say(p.text.instruction)
    listed, done = session.booking.lists.get("cursor"), session.done("cursor")
    order = islice(cycle(listed.trials), len(done), None) if listed else blocks()
    for number in range(int(max(done["run"], default=1)), p.runs.count + 1):
        hits, left_s = [], p.runs.run_s - done.loc[done["run"] == number, "duration_s"].sum()
        for trial in session.trials("cursor", session.lasting(left_s, partial(next, order))):
            trial.record(run=number, target=trial.target.name, assistance=p.cursor.assistance)
            hits.append(move_cursor(session, p, trial, field, control))
        if hits and number < p.runs.count:
            session.say(fill(p.text.rest, hits=sum(hits), trials=len(hits)), seconds=p.runs.break_s)


def make_control(session: Session, p: CursorParameters, bands_hz: list[float]) -> Control:
    return new_control(p.decoder.method, session.srate, session.channels, bands_hz, p.decoder.pass_hz)


def imagine(session: Session, trial: Trial, cue: Text, seconds: float) -> Array | None:
    """Show a cue, and return the EEG while it was followed."""
    session.attend(trial.target)
    onset, n_samples = session.mark("cue", trial.target, duration_s=seconds), int((seconds - SKIP_S) * session.srate)
    trial.record(target=trial.target, n_samples=n_samples)
    eeg = session.epoch(onset, SKIP_S, n_samples, cue)
    session.attend(None)
    if eeg is not None:
        trial.complete()
    return eeg


def screen_rhythms(session: Session, p: CursorParameters) -> Control | None:
    """Cued imagery picks the bands and sets the normalisers. It also gives "best" its first weights."""
    axes = {"2d": list(DIRECTIONS), "horizontal": ["left", "right"], "vertical": ["down", "up"]}[p.runs.mode]
    cues = {cue: Text(session.screen, getattr(p.text, cue), size=0.07) for cue in DIRECTIONS}
    examples = cued_trials(session.before, "screening") if session.before else []
    order = session.plan("screening", shuffled_rounds(axes, p.screening.repeats, session.rng))
    session.say(p.text.screening)
    for trial in session.trials("screening", order):
        if (eeg := imagine(session, trial, cues[trial.target], p.screening.imagery_s)) is not None:
            examples.append((eeg, trial.target))
        session.show(seconds=p.screening.pause_s)
    if not (rhythms := session.compute(lambda: find_rhythms(examples, session.srate, session.channels))):
        return None
    defaults = p.decoder.mu_hz, p.decoder.beta_hz
    control = make_control(session, p, [r.centre_hz if r.is_usable else hz for r, hz in zip(rhythms, defaults)])
    session.compute(lambda: control.start_from([(eeg, DIRECTIONS[cue]) for eeg, cue in examples], p.decoder.adapt))
    found = ", ".join(f"{rhythm.name} {rhythm.centre_hz:g} Hz" for rhythm in rhythms if rhythm.is_usable)
    verdict = fill(p.text.found, rhythms=found) if found else p.text.none_found
    tell(verdict)
    session.say(verdict)
    return control


def rest(session: Session, p: CursorParameters, control: Control) -> None:
    """Electrodes and rhythms differ from day to day, so rest sets today's normalisers."""
    cue = Text(session.screen, p.text.baseline)
    for trial in session.trials("baseline", ["rest"]):
        if (eeg := imagine(session, trial, cue, p.screening.baseline_s)) is not None:
            session.compute(partial(control.settle, windows_of(eeg, session.srate)), cue)
    if not control.is_settled:
        raise SessionEnded("no baseline was whole")


def move_cursor(session: Session, p: CursorParameters, trial: Trial, field: CursorField, control: Control) -> bool:
    """The target alone, then movement until a hit or the time limit, then a blank screen."""
    target, update_s, n_samples = trial.target, p.cursor.update_ms / 1000, round(WINDOW_S * session.srate)
    field.show_target(target.name)
    session.attend(target.name)
    session.mark("target", target.name)
    session.show(field, seconds=p.runs.target_s)

    position, windows = np.zeros(2), []
    field.move_to(position)
    onset = session.mark("move")
    for end in update_ends(session.srate, update_s, round(p.runs.move_s / update_s)):
        start_s = (end - n_samples) / session.srate
        result = session.decode(lambda eeg: (eeg, control.movement(eeg[None])[0]), onset, start_s, n_samples, field)
        if result is None:
            break
        windows.append(result[0])
        pull = towards(target.place, position) if p.cursor.assistance else None
        position = step(position, result[1], p.runs.mode, p.cursor, pull)
        field.move_to(position)
        session.log("cursor", trial=trial.number, **dict(zip(("x", "y", "h", "v"), [*position, *result[1]])))
        if is_hit := target.contains(position):
            break
    session.attend(None)
    if trial.spoilt:
        return False

    field.is_hit, blank_ends = is_hit, session.clock.now() + p.runs.blank_s
    session.mark("hit" if is_hit else "miss")
    trial.complete(correct=is_hit, move_s=len(windows) * update_s, **dict(zip(WEIGHTS, control.paper_weights())))
    session.show(field, seconds=min(HIT_SHOWN_S, p.runs.blank_s) if is_hit else 0)
    field.show_target("")
    session.compute(partial(control.learn, np.array(windows[::2]), target.place, p.decoder.adapt), field)
    session.save_model(control)
    session.show(field, seconds=blank_ends - session.clock.now())
    return is_hit


TASK = Task(
    name="smr_cursor",
    title="Two-dimensional cursor by mu and beta rhythms",
    parameters=CursorParameters,
    run=run,
    columns=COLUMNS,
    events=EVENTS,
    lists=LISTS,
    short={"screening.repeats": 3, "screening.imagery_s": 3.0, "screening.pause_s": 0.3, "screening.baseline_s": 6.0}
    | {"runs.count": 1, "runs.run_s": 60.0},
    simulated_channels=MONTAGE.split(),
    flashes=False,
    simulate=SimulatedImaginer,
    replay=plan_replay,
)

if __name__ == "__main__":
    TASK.main()

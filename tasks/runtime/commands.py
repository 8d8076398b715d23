"""What each command does. The first line of a docstring is its help."""

import gc
import json
from argparse import Namespace

from tasks.runtime.catalogue import find_script, load_task
from tasks.runtime.console import progress, stdout_reserved, tell


def run(options: Namespace) -> None:
    """Run one session of a task."""
    with stdout_reserved():
        gc.disable()  # imports make millions of objects and no garbage
        try:
            task = options.script or load_task(options.task)
            from analysis.report.run import write_report
            from tasks.runtime.runner import RunOptions, run_session
        finally:
            gc.freeze()
            gc.enable()
        names = ("participant", "out", "session", "source", "params", "seed", "fast", "short", "unattended")
        paths = run_session(task, RunOptions(assignments=options.set, **{n: getattr(options, n) for n in names}))
        tell("Writing the report...")
        summary = write_report(paths)
    if options.json:
        print(json.dumps(summary, allow_nan=False))
        return
    if summary["n_selections"]:
        print(
            f"{summary['accuracy']:.1%} of {summary['n_selections']} selections were right "
            f"(chance is {summary['chance']:.1%}; the EEG was {summary['origin']})."
        )
    print(f"Report: {paths.report}")


def params(options: Namespace) -> None:
    """Print a task's commented defaults, or check a parameter file."""
    shipped = find_script(options.task).with_suffix(".toml")
    if options.check is None and shipped.exists():
        print(shipped.read_text("utf-8"), end="")
        return
    from bcicore.parameters import load_parameters, render_parameters

    model = load_task(options.task).parameters
    if options.check is None:
        print(render_parameters(model()), end="")
    else:
        load_parameters(model, [options.check])
        print(f"{options.check}: no problem found.")


def report(options: Namespace) -> None:
    """Write the report of every run in a folder."""
    from analysis.report.run import write_report
    from bcicore.errors import UserError
    from bcicore.recording.layout import find_runs

    runs = find_runs(options.folder)
    if not runs:
        raise UserError(f"{options.folder}: holds no psybci session. Give the folder that --out named.")
    with progress("Reports", len(runs), "runs") as advance:
        for done, paths in enumerate(runs, start=1):
            write_report(paths)
            advance(done)
    print("\n".join(f"Report: {paths.report}" for paths in runs))


def stream(options: Namespace) -> None:
    """Publish a recording on LSL, to rehearse with."""
    from bcicore.acquisition.publish import publish
    from bcicore.recording.foreign import read_recording

    recording = read_recording(options.file)
    tell(
        f'Streaming {len(recording.channels)} channels at {recording.srate:g} Hz as "{options.name}". '
        "Press Ctrl-C to stop."
    )
    with progress(options.name, recording.seconds, "s") as advance:
        publish(recording, options.name, once=options.once, report=advance)


def check_speakers(options: Namespace) -> None:
    """Play and name each speaker in turn."""
    from tasks.speller.check import check_speakers

    check_speakers(load_task("auditory_speller").load_parameters(options.params, options.set))


def check_leds(options: Namespace) -> None:
    """Light each LED in turn, and measure the board's clock."""
    from tasks.gaze.check import check_leds

    check_leds(load_task("ssvep_gaze").load_parameters(options.params, options.set))

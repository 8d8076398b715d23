"""A large stream for ten minutes, and memory over sessions of ten times the usual length."""

import io
import tempfile
from concurrent.futures import ThreadPoolExecutor
from contextlib import redirect_stderr
from pathlib import Path

import numpy as np
import pandas as pd

from bcicore.montage import positions
from bcicore.recording import open_runs
from bcicore.recording.stored import StoredRun
from benchmarks.amplifier import amplifier
from benchmarks.processes import apart, watched
from tasks.runtime.catalogue import load_task
from tasks.runtime.runner import RunOptions, run_session

PANGRAM = '"Franz jagt im komplett verwahrlosten Taxi quer durch Bayern"'
LONGER = {  # the online part, until the whole session is ten times as long
    "ssvep_robot": ["driving.duration_s=5600"],
    "p300_puzzle": ["games.count=80"],
    "auditory_speller": [f"speller.sentences=[{', '.join([PANGRAM] * 24)}]"],
    "smr_cursor": ["runs.count=50", "runs.run_s=340"],
    "ssvep_gaze": ["trials.free_s=6500"],
}


def large_stream() -> pd.DataFrame:
    decoded = load_task("ssvep_robot").parameters().eeg.channels
    labels = list(dict.fromkeys([*decoded, *positions()]))[:256]
    with amplifier(labels, 2000) as stream, tempfile.TemporaryDirectory() as out:
        sets = ["--set=driving.duration_s=600", f"--source=lsl:{stream.name}"]
        memory = np.array(
            watched("run", "ssvep_robot", "--participant=x", "--out", out, "--short", "--unattended", *sets)
        )
        (run,) = open_runs(out)
        starts = range(0, run.n_samples, 100_000)
        counter = np.hstack([run.eeg(at, min(at + 100_000, run.n_samples), ["Counter"])[0] for at in starts])
        sent = counter[: counter.argmax() + 1]  # the last event may lie in a filled gap after the last sample
        facts = {
            "minutes recorded": round(len(sent) / 2000 / 60, 1),
            "samples lost, repeated or out of order": int((np.diff(sent) != 1).sum()),
            "trials spoilt": f"{run.trials['spoilt'].notna().sum()} of {len(run.trials)}",
            "memory in minute 4, then 10 (MB)": ", ".join(f"{np.interp(s, *memory.T):.0f}" for s in (210, 570)),
        }
    return pd.DataFrame({"measured": facts})


def session(task: str, assignments: list[str]) -> tuple[float, float]:
    """Its minutes, and its process's peak megabytes."""
    import resource  # which Windows lacks

    with tempfile.TemporaryDirectory() as out, redirect_stderr(io.StringIO()):
        options = RunOptions(
            participant="x", out=Path(out), session=2, source="sim", assignments=assignments, seed=0, fast=True
        )
        run = StoredRun(run_session(load_task(task), options))
        return run.n_samples / run.srate / 60, resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1000


def long_sessions() -> pd.DataFrame:
    def row(task: str) -> list[float]:
        (minutes, usual), (more_minutes, longer) = apart(session, task, []), apart(session, task, LONGER[task])
        return [round(minutes), round(more_minutes), round(usual), round(longer), round(longer / usual, 2)]

    with ThreadPoolExecutor(2) as threads:
        columns = ["usual (min)", "long (min)", "usual (MB)", "long (MB)", "memory ratio"]
        return pd.DataFrame(list(threads.map(row, LONGER)), list(LONGER), columns)


def measure() -> dict[str, pd.DataFrame]:
    return {"load-stream": large_stream(), "load-memory": long_sessions()}

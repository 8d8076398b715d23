"""Faults of a live stream, injected on loopback."""

import threading
import time

import numpy as np
import pylsl

from tests.support.amplifier import Amplifier
from tests.support.probe import probe
from tests.support.sessions import play


def record(amplifier, out, each=lambda session, trial: None):
    return play(probe(8, each), out, source=f"lsl:{amplifier.name}", fast=False)


def ticks_off_by(run, amplifier):
    """In samples, by the counter that the amplifier sends."""
    ticks = run.events[
        (run.events["trial_type"] == "tick") & run.events["trial"].isin(run.whole_trials("ticks")["trial"])
    ]
    return abs(
        run.eeg(0, run.n_samples, ["Counter"])[0, ticks["sample"]] - amplifier.count_at(ticks["clock_time"])
    ).max()


def test_lost_and_nan_samples_are_marked_and_never_decoded(tmp_path, no_window):
    faults = []

    def inject(session, trial):
        faults.extend({3: ["", "", "lost", "lost"], 6: ["", "", "nan", "nan", "nan"]}.get(trial.number, []))

    def alter(samples, stamp):
        fault = faults.pop(0) if faults else ""
        samples[:, 0] *= np.nan if fault == "nan" else 1
        return samples[:0] if fault == "lost" else samples, stamp

    with Amplifier(chunk=10) as amplifier:
        amplifier.alter = alter
        run = record(amplifier, tmp_path, inject)
    spoilt = run.trials.dropna(subset="spoilt")
    assert {3, 6} & set(spoilt["trial"]) and spoilt["result"].isna().all() and len(run.whole_trials("ticks")) == 8
    bad = run.events[run.events["trial_type"].str.startswith("BAD")][:2]
    assert list(zip(bad["trial_type"], bad["duration"] * 250)) == [("BAD_gap", 20), ("BAD_nan", 30)]
    assert ticks_off_by(run, amplifier) <= 1 and np.isfinite(run.eeg(0, run.n_samples)).all()


def test_a_stream_that_dies_pauses_the_task_until_it_returns(tmp_path, no_window, capsys):
    def unplug(session, trial):
        if trial.number == 3:
            amplifier.is_plugged_in = False
            threading.Timer(3, setattr, (amplifier, "is_plugged_in", True)).start()

    with Amplifier() as amplifier:
        run = record(amplifier, tmp_path, unplug)
    assert run.manifest["status"] == "finished" and len(run.whole_trials("ticks")) == 8
    assert list(run.events.query("trial_type in ['pause', 'resume']")["trial_type"]) == ["pause", "resume"]
    assert "The task is paused" in capsys.readouterr().err and ticks_off_by(run, amplifier) <= 1


def test_stamps_in_unix_time_are_aligned_and_noted(tmp_path, no_window):
    offset = time.time() - pylsl.local_clock()
    with Amplifier() as amplifier:
        amplifier.alter = lambda samples, stamp: (samples, stamp + offset)
        run = record(amplifier, tmp_path)
    assert "from LSL's clock" in run.manifest["stream"]["notes"][0] and ticks_off_by(run, amplifier) <= 2

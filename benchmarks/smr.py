"""Motor imagery on real recordings, adaptation in simulation, and the time of one update."""

import tempfile
import time
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
from pyriemann.estimation import Covariances
from pyriemann.spatialfilters import CSP
from pyriemann.tangentspace import TangentSpace
from sklearn.discriminant_analysis import LinearDiscriminantAnalysis
from sklearn.linear_model import LogisticRegression
from sklearn.model_selection import LeaveOneGroupOut, cross_val_score
from sklearn.pipeline import make_pipeline

from analysis.paradigms.smr_cursor import summarise
from bcicore.decoding import smr_decoder
from bcicore.decoding.smr.control import new_control, windows_of
from bcicore.recording.stored import StoredRun
from benchmarks import datasets
from benchmarks.datasets import epochs
from benchmarks.peers import zero_phase
from benchmarks.timing import seconds
from tasks.runtime.runner import RunOptions, run_session
from tasks.smr_cursor import TASK


def aucs(person: str, runs: tuple[int, ...] = (4, 8, 12)) -> dict[str, float]:
    channels, recorded = datasets.imagery(person, runs)
    raw, filtered = epochs(recorded, 80, 480), epochs(recorded, 80, 480, partial(zero_phase, srate=160, low=8, high=30))
    csp = make_pipeline(Covariances("oas"), CSP(6, metric="euclid", log=True), LinearDiscriminantAnalysis())
    decoders = {
        "CSP (pyRiemann)": (csp, filtered),
        "tangent space (pyRiemann)": (
            make_pipeline(Covariances("oas"), TangentSpace(), LogisticRegression()),
            filtered,
        ),
        **{method: (smr_decoder(method, 160, channels), raw) for method in ("published", "best")},
    }
    return {
        name: cross_val_score(decoder, X, y, groups=numbers, cv=LeaveOneGroupOut(), scoring="roc_auc").mean()
        for name, (decoder, (X, y, numbers)) in decoders.items()
    }


def timing(method: str) -> dict[str, float]:
    channels, recorded = datasets.imagery("S001")
    windows = np.ascontiguousarray(windows_of(recorded[0].eeg, 160, 0.05))
    control, times = new_control(method, 160, channels, [12, 24], [0.1, 60]), []
    control.settle(windows[:300])
    for window in windows:
        started = time.perf_counter()
        control.movement(window[None])
        times.append(time.perf_counter() - started)
    adapt = partial(control.learn, windows[:100], (1, 0.45))
    first = seconds(adapt, 1)
    for _ in range(300):
        adapt()
    return {
        "update, median (% of 50 ms)": np.median(times) * 2000,
        "update, 99th percentile (%)": np.percentile(times, 99) * 2000,
        "adaptation, first trial (% of 1 s)": 100 * first,
        "adaptation, trial 300 (%)": 100 * seconds(adapt, 1),
    }


def hit_rate(method: str, *assignments: str, source: str = "sim") -> str:
    with tempfile.TemporaryDirectory() as out:
        sets = [f"decoder.method={method}", "runs.count=3", "runs.break_s=1", *assignments]
        options = RunOptions(participant="x", out=Path(out), source=source, assignments=sets, seed=0, fast=True)
        summary = summarise(StoredRun(run_session(TASK, options)))
    return f"{100 * summary['accuracy']:.0f} ({100 * summary['chance']:.0f})"


def measure() -> dict[str, pd.DataFrame]:
    methods, mismatched = ("published", "best"), "simulation.rhythms=mismatched"
    times = pd.DataFrame({method: timing(method) for method in methods})
    accuracy = pd.DataFrame({person: aucs(person) for person in ("S001", "S002", "S003", "S005")}).T
    accuracy.loc["mean"] = accuracy.mean()
    accuracy.loc["S001, fists against feet"] = aucs("S001", (6, 10, 14))
    simulated = {
        method: {
            "matching rhythms": hit_rate(method),
            "mismatched, adapting": hit_rate(method, mismatched),
            "mismatched, frozen weights": hit_rate(method, mismatched, "decoder.adapt=false"),
            "no control (snr=0)": hit_rate(method, source="sim:snr=0"),
        }
        for method in methods
    }
    return {
        "smr-auc": accuracy.round(3),
        "smr-time": times.round(1),
        "smr-simulated": pd.DataFrame(simulated),
    }

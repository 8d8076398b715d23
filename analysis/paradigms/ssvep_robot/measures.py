"""Numbers from a run of the robot task."""

from typing import Any

import numpy as np
import pandas as pd

from analysis.selections import score_selections
from bcicore import metrics
from bcicore.arrays import Array
from bcicore.decoding.base import class_folds
from bcicore.decoding.ssvep import REST, ssvep_decoder
from bcicore.decoding.ssvep.selection import SsvepSelector, cut_windows
from bcicore.recording.stored import StoredRun

MONTAGES = {  # the paper's Figure 2
    "A": ["PO3", "POz", "PO4", "PO7", "PO8", "O1", "Oz", "O2"],
    "B": ["PO3", "POz", "PO4", "O1", "Oz", "O2"],
    "C": ["POz", "O1", "Oz", "O2"],
    "D": ["O1", "Oz", "O2"],
    "E": ["Oz"],
}
WINDOWS_S = (1, 2, 3, 4)


def frequencies_of(run: StoredRun) -> list[float]:
    return list(run.parameters["stimuli"]["frequencies_hz"])


def patch_of(run: StoredRun, name: Any) -> int:
    """The index of the patch that a table names by its frequency."""
    return REST if name == "rest" else int(np.argmin(abs(np.array(frequencies_of(run)) - float(name))))


def summarise(run: StoredRun) -> dict[str, Any]:
    return score_selections(run.whole_trials("test"), len(frequencies_of(run)))


def trial_eeg(run: StoredRun, trial: Any, channels: list[str] | None = None) -> Array:
    """The window that a trial used."""
    onset = run.events.query(f"trial == {trial.trial} and trial_type == 'flicker'")["sample"].iloc[0]
    start = int(onset) + round(run.parameters["decoder"]["latency_s"] * run.srate)
    return run.eeg(start, start + int(trial.n_samples), channels)


def calibration_trials(run: StoredRun, channels: list[str] | None = None) -> list[tuple[Array, int]]:
    trials = run.whole_trials("calibration").itertuples()
    return [(trial_eeg(run, trial, channels), patch_of(run, trial.target)) for trial in trials]


def decode_again(run: StoredRun) -> pd.DataFrame:
    """Calibrate and select anew from the stored EEG: each online trial's live and new choice."""
    selector = SsvepSelector(run.parameters["decoder"], run.srate, frequencies_of(run))
    selector.calibrate(calibration_trials(run))
    rows = []
    for trial in run.whole_trials("test", "driving").itertuples():
        again = selector.select(trial_eeg(run, trial), allow_rest=trial.phase == "driving")
        result = (again.choice, again.window.shape[1], again.confidence) if again else (None, None, None)
        rows.append((trial.trial, patch_of(run, trial.choice), *result))
    return pd.DataFrame(rows, columns=["trial", "live_choice", "choice", "n_samples", "confidence"])


def montage_scores(run: StoredRun) -> pd.DataFrame:
    """The paper's Figures 3 to 5: the published decoder on the calibration, by montage and window."""
    present = {name: rows for name, rows in MONTAGES.items() if set(rows) <= set(run.recorded_channels)}
    if "A" not in present:
        present = {"all": run.channels, **present}
    tables = [_scores(run, rows, ["published"]).assign(montage=name) for name, rows in present.items()]
    return pd.concat(tables, ignore_index=True)


def decoder_scores(run: StoredRun) -> pd.DataFrame:
    """Every decoder on the same calibration windows. "best" is tested on trials that it was not fitted on."""
    return _scores(run, run.channels, ["published", "calibration-free", "best"])


def _scores(run: StoredRun, channels: list[str], methods: list[str]) -> pd.DataFrame:
    frequencies, rows = frequencies_of(run), []
    trials = [(eeg, label) for eeg, label in calibration_trials(run, channels) if label != REST]
    for window_s in WINDOWS_S:
        X, y, groups = cut_windows(trials, round(window_s * run.srate), run.srate, frequencies)
        for method in methods if len(y) else []:
            predicted = _predict(method, run.srate, frequencies, X, y, groups)
            if predicted is not None:
                accuracy, count = float(np.mean(predicted == y)), len(frequencies)
                rate = metrics.bits_per_min(count, accuracy, window_s)
                rows.append((method, window_s, len(y), accuracy, rate, metrics.kappa(count, accuracy)))
    return pd.DataFrame(rows, columns=["decoder", "window_s", "n_windows", "accuracy", "bits_per_min", "kappa"])


def _predict(method: str, srate: float, frequencies: list[float], X: Array, y: Array, groups: Array) -> Array | None:
    if method != "best":
        return ssvep_decoder(method, srate, frequencies).predict(X)
    if any(len(set(groups[y == patch])) < 2 for patch in range(len(frequencies))):
        return None
    predicted = np.empty_like(y)
    for test in class_folds(y, groups, 3):
        decoder: Any = ssvep_decoder(method, srate, frequencies)
        predicted[test] = decoder.fit(X[~test], y[~test], groups[~test]).predict(X[test])
    return predicted

"""Numbers from a run of the speller."""

from os.path import commonprefix
from typing import Any

import numpy as np
import pandas as pd

from analysis.erp import reduced_trials, refitted
from analysis.selections import score_selections
from bcicore.decoding.erp.selection import Rule
from bcicore.recording.stored import StoredRun

N_DIRECTIONS = 6


def _progress(run: StoredRun) -> list[tuple[str, str, pd.DataFrame]]:
    """Per sentence: what was wanted, what was written, and each trial's minutes and right characters so far.

    Spoilt trials took time too, so they count. With no known sentence, all that was written counts as right.
    """
    trials, found = run.trials[run.trials["phase"] == "spelling"].dropna(subset="sentence_number"), []
    for _, rows in trials.fillna({"text": "", "sentence": ""}).groupby("sentence_number"):
        written = rows["text"].iloc[-1]
        wanted = rows["sentence"].iloc[0] or written
        right = [len(commonprefix([text, wanted])) for text in rows["text"]]
        found.append((wanted, written, rows.assign(minutes=rows["duration_s"].cumsum() / 60, right=right)))
    return found


def sentence_scores(run: StoredRun) -> pd.DataFrame:
    rows = [
        (wanted, written, trials["right"].iloc[-1], trials["minutes"].iloc[-1], trials["correct"].mean())
        for wanted, written, trials in _progress(run)
    ]
    table = pd.DataFrame(rows, columns=["sentence", "written", "characters_right", "minutes", "accuracy"])
    return table.assign(chars_per_min=table["characters_right"] / table["minutes"])


def word_scores(run: StoredRun) -> pd.DataFrame:
    """Each finished word, with the space after it."""
    rows = []
    for wanted, _, trials in _progress(run):
        start, start_min = 0, 0.0
        for word in wanted.split("_"):
            end = min(start + len(word) + 1, len(wanted))
            if word and len(done := trials[trials["right"] >= end]):
                rows.append((word, (end - start) / (done["minutes"].iloc[0] - start_min)))
                start_min = done["minutes"].iloc[0]
            start = end
    return pd.DataFrame(rows, columns=["word", "chars_per_min"])


def summarise(run: StoredRun) -> dict[str, Any]:
    trials, sentences = run.whole_trials("spelling"), sentence_scores(run)
    scores = score_selections(trials.dropna(subset="correct"), N_DIRECTIONS) | {"n_selections": len(trials)}
    rate = float(sentences["characters_right"].sum() / sentences["minutes"].sum()) if len(sentences) else None
    return scores | {"chars_per_min": rate, "text": " ".join(sentences["written"]).replace("_", " ")}


def stops(run: StoredRun) -> pd.DataFrame:
    """Each selection whose target is known: its iterations, whether that was early, and whether it was right."""
    trials = run.whole_trials("spelling").dropna(subset="correct")
    early = trials["n_sequences"] < run.parameters["speller"]["iterations"]
    return trials.assign(early=early, correct=trials["correct"].astype(bool))


def decode_again(run: StoredRun) -> pd.DataFrame:
    """Calibrate and select anew from the stored EEG: each selection's live and new choice."""
    selector, rows = refitted(run, run.parameters["decoder"]["method"], N_DIRECTIONS), []
    for trial, reduced in reduced_trials(run, "spelling", selector) if selector else []:
        prior = np.array(trial.prior.split(), float)
        again = selector.select(reduced, Rule(**run.manifest["rule"]), prior) if selector else None
        rows.append((trial.trial, trial.choice, *((again.choice, again.n_sequences) if again else (None, None))))
    return pd.DataFrame(rows, columns=["trial", "live_choice", "choice", "n_sequences"])

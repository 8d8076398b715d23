"""The analysis of a task that has none of its own."""

from typing import Any

import pandas as pd

from analysis.report.page import Block, Section, Table
from analysis.selections import score_selections
from bcicore.recording.stored import StoredRun


def summarise(run: StoredRun) -> dict[str, Any]:
    trials = run.trials[run.trials["spoilt"].isna()]
    if not {"correct", "target"} <= set(trials):
        return score_selections(trials[:0].assign(correct=0), 1)
    scored = trials.dropna(subset="correct")
    counts = scored["target"].value_counts()
    chance = float(counts.max() / counts.sum()) if len(counts) else 1.0  # of always naming the commonest target
    return score_selections(scored, 1 / chance) | {"chance": chance}


def sections(run: StoredRun) -> list[Section]:
    return [Section("Trials", [Table("trials", "The first 200 trials.", run.trials.head(200))])]


def tables(run: StoredRun) -> dict[str, pd.DataFrame]:
    return {}


def results(cohort: object) -> list[Block]:
    return []


def methods(used: object) -> str:
    return "The task's own parameters are in the table below."

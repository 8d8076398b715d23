"""Scores on held-out trials, each with its 95 % interval and what chance reaches."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import stats
from sklearn.base import clone
from sklearn.metrics import roc_auc_score

from analysis.evaluation.splits import Epochs
from bcicore import metrics

# In cross-validation two trials each help to predict the other, which about doubles a chance score's variance.
_SPREAD_OF_CHANCE = np.sqrt(2)


@dataclass(frozen=True)
class Score:
    decoder: str
    measure: str  # accuracy, auc or mean_error_cm
    value: float
    low: float
    high: float
    chance: float
    chance_limit: float  # chance does better in about 5 % of recordings this long


@dataclass(frozen=True)
class Evaluation:
    trials: dict[str, int]  # by class
    channels: list[str]
    window_s: tuple[float, float]  # from each marker
    split: str
    scores: list[Score]


def describe_split(epochs: Epochs) -> str:
    if epochs.is_split_by_file:
        return "each file held out in turn"
    return "neighbouring trials held out together, and epochs that overlap them not trained on"


def cross_validate(decoders: Mapping[str, Any], epochs: Epochs, measures: Sequence[str]) -> list[Score]:
    found, splits = [], list(epochs.splits())
    for name, decoder in decoders.items():
        n_right, weighted_auc = 0, 0.0
        for train, test in splits:
            fitted = clone(decoder).fit(epochs.X[train], epochs.y[train])
            if "accuracy" in measures:
                n_right += int((fitted.predict(epochs.X[test]) == epochs.y[test]).sum())
            if "auc" in measures:
                weighted_auc += test.mean() * roc_auc_score(epochs.y[test], fitted.decision_function(epochs.X[test]))
        counts = np.bincount(epochs.y).tolist()
        found += [_accuracy(name, n_right, counts)] if "accuracy" in measures else []
        found += [_auc(name, min(float(weighted_auc), 1.0), *counts)] if "auc" in measures else []
    return sorted(found, key=lambda score: measures.index(score.measure))


def _accuracy(decoder: str, n_right: int, counts: Sequence[int]) -> Score:
    total, chance = sum(counts), max(counts) / sum(counts)
    interval = metrics.accuracy_interval(n_right, total)
    limit = chance + _SPREAD_OF_CHANCE * (metrics.chance_limit(chance, total) - chance)
    return Score(decoder, "accuracy", n_right / total, *interval, chance, min(float(limit), 1.0))


def _auc(decoder: str, auc: float, n_others: int, n_targets: int) -> Score:
    """The interval holds each AUC that is within 1.96 of its own standard errors (Hanley and McNeil's)."""
    true = np.unique(np.append(np.linspace(0, 1, 1001), auc))
    variance = true * (1 - true) + (n_targets - 1) * (true / (2 - true) - true**2)
    variance += (n_others - 1) * (2 * true**2 / (1 + true) - true**2)
    error = np.sqrt(variance.clip(0) / (n_targets * n_others))
    inside = true[abs(true - auc) <= stats.norm.ppf(0.975) * error]
    limit = 0.5 + _SPREAD_OF_CHANCE * stats.norm.ppf(0.95) * np.interp(0.5, true, error)
    return Score(decoder, "auc", auc, float(inside[0]), float(inside[-1]), 0.5, min(float(limit), 1.0))

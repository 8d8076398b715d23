"""Scores of a series of selections."""

import math

from scipy import stats


def bits_per_selection(n_classes: float, accuracy: float) -> float:
    """Wolpaw's formula. It rises again below chance, where nothing is conveyed, so that is zero."""
    if accuracy <= 1 / n_classes:
        return 0.0
    bits = math.log2(n_classes) + accuracy * math.log2(accuracy)
    if accuracy < 1:
        bits += (1 - accuracy) * math.log2((1 - accuracy) / (n_classes - 1))
    return bits


def bits_per_min(n_classes: float, accuracy: float, selection_s: float) -> float:
    return bits_per_selection(n_classes, accuracy) * 60 / selection_s


def kappa(n_classes: int, accuracy: float) -> float:
    """Cohen's kappa for equally likely classes."""
    return (accuracy - 1 / n_classes) / (1 - 1 / n_classes)


def accuracy_interval(n_correct: int, n_selections: int) -> tuple[float, float]:
    """The exact (Clopper-Pearson) 95 % interval."""
    interval = stats.binomtest(n_correct, n_selections).proportion_ci()
    return float(interval.low), float(interval.high)


def chance_limit(chance: float, n_selections: int) -> float:
    """The accuracy that guessing exceeds in at most 5 % of sessions of this length."""
    return float(stats.binom.ppf(0.95, n_selections, chance)) / n_selections

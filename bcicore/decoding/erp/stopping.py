"""Rules that turn single-stimulus scores into a choice, and say when to stop.

Scores come as (sequences, classes): each class is stimulated once a sequence, and targets score highest.
"""

from collections.abc import Sequence

import numpy as np
from scipy import optimize
from scipy.special import log_softmax

from bcicore.arrays import Array

FIRST_PUBLISHED_STOP = 4
Scored = tuple[Array, int]  # a trial's scores, and its target


def median_gap(scores: Array) -> tuple[int, float]:
    """The AMUSE rule: the class with the best median, and its lead over the second (the "difference rank").

    The paper's targets score lowest, so it takes the lowest median of what are our scores negated.
    """
    medians = np.median(-scores, axis=0)
    lowest, second = np.argsort(medians, kind="stable")[:2]
    return int(lowest), float(medians[second] - medians[lowest])


def gap_curves(trials: Sequence[Scored], n_sequences: int) -> Array:
    """Per iteration: the wrong decisions' 95th percentile, its cubic fit, and the right ones' median.

    NaN where there is nothing to go by. The cubic is held level beyond the iterations that had errors.
    """
    curves = np.full((3, n_sequences), np.nan)
    for index in range(n_sequences):
        decisions = [(*median_gap(scores[: index + 1]), target) for scores, target in trials if len(scores) > index]
        if wrong := [gap for choice, gap, target in decisions if choice != target]:
            curves[0, index] = np.percentile(wrong, 95)
        if right := [gap for choice, gap, target in decisions if choice == target]:
            curves[2, index] = np.median(right)
    if len(known := np.flatnonzero(np.isfinite(curves[0]))):
        cubic = np.polyfit(known, curves[0, known], min(3, len(known) - 1))
        curves[1] = np.polyval(cubic, np.arange(n_sequences).clip(known[0], known[-1]))
    return curves


def gap_thresholds(curves: Array) -> Array:
    """The larger of the fitted and the median curve. Infinite where no early stop is allowed."""
    thresholds = np.fmax(curves[1], curves[2])
    thresholds[: FIRST_PUBLISHED_STOP - 1] = np.inf
    return np.where(np.isnan(thresholds), np.inf, thresholds)


def blocks(trials: Sequence[Scored], length: int) -> tuple[Array, Array]:
    """Every run of `length` sequences within a trial, as summed scores and targets."""
    found = [
        (scores[first : first + length].sum(axis=0), target)
        for scores, target in trials
        for first in range(len(scores) - length + 1)
    ]
    return np.array([total for total, _ in found]), np.array([target for _, target in found], int)


def evidence_per_score(trials: Sequence[Scored]) -> float:
    """The factor that turns summed scores into log likelihoods, from held-out trials.

    It is the smaller of two estimates. The likelihood of single sequences' targets allows for overlapping
    responses; the Gaussian one stays finite when no calibration sequence was wrong.
    """
    totals, targets = blocks(trials, 1)
    is_target = np.arange(totals.shape[1]) == targets[:, None]
    within = np.concatenate([part - part.mean() for part in (totals[is_target], totals[~is_target])])
    standard_error = within.std() / np.sqrt(len(targets))  # few trials promise less
    gaussian = (totals[is_target].mean() - totals[~is_target].mean() - standard_error) / (within.var() + 1e-300)
    if gaussian <= 0:
        return 0.0
    fit = optimize.minimize_scalar(
        lambda share: -log_softmax(share * gaussian * totals, axis=1)[is_target].sum(), bounds=(0, 1)
    )
    return float(fit.x * gaussian)

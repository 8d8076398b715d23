"""Backward elimination of a linear model's features."""

import numpy as np

from bcicore.arrays import Array, ridge


def eliminate(features: Array, responses: Array) -> Array:
    """Drop the least significant feature again and again, and keep the model with the lowest AICc.

    Several models go at once: `features` is (models, trials, features) and `responses` (models, trials), both
    centred. Returns the coefficients, with zeros for what was dropped. Dropping a feature is one rank-one
    change to the inverse Gram matrix, so nothing is fitted twice.
    """
    n_models, n_trials, n_features = features.shape
    models, transposed = np.arange(n_models), features.swapaxes(1, 2)
    inverse = np.linalg.inv(ridge(transposed @ features, 1e-12))
    weights = (inverse @ (transposed @ responses[..., None]))[..., 0]
    residual = ((responses - (features @ weights[..., None])[..., 0]) ** 2).sum(axis=1) + 1e-300
    best, lowest, dropped = weights.copy(), np.full(n_models, np.inf), np.zeros(weights.shape, bool)
    for n_left in range(n_features, 0, -1):
        k = n_left + 2  # with the intercept and the variance
        aicc = n_trials * np.log(residual / n_trials) + 2 * k + 2 * k * (k + 1) / (n_trials - k - 1)
        is_better = aicc < lowest
        best[is_better], lowest[is_better] = weights[is_better], aicc[is_better]
        cost = weights**2 / (inverse.diagonal(0, 1, 2) + dropped)  # t², but for a common factor
        cost[dropped] = np.inf
        weakest = cost.argmin(axis=1)
        column = inverse[models, weakest]
        scaled = column / column[models, weakest, None]
        residual = residual + cost[models, weakest]
        weights = weights - scaled * weights[models, weakest, None]
        inverse -= scaled[:, :, None] * column[:, None]
        dropped[models, weakest] = True
        weights[dropped] = 0
    return best

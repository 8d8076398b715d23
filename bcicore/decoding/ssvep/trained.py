"""The best SSVEP decoder: three kinds of evidence, weighed by how they do on held-out trials."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from scipy import optimize, stats
from scipy.special import log_softmax
from sklearn.utils.validation import check_is_fitted

from bcicore.arrays import Array
from bcicore.decoding.base import class_folds
from bcicore.decoding.ssvep import tdca
from bcicore.decoding.ssvep.base import REST, SsvepDecoder
from bcicore.decoding.ssvep.filterbank import Bands, lag_products, prepare, split_bands, whitening_filter
from bcicore.decoding.ssvep.response import ResponseModel, blind_evidence

N_FOLDS = 4
# Weights of the blind, learnt and phase-locked evidence, and the score of rest: expected value and spread.
_PRIOR = np.array([0.1, 0.6, 0.5, 0.0])
_SPREAD = np.array([0.15, 0.35, 1.0, 2.0])


class TrainedDecoder(SsvepDecoder, kind="ssvep-trained"):
    """Learns a spatial filter per harmonic, and TDCA templates if the response is phase-locked.

    `scores` are log probabilities. Windows may be shorter than the training epochs if they start at
    the same moment; name such lengths in `early_s` to have their probabilities calibrated too.

    After `fit`: `phase_locked_`, and `held_out_`, the training trials' cross-validated predictions
    (empty if there were too few trials to hold any out).
    """

    def __init__(self, srate: float, frequencies: Sequence[float], early_s: Sequence[float] = ()) -> None:
        super().__init__(srate, frequencies)
        self.early_s = early_s

    @property
    def classes_(self) -> Array:
        return np.arange(REST if self.knows_rest_ else 0, len(self.frequencies))

    def __sklearn_is_fitted__(self) -> bool:
        return hasattr(self, "weights_")

    def fit(self, X: Any, y: Any = None, groups: Any = None) -> "TrainedDecoder":
        """`groups` numbers the trial that each window was cut from, so that none is split in validation."""
        epochs, y = self._check(X), np.asarray(y)
        if y.shape != (len(epochs),) or not np.isin(y, range(REST, len(self.frequencies))).all():
            raise ValueError(f"y must hold one index of frequencies, or {REST} for rest, per trial of X.")
        y = y.astype(int)
        flicker = y != REST
        if not flicker.any():
            raise ValueError("y holds only rest. Some trials must be of a flickering stimulus.")
        self.n_channels_, self.knows_rest_ = epochs.shape[1], not flicker.all()
        distinct, columns = np.unique(self.frequencies, return_inverse=True)
        looked_at = ((columns[y, None] == np.arange(len(distinct))) & flicker[:, None]).astype(float)

        early = {round(seconds * self.srate) for seconds in self.early_s}
        self.lengths_ = np.array([*sorted(n for n in early if n < epochs.shape[-1]), epochs.shape[-1]])
        clean, srate = prepare(epochs, self.srate, distinct)
        self.taps_ = whitening_filter(lag_products(clean[:: len(clean) // 32 + 1], srate).sum(axis=0))
        views = [self._measure(epochs[..., :length], with_flat=True) for length in self.lengths_]
        bands, flat = views[-1]

        folds = [test for test in class_folds(y, groups, N_FOLDS) if flicker[~test].any()]
        total = tdca.scatter(flat[flicker])
        evidence = np.zeros((len(views), len(y), len(self.frequencies), 3))
        for test in folds:
            response = ResponseModel().add(bands[~test], looked_at[~test])
            train = flicker & ~test
            templates = tdca.Tdca(srate, self.frequencies)
            templates.fit(flat[train], y[train], total - tdca.scatter(flat[flicker & test]))
            for index, (some_bands, some_flat) in enumerate(views):
                evidence[index, test] = self._evidence(some_bands[test], some_flat[test], response, templates)
        self.response_ = ResponseModel().add(bands, looked_at)

        repeats = len(distinct) < len(self.frequencies)  # only phase can tell such classes apart
        self.phase_locked_ = repeats or (bool(folds) and _beats_chance(evidence[-1, flicker, :, 2], y[flicker]))
        self.tdca_ = None
        if self.phase_locked_:
            self.tdca_ = tdca.Tdca(srate, self.frequencies).fit(flat[flicker], y[flicker], total)
        else:
            evidence[..., 2] = 0
        tested = np.any(folds, axis=0) if folds else np.zeros(len(y), bool)
        self.weights_ = np.array([self._weigh(each[tested], y[tested]) for each in evidence])
        self.held_out_ = self.classes_[self._combine(evidence[-1, tested], self.weights_[-1]).argmax(axis=1)]
        return self

    def scores(self, X: Any) -> Array:
        check_is_fitted(self)
        epochs = self._check(X, self.n_channels_)
        evidence = self._evidence(*self._measure(epochs, self.phase_locked_), self.response_, self.tdca_)
        weights = np.array([np.interp(epochs.shape[-1], self.lengths_, column) for column in self.weights_.T])
        return self._combine(evidence, weights)

    def _measure(self, epochs: Array, with_flat: bool) -> tuple[Bands, Array]:
        distinct = np.unique(self.frequencies)
        clean, srate = prepare(epochs, self.srate, distinct)
        flat = tdca.condition(clean, srate, self.taps_, distinct[0]) if with_flat else clean
        return split_bands(clean, srate, distinct), flat

    def _evidence(self, bands: Bands, flat: Array, response: ResponseModel, templates: tdca.Tdca | None) -> Array:
        columns = np.unique(self.frequencies, return_inverse=True)[1]
        free = _tame(np.stack([blind_evidence(bands), response.evidence(bands)], axis=-1))[:, columns]
        locked = templates.evidence(flat) if templates else np.zeros(free.shape[:2])
        return np.dstack([free, locked])

    def _features(self, evidence: Array) -> Array:
        """(trials, classes, weights): rest has no evidence, only a score of its own."""
        features = np.pad(evidence, [(0, 0), (int(self.knows_rest_), 0), (0, 1)])
        features[:, 0, -1] = self.knows_rest_
        return features

    def _combine(self, evidence: Array, weights: Array) -> Array:
        return log_softmax(self._features(evidence) @ weights, axis=1)

    def _weigh(self, evidence: Array, y: Array) -> Array:
        """Conditional logistic regression, held near the prior while trials are few."""
        if len(y) == 0:
            return _PRIOR
        features, truth = self._features(evidence), (np.arange(len(y)), y + self.knows_rest_)

        def loss(weights: Array) -> tuple[float, Array]:
            log_p = log_softmax(features @ weights, axis=1)
            away = (weights - _PRIOR) / _SPREAD
            slope = np.einsum("tk,tkw->w", np.exp(log_p), features) - features[truth].sum(axis=0)
            return away @ away / 2 - log_p[truth].sum(), slope + away / _SPREAD

        bounds = [(0, None), (0.01, None), (0, None), (None, None)]
        return optimize.minimize(loss, _PRIOR, jac=True, bounds=bounds).x


def _tame(evidence: Array) -> Array:
    """EEG has heavier tails than the Gaussian model, so great evidence is worth less than it claims."""
    return 8 * np.arcsinh(evidence / 8)


def _beats_chance(evidence: Array, y: Array) -> bool:
    hits = int((evidence.argmax(axis=1) == y).sum())
    return bool(stats.binom.sf(hits - 1, len(y), 1 / max(len(np.unique(y)), 2)) < 0.01)

"""The best SSVEP decoder: three kinds of evidence, weighed by how they do on held-out trials."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from scipy import optimize, stats
from scipy.special import log_softmax
from sklearn.utils.validation import check_is_fitted

from bcicore.arrays import Array
from bcicore.decoding.base import class_folds, class_ranks
from bcicore.decoding.ssvep import tdca
from bcicore.decoding.ssvep.base import REST, SsvepDecoder
from bcicore.decoding.ssvep.filterbank import Bands, lag_products, prepare, split_bands, whitening_filter
from bcicore.decoding.ssvep.response import ResponseModel, blind_evidence

N_FOLDS = 4
# With a phase-locked response the templates lead, and a quarter of the windows will do for the rest if it is this many.
_ENOUGH = 64
_BATCH = 32  # windows filtered at once, which then stay in the processor's cache
# Weights of the blind, learnt and phase-locked evidence, and the score of rest: expected value and spread.
_PRIOR = np.array([0.1, 0.6, 0.5, 0.0])
_SPREAD = np.array([0.15, 0.35, 1.0, 2.0])


class TrainedDecoder(SsvepDecoder, kind="ssvep-trained"):
    """Learns a spatial filter per harmonic, and TDCA templates if the response is phase-locked.

    `scores` are log probabilities. Windows may be shorter than the training epochs if they start at
    the same moment; name such lengths in `early_s` to have their probabilities calibrated too.

    After `fit`: `phase_locked_`, and `held_out_`, the cross-validated predictions of the training trials that set
    the weights (empty if there were too few trials to hold any out).
    """

    tdca_: tdca.Tdca | None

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
        sample, srate = prepare(epochs[:: len(epochs) // 32 + 1], self.srate, distinct)
        self.taps_ = whitening_filter(lag_products(sample, srate).sum(axis=0))

        flats = [self._conditioned(epochs[..., :length], distinct) for length in self.lengths_]
        groups = np.arange(len(y)) if groups is None else np.asarray(groups)
        some, locked = self._fit_templates(flats, y, groups, srate)

        y, looked_at = y[some], looked_at[some]
        views = [split_bands(*prepare(epochs[some, :, :n], self.srate, distinct), distinct) for n in self.lengths_]
        evidence, folds = np.zeros((*locked.shape, 3)), _folds(y, groups[some])
        evidence[..., 2] = locked
        for test in folds:
            response = ResponseModel().add(views[-1][~test], looked_at[~test])
            evidence[:, test, :, :2] = [self._free_evidence(bands[test], response) for bands in views]
        self.response_ = ResponseModel().add(views[-1], looked_at)
        tested = np.any(folds, axis=0) if folds else np.zeros(len(y), bool)
        self.weights_ = np.array([self._weigh(each[tested], y[tested]) for each in evidence])
        self.held_out_ = self.classes_[self._combine(evidence[-1, tested], self.weights_[-1]).argmax(axis=1)]
        return self

    def _conditioned(self, epochs: Array, distinct: Array) -> Array:
        for first in range(0, len(epochs), _BATCH):
            clean, srate = prepare(epochs[first : first + _BATCH], self.srate, distinct)
            batch = tdca.condition(clean, srate, self.taps_, distinct[0])
            if first == 0:
                flat = np.empty((len(epochs), *batch.shape[1:]), np.float32)  # enough, now that it is normalised
            flat[first : first + _BATCH] = batch
        return flat

    def _fit_templates(self, flats: list[Array], y: Array, groups: Array, srate: float) -> tuple[Array, Array]:
        """Returns which windows are to set the rest of the model, and their held-out evidence at each length."""
        flat, flicker, everything = flats[-1], y != REST, np.ones(len(y), bool)
        total = tdca.scatter(flat if flicker.all() else flat[flicker])
        repeats = len(set(self.frequencies)) < len(self.frequencies)  # only phase can tell such classes apart
        plans = [(everything, _folds(y, groups))]
        if _ENOUGH <= (quarter := _every_fourth(y, groups)).sum() <= len(y) / 2:
            plans.insert(0, (quarter, [quarter]))
        for some, folds in plans:
            evidence = np.zeros((len(flats), len(y), len(self.frequencies)))
            for test in folds:
                rest = total - tdca.scatter(flat[flicker & test])
                templates = tdca.Tdca(srate, self.frequencies).fit(flat, np.where(test, REST, y), rest)
                evidence[:, test] = [templates.evidence(each[test]) for each in flats]
            scored = some & flicker
            if (repeats and some is everything) or (folds and _is_locked(evidence[-1, scored], y[scored])):
                self.phase_locked_, self.tdca_ = True, tdca.Tdca(srate, self.frequencies).fit(flat, y, total)
                return some, evidence[:, some]
        self.phase_locked_, self.tdca_ = False, None
        return everything, 0 * evidence

    def scores(self, X: Any) -> Array:
        check_is_fitted(self)
        epochs = self._check(X, self.n_channels_)
        distinct = np.unique(self.frequencies)
        clean, srate = prepare(epochs, self.srate, distinct)
        evidence = np.zeros((len(epochs), len(self.frequencies), 3))
        evidence[..., :2] = self._free_evidence(split_bands(clean, srate, distinct), self.response_)
        if self.tdca_:
            evidence[..., 2] = self.tdca_.evidence(tdca.condition(clean, srate, self.taps_, distinct[0]))
        weights = np.array([np.interp(epochs.shape[-1], self.lengths_, column) for column in self.weights_.T])
        return self._combine(evidence, weights)

    def _free_evidence(self, bands: Bands, response: ResponseModel) -> Array:
        columns = np.unique(self.frequencies, return_inverse=True)[1]
        return _tame(np.stack([blind_evidence(bands), response.evidence(bands)], axis=-1))[:, columns]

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


def _folds(y: Array, groups: Array) -> list[Array]:
    return [test for test in class_folds(y, groups, N_FOLDS) if (y[~test] != REST).any()]


def _every_fourth(y: Array, groups: Array) -> Array:
    """Every fourth group of each class. Classes start at different ones, which spreads them over the session."""
    rank, count = class_ranks(y, groups)
    return (rank % 4 == y % np.minimum(4, count)) & (count > 1)


def _tame(evidence: Array) -> Array:
    """EEG has heavier tails than the Gaussian model, so great evidence is worth less than it claims."""
    return 8 * np.arcsinh(evidence / 8)


def _is_locked(evidence: Array, y: Array) -> bool:
    """Hits alone can mislead: at a random phase, a response fits its own template widely, for better and for worse."""
    hits, own = int((evidence.argmax(axis=1) == y).sum()), evidence[np.arange(len(y)), y]
    beats_chance = stats.binom.sf(hits - 1, len(y), 1 / max(len(np.unique(y)), 2)) < 0.01
    return bool(beats_chance and own.mean() > 2.33 * own.std() / np.sqrt(len(y)))

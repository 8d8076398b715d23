"""The estimator interface of the ERP decoders."""

from typing import Any, ClassVar

import numpy as np
from sklearn.utils.validation import check_is_fitted

from bcicore.arrays import Array
from bcicore.decoding.base import BinaryDecoder, as_epochs


class ErpDecoder(BinaryDecoder):
    """Works in two stages. `features` needs no fitting and shrinks the epochs, so sessions keep only those."""

    epoch_s: ClassVar[float]  # how much EEG after a stimulus it uses

    def __init__(self, srate: float, tmin: float = 0.0) -> None:
        self.srate = srate
        self.tmin = tmin

    def features(self, epochs: Array) -> Array:
        """(trials, channels, time points)."""
        raise NotImplementedError

    def fit_features(self, features: Array, is_target: Array) -> "ErpDecoder":
        raise NotImplementedError

    def score_features(self, features: Array) -> Array:
        """Higher for targets."""
        raise NotImplementedError

    def fit(self, X: Any, y: Any) -> "ErpDecoder":
        features = self._checked_features(X)
        self.shape_ = features.shape[1:]
        self._fit(features, self._read_labels(y, len(features)))
        return self

    def decision_function(self, X: Any) -> Array:
        """The log odds of a target."""
        check_is_fitted(self)
        features = self._checked_features(X)
        if features.shape[1:] != tuple(self.shape_):
            raise ValueError("X must have the channels and the length of the epochs that the decoder was fitted on.")
        return self._log_odds(self.score_features(features))

    def _fit(self, features: Array, is_target: Array) -> None:
        self.fit_features(features, is_target)

    def _log_odds(self, scores: Array) -> Array:
        return scores

    def _checked_features(self, X: Any) -> Array:
        epochs = as_epochs(X)
        times = self._times(epochs)
        if min(times[-1], self.epoch_s) - max(times[0], 0) < 0.15:
            raise ValueError(f"X runs from {times[0]:g} to {times[-1]:g} s, which misses the response. Check tmin.")
        return self.features(epochs)

    def _times(self, epochs: Array) -> Array:
        return (round(self.tmin * self.srate) + np.arange(epochs.shape[-1])) / self.srate

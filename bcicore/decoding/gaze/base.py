"""The estimator interface of the gaze decoders."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from sklearn.base import RegressorMixin, clone

from bcicore.arrays import Array
from bcicore.decoding.base import Storable, as_epochs

CORNERS = np.array([(-1, 1), (1, 1), (1, -1), (-1, -1)]) / 2  # the LEDs, clockwise from the top left, in sides
MIN_TRIALS = 8


class GazeDecoder(RegressorMixin, Storable):
    """`features` looks at one trial at a time. All selection and fitting is in `fit_features`."""

    def __init__(self, srate: float, frequencies: Sequence[float], side_cm: float) -> None:
        self.srate, self.frequencies, self.side_cm = srate, frequencies, side_cm

    def features(self, epochs: Array) -> Array:
        raise NotImplementedError

    def fit_features(self, features: Array, places: Array) -> "GazeDecoder":
        raise NotImplementedError

    def locate_features(self, features: Array) -> Array:
        """(trials, 3): x, y, and the expected error (NaN if the decoder has none)."""
        raise NotImplementedError

    def fit(self, X: Any, y: Any) -> "GazeDecoder":
        if np.shape(y) != (len(X), 2) or len(X) < MIN_TRIALS - 1:
            raise ValueError(f"y must hold one (x, y) per trial of X, for {MIN_TRIALS - 1} trials at least.")
        return self.fit_features(self.features(as_epochs(X)), np.asarray(y, float))

    def locate(self, X: Any) -> Array:
        return self.locate_features(self.features(as_epochs(X)))

    def predict(self, X: Any) -> Array:
        return self.locate(X)[:, :2]

    def leave_one_out(self, X: Any, y: Array) -> Array:
        """`locate` for each trial, by a decoder that was chosen and fitted without it."""
        features, model = self.features(as_epochs(X)), clone(self)
        others = ~np.eye(len(y), dtype=bool)
        return np.vstack(
            [model.fit_features(features[rest], y[rest]).locate_features(features[~rest]) for rest in others]
        )

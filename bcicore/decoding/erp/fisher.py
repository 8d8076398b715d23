"""The published decoder: Ganin, Shishkin and Kaplan's Methods."""

import numpy as np
from sklearn.discriminant_analysis import LinearDiscriminantAnalysis

from bcicore.arrays import Array
from bcicore.decoding.base import band_pass
from bcicore.decoding.erp.base import ErpDecoder

BAND_HZ = (1.0, 10.0)
RATE_HZ = 20


class FisherDecoder(ErpDecoder, kind="erp-fisher"):
    """1 to 10 Hz, decimated to 20 Hz, for 1 s from the stimulus, into Fisher's linear discriminant.

    The paper names no filter. This one is a causal 2nd-order Butterworth, which settles on any EEG before 0 s.
    """

    epoch_s = 1.0

    def features(self, epochs: Array) -> Array:
        picked = np.round(np.arange(RATE_HZ) * self.srate / RATE_HZ).astype(int) - round(self.tmin * self.srate)
        return band_pass(epochs, self.srate, *BAND_HZ, order=2)[
            ..., picked[(picked >= 0) & (picked < epochs.shape[-1])]
        ]

    def fit_features(self, features: Array, is_target: Array) -> "FisherDecoder":
        model = LinearDiscriminantAnalysis().fit(features.reshape(len(features), -1), is_target)
        self.weights_, self.intercept_ = model.coef_[0], float(model.intercept_[0])
        return self

    def score_features(self, features: Array) -> Array:
        return features.reshape(len(features), -1) @ self.weights_ + self.intercept_

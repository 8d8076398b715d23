"""Classifiers of whole imagery trials."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from sklearn.discriminant_analysis import LinearDiscriminantAnalysis
from sklearn.utils.validation import check_is_fitted

from bcicore.arrays import Array, matrix_power, ridge, tangent_vectors
from bcicore.decoding.base import BinaryDecoder, as_epochs, band_pass
from bcicore.decoding.smr import spectra
from bcicore.decoding.smr.electrodes import distances, hand_area, large_laplacian, sensorimotor
from bcicore.montage import standard_names

BANDS_HZ = ((7, 11), (10, 14), (14, 22), (20, 30))  # lower and upper mu, lower and upper beta


class SmrDecoder(BinaryDecoder):
    def __init__(self, srate: float, channels: Sequence[str]) -> None:
        self.srate = srate
        self.channels = channels

    def _check(self, X: Any) -> Array:
        epochs = as_epochs(X, min_samples=round(spectra.WINDOW_S * self.srate))
        if epochs.shape[1] != len(self.channels):
            raise ValueError(f"X has {epochs.shape[1]} channels, but `channels` names {len(self.channels)}.")
        return epochs


class AmplitudeDecoder(SmrDecoder, kind="smr-amplitudes"):
    """Wolpaw and McFarland's features: Burg amplitudes of the large Laplacians at C3 and C4.

    One mu and one beta band are picked by r² on the training trials, and the four amplitudes are weighed
    by least squares.
    """

    def fit(self, X: Any, y: Any) -> "AmplitudeDecoder":
        amplitudes = self._spectra(X)
        is_second = self._read_labels(y, len(amplitudes))
        r2 = spectra.r_squared(amplitudes, is_second)
        self.bands_hz_ = np.array([spectra.best_band(r2, hz, len(y))[0] for hz in (spectra.MU_HZ, spectra.BETA_HZ)])
        model = LinearDiscriminantAnalysis().fit(self._features(amplitudes), is_second)
        self.weights_, self.intercept_ = model.coef_[0], float(model.intercept_[0])
        return self

    def decision_function(self, X: Any) -> Array:
        check_is_fitted(self)
        return self._features(self._spectra(X)) @ self.weights_ + self.intercept_

    def _spectra(self, X: Any) -> Array:
        return spectra.mean_spectra(large_laplacian(self.channels) @ self._check(X), self.srate)

    def _features(self, amplitudes: Array) -> Array:
        return amplitudes[..., np.isin(spectra.CENTRES_HZ, self.bands_hz_)].reshape(len(amplitudes), -1)


class CovarianceDecoder(SmrDecoder, kind="smr-covariances"):
    """Ridge regression on the sensorimotor channels' covariances in four bands, in the tangent space.

    There are far more features than trials, so anatomy sets how large each weight is expected to be: largest
    for nearby pairs above the hand and foot areas, and for the contrasts of left with right and of hands with feet.
    """

    def fit(self, X: Any, y: Any) -> "CovarianceDecoder":
        covariances = self._covariances(X)
        sign = np.where(self._read_labels(y, len(covariances)), 1.0, -1.0)
        self.reference_ = matrix_power(covariances.mean(axis=0), -0.5)
        tangent = tangent_vectors(covariances, self.reference_)
        centred, (emphasis, contrasts) = tangent - tangent.mean(axis=0), self._anatomy()
        local, lateral = centred * emphasis, centred @ contrasts.T
        per_local, per_lateral = len(sign) / ((local**2).sum() + 1e-30), 0.03 * len(sign) / ((lateral**2).sum() + 1e-30)
        expected = per_local * local * emphasis + per_lateral * lateral @ contrasts
        inverse = np.linalg.inv(np.tensordot(centred, expected, ((1, 2), (1, 2))) + np.eye(len(sign)))
        dual = inverse @ (sign - sign.mean())
        left_out = sign - sign.mean() - dual / np.diag(inverse)
        slope = max((left_out[sign > 0].mean() - left_out[sign < 0].mean()) / (left_out.var() + 1e-12), 0.1)
        self.weights_ = slope * np.tensordot(dual, expected, 1)
        self.intercept_ = -float((self.weights_ * (tangent[sign > 0].mean(0) + tangent[sign < 0].mean(0))).sum() / 2)
        return self

    def decision_function(self, X: Any) -> Array:
        check_is_fitted(self)
        return np.tensordot(tangent_vectors(self._covariances(X), self.reference_), self.weights_, 2) + self.intercept_

    def _covariances(self, X: Any) -> Array:
        epochs = self._check(X)[:, sensorimotor(self.channels)[0]]
        bands = (band_pass(epochs, self.srate, *band, order=2) for band in BANDS_HZ)
        return ridge(np.stack([band @ band.swapaxes(1, 2) / band.shape[-1] for band in bands], axis=1), 0.03)

    def _anatomy(self) -> tuple[Array, Array]:
        picked, nearness = sensorimotor(self.channels)
        names = [standard_names(self.channels)[row] for row in picked]
        rows, columns = np.triu_indices(len(names))
        apart = distances(names, names)[rows, columns]
        emphasis = np.sqrt(nearness[rows] * nearness[columns]) * np.exp(-0.5 * (apart / 0.1) ** 2)
        left, right = (hand_area(names, f"C{side}") + hand_area(names, f"CP{side}") for side in (3, 4))
        contrasts = np.array([left - right, left + right - 4 * hand_area(names, "Cz")])[:, rows] * (rows == columns)
        return emphasis, contrasts / (np.linalg.norm(contrasts, axis=1, keepdims=True) + 1e-12)

"""The published decoder: Ferrante, Di Lorenzo and Bianchi."""

import numpy as np

from bcicore.arrays import Array
from bcicore.decoding.gaze.base import CORNERS, GazeDecoder
from bcicore.decoding.gaze.elimination import eliminate

BAND_HZ = (5, 99)
N_PRESELECTED = 48
_LEDS = CORNERS @ [1, 1j]


class PolarDecoder(GazeDecoder, kind="gaze-polar"):
    """FFT amplitudes and phases into eight linear models, a radius and an angle about each LED, then averaged.

    The paper does not say how it preselects. Here each model takes the 48 features that correlate most with
    its own response (fewer with under 63 trials). Angles count from the square's diagonal, and phases from
    their training mean, so that neither wraps among the usual values.
    """

    def features(self, epochs: Array) -> Array:
        """Complex FFT bins from 5 up to 99 Hz, or up to what the sampling rate carries."""
        hz = np.fft.rfftfreq(epochs.shape[-1], 1 / self.srate) + 1e-9
        spectrum = np.fft.rfft(epochs - epochs.mean(axis=-1, keepdims=True))
        return spectrum[..., (hz >= BAND_HZ[0]) & (hz < min(BAND_HZ[1], self.srate / 2))].reshape(len(epochs), -1)

    def fit_features(self, features: Array, places: Array) -> "PolarDecoder":
        self.phases_ = np.angle((features / (abs(features) + 1e-300)).sum(axis=0))
        values, responses = self._amplitudes_and_phases(features), self._to_polar(places)
        self.means_, self.spreads_ = values.mean(axis=0), values.std(axis=0) + 1e-300
        self.intercepts_ = responses.mean(axis=0)
        values, responses = (values - self.means_) / self.spreads_, (responses - self.intercepts_).T
        self.selected_ = self._preselect(values, responses)
        self.weights_ = eliminate(values.T[self.selected_].swapaxes(1, 2), responses)
        return self

    def locate_features(self, features: Array) -> Array:
        values = (self._amplitudes_and_phases(features) - self.means_) / self.spreads_
        radii, angles = np.split((values[:, self.selected_] * self.weights_).sum(axis=-1) + self.intercepts_, 2, axis=1)
        places = (self.side_cm * _LEDS - _LEDS / abs(_LEDS) * radii * np.exp(1j * angles)).mean(axis=1)
        return np.column_stack([places.real, places.imag, np.full(len(places), np.nan)])

    def _preselect(self, values: Array, responses: Array) -> Array:
        count = min(N_PRESELECTED, (len(values) + 1) * 3 // 4, len(values) - 4)
        return np.argsort(-abs(responses @ values), axis=1)[:, :count]

    def _amplitudes_and_phases(self, features: Array) -> Array:
        return np.hstack([abs(features), np.angle(features * np.exp(-1j * self.phases_))])

    def _to_polar(self, places: Array) -> Array:
        from_leds = ((places @ [1, 1j])[:, None] - self.side_cm * _LEDS) / -_LEDS * abs(_LEDS)
        return np.hstack([abs(from_leds), np.angle(from_leds)])

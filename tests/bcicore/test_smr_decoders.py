import numpy as np
import pytest
from scipy import signal
from sklearn.model_selection import cross_val_score
from statsmodels.regression.linear_model import burg as statsmodels_burg

from bcicore.acquisition.simulated import SimulatedEeg
from bcicore.decoding import smr_decoder
from bcicore.decoding.smr import spectra
from bcicore.decoding.smr.adaptation import Equations
from bcicore.decoding.smr.control import new_control, windows_of
from bcicore.decoding.smr.electrodes import large_laplacian
from bcicore.errors import UserError

CHANNELS = ["C3", "C4", "Cz", "F3", "F4", "P3", "P4", "T7", "T8", "Fp1", "CP3", "CP4"]
Y = np.tile([0, 1], 30)
every_method = pytest.mark.parametrize("method", ["published", "best"])


def imagery(depth, srate=160):
    head = SimulatedEeg(CHANNELS, srate, np.random.default_rng(0))
    X = head.make(len(Y) * 3 * srate).reshape(len(Y), -1, len(CHANNELS)).swapaxes(1, 2)
    mu = 6 * np.sin(2 * np.pi * 11 * np.arange(3 * srate) / srate)
    return X + np.multiply.outer(1 - depth * Y, np.outer(head.pattern("C3", 0.04), mu))


def test_burg_agrees_with_statsmodels():
    windows = signal.lfilter([1], [1, -1.2, 0.7], np.random.default_rng(0).normal(size=(3, 64))) + 50
    for window, polynomial, variance in zip(windows, *spectra.burg(windows, 16)):
        coefficients, expected_variance = statsmodels_burg(window, 16)
        np.testing.assert_allclose(-polynomial[1:], coefficients, atol=1e-9)
        assert variance == pytest.approx(expected_variance)


@pytest.mark.parametrize("srate", [128, 160, 1000])
def test_the_amplitude_spectrum_peaks_at_a_planted_rhythm_at_any_rate(srate):
    times = np.arange(3 * srate) / srate
    eeg = 9000 + 10 * np.sin(2 * np.pi * 22 * times) + np.random.default_rng(0).normal(0, 5, len(times))
    assert abs(spectra.CENTRES_HZ[spectra.mean_spectra(eeg, srate).argmax()] - 22) <= 1


def test_the_large_laplacian_uses_whatever_neighbours_exist():
    assert large_laplacian(CHANNELS)[1].tolist() == [1, 0, -0.25, -0.25, 0, -0.25, 0, -0.25, 0, 0, 0, 0]
    assert large_laplacian(["C3..", "cz", "C4"]).tolist() == [[0, -1, 1], [1, -1, 0]]
    assert large_laplacian(["C3", "C4"]).tolist() == [[0, 1], [1, 0]]
    with pytest.raises(UserError, match="no channel C4"):
        large_laplacian(["C3", "Cz"])


@every_method
def test_a_planted_desynchronisation_is_found_and_none_is_at_chance(method):
    def auc(X):
        return cross_val_score(smr_decoder(method, 160, CHANNELS), X, Y, cv=3, scoring="roc_auc").mean()

    assert auc(imagery(0.7)) > 0.95 and auc(imagery(0)) == pytest.approx(0.5, abs=0.2)


@every_method
def test_scores_depend_neither_on_the_scale_nor_on_later_trials(method):
    X = imagery(0.3)
    scores = smr_decoder(method, 160, CHANNELS).fit(X, Y).decision_function(X)
    small = smr_decoder(method, 160, CHANNELS).fit(X / 1e6, Y).decision_function(X[:3] / 1e6)
    np.testing.assert_allclose(small, scores[:3], rtol=1e-4)


def test_adaptation_approaches_the_least_squares_weights_and_keeps_the_output_normalised():
    rng, start = np.random.default_rng(0), np.array([[1, -1, 0, 0], [0, 0, 1, 1]])
    equations, mixing = Equations(start, np.where(start, 2.0, np.inf)), np.array([[-2, 1, 0, 0], [0, 0, 1, -3]])
    equations.settle(rng.normal(10, 2, (200, 4)))
    targets = np.tile([(1, 1), (-1, -1), (1, -1), (-1, 1)], (60, 1))
    trials = (targets @ mixing)[:, None] + rng.normal(15, 2, (240, 40, 4))  # the level has drifted since
    for features, target in zip(trials, targets):
        equations.learn(features, target, True)
    np.testing.assert_allclose(equations.weights_, 2**0.5 * mixing / np.linalg.norm(mixing, axis=1)[:, None], atol=0.12)
    movement = equations.movement(trials.reshape(-1, 4))
    np.testing.assert_allclose([movement.mean(axis=0), movement.std(axis=0)], [[0, 0], [1, 1]], atol=0.1)


@pytest.mark.parametrize("artefact", ["blink", "jaw"])
def test_blinks_and_jaw_muscle_do_not_steer_best(artefact):
    head, rng = SimulatedEeg(CHANNELS, 160, np.random.default_rng(0)), np.random.default_rng(1)
    eeg = head.make(160 * 90).T
    control = new_control("best", 160, CHANNELS, [11, 22], [0.1, 60])
    control.settle(windows_of(eeg[:, : 160 * 30], 160))
    if artefact == "blink":
        added = np.outer(200 * head.pattern("Fpz", 0.06), np.resize(np.pad(np.hanning(40), (0, 80)), 160 * 60))
    else:
        muscle = signal.sosfilt(signal.butter(2, 15, "high", fs=160, output="sos"), rng.normal(size=(12, 160 * 60)))
        added = 60 * head.pattern("T7", 0.07)[:, None] * muscle
    clean, spoilt = (control.movement(windows_of(eeg[:, 160 * 30 :] + extra, 160)) for extra in (0, added))
    assert (clean != 0).mean() > 0.8
    assert abs(spoilt.mean(axis=0)).max() < 0.15 and spoilt.std() <= clean.std()

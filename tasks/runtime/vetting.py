"""Whether a trial's stimulus and EEG were whole enough to decode."""

from collections.abc import Callable, Sequence

import numpy as np

from bcicore.acquisition.quality import is_dead
from bcicore.arrays import Array
from tasks.runtime.parameters import Tolerance
from tasks.runtime.trial import Trial


class Vetting:
    """`hold` asks the experimenter to put something right. A channel that is still dead after that is put up with."""

    def __init__(self, tolerance: Tolerance, pacing: str, channels: Sequence[str], hold: Callable[[str], None]) -> None:
        self._most_dropped = tolerance.dropped_frames_unsynced if pacing == "software" else tolerance.dropped_frames
        self._most_lost, self._channels, self._hold = tolerance.lost_samples, channels, hold
        self.put_up_with: set[str] = set()
        self._just_told: set[str] = set()

    def check_frames(self, trial: Trial) -> None:
        share = self._most_dropped
        if trial.n_dropped > max(share * trial.n_frames, 2 * bool(share)):  # early in a trial, one drop is no share
            trial.spoil(f"{trial.n_dropped} of {trial.n_frames} frames were dropped")

    def check_eeg(self, trial: Trial, eeg: Array, lost: Array, *, is_steady: bool) -> None:
        if lost.mean() > self._most_lost:
            trial.spoil(f"{lost.sum()} of {len(lost)} samples were lost")
        elif not is_steady:
            trial.spoil("the stream did not keep to its sampling rate")
        elif not any(np.ptp(channel) for channel in eeg):
            trial.spoil("every channel was flat")

    def check_electrodes(self, trial: Trial, eeg: Array) -> None:
        dead = {self._channels[row] for row in np.flatnonzero(is_dead(eeg))}
        self.put_up_with |= dead & self._just_told
        self._just_told = dead - self.put_up_with
        if names := ", ".join(name for name in self._channels if name in self._just_told):
            trial.spoil(f"{names} went flat or railed")
            self._hold(f"{names} went flat or railed. Reseat the electrode; if it stays so, the task goes on with it.")

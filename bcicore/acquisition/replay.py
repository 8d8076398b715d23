"""A recorded participant: real EEG, played when the task asks for it."""

from collections import defaultdict, deque
from collections.abc import Callable, Hashable, Mapping, Sequence
from typing import Any

import numpy as np

from bcicore.acquisition.simulated import PacedSource
from bcicore.acquisition.source import Participant, StreamInfo
from bcicore.arrays import Array
from bcicore.errors import UserError
from bcicore.montage import standard_names
from bcicore.recording.foreign import Marker, Recording


def joint_info(recordings: Sequence[Recording]) -> StreamInfo:
    first = recordings[0]
    for other in recordings[1:]:
        if (other.channels, other.srate) != (first.channels, first.srate):
            raise UserError(
                f"{other.path} has other channels or another rate than {first.path}. "
                "Replay files that were recorded alike."
            )
    contents = [recording.eeg[:, :2000].tobytes() for recording in recordings]
    if len(set(contents)) < len(contents):
        raise UserError("The same recording is given twice, so trials would serve both calibration and test.")
    name = ", ".join(recording.path.name for recording in recordings)
    return StreamInfo(name, first.srate, first.channels, first.kinds, "replayed")


def labelled_markers(
    recording: Recording, codes: Mapping[str, Any], parse: Callable[[str], Any], expected: str
) -> list[tuple[Marker, Any]]:
    """The markers that name a class, with that class. `parse` gives None for any other name.

    Once `codes` maps any marker, markers that it does not name are passed over.
    """
    codes = {code.strip().lower(): str(name).strip().lower() for code, name in codes.items()}
    for code, name in codes.items():
        if parse(name) is None:
            raise UserError(f'replay.events maps "{code}" to "{name}", but a class is {expected}.')
    labelled = []
    for marker in recording.markers:
        names = marker.names()
        if codes:
            names = [codes[name] for name in names if name in codes]
        elif marker.is_code:  # trigger 2 is not 2 Hz
            names = []
        names *= 0 <= marker.sample < recording.eeg.shape[1]
        labelled += [(marker, parse(name)) for name in names if parse(name) is not None][:1]
    if not labelled:
        found = ", ".join(sorted({marker.label for marker in recording.markers})[:20]) or "none"
        raise UserError(
            f"{recording.path}: no event names a class ({expected}). Its events are: {found}.\n"
            'Map them in the parameter file: under [replay], events = { "CODE" = "CLASS", ... }'
        )
    return labelled


class ReplayedEeg(PacedSource):
    """Plays stretches of a recording at given moments, and `filler` in between."""

    def __init__(self, info: StreamInfo, filler: Array) -> None:
        super().__init__()
        self.info, self._filler = info, filler
        self._playing: deque[tuple[int, Array]] = deque()

    def channels_to_decode(self, wanted: Sequence[str]) -> list[str]:
        """The wanted channels if the recording has them all, and else all of its EEG channels."""
        has_all = bool(wanted) and set(standard_names(wanted)) <= set(self.info.channels)
        return list(wanted) if has_all else self.info.eeg_channels

    def play(self, time: float, eeg: Array) -> None:
        """From `time` on, play `eeg` (channels, samples) in place of whatever was playing."""
        with self.lock:
            self._playing.append((self.index_at(time), eeg))

    def make(self, n_samples: int) -> Array:
        samples = self._filler[:, (self.count + np.arange(n_samples)) % self._filler.shape[1]].T.copy()
        for start, eeg in self._playing:
            first, last = max(start, self.count), min(start + eeg.shape[1], self.count + n_samples)
            if first < last:
                samples[first - self.count : last - self.count] = eeg[:, first - start : last - start].T
        while self._playing and self._playing[0][0] + self._playing[0][1].shape[1] <= self.count:
            self._playing.popleft()
        return samples


class RecordedParticipant(Participant):
    """Answers each cue with the next unused trial of that class. No trial is played twice."""

    def __init__(
        self,
        recordings: Sequence[Recording],
        trials: Sequence[Sequence[tuple[Marker, Hashable]]],
        trial_s: float = 0.0,
        skip_s: float = 0.0,
    ) -> None:
        """With no `trial_s`, a trial lasts as long as its marker says, or else until the next marker."""
        info = joint_info(recordings)
        self._unused: dict[Hashable, deque[Array]] = defaultdict(deque)
        pauses, found = [], []
        for recording, markers in zip(recordings, trials):
            free = np.ones(recording.eeg.shape[1], bool)
            ends = [marker.sample for marker, _ in markers[1:]] + [len(free)]
            for (marker, label), end in zip(markers, ends):
                if seconds := trial_s or marker.duration_s * (marker.duration_s >= 0.2):
                    end = min(end, marker.sample + round(seconds * info.srate))
                found.append((label, recording.eeg[:, marker.sample + round(skip_s * info.srate) : end]))
                free[marker.sample : end] = False
            pauses.append(recording.eeg[:, free])
        usual = np.median([eeg.shape[1] for label, eeg in found if label != "rest"] or [0])
        found = [(label, eeg) for label, eeg in found if eeg.shape[1] >= 0.8 * usual]  # not those cut short
        for label, eeg in found:
            self._unused[label].append(eeg)
        self.trial_s = min(eeg.shape[1] for _, eeg in found) / info.srate
        filler = np.hstack(pauses)
        self.source = ReplayedEeg(info, filler if filler.shape[1] >= info.srate else recordings[0].eeg[:, :1])

    def relabel(self, goals: Mapping[Any, Hashable]) -> None:
        """Rename the file's classes to the goals that the task will cue."""
        self._unused = defaultdict(deque, {goal: self._unused[label] for label, goal in goals.items()})

    def trials_left(self, goal: Hashable) -> int:
        return len(self._unused[goal])

    def can_attend(self, goal: Any) -> bool:
        return self.trials_left(goal) > 0

    def attend(self, goal: Any, time: float) -> None:
        self.source.play(time, self._unused[goal].popleft())

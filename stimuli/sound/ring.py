"""Speech and cue sequences from the six directions."""

from collections.abc import Callable, Iterable, Sequence

import numpy as np

from bcicore.arrays import Array
from bcicore.clock import Clock
from stimuli.sequence import Sequencer
from stimuli.sound.cues import cue
from stimuli.sound.device import SilentDevice
from stimuli.sound.speech import speak

Utterance = tuple[str, int | None]  # what is said, and from which direction; None is all around
_SECONDS_PER_CHARACTER = 0.06  # stands in for the real length when there is no sound


class Ring(Sequencer):
    """Whatever is played goes out as one buffer, so the times within it are exact to the sample."""

    def __init__(
        self,
        device: SilentDevice,
        clock: Clock,
        place: Callable[[Array, int | None], Array],
        cue_s: float,
        language: str,
        words_per_min: int,
    ) -> None:
        self._device, self._clock, self._place, self._cue_s = device, clock, place, cue_s
        self._voice = language, words_per_min, device.srate
        self._cues = [place(cue(direction, cue_s, device.srate), direction) for direction in range(6)]
        self._onset: float | None = None

    def prepare(self, texts: Iterable[str]) -> None:
        """Synthesise ahead, so that saying these later takes no time."""
        for text in texts if self._device.makes_sound else ():
            speak(text, *self._voice)

    def say(self, utterances: Sequence[Utterance], slot_s: float = 0.0, n_cues: int = 0) -> float:
        """Say each in turn, in at least `slot_s`, and follow it with its direction's cue. Returns the seconds."""
        clips, now_s = [], 0.0
        for text, direction in utterances:
            spoken_s = _SECONDS_PER_CHARACTER * len(text)
            if self._device.makes_sound:
                clips.append((now_s, self._place(speak(text, *self._voice), direction)))
                spoken_s = len(clips[-1][1]) / self._device.srate
            if direction is not None:
                clips += [(now_s + spoken_s + 0.4 * (n + 1), self._cues[direction]) for n in range(n_cues)]
            now_s += max(slot_s, spoken_s + 0.4 * n_cues + 0.1)
        self._play(clips)
        return now_s

    def stop(self) -> None:
        """Cues that are already on their way to the speakers are played, and logged. The cut is in a silence."""
        if not self.is_running or self._onset is None:
            return self.interrupt()
        count = int(self._times_s.searchsorted(self._clock.now() + self._device.lead_s - self._onset))
        if count < len(self._times_s):
            self._device.stop(after_s=self._times_s[count] - 0.002)
            self._times_s = self._times_s[:count]

    def interrupt(self) -> None:
        if self.is_running:
            self._device.stop()
        self.is_running, self._onset = False, None

    def _begin(self) -> None:
        self._times_s = np.round(self._times_s * self._device.srate) / self._device.srate
        self._play([(time_s, self._cues[direction]) for time_s, direction in zip(self._times_s, self._stimuli)])

    def update(self, due: float) -> None:
        if not self.is_running:
            return
        if self._onset is None:
            self._onset = self._device.onset()
            if self._onset is None:
                return
            self._on_start(self._onset)
        if fault := self._device.fault():
            self._on_failure(fault)
            return self.interrupt()
        while self._n_told < len(self._times_s) and (time := self._onset + self._times_s[self._n_told]) <= due:
            self._on_stimulus(self._stimuli[self._n_told], time, self._cue_s)
            self._n_told += 1
        if self._n_told == len(self._times_s) and due > self._onset + self._times_s[-1:].sum() + self._cue_s + 0.02:
            self.interrupt()

    def _play(self, clips: Sequence[tuple[float, Array]]) -> None:
        buffer = None
        if self._device.makes_sound:
            starts = [round(time_s * self._device.srate) for time_s, _ in clips]
            length = max(start + len(clip) for start, (_, clip) in zip(starts, clips))
            buffer = np.zeros((length, self._cues[0].shape[1]), np.float32)
            for start, (_, clip) in zip(starts, clips):
                buffer[start : start + len(clip)] += clip
        self._device.play(buffer)

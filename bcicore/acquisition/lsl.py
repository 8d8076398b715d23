"""EEG from a Lab Streaming Layer stream."""

from collections import deque
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace

import numpy as np
import pylsl
from pylsl.util import LostError
from pylsl.util import TimeoutError as LslTimeout

from bcicore.acquisition.listening import listen
from bcicore.acquisition.source import Chunk, Origin, StreamInfo
from bcicore.acquisition.streams import find_stream
from bcicore.acquisition.units import guess_unit, microvolts_per
from bcicore.arrays import Array
from bcicore.errors import UserError
from bcicore.montage import channel_kind, standard_names

FOREIGN_CLOCK_S = 1.0  # no transport is this slow, so stamps this far off come from another clock


class LslSource:
    """Finds, checks and follows one stream. If the stream dies, its successor is looked for."""

    def __init__(
        self,
        name: str = "",
        *,
        wait_s: float = 10,
        labels: Sequence[str] = (),
        unit: str = "",
        srate: float = 0,
    ) -> None:
        self._found = found = find_stream(name, wait_s)
        if found.channel_format() == pylsl.cf_string or not (srate or found.nominal_srate()):
            raise UserError(f'"{found.name()}" carries markers, not EEG. Choose another with --source lsl:NAME.')
        if labels and len(labels) != found.channel_count():
            raise UserError(
                f'eeg.labels names {len(labels)} channels, but "{found.name()}" has {found.channel_count()}. '
                "Name every channel, in the stream's order."
            )
        self._resolver: pylsl.ContinuousResolver | None = None
        self._first: list[float] = []  # the stamp of the sample that `wait` left in the scratch array
        self._strangers: set[str] = set()
        self._clock, self._heard_at = _SenderClock(), 0.0
        self._scale = np.ones(found.channel_count())
        try:
            inlet, self._described, origin = _open(found)
        except (LostError, LslTimeout) as error:
            raise UserError(f'"{found.name()}" is listed but does not answer. Restart its program.') from error
        self._inlet: pylsl.StreamInlet | None = inlet
        self._scratch = np.empty((4096, found.channel_count()), np.dtype(inlet.value_type))
        channels = standard_names(labels or [label for label, _, _ in self._described])
        kinds = tuple(channel_kind(name, kind) for name, (_, kind, _) in zip(channels, self._described))
        info = StreamInfo(found.name(), srate or found.nominal_srate(), channels, kinds, origin)

        samples, notes = listen(lambda: self.read(0.0), info.name, info.srate, wait_s), []
        if self._clock.is_foreign:
            notes.append(
                f"The stream's stamps are {-self._clock.offset:+.0f} s from LSL's clock. They are aligned by arrival "
                'time. "psybci check timing" measures the delay that this leaves.'
            )
        is_voltage = np.array(kinds) != "MISC"
        scales = [microvolts_per(unit or declared) for _, _, declared in self._described]
        if None in [scale for scale, used in zip(scales, is_voltage) if used]:
            guessed = guess_unit(samples[:, is_voltage])
            notes.append(f'The stream states no unit that is known; "{guessed}" is assumed (see eeg.unit).')
            scales = [scale or microvolts_per(guessed) for scale in scales]
        self._scale = np.array([scale if used else 1.0 for scale, used in zip(scales, is_voltage)])
        self.info = replace(info, notes=tuple(notes))

    def start(self, now: float) -> None:
        while self.read(now) is not None:  # what queued while the window opened is not part of the session
            pass

    def wait(self, seconds: float) -> None:
        if self._inlet and not self._first:
            with suppress(LostError, LslTimeout):  # the next read meets it again
                self._first = list(self._inlet.pull_chunk(seconds, 1, self._scratch)[1])

    def read(self, now: float) -> Chunk | None:
        first, self._first = self._first, []
        try:
            if (inlet := self._inlet or self._successor()) is None:
                return None
            room = self._scratch[len(first) :]
            stamps = np.array([*first, *inlet.pull_chunk(0.0, len(room), room)[1]])
        except (LostError, LslTimeout):
            self._inlet, stamps = None, np.array(first)
        if not len(stamps):
            return None
        self._heard_at = pylsl.local_clock()
        return self._scratch[: len(stamps)] * self._scale, self._clock.align(stamps, self._heard_at)

    def close(self) -> None:
        inlet, self._inlet, self._resolver = self._inlet, None, None
        if inlet is not None:
            inlet.close_stream()

    def _successor(self) -> pylsl.StreamInlet | None:
        """The same stream, or one like it that began after it ended. One that ran beside it is another rig's."""
        self._resolver = self._resolver or pylsl.ContinuousResolver(forget_after=2.0)
        alike = [s for s in self._resolver.results() if _identity(s) == _identity(self._found)]
        for found in sorted(alike, key=lambda stream: stream.uid() == self._found.uid()):
            if found.uid() in self._strangers:
                continue
            inlet, described, _ = _open(found)
            began = found.created_at() + inlet.time_correction(5.0)
            if described == self._described and (found.uid() == self._found.uid() or began > self._heard_at - 0.1):
                self._inlet, self._found, self._resolver = inlet, found, None
                return inlet
            self._strangers.add(found.uid())
        return None


class _SenderClock:
    """Passes stamps on LSL's clock through. From the first that is not, it aligns them by their arrival."""

    def __init__(self) -> None:
        self.is_foreign, self.offset = False, 0.0
        self._latest: float | None = None  # the last stamp, as the sender gave it
        self._delays: deque[tuple[float, float]] = deque()

    def align(self, stamps: Array, arrival: float) -> Array:
        steps = np.diff(stamps, prepend=arrival if self._latest is None else self._latest)
        is_ahead = stamps + self.offset > arrival + FOREIGN_CLOCK_S
        self._latest = float(stamps[-1])
        jumps = np.flatnonzero((steps < -FOREIGN_CLOCK_S) | ((steps > FOREIGN_CLOCK_S) & is_ahead))
        before = stamps[: jumps[-1] if len(jumps) else 0] + self.offset
        if len(jumps):
            self.is_foreign = abs(arrival - self._latest) > FOREIGN_CLOCK_S
            self._delays.clear()
        self.offset = self._least_delay(arrival, arrival - self._latest) if self.is_foreign else 0.0
        return np.concatenate([before.clip(max=arrival), stamps[len(before) :] + self.offset])

    def _least_delay(self, arrival: float, delay: float) -> float:
        """The quickest delivery of the last ten seconds."""
        while self._delays and self._delays[-1][1] >= delay:
            self._delays.pop()
        self._delays.append((arrival, delay))
        while self._delays[0][0] < arrival - 10:
            self._delays.popleft()
        return self._delays[0][1]


def _open(found: pylsl.StreamInfo) -> tuple[pylsl.StreamInlet, list[tuple[str, str, str]], Origin]:
    """An inlet, each channel's label, type and unit, and where the EEG comes from."""
    inlet = pylsl.StreamInlet(found, recover=False, processing_flags=pylsl.proc_clocksync)
    inlet.time_correction(5.0)  # the first measurement takes a while, and would delay the first samples
    details = inlet.info(5.0)  # must outlive its elements, which point into it
    entry, described = details.desc().child("channels").child("channel"), []
    for _ in range(found.channel_count()):  # an entry that is missing reads as empty
        described.append((entry.child_value("label"), entry.child_value("type"), entry.child_value("unit")))
        entry = entry.next_sibling()
    marked = details.desc().child("psybci").child_value("origin")
    inlet.open_stream(5.0)
    return inlet, described, "simulated" if marked == "simulated" else "replayed" if marked else "live"


def _identity(found: pylsl.StreamInfo) -> tuple[object, ...]:
    return found.name(), found.type(), found.hostname(), found.channel_count(), found.nominal_srate()

"""EEG from a Lab Streaming Layer stream."""

import time
from collections import deque
from collections.abc import Sequence

import numpy as np
import pylsl
from pylsl.info import XMLElement
from pylsl.util import LostError
from pylsl.util import TimeoutError as LslTimeout
from scipy import stats

from bcicore.acquisition.source import Chunk, Origin, StreamInfo
from bcicore.acquisition.units import guess_unit, microvolts_per
from bcicore.arrays import Array
from bcicore.errors import UserError
from bcicore.montage import channel_kind, standard_names

LISTEN_S = 2.5  # how long a new stream is watched, to check its rate, clock and units
FOREIGN_CLOCK_S = 1.0  # no transport is this slow, so stamps this far off come from another clock


def list_streams(wait_s: float = 1.0) -> list[pylsl.StreamInfo]:
    return list({found.uid(): found for found in pylsl.resolve_streams(wait_s)}.values())


def is_eeg(found: pylsl.StreamInfo) -> bool:
    return bool(found.type().lower() == "eeg" and found.nominal_srate() > 0)


def find_stream(name: str, wait_s: float) -> pylsl.StreamInfo:
    """The one stream with this name or source id, or with no name the one EEG stream."""
    deadline = time.monotonic() + wait_s
    while True:
        everything = list_streams()
        matches = [s for s in everything if (name in (s.name(), s.source_id()) if name else is_eeg(s))]
        matches = [found for found in matches if is_eeg(found)] or matches
        if len(matches) == 1:
            return matches[0]
        if matches:
            raise UserError(
                f"{len(matches)} LSL streams match:\n{_listing(matches)}\n"
                "Stop the ones that are not yours, or choose with --source lsl:NAME or lsl:SOURCE_ID."
            )
        if time.monotonic() > deadline:
            wanted = f'No LSL stream named "{name}"' if name else "No LSL stream of type EEG"
            seen = f"These were:\n{_listing(everything)}" if everything else "No other stream was either."
            raise UserError(
                f"{wanted} was found in {wait_s:g} s. {seen}\n"
                "Start the amplifier's LSL program, or choose with --source lsl:NAME. "
                "To try the task with no amplifier, use --source sim."
            )


def _listing(streams: Sequence[pylsl.StreamInfo]) -> str:
    return "\n".join(
        f'  "{s.name()}" ({s.type()}, {s.channel_count()} channels at {s.nominal_srate():g} Hz, '
        f'on {s.hostname()}, source id "{s.source_id()}")'
        for s in streams
    )


class LslSource:
    """Finds, checks and follows one stream. If the stream dies, the same name is looked for again."""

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
        srate = srate or found.nominal_srate()
        self._inlet: pylsl.StreamInlet | None = None
        self._resolver: pylsl.ContinuousResolver | None = None
        self._delays: deque[tuple[float, float]] = deque()
        self._has_own_clock = False
        self._scale = np.ones(found.channel_count())
        try:
            details = self._open(found).info(wait_s)  # must outlive its elements, which point into it
        except (LostError, LslTimeout) as error:
            raise UserError(f'"{found.name()}" is listed but does not answer. Restart its program.') from error
        description = details.desc()
        channels, kinds, units = self._describe(description, labels)
        origin: Origin = "live"
        if marked := description.child("psybci").child_value("origin"):
            origin = "simulated" if marked == "simulated" else "replayed"
        info = StreamInfo(found.name(), srate, channels, kinds, origin)

        samples, notes = self._listen(srate, wait_s)
        is_voltage = np.array(kinds) != "MISC"
        scales = [microvolts_per(unit or declared) for declared in units]
        if None in [scale for scale, used in zip(scales, is_voltage) if used]:
            guessed = guess_unit(samples[:, is_voltage])
            notes.append(f'The stream states no unit that is known; "{guessed}" is assumed (see eeg.unit).')
            scales = [scale or microvolts_per(guessed) for scale in scales]
        self._scale = np.array([scale if used else 1.0 for scale, used in zip(scales, is_voltage)])
        self.info = StreamInfo(info.name, srate, channels, kinds, origin, tuple(notes))

    def start(self, now: float) -> None:
        while self.read(now) is not None:  # what queued while the window opened is not part of the session
            pass

    def read(self, now: float) -> Chunk | None:
        try:
            if self._inlet is None and not self._reopen():
                return None
            chunk = self._pull()
        except (LostError, LslTimeout):
            self._inlet = None
            return None
        if chunk is None:
            return None
        samples, stamps = chunk
        if self._has_own_clock:
            stamps = stamps + self._least_delay(pylsl.local_clock(), stamps[-1])
        return samples * self._scale, stamps

    def close(self) -> None:
        inlet, self._inlet, self._resolver = self._inlet, None, None
        if inlet is not None:
            inlet.close_stream()

    def _open(self, found: pylsl.StreamInfo) -> pylsl.StreamInlet:
        inlet = pylsl.StreamInlet(found, recover=False, processing_flags=pylsl.proc_clocksync)
        inlet.time_correction(5.0)  # the first measurement takes a while, and would delay the first samples
        inlet.open_stream(5.0)
        self._inlet = inlet
        self._scratch = np.empty((4096, found.channel_count()), np.dtype(inlet.value_type))
        self._delays.clear()
        return inlet

    def _reopen(self) -> bool:
        self._resolver = self._resolver or pylsl.ContinuousResolver(forget_after=2.0)
        same = [s for s in self._resolver.results() if _identity(s) == _identity(self._found)]
        same = [s for s in same if s.uid() != self._found.uid()] or same
        if len(same) != 1:
            return False
        self._open(same[0])
        self._found, self._resolver = same[0], None
        return True

    def _pull(self) -> Chunk | None:
        assert self._inlet is not None
        stamps = self._inlet.pull_chunk(0.0, len(self._scratch), self._scratch)[1]
        return (self._scratch[: len(stamps)].astype(float), np.array(stamps)) if len(stamps) else None

    def _least_delay(self, arrival: float, stamp: float) -> float:
        """The offset to a foreign clock: the quickest delivery of the last ten seconds."""
        while self._delays and self._delays[-1][1] >= arrival - stamp:
            self._delays.pop()
        self._delays.append((arrival, arrival - stamp))
        while self._delays[0][0] < arrival - 10:
            self._delays.popleft()
        return self._delays[0][1]

    def _describe(
        self, description: XMLElement, labels: Sequence[str]
    ) -> tuple[tuple[str, ...], tuple[str, ...], list[str]]:
        count = self._found.channel_count()
        if labels and len(labels) != count:
            raise UserError(f'eeg.labels names {len(labels)} channels, but "{self._found.name()}" has {count}.')
        entry, rows = description.child("channels").child("channel"), []
        for _ in range(count):  # an entry that is missing reads as empty
            rows.append([entry.child_value(field) for field in ("label", "type", "unit")])
            entry = entry.next_sibling()
        names = standard_names(labels or [row[0] for row in rows])
        return (
            names,
            tuple(channel_kind(name, row[1]) for name, row in zip(names, rows)),
            [r[2] for r in rows],
        )

    def _listen(self, srate: float, wait_s: float) -> tuple[Array, list[str]]:
        name, chunks, arrivals = self._found.name(), [], list[float]()
        deadline = time.monotonic() + wait_s + LISTEN_S
        while len(arrivals) < 3 or arrivals[-1] - arrivals[0] < LISTEN_S:
            if time.monotonic() > deadline:
                raise UserError(f'"{name}" is there but sends no samples. Start the amplifier in its program.')
            if (chunk := self.read(0.0)) is not None:
                chunks.append(chunk)
                arrivals.append(pylsl.local_clock())
            time.sleep(0.004)
        counts = np.cumsum([len(samples) for samples, _ in chunks])
        true_rate, _, low, high = stats.theilslopes(counts, arrivals, 0.999)
        if high < 0.95 * srate or low > 1.05 * srate:
            raise UserError(
                f'"{name}" should run at {srate:g} Hz but sends about {true_rate:.0f} samples a second, which '
                "would move every frequency. If the link loses samples, mend that. If the declared rate is "
                f"wrong, give the true one: --set eeg.srate_hz={true_rate:.0f}"
            )
        delay = min(arrival - stamps[-1] for arrival, (_, stamps) in zip(arrivals, chunks))
        notes = []
        if abs(delay) > FOREIGN_CLOCK_S:
            self._has_own_clock = True
            for arrival, (_, stamps) in zip(arrivals, chunks):
                self._least_delay(arrival, stamps[-1])
            notes.append(
                f"The stream's stamps are {-delay:+.0f} s from LSL's clock. They are aligned by arrival time, "
                "so the link's shortest delay is not accounted for."
            )
        return np.concatenate([samples for samples, _ in chunks]), notes


def _identity(found: pylsl.StreamInfo) -> tuple[object, ...]:
    return found.name(), found.type(), found.hostname(), found.channel_count(), found.nominal_srate()

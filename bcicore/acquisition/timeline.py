"""Give each sample its place in time: smooth the stamps, follow the true rate, keep the gaps."""

import numpy as np

from bcicore.acquisition.source import RATE_TOLERANCE, Chunk
from bcicore.arrays import Array

MEMORY_S = 30.0  # the line from sample number to time forgets at this pace, and so follows drift
SETTLING_S = 1.0  # the jitter is unsure at first, so only clear gaps count
PLAIN_GAP_S = 0.25
CONFIRM_S = 0.3  # late samples wait this long, since a stalled radio catches up and a loss does not
_RAW_STEP_S = 0.015


class Timeline:
    """A running regression of time stamps on sample numbers, with lost samples counted in."""

    def __init__(self, srate: float) -> None:
        self._nominal_period = self.period = 1 / srate
        self.count = self._n_chunks = 0
        self._weight = self._mean_index = self._mean_time = 0.0
        self._spread = self._covariance = self._squared_error = 0.0
        self._held: list[Chunk] = []
        self._raw = np.full((8192, 2), -np.inf)  # a ring of sample numbers with their stamps as they came
        self._n_raw = 0

    @property
    def jitter_s(self) -> float:
        return float(np.sqrt(self._squared_error / max(self._weight, 1.0)))

    def time_of(self, index: Array | float) -> Array | float:
        return self._mean_time + (index - self._mean_index) * self.period

    def index_at(self, time: float) -> int:
        return round(self._mean_index + (time - self._mean_time) / self.period)

    def is_steady(self, start: int, stop: int) -> bool:
        """False if these samples' own stamps show another rate than the nominal one, beyond their jitter."""
        n_recent = min(round(2 * (self.count - start) * self.period / _RAW_STEP_S) + 4, len(self._raw))
        recent = self._raw[(self._n_raw - np.arange(n_recent)) % len(self._raw)]
        index, stamps = recent[(recent[:, 0] >= start) & (recent[:, 0] < stop)].T
        if len(index) < 4:
            return True
        nominal, stamps = (index - index.mean()) * self._nominal_period, stamps - stamps.mean()
        ratio = nominal @ stamps / (nominal @ nominal)
        jitter_s = max(float((stamps - ratio * nominal).std()), 0.0005)
        return bool(abs(ratio - 1) <= max(RATE_TOLERANCE, 6 * jitter_s / np.ptp(nominal)))

    def place(self, chunk: Chunk) -> list[Array | int]:
        """What comes next, in order: runs of samples, and between them the counts of lost ones."""
        self._held.append(chunk)
        self._n_chunks += 1
        # The stamps of one chunk err together, so it takes several chunks to confirm a step.
        return self._place_held(max(2, round(CONFIRM_S / self.period), 3 * len(chunk[0])), can_wait=True)

    def release(self) -> list[Array | int]:
        """Give up waiting, and place the held samples as their stamps say."""
        return self._place_held(round(CONFIRM_S / self.period), can_wait=False) if self._held else []

    def _place_held(self, needed: int, *, can_wait: bool) -> list[Array | int]:
        samples, stamps = (np.concatenate(part) for part in zip(*self._held))
        self._held = []
        placed: list[Array | int] = []
        while len(samples):
            if self.count == 0:
                self._mean_time = float(stamps[0])
            error = stamps - self.time_of(self.count + np.arange(len(stamps)))
            odd = abs(error) > self._tolerance()
            n_good = int(odd.argmax()) if odd.any() else len(odd)
            if n_good:
                self._learn(error[:n_good])
            else:
                n_good = self._judge(error, odd, needed if can_wait else min(needed, len(odd)), placed)
                if n_good < 0:
                    self._held = [(samples, stamps)]
                    break
            if n_good:
                placed.append(samples[:n_good])
                self.count += n_good
                if (self.count - 1 - self._raw[self._n_raw % len(self._raw), 0]) * self.period >= _RAW_STEP_S:
                    self._n_raw += 1
                    self._raw[self._n_raw % len(self._raw)] = self.count - 1, stamps[n_good - 1]
                samples, stamps = samples[n_good:], stamps[n_good:]
        return placed

    def _tolerance(self) -> float:
        if self._n_chunks <= 3:
            return PLAIN_GAP_S
        if self.count * self.period < SETTLING_S:
            return max(0.03, 6 * self.jitter_s)
        return max(0.6 * self.period, 0.001, 3.5 * self.jitter_s)

    def _judge(self, error: Array, odd: Array, needed: int, placed: list[Array | int]) -> int:
        """The first sample is off the line. Returns how many to let through, or -1 to wait for more."""
        if not odd[:needed].all():  # jitter, or a stall that was made up
            n_odd = int(odd.argmin())
            self._learn(error[:n_odd].clip(-self._tolerance(), self._tolerance()))
            return n_odd
        if len(error) < needed:
            return -1
        third = max(needed // 3, 1)
        first, last = np.median(error[:third]), np.median(error[needed - third : needed])
        if first - last > max(CONFIRM_S / 3, self._tolerance()):  # a long backlog, still catching up
            return third
        is_steady = np.ptp(error[:needed]) <= 2 * self._tolerance()
        step = np.median(error[:needed]) if is_steady else np.median(error[:3])
        self._step(float(step if abs(step - error[0]) <= self._tolerance() else error[0]), placed)
        return 0

    def _step(self, seconds: float, placed: list[Array | int]) -> None:
        """Stamps that jump ahead mean lost samples. Stamps that jump back mean a clock that was reset."""
        n_lost = max(round(seconds / self.period), 0)
        if n_lost:
            placed.append(n_lost)
        self.count += n_lost
        self._mean_time += seconds - n_lost * self.period

    def _learn(self, error: Array) -> None:
        index = self.count + np.arange(len(error))
        times = np.asarray(self.time_of(index)) + error
        keep = np.exp(-len(error) * self.period / MEMORY_S)
        old, new = self._weight * keep, len(error)
        index_shift, time_shift = index.mean() - self._mean_index, times.mean() - self._mean_time
        centred, blend = index - index.mean(), old * new / (old + new)
        self._spread = self._spread * keep + centred @ centred + blend * index_shift**2
        self._covariance = self._covariance * keep + centred @ (times - times.mean()) + blend * index_shift * time_shift
        self._squared_error = self._squared_error * keep + error @ error
        self._weight = old + new
        self._mean_index += index_shift * new / self._weight
        self._mean_time += time_shift * new / self._weight
        # Rates are true to about 0.2 %, and the stamps of one chunk err together: believe them slowly.
        doubt = 30 * (self.jitter_s / (0.002 * self._nominal_period)) ** 2 + 1
        self.period = (self._covariance + doubt * self._nominal_period) / (self._spread + doubt)

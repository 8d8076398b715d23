"""An amplifier on LSL, in a process of its own. It sends noise, and each sample's number on the channel "Counter"."""

import multiprocessing
import time
import uuid
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

import numpy as np
import pylsl

CHUNK_S = 0.01
_LONGEST_S = 1800


@dataclass(frozen=True)
class Stream:
    name: str
    pushed_at: Callable[[int], float]  # when the sample with this number went to LSL


@contextmanager
def amplifier(labels: Sequence[str], srate: float) -> Iterator[Stream]:
    context, name, chunk = multiprocessing.get_context("spawn"), f"amp-{uuid.uuid4().hex[:8]}", round(CHUNK_S * srate)
    times = context.RawArray("d", round(_LONGEST_S * srate / chunk))
    process = context.Process(target=_send, args=(name, [*labels, "Counter"], srate, chunk, times), daemon=True)
    process.start()
    try:
        yield Stream(name, lambda number: times[int(number) // chunk])
    finally:
        process.terminate()
        process.join()


def _send(name: str, labels: list[str], srate: float, chunk: int, times: Any) -> None:
    info = pylsl.StreamInfo(name, "EEG", len(labels), srate, "float32", name)
    info.set_channel_labels(labels)
    info.set_channel_types(["eeg"] * (len(labels) - 1) + ["misc"])
    info.set_channel_units(["microvolts"] * (len(labels) - 1) + ["none"])
    noise = np.random.default_rng(0).normal(0, 10, (1999, chunk, len(labels))).astype(np.float32)
    outlet, start = pylsl.StreamOutlet(info), pylsl.local_clock()
    for number in range(len(times)):
        samples, due = noise[number % len(noise)], start + (number + 1) * chunk / srate
        samples[:, -1] = number * chunk + np.arange(chunk)
        time.sleep(max(due - pylsl.local_clock(), 0))
        times[number] = pylsl.local_clock()
        outlet.push_chunk(samples, due)

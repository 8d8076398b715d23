"""Publish a recording on LSL, to rehearse with the real acquisition path."""

import time
import uuid
from collections.abc import Callable

import numpy as np
import pylsl

from bcicore.recording.foreign import Recording

CHUNK_S = 0.02


def publish(recording: Recording, name: str, *, once: bool, report: Callable[[float], None]) -> None:
    """Stream the EEG and its markers in real time, in a loop unless `once`. `report` gets the position."""
    eeg, srate = np.ascontiguousarray(recording.eeg.T, np.float32), recording.srate
    identity = f"psybci-{uuid.uuid4().hex[:8]}"
    info = pylsl.StreamInfo(name, "EEG", eeg.shape[1], srate, "float32", identity)
    info.set_channel_labels(list(recording.channels))
    info.set_channel_types(list(recording.kinds))
    info.set_channel_units("microvolts")
    # A session that records this stream must not pass for a person's.
    info.desc().append_child("psybci").append_child_value("origin", "replayed")
    outlet = pylsl.StreamOutlet(info)
    markers = pylsl.StreamOutlet(pylsl.StreamInfo(f"{name}-markers", "Markers", 1, 0, "string", f"{identity}m"))

    start, step = pylsl.local_clock(), max(round(CHUNK_S * srate), 1)
    while True:
        due = (marker for marker in recording.markers if marker.sample >= 0)
        marker = next(due, None)
        for first in range(0, len(eeg), step):
            last = min(first + step, len(eeg)) - 1
            time.sleep(max(start + last / srate - pylsl.local_clock(), 0))
            outlet.push_chunk(eeg[first : last + 1], start + last / srate)
            while marker is not None and marker.sample <= last:
                markers.push_sample([marker.label], start + marker.sample / srate)
                marker = next(due, None)
            report(last / srate)
        if once:
            time.sleep(0.5)  # lets the last samples leave
            return
        start += len(eeg) / srate

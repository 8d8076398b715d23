"""The formats that MNE reads."""

import re
from pathlib import Path

import mne
import numpy as np

from bcicore.montage import channel_kind, standard_names
from bcicore.recording.foreign.recording import Marker, Recording


def read_through_mne(path: Path) -> Recording:
    with mne.use_log_level("error"):
        raw = mne.io.read_raw(path, preload=True)
        markers = [*_annotations(raw), *_triggers(raw, path)]
    names = standard_names(raw.ch_names)
    kinds = tuple(channel_kind(name, kind) for name, kind in zip(names, raw.get_channel_types()))
    scale = np.where(np.array(kinds) == "MISC", 1.0, 1e6)
    markers.sort(key=lambda marker: marker.sample)
    return Recording(path, raw.get_data() * scale[:, None], raw.info["sfreq"], names, kinds, tuple(markers))


def _annotations(raw: mne.io.BaseRaw) -> list[Marker]:
    notes = raw.annotations
    samples = np.round((notes.onset - raw.first_time) * raw.info["sfreq"]).astype(int)
    return [
        Marker(int(sample), str(label), float(duration), bool(re.fullmatch(r"\w+/[SR]\s*\d+", label)))
        for sample, label, duration in zip(samples, notes.description, notes.duration)
    ]


def _triggers(raw: mne.io.BaseRaw, path: Path) -> list[Marker]:
    """From the event file that goes with a FIF recording, or else from the trigger channel."""
    beside = path.with_name(re.sub(r"([_-]raw)?\.fif$", "-eve.fif", path.name))
    if beside != path and beside.is_file():
        events = mne.read_events(beside)
    elif "stim" in raw.get_channel_types():
        events = mne.find_events(raw, shortest_event=1)
    else:
        return []
    return [Marker(int(sample) - raw.first_samp, str(code), is_code=True) for sample, _, code in events]

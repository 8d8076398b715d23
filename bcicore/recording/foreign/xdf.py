"""LabRecorder's XDF, through pyxdf."""

import logging
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
import pyxdf

from bcicore.acquisition.units import guess_unit, microvolts_per
from bcicore.arrays import Array
from bcicore.errors import UserError
from bcicore.montage import channel_kind, standard_names
from bcicore.recording.foreign.recording import NOWHERE, Marker, Recording

Stream = dict[str, Any]


def read_xdf(path: Path, name: str) -> Recording:
    logging.getLogger("pyxdf").setLevel(logging.CRITICAL)
    everything = pyxdf.load_xdf(str(path))[0]
    streams = [stream for stream in everything if len(stream["time_stamps"])]
    stream = _choose(path, [each for each in streams if not _has_markers(each)], name)
    stamps, srate = stream["time_stamps"], float(_field(stream, "nominal_srate"))
    eeg, notes = np.asarray(stream["time_series"], float).T, []
    described = _channels(stream, len(eeg))
    names = standard_names([label for label, _, _ in described])
    kinds = tuple(channel_kind(label, kind) for label, (_, kind, _) in zip(names, described))
    is_voltage, scales = np.array(kinds) != "MISC", [microvolts_per(unit) for _, _, unit in described]
    if any(scale is None and used for scale, used in zip(scales, is_voltage)):
        guessed = guess_unit(eeg[is_voltage, :10_000].T)
        notes.append(f"The stream states no unit that is known; {guessed} are assumed.")
        scales = [scale or microvolts_per(guessed) for scale in scales]
    eeg *= np.array([[scale if used else 1.0] for scale, used in zip(scales, is_voltage)], float)

    effective = stream["info"]["effective_srate"] or srate
    if abs(effective / srate - 1) > 0.01:
        notes.append(f"The stream states {srate:g} Hz, but its samples came at {effective:.2f} Hz.")
    gaps = np.flatnonzero(np.diff(stamps) > 3 / effective) + 1
    if len(gaps):
        notes.append(f"{len(gaps)} gap(s) take {np.diff(stamps)[gaps - 1].sum():.1f} s of its length.")
    markers = [marker for each in streams if _has_markers(each) for marker in _markers(each, stamps, effective)]
    markers.sort(key=lambda marker: marker.sample)
    damage = "" if all("footer" in each for each in everything) else "a stream has no footer"
    span_s = float(stamps[-1] - stamps[0])
    return Recording(path, eeg, srate, names, kinds, tuple(markers), tuple(notes), damage, tuple(gaps), span_s)


def _field(stream: Stream, key: str) -> str:
    return (stream["info"].get(key) or [""])[0] or ""


def _has_markers(stream: Stream) -> bool:
    return _field(stream, "channel_format") == "string" or not float(_field(stream, "nominal_srate"))


def _choose(path: Path, signals: list[Stream], name: str) -> Stream:
    if not signals:
        raise UserError(f"{path}: has no stream with samples. It is truncated, or no EEG was ticked in the recorder.")
    fitting = [each for each in signals if _field(each, "type").lower() == "eeg"] or signals
    if name:
        fitting = [each for each in signals if name in (_field(each, "name"), str(each["info"]["stream_id"]))]
    if len(fitting) != 1:
        listing = ", ".join(f'{each["info"]["stream_id"]} "{_field(each, "name")}"' for each in signals)
        raise UserError(f'{path}: has the signals {listing}. Choose one by name or number: "{path.name}#NAME".')
    return fitting[0]


def _channels(stream: Stream, count: int) -> list[tuple[str, str, str]]:
    """Each channel's label, type and unit. What the stream leaves out reads as empty."""
    try:
        entries = list(stream["info"]["desc"][0]["channels"][0]["channel"])
    except (KeyError, IndexError, TypeError):
        entries = []
    infos = [{"info": entry or {}} for entry in (entries + [{}] * count)[:count]]
    return [(_field(info, "label"), _field(info, "type"), _field(info, "unit")) for info in infos]


def _markers(stream: Stream, stamps: Array, srate: float) -> Iterator[Marker]:
    samples = np.round(np.interp(stream["time_stamps"], stamps, np.arange(len(stamps)))).astype(int)
    for sample, time, values in zip(samples, stream["time_stamps"], stream["time_series"]):
        is_code = not isinstance(values[0], str)
        place = int(sample) if abs(stamps[sample] - time) <= 2 / srate else NOWHERE
        yield Marker(place, f"{values[0]:g}" if is_code else values[0], is_code=is_code)

"""What MNE's BCI2000 reader leaves out: gains, offsets and channel names."""

import re
from pathlib import Path
from urllib.parse import unquote

import mne
import numpy as np

from bcicore.acquisition.units import microvolts_per


def read_bci2000(path: Path) -> tuple[mne.io.BaseRaw, str]:
    """The recording in volts, and what is missing from it."""
    with path.open("rb") as file:
        sizes = dict(re.findall(r"(\w+)=\s*(\S+)", file.readline().decode("latin-1")))
        header = file.read(int(sizes["HeaderLen"])).decode("latin-1")
    if path.stat().st_size <= int(sizes["HeaderLen"]):  # on which MNE's reader would never return
        raise ValueError("it ends in its header")
    raw = mne.io.read_raw_bci2k(path, preload=True)
    count, width = int(sizes["SourceCh"]), 2 if sizes.get("DataFormat", "int16") == "int16" else 4
    gains = np.array([_microvolts(gain) for gain in _listed(header, "SourceChGain", count)] or [1.0] * count)
    offsets = np.array(_listed(header, "SourceChOffset", count) or ["0"] * count, float)
    if abs(raw.get_data(range(count), stop=1000)).max() > 0.5:  # still counts, as MNE 1.13 gives them
        scale = 1e-6 * gains[:, None]
        raw.apply_function(lambda counts: (counts - offsets[:, None]) * scale, range(count), channel_wise=False)
    if len(set(names := _listed(header, "ChannelNames", count))) == count:
        raw.rename_channels({old: unquote(new) for old, new in zip(raw.ch_names, names)})
    left_over = (path.stat().st_size - int(sizes["HeaderLen"])) % (count * width + int(sizes["StatevectorLen"]))
    return raw, "its last sample is cut short" * bool(left_over)


def _listed(header: str, name: str, count: int) -> list[str]:
    """A list parameter starts with its length. Empty unless it covers every channel."""
    found = re.search(rf"\s{name}= *(\d+) (.*)", header)
    return found[2].split()[:count] if found and int(found[1]) >= count else []


def _microvolts(gain: str) -> float:
    number = gain.rstrip("muV")
    return float(number) * (microvolts_per(gain[len(number) :].replace("mu", "u")) or 1.0)

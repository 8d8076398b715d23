"""The text files of the OpenBCI GUI, muse-lsl and Mind Monitor. All are in microvolts."""

import io
import re
from pathlib import Path

import numpy as np
import pandas as pd

from bcicore.errors import UserError
from bcicore.montage import channel_kind, standard_names
from bcicore.recording.foreign.recording import Marker, Recording

_MUSE_RATES_HZ = (220.0, 256.0, 500.0)


def read_openbci(path: Path) -> Recording:
    """Before version 5 the columns have no names, and before version 3 their number is not stated."""
    text = path.read_text("utf-8-sig", "replace")
    comments = "\n".join(re.findall(r"(?m)^%.*", text[:4096]))
    if not (rate := re.search(r"Sample Rate = ([\d.]+)", comments)):
        raise UserError(f'{path}: is truncated, or has lost its line "%Sample Rate = 250 Hz". Put that back.')
    table, damage = _table(text, has_names="Sample Index" in text[:4096])
    stated = re.search(r"Number of channels = (\d+)", comments)
    count = int(stated[1]) if stated else max(n for n in (4, 8, 16) if n < table.shape[1])
    eeg = table.iloc[:, 1 : 1 + count].set_axis([f"ch{n}" for n in range(1, count + 1)], axis=1)
    return _recording(path, eeg, float(rate[1]), table.filter(regex="^Marker"), damage)


def read_muse(path: Path) -> Recording:
    """The rate is not stated, so it is the headband's rate that the stamps agree with."""
    table, damage = _table(path.read_text("utf-8-sig", "replace"), has_names=True)
    if len(raw := table.filter(regex="^(RAW|AUX)_").columns):  # Mind Monitor gives its own events rows of their own
        table = table.dropna(subset=raw[0])
        eeg = table[raw].rename(columns=lambda name: name.removeprefix("RAW_"))
    else:
        eeg = table.iloc[:, 1:].drop(columns=table.filter(regex="^Marker").columns)
    stamps = table.iloc[:, 0]
    if not pd.api.types.is_numeric_dtype(stamps):
        stamps = (pd.to_datetime(stamps) - pd.to_datetime(stamps.iloc[0])).dt.total_seconds()
    lag = min(len(stamps) - 1, 1024)
    found = lag / max(float(stamps.diff(lag).median()), 1e-9) if lag > 0 else 256.0
    srate = min(_MUSE_RATES_HZ, key=lambda rate: abs(rate - found))
    if abs(found / srate - 1) > 0.1 and lag > 100:
        raise UserError(f"{path}: has {found:.3g} rows a second, which is not raw EEG. Record every sample.")
    return _recording(path, eeg, srate, table.filter(regex="^Marker"), damage)


READERS = {"OpenBCI": read_openbci, "Muse": read_muse}


def _table(text: str, *, has_names: bool) -> tuple[pd.DataFrame, str]:
    """The whole rows, and what is wrong with the last."""
    body, _, last = text.rstrip().rpartition("\n")
    is_cut = not text.endswith("\n") and last.count(",") < body.rpartition("\n")[2].count(",")
    lines = io.StringIO(body if is_cut else text)
    table = pd.read_csv(lines, comment="%", header=0 if has_names else None, skipinitialspace=True, low_memory=False)
    if table.empty:
        raise ValueError("it has no row of samples")
    return table, "its last row is cut short" * is_cut


def _recording(path: Path, eeg: pd.DataFrame, srate: float, codes: pd.DataFrame, damage: str) -> Recording:
    names, values = standard_names(list(eeg.columns)), codes.fillna(0).to_numpy(object)
    found = [(int(row), values[row, column]) for row, column in np.argwhere((values != 0) & (values != "0"))]
    markers = tuple(
        Marker(row, code) if isinstance(code, str) else Marker(row, f"{code:g}", is_code=True) for row, code in found
    )
    return Recording(path, eeg.to_numpy(float).T, srate, names, tuple(map(channel_kind, names)), markers, (), damage)

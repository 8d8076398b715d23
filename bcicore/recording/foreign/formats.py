"""Tell a file's format from its first bytes."""

import re
from pathlib import Path

from bcicore.errors import UserError

MAX_BYTES = 4_000_000_000  # a recording is held in memory
# The name's endings, and how the content starts.
_FORMATS = {
    "XDF": ((".xdf", ".xdfz", ".xdf.gz"), rb"XDF:|\x1f\x8b"),
    "EDF": ((".edf",), rb"0 {7}"),
    "BDF": ((".bdf",), rb"\xffBIOSEMI"),
    "BrainVision": ((".vhdr",), rb"(?i).{0,3}Brain ?Vision"),
    "GDF": ((".gdf",), rb"GDF "),
    "EEGLAB": ((".set",), rb"MATLAB"),
    "FIF": ((".fif", ".fif.gz"), rb"\0\0\0d|\x1f\x8b"),
    "BCI2000": ((".dat",), rb"BCI2000V=|HeaderLen="),
    "OpenBCI": ((".txt", ".csv"), rb".{0,3}%OpenBCI"),
    "Muse": ((".csv", ".txt"), rb"(?i).{0,4}timestamps?\W[^\n]*TP9"),
}
_OTHERS = (".cnt", ".nedf", ".lay", ".cdt", ".nxe")  # MNE reads these too; we have no sample of them


def identify(path: Path) -> tuple[Path, str]:
    """The file to open, which for a BrainVision or EEGLAB data file is its header, and its format."""
    header = {".eeg": ".vhdr", ".vmrk": ".vhdr", ".fdt": ".set"}.get(path.suffix.lower())
    if header and path.exists() and path.with_suffix(header).is_file():
        path = path.with_suffix(header)
    try:
        with path.open("rb") as file:
            start = file.read(4096)
    except FileNotFoundError as error:
        raise UserError(f"{path}: no such file. Check the path.") from error
    except OSError as error:
        raise UserError(f"{path}: cannot be read ({error.strerror}). Give the recording's own file.") from error
    if not start:
        raise UserError(f"{path}: is empty. Copy or export it again.")
    if path.stat().st_size > MAX_BYTES:
        raise UserError(f"{path}: is larger than {MAX_BYTES // 10**9} GB. Export a part of it.")
    named = [form for form, (endings, _) in _FORMATS.items() if path.name.lower().endswith(endings)]
    if fitting := [form for form in named if re.match(_FORMATS[form][1], start)]:
        return path, fitting[0]
    if path.suffix.lower() in (*_OTHERS, ".eeg"):
        return path, path.suffix[1:].upper()
    if really := [form for form, (_, mark) in _FORMATS.items() if re.match(mark, start) and start[:1] != b"\x1f"]:
        raise UserError(f"{path}: is {really[0]} under another name. Rename it to end in {_FORMATS[really[0]][0][0]}.")
    cause = f"it does not start as {' or '.join(named)} does" if named else "its format is unknown"
    raise UserError(f"{path}: is not an EEG recording: {cause}. psybci reads {', '.join(_FORMATS)}.")

"""The files at the top of a BIDS dataset, and a free place in it for a new run."""

import csv
import itertools
import json
import shutil
import tempfile
from importlib.metadata import version
from pathlib import Path

from bcicore.errors import UserError
from bcicore.recording.files import as_json, replace_file, tsv_line
from bcicore.recording.layout import MANIFEST, OWN_FOLDER, RunPaths, find_runs, participant_label

MIN_FREE_BYTES = 20_000_000
_README = """EEG recorded with psybci, in BIDS.

Each session has the EEG and its events in eeg/, one row per trial in beh/, and in psybci/ the parameters,
frame times, fitted models and report. Each *_eeg.json states under "DataOrigin" whether the EEG came live
from a person, was simulated, or was replayed from another recording. Never pool the three.
"""


def check_destination(root: Path, participant: str) -> None:
    """Refuse, before anything starts, a folder that cannot take the run or an ID that is someone else's."""
    label = participant_label(participant)
    try:
        nearest = next(path for path in [root / f"sub-{label}", root, *root.resolve().parents] if path.exists())
        with tempfile.TemporaryFile(dir=nearest):
            free = shutil.disk_usage(nearest).free
    except OSError as error:
        raise UserError(
            f"--out {root}: cannot write there ({error.strerror}). Choose a folder that you can write to."
        ) from error
    if free < MIN_FREE_BYTES:
        raise UserError(f"--out {root}: only {free / 1e6:.0f} MB are free. Make room, or choose another disk.")
    for folder in root.glob("sub-*"):
        if folder.name.lower() == f"sub-{label}".lower():
            known = _typed_id(folder) or (participant if folder.name[4:] == label else folder.name[4:])
            if known.removeprefix("sub-") != participant.removeprefix("sub-"):
                raise UserError(
                    f'"{participant}" would share the folder {folder} with "{known}". '
                    f'For the same person type "{known}"; for another, choose another ID.'
                )


def _typed_id(folder: Path) -> str:
    for run in find_runs(folder):
        try:
            return str(json.loads((run.own / MANIFEST).read_bytes())["participant"])
        except (OSError, ValueError, KeyError):
            continue
    return ""


def claim_run(root: Path, participant: str, session: int, task: str) -> RunPaths:
    """Make the folders of the first free run. Making the folder is the lock against a second process."""
    for run in itertools.count(1):
        paths = RunPaths(root.resolve(), participant_label(participant), session, task, run)
        if paths.eeg("eeg.vhdr").exists() or paths.trials("tsv").exists():
            continue
        paths.own.parent.mkdir(parents=True, exist_ok=True)
        try:
            paths.own.mkdir()
        except FileExistsError:
            continue
        break
    for file in (paths.eeg(""), paths.trials("")):
        file.parent.mkdir(exist_ok=True)
    _describe_dataset(paths.root)
    _list_participant(paths.root / "participants.tsv", f"sub-{paths.label}")
    return paths


def _describe_dataset(root: Path) -> None:
    description = {
        "Name": root.name or "psybci study",
        "BIDSVersion": "1.10.0",
        "DatasetType": "raw",
        "GeneratedBy": [{"Name": "psybci", "Version": version("psybci")}],
    }
    for name, content in {"dataset_description.json": as_json(description), "README": _README}.items():
        if not any(root.glob(f"{name}*")):
            replace_file(root / name, content)
    ignore = root / ".bidsignore"
    lines = ignore.read_text("utf-8").splitlines() if ignore.exists() else []
    if OWN_FOLDER not in lines:
        replace_file(ignore, "\n".join([*lines, OWN_FOLDER, ""]))


def _list_participant(path: Path, name: str) -> None:
    """Append, so that columns which the lab has added stay as they are."""
    content = path.read_bytes() if path.exists() else b"participant_id\n"
    if b"\0" in content:  # saved as UTF-16, which BIDS forbids: not ours to repair
        return
    rows = list(csv.reader(content.decode("utf-8-sig", "replace").splitlines(), delimiter="\t")) or [[""]]
    if not any(name in row[:1] for row in rows):
        line = tsv_line([name] + [None] * (len(rows[0]) - 1)).encode()
        replace_file(path, content.rstrip(b"\r\n") + b"\n" + line)

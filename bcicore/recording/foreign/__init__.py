"""Open EEG files that other programs wrote."""

from pathlib import Path

from bcicore.errors import UserError
from bcicore.recording.foreign.recording import Marker, Recording

__all__ = ["Marker", "Recording", "read_recording"]


def read_recording(path: Path) -> Recording:
    from bcicore.recording.foreign.through_mne import read_through_mne

    if not path.is_file():
        raise UserError(f"{path}: no such file. Check the path.")
    try:
        return read_through_mne(path)
    except UserError:
        raise
    except Exception as error:  # the readers raise whatever their parsing happens to hit
        raise UserError(f"{path}: cannot be read as EEG ({error}). Check that the file is whole.") from error

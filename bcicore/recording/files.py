"""Files that stay whole through a kill or a full disk."""

import json
import math
import os
import threading
from collections.abc import Iterable
from pathlib import Path
from typing import Any

import numpy as np


class AppendFile:
    """Grows by whole pieces. What the disk refuses stays in memory for the next try."""

    def __init__(self, path: Path) -> None:
        self.path = path
        self._file = path.open("xb", buffering=0)
        self._pending: list[bytes] = []
        self._lock = threading.Lock()

    def append(self, piece: bytes) -> None:
        """Never touches the disk, so the draw loop may call it."""
        with self._lock:
            self._pending.append(piece)

    def unwritten(self) -> bytes:
        with self._lock:
            return b"".join(self._pending)

    @property
    def n_pending(self) -> int:
        return len(self._pending)

    def flush(self, n_pieces: int) -> None:
        with self._lock:
            pieces = self._pending[:n_pieces]
        data, size = memoryview(b"".join(pieces)), self._file.tell()
        try:
            while data:
                data = data[self._file.write(data) :]
        except OSError:
            self._file.truncate(size)  # half a marker line would stop MNE from opening the recording
            self._file.seek(size)
            raise
        with self._lock:
            del self._pending[: len(pieces)]

    def sync(self) -> None:
        os.fsync(self._file.fileno())

    def close(self) -> None:
        self._file.close()


def replace_file(path: Path, content: str | bytes) -> None:
    """A reader sees the old content or the new, never a part."""
    draft = path.with_name(f".{path.name}.{os.getpid()}")
    try:
        draft.write_bytes(content.encode() if isinstance(content, str) else content)
        draft.replace(path)
    finally:
        draft.unlink(missing_ok=True)


def as_json(content: Any) -> str:
    return json.dumps(content, indent=2, ensure_ascii=False, default=lambda value: value.tolist()) + "\n"


def tsv_line(values: Iterable[Any]) -> str:
    return "\t".join(_cell(value) for value in values) + "\n"


def _cell(value: Any) -> str:
    if isinstance(value, bool | np.bool_):
        return str(int(value))
    if isinstance(value, float | np.floating):
        return repr(round(float(value), 6)) if math.isfinite(value) else "n/a"
    if value is None or value == "":
        return "n/a"
    text = " ".join(str(value).replace("\t", " ").splitlines())
    return '"' + text.replace('"', '""') + '"' if '"' in text else text

"""A serial port that the draw loop can write to without ever waiting."""

import contextlib
import queue
import threading
import time
from collections.abc import Callable

import serial
from serial.tools import list_ports

from bcicore.errors import UserError

RETRY_S = 1.0


def open_port(name: str, baud: int, key: str) -> serial.Serial:
    """`key` is the parameter that named the port."""
    try:
        return serial.serial_for_url(name, baud, timeout=0.02, write_timeout=0.2, exclusive=True)
    except (OSError, ValueError) as error:
        present = ", ".join(port.device for port in list_ports.comports()) or "none"
        raise UserError(
            f'{key}: the serial port "{name}" cannot be opened ({error}). Plug it in and close other '
            f"programs that use it. Ports present: {present}."
        ) from error


class SerialWriter:
    """Sends from a thread. While the port is gone, messages are dropped: a late command is a wrong one."""

    def __init__(self, name: str, baud: int, key: str, tell: Callable[[str], None]) -> None:
        self._settings, self._tell = (name, baud, key), tell
        self._port: serial.Serial | None = open_port(name, baud, key)
        self._queue: queue.SimpleQueue[tuple[bytes, float] | None] = queue.SimpleQueue()
        self._failed_at = 0.0
        self._thread = threading.Thread(target=self._keep_sending, name=key, daemon=True)
        self._thread.start()

    def send(self, message: bytes, hold_s: float = 0.0) -> None:
        """`hold_s` keeps the line quiet for that long afterwards."""
        self._queue.put((message, hold_s))

    def close(self) -> None:
        self._queue.put(None)
        self._thread.join(2.0)
        self._drop_port()

    def _keep_sending(self) -> None:
        name, _, key = self._settings
        while (item := self._queue.get()) is not None:
            if self._port is None and time.monotonic() - self._failed_at > RETRY_S:
                self._failed_at = time.monotonic()
                with contextlib.suppress(UserError):
                    self._port = open_port(*self._settings)
                    self._tell(f"{key} ({name}) is back.")
            try:
                if self._port is not None:
                    self._port.write(item[0])
                    time.sleep(item[1])
            except OSError as error:
                self._failed_at = time.monotonic()
                self._drop_port()
                self._tell(f"{key} ({name}) stopped working ({error}). Plug it back in; the recording goes on.")

    def _drop_port(self) -> None:
        port, self._port = self._port, None
        if port is not None:
            with contextlib.suppress(OSError):
                port.close()

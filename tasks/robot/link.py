"""Commands for a real robot: one word on an LSL stream, and one line on a serial port."""

from collections.abc import Callable

import pylsl

from bcicore.devices.port import SerialWriter

STOP = "stop"
REPEAT_S = 0.25  # a robot that hears nothing for longer should stop by itself: the computer may have died


class RobotLink:
    def __init__(self, stream: str, port: str, baud: int, tell: Callable[[str], None]) -> None:
        self._serial = SerialWriter(port, baud, "robot.serial_port", tell) if port else None
        self._outlet = pylsl.StreamOutlet(pylsl.StreamInfo(stream, "Commands", 1, 0, "string", stream))
        self._command, self._sent_at = STOP, 0.0

    def keep(self, command: str, now: float) -> None:
        """Call on every frame with the command in force. It goes out on change, and again every `REPEAT_S`."""
        if command != self._command or now - self._sent_at >= REPEAT_S:
            self._command, self._sent_at = command, now
            self._send(command)

    def close(self) -> None:
        self._send(STOP)
        if self._serial:
            self._serial.close()

    def _send(self, command: str) -> None:
        self._outlet.push_sample([command])
        if self._serial:
            self._serial.send(f"{command}\n".encode())

"""The LED board's serial protocol (see firmware/README.md), and its clock."""

import binascii
import re
from collections import deque
from dataclasses import dataclass

import numpy as np
import serial
from scipy import stats

from bcicore.clock import Clock

BAUD = 115_200
IDENTITY = "psybci-leds 1"
_BYTE_S = 10 / BAUD
_REPLY = re.compile(rb"((\d+) (OK|ERR) (\d+) ([ -~]*))\*([0-9A-F]{4})\r?\n")


def framed(text: str) -> bytes:
    return f"{text}*{binascii.crc_hqx(text.encode(), 0):04X}\n".encode()


@dataclass(frozen=True)
class Reply:
    board_s: float  # unwrapped
    detail: str


class Conversation:
    """Commands and their replies on an open port. Raises `OSError` when the board fails."""

    def __init__(self, port: serial.Serial, clock: Clock) -> None:
        self.port, self._clock = port, clock
        self._number, self._board_us, self._received = 0, 0, b""
        self._exchanges: deque[tuple[float, float, float]] = deque(maxlen=300)  # board time, host time, round trip

    def ask(self, command: str, timeout_s: float = 0.5) -> Reply:
        self._number = self._number % 9999 + 1
        message, sent = framed(f"{self._number} {command}"), self._clock.now()
        self.port.write(message)
        while self._clock.now() < sent + timeout_s:
            self._received += self.port.read(max(self.port.in_waiting, 1))  # lines may come in halves
            now, (lines, end, self._received) = self._clock.now(), self._received.rpartition(b"\n")
            for found in _REPLY.finditer(lines + end):
                if int(found[6], 16) != binascii.crc_hqx(found[1], 0) or int(found[2]) != self._number:
                    continue
                if found[3] == b"ERR":
                    raise OSError(f'the board refused "{command}": {found[5].decode()}')
                self._board_us += (int(found[4]) - self._board_us) % 2**32
                if command == "PING":  # the board read its clock after our line, and before its own
                    middle = (sent + len(message) * _BYTE_S + now - len(found[0]) * _BYTE_S) / 2
                    self._exchanges.append((self._board_us / 1e6, middle, now - sent))
                return Reply(self._board_us / 1e6, found[5].decode())
        raise TimeoutError("the board does not answer")

    def fit_clock(self) -> tuple[float, float]:
        """Host time as (slope, intercept) of board time, from the quickest exchange of each stretch."""
        exchanges = np.array(self._exchanges)
        board, host, _ = np.transpose([part[part[:, 2].argmin()] for part in np.array_split(exchanges, 10)])
        slope = float(stats.theilslopes(host, board)[0])
        return slope, float(np.median(host - slope * board))

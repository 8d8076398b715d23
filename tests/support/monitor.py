"""A virtual screen whose pixels are read from outside the program, as a photodiode would."""

import os
import struct
import subprocess
import time

import numpy as np

WIDTH, HEIGHT = 1280, 720


class Monitor:
    def __init__(self, folder):
        command = f"Xvfb -displayfd 1 -screen 0 {WIDTH}x{HEIGHT}x24 -nolisten tcp -noreset -fbdir".split()
        self._server = subprocess.Popen([*command, folder], stdout=subprocess.PIPE, text=True)
        self.env = {**os.environ, "DISPLAY": f":{self._server.stdout.readline().strip()}"}
        dump = folder / "Xvfb_screen0"
        header = struct.unpack(">25I", dump.read_bytes()[:100])  # the X window dump format
        self.pixels = np.memmap(dump, np.uint8, "r", header[0] + 12 * header[19], (HEIGHT, WIDTH, 4))[..., 2::-1]

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self._server.terminate()
        self._server.communicate()

    @staticmethod
    def at(x, y):
        """The row and column of a place in screen heights."""
        return round(HEIGHT * (0.5 - y)), round(WIDTH / 2 + HEIGHT * x)

    def watch(self, read, until, every_s=0.001):
        """Times on LSL's clock, and what `read(pixels)` gave at each."""
        from pylsl import local_clock

        times, values = [], []
        while not until():
            values.append(read(self.pixels))
            times.append(local_clock())
            time.sleep(every_s)
        return np.array(times), np.array(values)

    def xdotool(self, *words):
        subprocess.run(["xdotool", *map(str, words)], env=self.env, check=True)

    def focus(self, title):
        """Give the keyboard to the window of this title, as a window manager would. False if there is none."""
        command = ["xdotool", "search", "--onlyvisible", "--name", title, "windowfocus", "--sync"]
        return subprocess.run(command, env=self.env, capture_output=True, check=False).returncode == 0

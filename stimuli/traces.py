"""Live EEG traces with a verdict beside each, for the experimenter."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from PIL import Image, ImageDraw

from bcicore.arrays import Array
from stimuli.painting import FAINT, INK, RIGHT, WRONG, face
from stimuli.screen import BACKGROUND, Screen, Sprite, View

ROWS = 16
ROW_UV = 200.0  # from one trace to the next
_TOP, _BOTTOM = 0.13, 0.8  # of the traces, in screen heights from the top


@dataclass(frozen=True)
class Trace:
    name: str
    samples: Array
    verdict: str
    is_good: bool


class Traces(View):
    def __init__(self, screen: Screen) -> None:
        self._screen, self._sprite = screen, Sprite()

    def set(self, heading: Sequence[str], traces: Sequence[Trace], footing: Sequence[str]) -> None:
        def paint(scale: float) -> Image.Image:
            width = 2 * round(min(self._screen.aspect, 1.78) * scale * 0.48)
            image = Image.new("RGB", (width, 2 * round(scale / 2)), BACKGROUND)
            draw, left, right = ImageDraw.Draw(image), 0.11 * scale, width - 0.3 * scale

            def write(x: float, y: float, text: str, colour: tuple[int, int, int], size: float = 0.024) -> None:
                draw.text((x, y * scale), text, colour, face("", round(size * scale)), anchor="lm")

            for row, line in enumerate(heading):
                write(0, 0.04 + 0.045 * row, line, FAINT if row else INK, 0.024 if row else 0.032)
            step = (_BOTTOM - _TOP) / max(len(traces), 6)
            for row, trace in enumerate(traces):
                y, colour = _TOP + (row + 0.5) * step, RIGHT if trace.is_good else WRONG
                write(0, y, trace.name[:7], INK)
                write(right + 0.02 * scale, y, trace.verdict, colour)
                samples = np.nan_to_num(trace.samples[:: len(trace.samples) // 1500 + 1])
                heights = y - step * ((samples - np.median(samples)) / ROW_UV).clip(-0.5, 0.5)
                points = np.column_stack([np.linspace(left, right, len(samples)), heights * scale])
                draw.line(points.ravel().tolist(), INK if trace.is_good else colour)
            for row, line in enumerate(reversed(footing)):
                write(0, 0.965 - 0.034 * row, line, INK if row else FAINT, 0.022)
            return image

        self._sprite = self._screen.sprite(paint)

    def draw(self) -> None:
        self._sprite.draw()

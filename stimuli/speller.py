"""What the experimenter sees of the auditory speller."""

import math
from collections.abc import Sequence

from stimuli.painting import CUE, FAINT, INK, PANEL, Canvas, drawing
from stimuli.screen import Screen, View
from stimuli.sound.spatial import AZIMUTHS_DEG


class RingMap(View):
    """The ring from above with each direction's label, the target if it is known, and the text so far."""

    def __init__(self, screen: Screen, labels: Sequence[str], target: int | None, heading: str, text: str) -> None:
        def paint(canvas: Canvas) -> None:
            canvas.text((0, 0.38), heading, 0.03, FAINT, 0.85).text((0, 0.3), text[-40:], 0.034)
            canvas.disc((0, -0.1), 0.07, FAINT).polygon([(0, -0.045), (-0.015, -0.07), (0.015, -0.07)], FAINT)
            for direction, (label, azimuth) in enumerate(zip(labels, map(math.radians, AZIMUTHS_DEG))):
                place = (0.25 * math.sin(azimuth), 0.25 * math.cos(azimuth) - 0.1)
                canvas.disc(place, 0.17, PANEL).text(place, label, 0.03, INK, 0.16)
                if direction == target:
                    canvas.disc(place, 0.17, CUE, outline=0.006)

        self._sprite = screen.sprite(drawing(0.9, 0.86, paint, screen.font))

    def draw(self) -> None:
        self._sprite.draw()

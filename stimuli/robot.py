"""The robot task's display: marks around the flickering patches, and the flat between them."""

import math
from collections.abc import Callable, Mapping, Sequence
from functools import partial

from bcicore.errors import UserError
from stimuli.painting import CUE, FAINT, INK, PANEL, RIGHT, WRONG, Canvas, Colour, drawing
from stimuli.screen import Point, Screen, View
from stimuli.text import Text

Wall = tuple[float, float, float, float]
_MAP_SIZE = (0.7, 0.5)
_MARGIN = 0.016  # between a patch and the outside of its frame


def patch_places(given: Sequence[Sequence[float]], count: int, size: float, aspect: float) -> list[Point]:
    """The given places, checked; or top, left, right, bottom; or for more than four, a ring."""
    x, y = min(0.52, aspect / 2 - size / 2 - _MARGIN), 0.5 - size / 2 - _MARGIN
    places = [(place[0], place[1]) for place in given] or [(0, y), (-x, 0), (x, 0), (0, -y)][:count]
    if len(places) < count:
        turns = [2 * math.pi * index / count for index in range(count)]
        places = [(-x * math.sin(turn), y * math.cos(turn)) for turn in turns]
    for index, (x, y) in enumerate(places):
        if abs(x) + size / 2 > aspect / 2 + 1e-9 or abs(y) + size / 2 > 0.5 + 1e-9:
            raise UserError(
                f"stimuli.places: stimulus {index + 1} at [{x:g}, {y:g}] is partly off the screen, which reaches "
                f"±{aspect / 2:.2f} across and ±0.5 up. Move it, or lower stimuli.size."
            )
        if any(max(abs(x - u), abs(y - v)) < size for u, v in places[:index]):
            raise UserError(f"stimuli.places: stimulus {index + 1} overlaps another. Lower stimuli.size.")
    return places


class Marks(View):
    """A frame around one patch: the cue, or the feedback. Rest is marked at the central cross."""

    def __init__(self, screen: Screen, places: Sequence[Point], size: float) -> None:
        side = size + 2 * _MARGIN
        self._places = [*places, (0.0, 0.0)]

        def frame(colour: Colour, canvas: Canvas) -> None:
            canvas.box((0, 0), (side, side), colour, outline=0.009, corner=0.012)

        def cross(canvas: Canvas) -> None:
            canvas.line([(-0.02, 0), (0.02, 0)], 0.004, INK).line([(0, -0.02), (0, 0.02)], 0.004, INK)

        colours = {"cue": CUE, "right": RIGHT, "wrong": WRONG, "chosen": INK}
        self._frames = {k: screen.sprite(drawing(side, side, partial(frame, c))) for k, c in colours.items()}
        self._cross = screen.sprite(drawing(0.05, 0.05, cross))
        self._marked: tuple[str, int] | None = None

    def mark(self, kind: str, patch: int) -> None:
        self._marked = kind, patch

    def clear(self) -> None:
        self._marked = None

    def draw(self) -> None:
        if self._marked:
            kind, patch = self._marked
            self._frames[kind].draw(self._places[patch])
            if patch < 0:
                self._cross.draw()


class FlatMap(View):
    """The flat from above with the robot in it, and each patch's command beside the patch."""

    def __init__(
        self,
        screen: Screen,
        walls: Sequence[Wall],
        rooms: Mapping[str, Point],
        pose: Callable[[], tuple[float, float, float]],
        radius_m: float,
        labels: Sequence[tuple[str, Point]],
        patch_size: float,
    ) -> None:
        self._pose = pose
        self._centre = (max(wall[2] for wall in walls) / 2, max(wall[3] for wall in walls) / 2)
        self._scale = min(side / (2 * half + 0.2) for side, half in zip(_MAP_SIZE, self._centre))
        radius = radius_m * self._scale

        def flat(canvas: Canvas) -> None:
            canvas.box((0, 0), (2 * self._centre[0] * self._scale, 2 * self._centre[1] * self._scale), PANEL)
            for name, (x, y) in rooms.items():
                canvas.disc(self._at(x, y), 0.012, FAINT).text(self._at(x, y + 0.5), name, 0.024, FAINT)
            for x0, y0, x1, y1 in walls:
                size = ((x1 - x0) * self._scale + 0.006, (y1 - y0) * self._scale + 0.006)
                canvas.box(self._at((x0 + x1) / 2, (y0 + y1) / 2), size, INK)

        def robot(canvas: Canvas) -> None:
            nose = [(0.95 * radius, 0), (-0.4 * radius, 0.6 * radius), (-0.4 * radius, -0.6 * radius)]
            canvas.disc((0, 0), 2 * radius, CUE).polygon(nose, PANEL)

        self._flat = screen.sprite(drawing(*_MAP_SIZE, flat, screen.font))
        self._robot = screen.sprite(drawing(2.2 * radius, 2.2 * radius, robot))
        gap = patch_size / 2 + _MARGIN
        self._labels = [
            Text(screen, text, (x + gap + 0.11, y) if abs(y) > abs(x) else (x, y - gap - 0.025), 0.03)
            for text, (x, y) in labels
        ]

    def draw(self) -> None:
        x, y, heading_deg = self._pose()
        self._flat.draw()
        self._robot.draw(self._at(x, y), heading_deg)
        for label in self._labels:
            label.draw()

    def _at(self, x: float, y: float) -> Point:
        return (x - self._centre[0]) * self._scale, (y - self._centre[1]) * self._scale

"""The puzzle's display: the field of balls on the left, and the picture that fills in on the right."""

from collections.abc import Sequence
from functools import partial
from typing import Protocol

from PIL import Image, ImageDraw, ImageEnhance

from stimuli.painting import CUE, FAINT, INK, PANEL, RIGHT, WRONG, Canvas, Colour, drawing, text_image
from stimuli.screen import Point, Screen, View
from stimuli.sequence import Flashes
from stimuli.text import Text

DIM = 0.42  # a ball's brightness between flashes
_PER_ROW = 3


class Moving(Protocol):
    places: list[complex]

    def advance(self, seconds: float) -> None: ...


def field_side(screen: Screen) -> float:
    return min(0.92, 0.62 * screen.aspect)


def _fragment(picture: Image.Image, index: int) -> Image.Image:
    side, (row, column) = picture.width // _PER_ROW, divmod(index, _PER_ROW)
    return picture.crop((column * side, row * side, (column + 1) * side, (row + 1) * side))


def _ball(fragment: Image.Image, letter: str, diameter: float, font: str, is_lit: bool, scale: float) -> Image.Image:
    side = 256
    face = fragment.resize((side, side)).convert("RGBA")
    pen = ImageDraw.Draw(face)
    pen.ellipse((0, 0, side - 1, side - 1), outline="white", width=12)
    if is_lit:  # towards white, so that a dark fragment flashes too
        face = Image.blend(face, Image.new("RGBA", face.size, "white"), 0.45)
    else:
        face = ImageEnhance.Brightness(face.convert("RGB")).enhance(DIM).convert("RGBA")
    ImageDraw.Draw(face).ellipse((78, 78, side - 79, side - 79), "white" if is_lit else (12, 14, 20))
    label = text_image(letter, 78, (12, 14, 20) if is_lit else (190, 190, 190), font=font)
    face.alpha_composite(label, ((side - label.width) // 2, (side - label.height) // 2))
    mask = Image.new("L", face.size)
    ImageDraw.Draw(mask).ellipse((0, 0, side - 1, side - 1), 255)
    face.putalpha(mask)
    return Canvas(diameter + 0.006, diameter + 0.006, scale).paste((0, 0), face, (diameter, diameter)).image()


class Board(View):
    """Every texture of a game is made here, before its first trial."""

    def __init__(
        self,
        screen: Screen,
        box: Moving,
        flashes: Flashes,
        picture: Image.Image | None,
        *,
        letters: str,
        diameter: float,
        title: str,
        errors_label: str,
        max_errors: int,
    ) -> None:
        self._box, self._flashes = box, flashes
        self._time: float | None = None
        self.target: int | None = None
        self.n_found = self.n_errors = 0
        self.ringed: tuple[int, bool] | None = None  # the chosen ball, and whether it was right
        side, font = field_side(screen), screen.font
        width = min(0.54, screen.aspect - side - 0.12)
        self._tile = tile = width / _PER_ROW
        self.field_x, self.panel_x = -(width + 0.05) / 2, (side + 0.05) / 2
        self.below_panel: Point = (self.panel_x, -width / 2 - 0.13)
        whole = picture or Image.new("RGB", (3, 3))  # none is needed when nothing is drawn
        fragments = [_fragment(whole, index) for index in range(_PER_ROW**2)]

        def panel(canvas: Canvas) -> None:
            canvas.text((0, width / 2 + 0.05), title, 0.036)
            canvas.text((0, -width / 2 - 0.045), errors_label if max_errors else "", 0.022, FAINT)
            for index, fragment in enumerate(fragments):
                ghost = ImageEnhance.Brightness(fragment.convert("L")).enhance(0.28)
                canvas.paste(self._tile_at(index), ghost, (tile - 0.004, tile - 0.004))
                canvas.text(self._tile_at(index), letters[index], 0.3 * tile, INK)
            for place in self._dots:
                canvas.disc(place, dot, FAINT, outline=0.002)

        def piece(fragment: Image.Image, canvas: Canvas) -> None:
            canvas.paste((0, 0), fragment, (tile, tile))

        def ring(colour: Colour, canvas: Canvas) -> None:
            canvas.disc((0, 0), diameter + 0.03, colour, outline=0.009)

        step = min(0.04, width / max(max_errors, 1))
        dot, self._dots = (
            0.7 * step,
            [(step * (n - (max_errors - 1) / 2), -width / 2 - 0.08) for n in range(max_errors)],
        )
        self._walls = [  # four thin pictures cost a software renderer far less than one large one
            (screen.sprite(drawing(*size, partial(Canvas.box, centre=(0, 0), size=size, colour=PANEL))), place)
            for edge in (-side / 2 - 0.006, side / 2 + 0.006)
            for size, place in [
                ((side + 0.024, 0.012), (self.field_x, edge)),
                ((0.012, side), (self.field_x + edge, 0)),
            ]
        ]
        self._panel = screen.sprite(drawing(width, width + 0.2, panel, font))
        self._pieces = [screen.sprite(drawing(tile, tile, partial(piece, fragment))) for fragment in fragments]
        self._balls = [
            [screen.sprite(partial(_ball, fragment, letter, diameter, font, is_lit)) for is_lit in (False, True)]
            for fragment, letter in zip(fragments, letters)
        ]
        self._marker = screen.sprite(drawing(tile, tile, lambda c: c.box((0, 0), (tile, tile), CUE, outline=0.007)))
        self._error = screen.sprite(drawing(step, step, lambda c: c.disc((0, 0), dot, WRONG)))
        around = diameter + 0.04
        self._rings = [screen.sprite(drawing(around, around, partial(ring, c))) for c in (WRONG, RIGHT)]

    def banner(self, screen: Screen, text: str, *, large: bool = False) -> Text:
        return Text(screen, text, (self.field_x, 0) if large else self.below_panel, 0.07 if large else 0.028, CUE)

    def update(self, due: float) -> None:
        elapsed = due - (self._time or due)
        self._box.advance(elapsed if elapsed < 0.5 else 0)  # after a message, go on from where the balls were
        self._time = due

    def draw(self) -> None:
        for sprite, place in self._walls:
            sprite.draw(place)
        self._panel.draw((self.panel_x, 0))
        for index in range(self.n_found):
            self._pieces[index].draw(self._on_panel(self._tile_at(index)))
        for place in self._dots[: self.n_errors]:
            self._error.draw(self._on_panel(place))
        if self.target is not None:
            self._marker.draw(self._on_panel(self._tile_at(self.target)))
        places: Sequence[Point] = [(self.field_x + place.real, place.imag) for place in self._box.places]
        for index, (sprites, place) in enumerate(zip(self._balls, places)):
            sprites[index == self._flashes.lit].draw(place)
        if self.ringed:
            self._rings[self.ringed[1]].draw(places[self.ringed[0]])

    def _tile_at(self, index: int) -> Point:
        return (index % _PER_ROW - 1) * self._tile, (1 - index // _PER_ROW) * self._tile

    def _on_panel(self, place: Point) -> Point:
        return self.panel_x + place[0], place[1]

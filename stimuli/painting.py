"""Paint text and shapes into pictures, once, before they are needed."""

from collections.abc import Callable, Iterable
from functools import cache, lru_cache
from pathlib import Path

import matplotlib
from matplotlib.ft2font import FT2Font
from PIL import Image, ImageDraw, ImageFont

from bcicore.errors import UserError
from stimuli.screen import Point

Colour = tuple[int, int, int]
INK, FAINT, PANEL = (235, 238, 244), (140, 150, 168), (32, 39, 53)
CUE, RIGHT, WRONG = (255, 200, 60), (70, 200, 120), (240, 90, 80)
_OVERSAMPLING = 3  # Pillow draws shapes with hard edges


def font_file(chosen: str = "") -> str:
    """By default DejaVu Sans, which Matplotlib ships: Latin, Greek, Cyrillic and more on every system."""
    return chosen or str(Path(matplotlib.get_data_path()) / "fonts" / "ttf" / "DejaVuSans.ttf")


@cache
def _characters(font: str) -> frozenset[int]:
    try:
        return frozenset(FT2Font(font_file(font)).get_charmap())
    except (OSError, RuntimeError) as error:
        raise UserError(f"screen.font: {font} is not a font file that can be read ({error}).") from error


def check_font(font: str, texts: Iterable[str]) -> None:
    """Refuse text that would be shown as boxes."""
    missing = {c for text in texts for c in text if not c.isspace() and ord(c) not in _characters(font)}
    if missing:
        raise UserError(
            f"The font has no {' '.join(sorted(missing)[:12])}. Set screen.font to a .ttf or .otf file that does."
        )


@lru_cache(maxsize=32)
def face(font: str, size_px: int) -> ImageFont.FreeTypeFont:
    return ImageFont.truetype(font_file(font), max(size_px, 1))


def text_image(text: str, size_px: float, colour: Colour = INK, width_px: float = 0, font: str = "") -> Image.Image:
    """Centred text, wrapped to `width_px`. Nothing in it is read as markup."""
    typeface, lines = face(font, round(size_px)), []
    for paragraph in text.split("\n"):
        lines.append("")
        for word in paragraph.split(" "):
            if width_px and lines[-1] and typeface.getlength(f"{lines[-1]} {word}") > width_px:
                lines.append("")
            lines[-1] = f"{lines[-1]} {word}".lstrip()
    step = round(1.4 * size_px)
    size = (_even(max(typeface.getlength(line) for line in lines) + 4), _even(step * len(lines)))
    image = Image.new("RGBA", size, (*colour, 0))
    for row, line in enumerate(lines):
        ImageDraw.Draw(image).text((size[0] / 2, step * (row + 0.5)), line, colour, typeface, anchor="mm")
    return image


class Canvas:
    """Shapes with smooth edges, in screen heights from the picture's centre."""

    def __init__(self, width: float, height: float, scale: float, font: str = "") -> None:
        self._size = (_even(width * scale), _even(height * scale))
        self._scale, self._font = scale * _OVERSAMPLING, font
        self._image = Image.new("RGBA", (self._size[0] * _OVERSAMPLING, self._size[1] * _OVERSAMPLING))
        self._draw = ImageDraw.Draw(self._image)

    def box(self, centre: Point, size: Point, colour: Colour, *, outline: float = 0, corner: float = 0) -> "Canvas":
        """Filled, or with `outline` a frame of that thickness inside the box."""
        bounds, radius = self._bounds(centre, size), corner * self._scale
        if outline:
            self._draw.rounded_rectangle(bounds, radius, outline=colour, width=self._px(outline))
        else:
            self._draw.rounded_rectangle(bounds, radius, colour)
        return self

    def disc(self, centre: Point, diameter: float, colour: Colour, *, outline: float = 0) -> "Canvas":
        bounds = self._bounds(centre, (diameter, diameter))
        self._draw.ellipse(bounds, None if outline else colour, colour, self._px(outline))
        return self

    def line(self, points: Iterable[Point], thickness: float, colour: Colour) -> "Canvas":
        self._draw.line([self._at(point) for point in points], colour, self._px(thickness), joint="curve")
        return self

    def polygon(self, points: Iterable[Point], colour: Colour) -> "Canvas":
        self._draw.polygon([self._at(point) for point in points], colour)
        return self

    def text(self, centre: Point, text: str, size: float, colour: Colour = INK, width: float = 0) -> "Canvas":
        return self.paste(centre, text_image(text, size * self._scale, colour, width * self._scale, self._font))

    def paste(self, centre: Point, image: Image.Image, size: Point | None = None) -> "Canvas":
        if size:
            image = image.resize((self._px(size[0]), self._px(size[1])), Image.Resampling.LANCZOS)
        x, y = self._at(centre)
        self._image.alpha_composite(image.convert("RGBA"), (round(x - image.width / 2), round(y - image.height / 2)))
        return self

    def image(self) -> Image.Image:
        return self._image.resize(self._size, Image.Resampling.BOX)

    def _px(self, length: float) -> int:
        return max(round(length * self._scale), 1)

    def _at(self, point: Point) -> Point:
        return self._image.width / 2 + point[0] * self._scale, self._image.height / 2 - point[1] * self._scale

    def _bounds(self, centre: Point, size: Point) -> tuple[float, float, float, float]:
        left, top = self._at((centre[0] - size[0] / 2, centre[1] + size[1] / 2))
        return left, top, left + max(size[0] * self._scale - 1, 0), top + max(size[1] * self._scale - 1, 0)


def drawing(
    width: float, height: float, paint: Callable[[Canvas], object], font: str = ""
) -> Callable[[float], Image.Image]:
    """What `Screen.sprite` takes, for a picture that `paint` puts on a canvas of this size."""

    def render(scale: float) -> Image.Image:
        canvas = Canvas(width, height, scale, font)
        paint(canvas)
        return canvas.image()

    return render


def _even(length: float) -> int:
    """An even size puts a centred picture's pixels on the screen's, which keeps it sharp."""
    return max(2 * round(length / 2), 2)

"""Words on the screen."""

from stimuli.painting import INK, Colour, text_image
from stimuli.screen import Point, Screen, View


class Text(View):
    def __init__(
        self, screen: Screen, text: str, place: Point = (0, 0), size: float = 0.04, colour: Colour = INK
    ) -> None:
        width = min(1.15, 0.9 * screen.aspect)
        self._place = place
        self._sprite = screen.sprite(lambda px: text_image(text, size * px, colour, width * px, screen.font))

    def draw(self) -> None:
        self._sprite.draw(self._place)

"""Words on the screen."""

import re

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


def fill(template: str, **values: object) -> str:
    """Put values where a text has {name}. Any other braces are just text."""
    return re.sub(r"\{(\w+)\}", lambda found: str(values.get(found[1], found[0])), template)

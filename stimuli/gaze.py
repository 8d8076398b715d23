"""The gaze task's display, in centimetres from the centre of the square."""

from bcicore.errors import UserError
from stimuli.painting import FAINT, INK, WRONG, Canvas, drawing
from stimuli.screen import Point, Screen, View

_ESTIMATE = (90, 170, 255)


class Outline(View):
    """The square with a cross at each corner, to line the LED frame up with."""

    def __init__(self, screen: Screen, side_cm: float, margin_cm: float) -> None:
        if screen.from_cm(side_cm + margin_cm) > min(screen.aspect, 1):
            raise UserError(
                f"leds.side_cm: a square of {side_cm:g} cm and its lights do not fit on a screen that is "
                f"{1 / screen.from_cm(1):.1f} cm high. Check screen.width_cm, or make the square smaller."
            )
        half = screen.from_cm(side_cm) / 2

        def paint(canvas: Canvas) -> None:
            canvas.box((0, 0), (2 * half + 0.002, 2 * half + 0.002), FAINT, outline=0.002)
            for x, y in [(-half, half), (half, half), (half, -half), (-half, -half)]:
                canvas.line([(x - 0.03, y), (x + 0.03, y)], 0.003, INK).line([(x, y - 0.03), (x, y + 0.03)], 0.003, INK)

        self._sprite = screen.sprite(drawing(2 * half + 0.07, 2 * half + 0.07, paint))

    def draw(self) -> None:
        self._sprite.draw()


class Dots(View):
    """The red target and the blue estimate, which glides to each new place."""

    def __init__(self, screen: Screen) -> None:
        self._per_cm, self._ease = screen.from_cm(1), min(12 * screen.period_s, 1)
        self.target: Point | None = None
        self.estimate: Point | None = None
        self._shown_at: Point | None = None
        size = 0.8 * self._per_cm
        self._target = screen.sprite(drawing(size, size, lambda canvas: canvas.disc((0, 0), 0.9 * size, WRONG)))
        self._estimate = screen.sprite(drawing(size, size, lambda canvas: canvas.disc((0, 0), 0.9 * size, _ESTIMATE)))

    def update(self, due: float) -> None:
        if self.estimate and self._shown_at:
            (x, y), (to_x, to_y) = self._shown_at, self.estimate
            self._shown_at = x + self._ease * (to_x - x), y + self._ease * (to_y - y)
        else:
            self._shown_at = self.estimate

    def draw(self) -> None:
        for sprite, place in [(self._target, self.target), (self._estimate, self._shown_at)]:
            if place:
                sprite.draw((place[0] * self._per_cm, place[1] * self._per_cm))

"""The real screen: a PsychoPy window."""

import os
import sys
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from PIL.Image import Image

from bcicore.clock import Clock
from bcicore.errors import UserError
from stimuli.refresh import measure_refresh_hz
from stimuli.screen import BACKGROUND, Point, Screen, Sprite, View

_SOFTWARE_RENDERERS = ("llvmpipe", "softpipe", "swrast", "gdi generic", "software")
_NO_WINDOW = "To run with no window, add --fast (with --source sim or replay)."


class _Picture(Sprite):
    """An ImageStim whose drawing is recorded once, as a display list. Playing that back takes half the time."""

    def __init__(self, window: Any, image: Image, pixels_per_height: float) -> None:
        from psychopy import visual
        from pyglet import gl

        self._gl, self._aspect = gl, window.size[0] / window.size[1]
        size = (image.width / pixels_per_height, image.height / pixels_per_height)
        self._stim = visual.ImageStim(window, image, size=size, interpolate=True, autoLog=False)
        gl.glPushMatrix()
        gl.glScalef(0, 0, 1)
        self._stim.draw()  # unseen: its first draw makes a list of its own, which cannot be done inside ours
        gl.glPopMatrix()
        self._recorded = gl.glGenLists(1)  # a few bytes, which are freed with the window
        gl.glNewList(self._recorded, gl.GL_COMPILE)
        self._stim.draw()
        gl.glEndList()

    def draw(self, place: Point = (0, 0), angle_deg: float = 0) -> None:
        # Setting a stimulus's pos makes PsychoPy rebuild it, at about 0.7 ms each. Moving the frame is free.
        gl = self._gl
        gl.glPushMatrix()
        gl.glTranslatef(2 * place[0] / self._aspect, 2 * place[1], 0)
        if angle_deg:
            gl.glScalef(1 / self._aspect, 1, 1)
            gl.glRotatef(angle_deg, 0, 0, 1)
            gl.glScalef(self._aspect, 1, 1)
        gl.glCallList(self._recorded)
        gl.glPopMatrix()


class Window(Screen):
    """Measures its refresh rate. With no vertical sync it paces frames at `refresh_hz`, and says so."""

    draws = True

    def __init__(
        self,
        clock: Clock,
        refresh_hz: float,
        width_cm: float,
        distance_cm: float,
        *,
        number: int = 0,
        size_px: Sequence[int] = (),
    ) -> None:
        super().__init__(clock, refresh_hz, width_cm, distance_cm)
        self._pressed: list[str] = []
        self._pointer: Point | None = None
        self._window, screen_width_px = self._open(number, size_px)
        self._width_cm *= size_px[0] / screen_width_px if size_px else 1
        self.size_px = (int(self._window.size[0]), int(self._window.size[1]))  # true pixels, also on HiDPI
        self._listen()

        from pyglet import gl

        self._finish_drawing = gl.glFinish
        is_software = any(name in gl.gl_info.get_renderer().lower() for name in _SOFTWARE_RENDERERS)
        flips = np.array([self._flip() for _ in range(40 if is_software else 200)])[20:]
        measured = None if is_software else measure_refresh_hz(flips)
        self.pacing = "vertical sync" if measured else "software"
        self.refresh_hz = measured or refresh_hz
        self._swap_s = min(float(np.median(np.diff(flips))), self.period_s / 2)
        self._slot = clock.now()

    def sprite(self, paint: Callable[[float], Image]) -> Sprite:
        return _Picture(self._window, paint(self.size_px[1]), self.size_px[1])

    def keys(self) -> list[str]:
        pressed, self._pressed = self._pressed, []
        return pressed

    def pointer(self) -> Point | None:
        moved_to, self._pointer = self._pointer, None
        return moved_to

    def close(self) -> None:
        self._window.close()

    def _open(self, number: int, size_px: Sequence[int]) -> tuple[Any, int]:
        if sys.platform == "linux" and not os.environ.get("DISPLAY"):
            raise UserError(f"There is no display to open a window on (DISPLAY is not set). {_NO_WINDOW}")
        try:
            from psychopy import logging, visual

            logging.console.setLevel(logging.ERROR)
            import pyglet

            screens = pyglet.canvas.get_display().get_screens()
            if number >= len(screens):
                raise UserError(f"screen.number is {number}, but the screens here are 0 to {len(screens) - 1}.")
            window = visual.Window(
                size=tuple(size_px) or (screens[number].width, screens[number].height),
                screen=number,
                fullscr=not size_px,
                allowGUI=bool(size_px),
                units="height",
                color=BACKGROUND,
                colorSpace="rgb255",
                checkTiming=False,  # its own measurement falls back to 60 Hz in silence
                autoLog=False,
                title="psybci",
            )
        except UserError:
            raise
        except Exception as error:  # pyglet has many, and none in common
            raise UserError(f"The window cannot be opened ({error!r}). {_NO_WINDOW}") from error
        return window, screens[number].width

    def _listen(self) -> None:
        from pyglet.window import key

        def press(name: str) -> bool:
            self._pressed.append(name)
            return True  # handled: pyglet must not close the window under the session

        def move(x: int, y: int, *_: int) -> None:
            width, height = self._window.winHandle.get_size()
            self._pointer = (x - width / 2) / height, y / height - 0.5

        self._window.winHandle.push_handlers(
            on_mouse_motion=move,
            on_key_press=lambda symbol, _: press(key.symbol_string(symbol).lower().lstrip("_")),
            on_mouse_press=lambda *_: press("click"),
            on_close=lambda: press("escape"),
        )

    def _flip(self) -> float:
        self._window.flip()
        return self.clock.now()

    def _present(self, views: Sequence[View], due: float) -> float:
        for view in views:
            view.draw()
        if self.pacing == "vertical sync":
            self._slot = self._flip()
            return self._slot
        self._finish_drawing()
        self.clock.wait_until(due - self._swap_s)
        time = self._flip()
        self._slot = due + max(round((time - due) / self.period_s), 0) * self.period_s
        return time

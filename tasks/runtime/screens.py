"""Open the screen that the parameters describe."""

from bcicore.clock import LslClock, VirtualClock
from stimuli.screen import Screen
from stimuli.window import Window
from tasks.runtime.console import tell
from tasks.runtime.parameters import TaskParameters


def open_screen(parameters: TaskParameters, *, fast: bool = False) -> Screen:
    given = parameters.screen
    geometry = given.refresh_hz, given.width_cm, given.distance_cm
    if fast:
        screen = Screen(VirtualClock(), *geometry)
    else:
        tell("Opening the window...")
        screen = Window(LslClock(), *geometry, number=given.number, size_px=given.size_px)
    if screen.pacing == "software":
        tell(
            f"This screen has no steady vertical sync. Frames are paced in software at {screen.refresh_hz:g} Hz, "
            "which is good for a rehearsal only. For a participant, turn vertical sync on and variable refresh off."
        )
    screen.font, screen.lag_s = given.font, given.lag_ms / 1000
    return screen

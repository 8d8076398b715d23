"""Things that happen during a session."""

from collections.abc import Iterable
from dataclasses import dataclass

GAP = "BAD_gap"  # MNE leaves out stretches whose annotation starts with BAD
NOT_A_NUMBER = "BAD_nan"
DROPPED_FRAME = "dropped_frame"
MAX_LAG_S = 0.35

# What each kind of event means, for the events sidecar. A kind's position is its integer code.
COMMON_EVENTS = {
    GAP: "Samples that never arrived, filled with the last value that did",
    NOT_A_NUMBER: "Samples that were not numbers, filled with the last value that was",
    DROPPED_FRAME: "The screen kept a frame for too long; the duration is the excess",
    "phase": "A phase of the session starts",
    "trial": "A trial starts",
    "message": "A message appears",
    "pause": "The task is paused; the stimulus column gives the reason",
    "resume": "The task goes on after a pause",
    "device": "A device failed or came back",
}


def event_codes(kinds: Iterable[str]) -> dict[str, int]:
    return {kind: code for code, kind in enumerate(kinds, start=1)}


@dataclass
class Event:
    """`time` is set by the flip or sound that shows the event, and `sample` once the EEG has got that far."""

    kind: str
    stimulus: str = ""
    duration_s: float = 0.0
    trial: int | None = None
    time: float | None = None
    sample: int | None = None
    lag_s: float = 0.0  # from `time` until the stimulus shows in the EEG, as the rig was measured

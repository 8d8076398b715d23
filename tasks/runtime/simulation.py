"""A simulated participant for a lab's own task."""

from collections.abc import Callable
from typing import Any

import numpy as np

from bcicore.acquisition.simulated import SimulatedEeg, bumps
from bcicore.acquisition.source import Participant


def evoked_by(
    goal: Any, electrode: str = "Pz", latency_s: float = 0.35, microvolts: float = 15
) -> Callable[[SimulatedEeg, Any, float], Participant]:
    """For `Task.simulate`: someone who responds with this wave to each `Session.attend(goal)`."""

    def simulate(head: SimulatedEeg, _: Any, snr: float) -> Participant:
        wave = bumps(head.info.srate, latency_s + 0.3, [(latency_s, 0.06, snr * microvolts)])
        response = np.outer(wave, head.pattern(electrode, 0.06))

        class Responder(Participant):
            def attend(self, attended: Any, time: float) -> None:
                if attended == goal:
                    head.evoke(time, response)

        return Responder()

    return simulate

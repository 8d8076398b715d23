"""The targets, and the cursor's path among them. The screen runs from -1 to 1 both ways."""

from dataclasses import dataclass

import numpy as np

from bcicore.arrays import Array
from tasks.cursor.parameters import Cursor

_ALONG = 0.45  # from the middle of an edge to each of its two targets


@dataclass(frozen=True)
class Target:
    name: str
    place: tuple[float, float]  # on the edge; what adaptation aims for
    box: tuple[float, float, float, float]  # left, bottom, right, top

    def contains(self, point: Array) -> bool:
        return bool(self.box[0] <= point[0] <= self.box[2] and self.box[1] <= point[1] <= self.box[3])


def targets_for(mode: str, rules: Cursor) -> list[Target]:
    edges = {"left": (-1, 0), "right": (1, 0)} if mode != "vertical" else {}
    edges |= {"down": (0, -1), "up": (0, 1)} if mode != "horizontal" else {}
    targets = []
    for edge, (x, y) in edges.items():
        ends = ("down", "up") if x else ("left", "right")
        for name, along in zip([f"{edge}-{end}" for end in ends], (-_ALONG, _ALONG)) if mode == "2d" else [(edge, 0.0)]:
            span = along - rules.target_length / 2, along + rules.target_length / 2
            depth = sorted([(x + y) * (1 - rules.target_depth), x + y])
            box = (depth[0], span[0], depth[1], span[1]) if x else (span[0], depth[0], span[1], depth[1])
            targets.append(Target(name, (x or along, y or along), box))
    return targets


def step(position: Array, control: Array, mode: str, rules: Cursor, pull: Array | None = None) -> Array:
    """The position after one update. `pull` is the direction of assistance, if there is any."""
    velocity = control if pull is None else (1 - rules.assistance) * control + rules.assistance * pull
    axes = np.array([mode != "vertical", mode != "horizontal"])
    return (position + velocity * axes * rules.speed * rules.update_ms / 1000).clip(-1, 1)


def towards(place: tuple[float, float], position: Array) -> Array:
    away = np.array(place) - position
    return away / max(float(np.hypot(*away)), 1e-9)

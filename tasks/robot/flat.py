"""The simulated flat, and paths through it. Lengths are in metres."""

from functools import cache

import numpy as np
from scipy.sparse import coo_array
from scipy.sparse.csgraph import dijkstra

from bcicore.arrays import Array

ROBOT_RADIUS_M = 0.22
START = (4.0, 0.8, 90.0)  # x, y and heading in degrees: in the hall, facing up
ROOMS = {"kitchen": (1.4, 1.2), "bedroom": (6.6, 1.2), "living room": (4.0, 4.3)}
WALLS = [  # from (x0, y0) to (x1, y1); the doors are 1.2 m wide
    *[(0.0, 0.0, 8.0, 0.0), (0.0, 5.6, 8.0, 5.6), (0.0, 0.0, 0.0, 5.6), (8.0, 0.0, 8.0, 5.6)],
    *[(0.0, 3.0, 3.4, 3.0), (4.6, 3.0, 8.0, 3.0)],
    *[(2.8, 0.0, 2.8, 0.8), (2.8, 2.0, 2.8, 3.0), (5.2, 0.0, 5.2, 0.8), (5.2, 2.0, 5.2, 3.0)],
]
_CELL_M = 0.1
_SHAPE = (81, 57)
_ENDS = np.array(WALLS).reshape(-1, 2, 2)


def clearance(points: Array) -> Array:
    """The distance from each point (..., 2) to the nearest wall. Walls run along the axes."""
    points = np.asarray(points)[..., None, :]
    return np.linalg.norm(points - points.clip(_ENDS[:, 0], _ENDS[:, 1]), axis=-1).min(axis=-1)


def is_clear(start: Array, end: Array, margin_m: float = 0.0) -> bool:
    """Whether the robot can drive straight from one point to the other."""
    return bool(clearance(np.linspace(start, end, 80)[1:]).min() >= ROBOT_RADIUS_M + margin_m)


def distance_to(room: str, point: Array) -> float:
    """The length of the best path, with stretches near a wall counting as longer."""
    return float(_routes(room)[0][_cell(point)])


def plan_path(start: Array, room: str) -> list[Array]:
    """The corners of a path to a room's centre, without the start."""
    cells, previous = [_cell(start)], _routes(room)[1]
    while previous[cells[-1]] >= 0:
        cells.append(previous[cells[-1]])
    points = list(np.transpose(np.unravel_index(cells, _SHAPE)) * _CELL_M)
    corners, here = [], np.asarray(start)
    while points:
        furthest = min(1, len(points) - 1)
        while furthest + 1 < len(points) and is_clear(here, points[furthest + 1], 0.1):
            furthest += 1
        here, points = points[furthest], points[furthest + 1 :]
        corners.append(here)
    return corners


def _cell(point: Array) -> int:
    index = np.round(np.asarray(point) / _CELL_M).astype(int)
    return int(np.ravel_multi_index(tuple(index), _SHAPE, mode="clip"))


@cache
def _routes(room: str) -> tuple[Array, Array]:
    """For every cell, the cost of reaching the room and the next cell on the way."""
    grid = np.indices(_SHAPE).reshape(2, -1).T
    room_m = clearance(grid * _CELL_M)
    cost = np.where(room_m < ROBOT_RADIUS_M + 0.03, 1000, 1 + 8 * (0.55 - room_m).clip(0))
    starts, ends, weights = [], [], []
    for step in np.array([(1, 0), (0, 1), (1, 1), (1, -1)]):
        inside = np.flatnonzero(((grid + step >= 0) & (grid + step < _SHAPE)).all(axis=1))
        starts.append(inside)
        ends.append(np.ravel_multi_index(tuple((grid[inside] + step).T), _SHAPE))
        weights.append(_CELL_M * np.linalg.norm(step) * (cost[inside] + cost[ends[-1]]) / 2)
    edges = np.concatenate(starts).astype(np.int32), np.concatenate(ends).astype(np.int32)
    graph = coo_array((np.concatenate(weights), edges), shape=(len(grid), len(grid)))
    return dijkstra(graph, directed=False, indices=_cell(np.array(ROOMS[room])), return_predecessors=True)

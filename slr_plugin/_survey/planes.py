"""Half-spaces, which stand for a rare region near its likeliest point."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import optimize

from .._arrays import Floats


@dataclass(frozen=True, eq=False)
class Plane:
    """The half-space direction·y > distance, for a unit vector."""

    direction: Floats
    distance: float

    def depth(self, y: Floats) -> Floats:
        return self.direction @ y - self.distance


def depth_behind(planes: Sequence[Plane], y: Floats) -> Floats:
    """How far each point lies within any of the half-spaces; negative if it is in none."""
    return np.max([np.full(y.shape[1], -np.inf), *(plane.depth(y) for plane in planes)], axis=0)


def nearest_behind(planes: Sequence[Plane], depth: float = 0.0) -> Floats | None:
    """The shortest vector that lies so deep in every half-space, by Lawson and Hanson's reduction.

    None if they have no point in common within the reach of floats.
    """
    rows = np.array([np.append(each.direction, each.distance + depth) for each in planes])
    last = np.eye(rows.shape[1])[-1]
    residual = optimize.nnls(rows.T, last, maxiter=1000)[0] @ rows - last
    return -residual[:-1] / residual[-1] if -residual[-1] > 38**-2 else None


def unit(vector: Floats) -> Floats:
    vector = vector / np.abs(vector).max() if vector.any() else np.ones_like(vector)
    return vector / np.linalg.norm(vector)

"""The likeliest points of a tail, by the margin's gradient."""

import math
from collections.abc import Callable

import numpy as np
from scipy import special

from .._arrays import Floats
from .._survey.planes import Plane, nearest_behind, unit
from .roots import END
from .sample import Margin, Mode

# In scores: the difference for a gradient, the longest step, and the step at which a path ends.
_DIFFERENCE, _LONGEST, _ARRIVED = 1e-3, 3.0, 0.05
_MOST_STEPS = 12
# A point this near to the edge of the tail is on it.
NEAR = 0.5


class Path:
    """Hasofer, Lind, Rackwitz and Fiessler's steps, to the nearest point of the tangent plane.

    All planes since the last point inside the tail count, which finds a corner too.
    """

    def __init__(self, y: Floats) -> None:
        self.y, self.is_running, self._gap = y, True, math.inf
        self._planes: list[Plane] = []
        # The tangent plane at the start, if that is on the edge.
        self.first_plane: Plane | None = None

    def step(self, excess: float, gradient: Floats) -> None:
        slope = np.linalg.norm(gradient)
        self._gap = excess / slope
        if not (slope < math.inf and abs(self._gap) < math.inf):
            self.is_running, self._gap = False, math.inf
            return
        plane = Plane(-gradient / slope, self._gap - gradient @ self.y / slope)
        if not self._planes and abs(self._gap) < NEAR:
            self.first_plane = plane
        self._planes = [plane, *self._planes] if excess > 0 else [plane]
        corner = nearest_behind(self._planes) if self._planes[1:] and plane.distance > 0 else None
        move = (plane.direction * plane.distance if corner is None else corner) - self.y
        length = np.linalg.norm(move)
        self.y = self.y + move * min(1, _LONGEST / length)
        self.is_running = bool(length > _ARRIVED and np.linalg.norm(self.y) < END)

    def mode(self) -> Mode | None:
        """None if the path has not ended on the edge."""
        if not abs(self._gap) < NEAR:
            return None
        direction, beta = self._planes[0].direction, self._planes[0].distance
        if beta > 0:
            direction, beta = unit(self.y), float(np.linalg.norm(self.y))
        # A little more width than the plane needs, for an edge that bends towards the origin.
        width = np.full(len(self.y), math.sqrt(1 + 1 / len(self.y)))
        return Mode(direction, beta, width, special.ndtr(-beta))


def follow(
    margin: Margin, t: float, starts: Floats, is_new: Callable[[Floats], bool]
) -> list[Path]:
    """A path from each start, until it ends or comes to a known place. A step is one round."""
    paths, d = [Path(start) for start in starts.T], margin.dimension
    for _ in range(_MOST_STEPS):
        if not (running := [path for path in paths if path.is_running]):
            break
        y = np.array([path.y for path in running]).T[:, :, None]
        y = y + _DIFFERENCE * np.eye(d, d + 1, 1)[:, None]
        found = margin(y.reshape(d, -1))[0].reshape(-1, d + 1)
        for path, values in zip(running, found, strict=True):
            path.step(values[0] - t, (values[1:] - values[0]) / _DIFFERENCE)
            path.is_running &= is_new(path.y)
    return paths


def onto_the_edge(margin: Margin, t: float, y: Floats) -> Floats:
    """Points of the tail, moved towards the origin until they are just inside it."""
    low, high, lengths = np.zeros(y.shape[1]), np.ones(y.shape[1]), np.linalg.norm(y, axis=0)
    while ((high - low) * lengths > NEAR / 2).any():
        middle = (low + high) / 2
        is_in = margin(y * middle)[0] <= t
        low, high = np.where(is_in, low, middle), np.where(is_in, middle, high)
    return y * high

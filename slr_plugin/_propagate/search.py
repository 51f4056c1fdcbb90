"""Find the modes of a tail: design points by the margin's gradient, or else descent by levels."""

import math
from dataclasses import replace

import numpy as np
from scipy import optimize, special

from .._arrays import Floats
from .points import Mode, Nodes
from .roots import END
from .sample import Margin

# Scouts are drawn from ever wider normals: from the first two always, then until so many fail.
_WIDTHS, _SCOUTS, _ENOUGH = (2.0, 3.0, 4.5, 7.0), 128, 6
# A mode explains the points that are no further than this in front of its tangent plane.
_SLACK = 0.5
# The starts of one batch lie at a cosine below this to each other.
_STARTS, _APART = 4, 0.5
# Of the search for a design point, in scores: the difference for a gradient, the longest step, and
# the step at which it has arrived.
_DIFFERENCE, _LONGEST, _ARRIVED, _MOST_STEPS = 1e-3, 3.0, 0.05, 12
# Design points that are nearer to each other than this are one.
_SAME = 0.7
# Each level keeps this share of its points. A descent ends after so many without progress.
_ELITE, _PATIENCE, _MOST_LEVELS = 0.2, 3, 40


class Search:
    """The modes of margin ≤ t. A point that they do not explain starts a search for another."""

    def __init__(self, margin: Margin, t: float, plain: Nodes) -> None:
        self._margin, self.t = margin, t
        self.modes: list[Mode] = []
        # Tangent planes at the edge of the tail, as rows of a unit normal and a distance.
        self._planes = np.empty((0, margin.dimension + 1))
        self._settled: set[Mode] = set()
        # The probability of the modes that are thought to be left.
        self.doubt = 0.0
        y, values = [plain.y[:, :_SCOUTS]], [plain.values[:_SCOUTS]]
        for k, width in enumerate(_WIDTHS):
            if k < 2 or np.count_nonzero(values[-1] <= t) < _ENOUGH:
                half = margin.generator(3, k).standard_normal((margin.dimension, _SCOUTS // 2))
                y.append(width * np.hstack([half, -half]))
                values.append(margin(y[-1])[0])
        self.scouts = np.hstack(y), np.concatenate(values)
        self.consider(*self.scouts)
        if not self.modes:
            self._descend(np.zeros(margin.dimension))

    def consider(self, y: Floats, values: Floats) -> bool:
        """Search from these points for as long as modes turn up. Tells whether any did."""
        before, is_open = len(self.modes), np.ones(len(values), bool)
        while len(order := self._suspects(y, values, is_open)):
            if len(self.modes) >= 2 * self._margin.dimension + 8:
                self.doubt = len(order) * float(np.mean([mode.mass for mode in self.modes]))
                break
            known, starts = len(self.modes), _spread_out(y, order, max(_STARTS, len(self.modes)))
            is_open[starts] = False
            self._search_from(y[:, starts], values[starts])
            if len(self.modes) == known:
                break
        return len(self.modes) > before

    def settle(self, y: Floats) -> bool:
        """Fit a normal to the tail itself, from the mode nearest to y, if that was not yet done."""
        mode = min(self.modes, key=lambda mode: float(np.linalg.norm(y - mode.centre)))
        if mode in self._settled:
            return False
        self._settled.add(mode)
        if not self._descend(mode.centre):
            return False
        # The tangent plane may have overrated it by far, and the fit knows better.
        fitted = self.modes[-1]
        revised = replace(mode, width=fitted.width, mass=min(mode.mass, fitted.mass) / 4)
        self.modes[self.modes.index(mode)] = revised
        self._settled.add(revised)
        return True

    def _is_explained(self, y: Floats) -> np.ndarray:
        return (self._planes[:, :-1] @ y > self._planes[:, -1:] - _SLACK).any(axis=0)

    def _suspects(self, y: Floats, values: Floats, is_open: np.ndarray) -> np.ndarray:
        """Points in the tail behind no plane, nearest first; then those whose margin is too low.

        It is too low if its rank belongs to points much deeper behind the planes of the modes.
        """
        is_stray = (values <= self.t) & ~self._is_explained(y)
        if self.modes:
            depth = np.max([mode.direction @ y - mode.beta for mode in self.modes], axis=0)
            surprise = np.empty(len(values))
            surprise[np.lexsort((-depth, values))] = np.sort(depth)[::-1]
            surprise = (surprise - depth) * (values < np.median(values))
        else:
            surprise = 1.0 + (-values).argsort().argsort()
        order = np.lexsort((np.where(is_stray, np.linalg.norm(y, axis=0), -surprise), ~is_stray))
        return order[(is_open & (is_stray | (surprise > _SLACK)))[order]]

    def _search_from(self, y: Floats, values: Floats) -> None:
        is_stray = (values <= self.t) & ~self._is_explained(y)
        y = y.copy()
        y[:, is_stray] = self._edges(y[:, is_stray])
        paths = [_Path(start) for start in y.T]
        for _ in range(_MOST_STEPS):
            if running := [path for path in paths if path.is_running]:
                for path, *found in zip(running, *self._tangents(running), strict=True):
                    path.step(*found)
                    path.is_running &= self._is_new(path.y)
        for path, stray in zip(paths, is_stray, strict=True):
            if (mode := path.mode()) is not None and self._is_new(path.y):
                self._take(mode)
            if stray and path.starts_on_edge:
                self._planes = np.vstack([self._planes, path.first_plane])
        # Where the margin jumps into the tail, its gradient tells nothing of the way.
        for path, start, stray in zip(paths, y.T, is_stray, strict=True):
            is_lost = stray and not (path.starts_on_edge and path.mode())
            if is_lost and not self._is_explained(start[:, None])[0]:
                self._descend(start)

    def _is_new(self, y: Floats) -> bool:
        return all(np.linalg.norm(y - m.beta * m.direction) > _SAME for m in self.modes)

    def _take(self, mode: Mode) -> None:
        self.modes.append(mode)
        self._planes = np.vstack([self._planes, np.r_[mode.direction, mode.beta]])

    def _edges(self, y: Floats) -> Floats:
        """Points of the tail, moved towards the origin until they are just inside it."""
        low, high, lengths = np.zeros(y.shape[1]), np.ones(y.shape[1]), np.linalg.norm(y, axis=0)
        while ((high - low) * lengths > _SLACK / 2).any():
            middle = (low + high) / 2
            is_in = self._margin(y * middle)[0] <= self.t
            low, high = np.where(is_in, low, middle), np.where(is_in, middle, high)
        return y * high

    def _tangents(self, paths: list["_Path"]) -> tuple[Floats, Floats]:
        """The margin over t and its gradient on each path, in one round."""
        d = self._margin.dimension
        y = np.array([path.y for path in paths]).T[:, :, None]
        y = y + _DIFFERENCE * np.eye(d, d + 1, 1)[:, None]
        values = self._margin(y.reshape(d, -1))[0].reshape(len(paths), -1)
        return values[:, 0] - self.t, (values[:, 1:] - values[:, :1]) / _DIFFERENCE

    def _descend(self, centre: Floats) -> bool:
        """The cross-entropy method: fit a normal to the lowest margins, and draw from that."""
        d, width, lowest, idle = len(centre), 1.0, math.inf, 0
        rng = self._margin.generator(4, len(self._settled))
        for _ in range(_MOST_LEVELS):
            half = rng.standard_normal((d, max(_SCOUTS, 10 * d)))
            draws = np.hstack([half, -half])
            y = centre[:, None] + width * draws
            values, weights = self._margin(y)
            level = np.quantile(values, _ELITE, method="lower")
            lowest, idle = (level, 0) if level < lowest or level <= self.t else (lowest, idle + 1)
            is_elite = (values < level) | (values <= self.t)
            if idle > _PATIENCE or not is_elite.any():
                return False
            logs = np.log(weights) + 0.5 * (draws**2 - y**2).sum(axis=0) + d * math.log(width)
            mass = math.exp(special.logsumexp(logs[is_elite])) / len(values)
            before = centre
            centre, width, is_whole = _fit(y[:, is_elite], logs[is_elite])
            if level <= self.t and (is_whole or np.linalg.norm(centre - before) < _SAME):
                break
        if not (values <= self.t).any():
            return False
        beta = float(np.linalg.norm(centre))
        self._take(mode := Mode(centre / beta, beta, width, mass))
        self._settled.add(mode)
        return True


class _Path:
    """Hasofer, Lind, Rackwitz and Fiessler's steps to the nearest point of the tangent plane.

    The planes that were met since the last point in the tail all count, which finds a corner.
    """

    def __init__(self, y: Floats) -> None:
        self.y, self.is_running, self._gap = y, True, math.inf
        self._planes: list[Floats] = []
        self.first_plane: Floats | None = None
        self.starts_on_edge = False

    def step(self, excess: float, gradient: Floats) -> None:
        slope = np.linalg.norm(gradient)
        self._gap = excess / slope
        if not (slope < math.inf and abs(self._gap) < math.inf):
            self.is_running, self._gap = False, math.inf
            return
        plane = np.r_[-gradient / slope, self._gap - gradient @ self.y / slope]
        if self.first_plane is None:
            self.first_plane, self.starts_on_edge = plane, abs(self._gap) < _SLACK
        self._planes = [plane, *self._planes] if excess > 0 else [plane]
        move = _nearest(np.array(self._planes)) - self.y
        length = np.linalg.norm(move)
        self.y = self.y + move * min(1, _LONGEST / length)
        self.is_running = length > _ARRIVED and np.linalg.norm(self.y) < END

    def mode(self) -> Mode | None:
        """None if the path has not ended near the edge of the tail."""
        if not abs(self._gap) < _SLACK:
            return None
        direction, beta = self._planes[0][:-1], self._planes[0][-1]
        if beta > 0:
            direction, beta = self.y / np.linalg.norm(self.y), np.linalg.norm(self.y)
        return Mode(direction, float(beta), math.sqrt(1 + 1 / len(self.y)), special.ndtr(-beta))


def _nearest(planes: Floats) -> Floats:
    """The point of least norm behind all planes (Lawson and Hanson), or else on the first."""
    if len(planes) > 1 and planes[0, -1] > 0:
        target = np.eye(1, planes.shape[1], planes.shape[1] - 1)[0]
        residual = planes.T @ optimize.nnls(planes.T, target)[0] - target
        if -residual[-1] > END**-2:
            return -residual[:-1] / residual[-1]
    return planes[0, :-1] * planes[0, -1]


def _spread_out(y: Floats, order: np.ndarray, count: int) -> list[int]:
    """The first few in that order whose directions differ."""
    chosen: list[int] = []
    units = y / np.linalg.norm(y, axis=0)
    while len(order) and len(chosen) < count:
        chosen.append(order[0])
        order = order[units[:, order[0]] @ units[:, order] < _APART]
    return chosen


def _fit(y: Floats, logs: Floats) -> tuple[Floats, float, bool]:
    """The centre and the width across, and whether the weights could be used as they are.

    They are flattened until a third of the points count, or a few would decide all.
    """
    d, power = len(y), 1.0
    while 1 / ((weights := special.softmax(power * logs)) @ weights) < len(logs) / 3:
        power *= 0.8
    centre = y @ weights
    across = y - np.outer(centre, centre @ y) / (centre @ centre)
    variance = (across**2).sum(axis=0) @ weights / (d - 1)
    # Below a half the weights would have no variance, and in few variables narrowing gains little.
    return centre, math.sqrt(max(variance, np.clip(6 / d, 0.55, 1))), power == 1

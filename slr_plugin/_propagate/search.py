"""Find the modes of a tail, and go on looking for those that are not yet known.

Points are drawn from normals that are too wide. From those that fail, or whose margin is lower than
the known modes explain, the gradient leads to a design point. Where the margin jumps, or the mass
lies far from that point, the cross-entropy method descends by levels.
"""

import math
from dataclasses import replace

import numpy as np

from .._arrays import Floats
from .._evaluation.evaluator import OutOfEvaluations
from .._survey.planes import Plane, depth_behind
from .descent import descend
from .design_points import NEAR, Path, follow, onto_the_edge
from .lattices import HITS
from .points import Draws
from .sample import Margin, Mode

# Scouts are drawn from ever wider normals: from the first two always, then until so many fail.
_WIDTHS, _SCOUTS, _ENOUGH = (2.0, 3.0, 4.5, 7.0), 128, 6
# A batch has so many starts at least, at a cosine below this to each other.
_STARTS, _APART = 4, 0.5
# Points in the tail that are not explained are worth so many batches that find nothing.
_FRUITLESS = 3
# Modes that are nearer to each other than this are one; fitted ones, at twice that.
_SAME = 0.7
# A fitted normal explains the points so far beyond its typical distance. Its tangent plane
# means something only if it is so far from the origin.
_COVER = 2.0
# A tail of less than this is rare.
_RARE = 0.1
# A design point keeps this width beside a narrow fit, so that the weights have a variance.
_NARROWEST = 0.75
_MOST_DESCENTS = 12


class TailModes:
    """The modes of margin ≤ t. A point that they do not explain starts a search for another."""

    def __init__(self, margin: Margin, t: float, known: Draws, negligible: float) -> None:
        """Modes that hold less than `negligible` together need no nodes of their own."""
        self._margin, self.t, self.negligible = margin, t, negligible
        self._modes: list[Mode] = []
        # Tangent planes at the edge of the tail.
        self._planes: list[Plane] = []
        self._settled: set[Mode] = set()
        self._descents, self._is_cut_short = 0, False
        y, values, rng = [known.y[:, :_SCOUTS]], [known.values[:_SCOUTS]], margin.model.generator(3)
        for k, width in enumerate(_WIDTHS):
            if k < 2 or np.count_nonzero(values[-1] <= t) < _ENOUGH:
                half = rng.standard_normal((margin.dimension, _SCOUTS // 2))
                y.append(width * np.hstack([half, -half]))
                values.append(margin(y[-1])[0])
        self.scouts = np.hstack(y), np.concatenate(values)
        # A rare tail that holds the origin has no design point.
        origin = np.zeros(margin.dimension)
        is_rare = known.masses @ (known.values <= t) + HITS / len(known.values) < _RARE
        self._is_inward = is_rare and margin(origin[:, None])[0][0] <= t
        if not self._is_inward:
            self.consider(*self.scouts)
        if not self.modes and self._descend(origin) and self._is_inward:
            self.consider(*self.scouts)

    @property
    def modes(self) -> list[Mode]:
        """Those that matter."""
        least = self.negligible / max(len(self._modes), 1)
        return [mode for mode in self._modes if mode.mass > least]

    @property
    def doubt(self) -> float:
        """If design points were still turning up, as many again are thought to be left."""
        return self._is_cut_short * sum(mode.mass for mode in self._modes if not mode.is_fitted)

    def consider(self, y: Floats, values: Floats) -> bool:
        """Search from these points for as long as modes turn up. Tells whether any did."""
        before, is_open, fruitless = self.modes, np.ones(len(values), bool), 0
        while fruitless < _FRUITLESS:
            is_stray = (values <= self.t) & ~self._is_explained(y)
            if not len(order := self._suspects(y, values, is_stray, is_open)):
                break
            if len(self._modes) >= 2 * self._margin.dimension + 8:
                if not self._is_cut_short:  # perhaps the tail is a shell, with no direction at all
                    self._is_cut_short = True
                    self._descend(np.zeros(len(y)))
                break
            known = len(self.modes)
            starts = _spread_out(y, order, max(_STARTS, known))
            is_open[starts] = False
            try:
                self._search_from(y[:, starts], is_stray[starts])
            except OutOfEvaluations:
                self._is_cut_short = True
                raise
            if len(self.modes) <= known:
                fruitless += 1 if is_stray[starts].any() else _FRUITLESS
        return not set(self.modes) <= set(before)

    def settle(self, y: Floats) -> bool:
        """Fit a normal to the tail near its heaviest node y. Tells whether that gave a mode."""
        mode = min(self.modes, key=lambda mode: float(np.linalg.norm(y - mode.centre)))
        if mode.is_fitted or mode in self._settled:
            return False
        self._settled.add(mode)
        if not self._descend(mode.centre):
            return False
        # The tangent plane may have overrated it by far, and the fit knows better.
        fitted = self._modes[-1]
        mass = min(mode.mass, fitted.mass) / 4
        revised = replace(mode, width=fitted.width.clip(_NARROWEST), mass=mass)
        self._modes[self._modes.index(mode)] = revised
        self._settled.add(revised)
        return True

    def _is_explained(self, y: Floats) -> np.ndarray:
        is_explained = depth_behind(self._planes, y) > -NEAR
        for mode in filter(lambda mode: mode.is_fitted, self._modes):
            distance = np.linalg.norm((y.T - mode.centre) / mode.width, axis=1)
            is_explained |= distance < math.sqrt(len(y)) + _COVER
        return is_explained

    def _suspects(
        self, y: Floats, values: Floats, is_stray: np.ndarray, is_open: np.ndarray
    ) -> np.ndarray:
        """The strays, nearest first; and then the points whose margin is too low.

        It is too low if its rank belongs to points much deeper behind the planes of the modes.
        """
        surprise, depth = np.zeros(len(values)), depth_behind(self._modes, y)
        if self._modes and not self._is_inward:
            surprise[np.lexsort((-depth, values))] = np.sort(depth)[::-1]
            surprise = np.where(values < np.median(values), surprise - depth, 0.0)
        elif not self._is_inward:
            surprise += 1 + (-values).argsort().argsort()
        order = np.lexsort((np.where(is_stray, np.linalg.norm(y, axis=0), -surprise), ~is_stray))
        return order[(is_open & (is_stray | (surprise > NEAR)))[order]]

    def _search_from(self, y: Floats, is_stray: np.ndarray) -> None:
        y[:, is_stray] = onto_the_edge(self._margin, self.t, y[:, is_stray])
        paths = follow(self._margin, self.t, y, self._is_new)
        for mode in filter(None, map(Path.mode, paths)):
            is_backward = self._is_inward and mode.distance < 0
            if self._is_new(mode.distance * mode.direction) and not is_backward:
                self._take(mode)
        for path, start, stray in zip(paths, y.T, is_stray, strict=True):
            if not stray or self._is_explained(start[:, None])[0]:
                continue
            # An edge that bends round to a known mode is nowhere nearer to the origin than that.
            plane, has_returned = path.first_plane, not self._is_new(path.y)
            if has_returned and plane and plane.distance > np.linalg.norm(path.y) - NEAR:
                self._planes.append(plane)
            else:  # as where the margin jumps into the tail, and its gradient leads elsewhere
                self._descend(start)

    def _descend(self, centre: Floats) -> bool:
        self._descents += 1
        mode = descend(self._margin, self.t, centre) if self._descents <= _MOST_DESCENTS else None
        fitted = [each.centre for each in self._modes if each.is_fitted]
        if mode is None or any(np.linalg.norm(mode.centre - each) < 2 * _SAME for each in fitted):
            return False
        self._take(mode)
        return True

    def _is_new(self, y: Floats) -> bool:
        points = (mode.distance * mode.direction for mode in self._modes if not mode.is_fitted)
        return all(np.linalg.norm(y - point) > _SAME for point in points)

    def _take(self, mode: Mode) -> None:
        self._modes.append(mode)
        if not mode.is_fitted or mode.distance > _COVER:
            self._planes.append(mode)


def _spread_out(y: Floats, order: np.ndarray, count: int) -> list[int]:
    """The first few in that order whose directions differ."""
    chosen: list[int] = []
    units = y / np.linalg.norm(y, axis=0)
    while len(order) and len(chosen) < count:
        chosen.append(order[0])
        order = order[units[:, order[0]] @ units[:, order] < _APART]
    return chosen

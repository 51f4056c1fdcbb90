"""Parallel lines through a cell, and the integral of g along each."""

import math
from dataclasses import dataclass, field, replace

import numpy as np
from scipy import special

from ..._arrays import TINY, Floats, Values
from ..._evaluation.integrand import weighted
from ..._measures.cells import NormalCell
from ..._survey.sample import probe
from ..rule import Task
from .breaks import Indices
from .lines import Islands, integrate_lines, scan_nodes
from .pieces import normal_density

# The distance between the nodes of a first scan, in standard deviations.
SPACING = 1.25
# The lines end where the largest value that was seen would hold this share of the tolerance.
_TAIL_SHARE = 0.01
_LEAST_REACH, MOST_REACH = 4.0, 37.0
# A tail is credited with this many times the mass that a constant g would give it.
TAIL_GROWTH = 3
# So many short pieces are remembered, and the nearest few are looked for on each new line.
_REMEMBERED, _NEIGHBOURS = 512, 2
# About the most values that a line holds at once.
_VALUES_A_LINE = 16
_LEAST_DEGREE = 4
_APART = 1e-6


@dataclass(frozen=True)
class Accuracy:
    """How the lines are integrated."""

    # For each output and each piece of a line.
    tolerance: Floats
    # The largest |g| that was seen.
    height: Floats
    reach: float
    spacing: float = SPACING

    @classmethod
    def of(cls, tolerance: Floats, height: Floats) -> "Accuracy":
        tolerance = np.maximum(tolerance, TINY)
        tail = _TAIL_SHARE * np.min(tolerance / np.maximum(height, tolerance))
        reach = float(np.clip(-special.ndtri(tail), _LEAST_REACH, MOST_REACH))
        return cls(tolerance, height, reach)

    def within(self, tolerance: Floats) -> "Accuracy":
        finer = Accuracy.of(np.minimum(self.tolerance, tolerance), self.height)
        return replace(finer, reach=max(finer.reach, self.reach), spacing=self.spacing)


@dataclass(frozen=True)
class Slices:
    """One row for each line. The first three are as in `LineIntegrals`."""

    value: Values
    magnitude: Floats
    error: Floats
    # About this much lies beyond the ends, or where g was not finite.
    left_out: Floats
    # The mass that scans step over on other lines, for the short pieces that this one hit by luck.
    overlooked: Floats
    last_break: Floats


@dataclass
class Slicer:
    """The lines y = t·frame[:, 0] + frame[:, 1:] @ z, within one part of the cell.

    With several directions, a point belongs to the one whose plane it is furthest beyond. That is
    where t > walls[:, 0] + walls[:, 1:] @ z for every row of `walls`.
    """

    task: Task
    cell: NormalCell
    frame: Floats
    walls: Floats
    # Columns (t, z) that lie in pieces too short for a scan to be sure of.
    landmarks: Floats = field(default_factory=lambda: np.zeros((0, 0)))

    def __call__(self, z: Floats, accuracy: Accuracy) -> Slices:
        size = self.task.integrand.block_size(len(self.frame))
        size = max(int(size / _VALUES_A_LINE * min(accuracy.spacing / SPACING, 1)), 1)
        blocks = [self._block(z[:, k : k + size], accuracy) for k in range(0, z.shape[1], size)]
        return Slices(*map(np.concatenate, zip(*(vars(b).values() for b in blocks), strict=True)))

    def outline(self, reach: float) -> Floats:
        axes = reach * np.eye(len(self.frame))
        return self.cell(np.hstack([axes, -axes]))[0]

    def _block(self, z: Floats, accuracy: Accuracy) -> Slices:
        reach, rng = accuracy.reach, self.task.rng
        lower = (self.walls[:, :1] + self.walls[:, 1:] @ z).max(axis=0, initial=-reach)
        lower, upper = np.minimum(lower, reach - 0.01), np.full(len(lower), reach)
        count = math.ceil(np.median(upper - lower) / accuracy.spacing)
        hints = self._nearest_landmarks(z).clip(lower[:, None], reach - 0.005)
        t = np.hstack([scan_nodes(lower, upper, count, rng), hints])
        t = np.sort(t)
        for k in range(1, t.shape[1] - 1):
            # Equal nodes would pass for a level stretch.
            t[:, k] = np.maximum(t[:, k], t[:, k - 1] + _APART)
        origins = self.frame[:, 1:] @ z
        left_out = np.zeros((z.shape[1], len(accuracy.tolerance)))

        def f(line: Indices, t: Floats) -> Values:
            values = self._terms(origins, line, t)
            is_lost = ~np.isfinite(values)
            if is_lost.any():
                np.add.at(left_out, line, is_lost * normal_density(t)[:, None] * accuracy.height)
                values[is_lost] = 0
            ends = np.flatnonzero(np.abs(t) >= reach)
            tails = np.abs(values[ends]) * special.ndtr(-np.abs(t[ends, None]))
            np.maximum.at(left_out, line[ends], TAIL_GROWTH * tails)
            return values

        found = integrate_lines(f, t, accuracy.tolerance, _LEAST_DEGREE, rng)
        overlooked = np.zeros_like(left_out)
        for islands in found.islands:
            np.add.at(overlooked, islands.line, _overlooked(islands, hints, accuracy.spacing))
            points = np.vstack([(islands.lower + islands.upper) / 2, z[:, islands.line]])
            self.remember(points[:, islands.upper - islands.lower < 2 * accuracy.spacing])
        sums = found.value, found.magnitude, found.error
        return Slices(*sums, left_out, overlooked, found.last_break)

    def _terms(self, origins: Floats, line: Indices, t: Floats) -> Values:
        size, parts = self.task.integrand.block_size(len(origins)), []
        for k in range(0, len(t), size):
            y = origins[:, line[k : k + size]] + np.outer(self.frame[:, 0], t[k : k + size])
            sample = probe(self.cell, self.task.integrand, y)
            # The weight of an exactly normal cell comes back with rounding errors.
            terms = weighted(sample.values, sample.log_weight.round(13))
            parts.append(np.where(sample.log_weight[:, None] == -np.inf, 0, terms))
        return np.concatenate(parts)

    def remember(self, points: Floats) -> None:
        known = self.landmarks.reshape(len(points), -1)
        self.landmarks = np.hstack([known, points])[:, -_REMEMBERED:]

    def _nearest_landmarks(self, z: Floats) -> Floats:
        from scipy.spatial import KDTree

        count = min(_NEIGHBOURS, self.landmarks.shape[1])
        if not count:
            return np.zeros((z.shape[1], 0))
        return self.landmarks[0, KDTree(self.landmarks[1:].T).query(z.T, range(1, count + 1))[1]]


def _overlooked(islands: Islands, hints: Floats, spacing: float) -> Floats:
    """A scan hits an island with probability length/spacing, unless a landmark led it there."""
    lower, upper = islands.lower[:, None], islands.upper[:, None]
    was_known = ((lower <= hints[islands.line]) & (hints[islands.line] <= upper)).any(axis=1)
    missing = np.maximum(spacing - (upper - lower), 0) * ~was_known[:, None]
    return missing * normal_density((lower + upper) / 2) * islands.jump

"""Parallel lines through a cell, and the integral of g along each."""

import math
from dataclasses import dataclass, replace

import numpy as np
from scipy import special

from ..._arrays import TINY, Floats, Indices, Values
from ..._evaluation.evaluator import weighted
from ..._measures.cells import NormalCell
from ..._rules.line.normal import Cuts, integrate_lines, normal_density, scan_nodes
from ..._rules.rule import Task
from ..._survey.sample import probe

# The distance between the nodes of a first scan, in standard deviations.
SPACING = 1.25
# The lines end where the largest value that was seen would hold this share of the tolerance.
_TAIL_SHARE = 0.01
_LEAST_REACH, _MOST_REACH = 4.0, 37.0
# A tail is credited with this many times the mass that a constant g would give it.
TAIL_GROWTH = 3
# So many islands that are shorter than this are remembered, and looked for on the lines nearby.
_REMEMBERED, _SHORT = 512, 2 * SPACING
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
    # Further nodes of each scan, which are spread as the measure is.
    crowd: int = 0

    @classmethod
    def of(cls, tolerance: Floats, height: Floats) -> "Accuracy":
        # An output that has been zero throughout asks for nothing.
        tolerance = np.where(height > 0, np.maximum(tolerance, TINY), np.inf)
        tail = _TAIL_SHARE * np.min(tolerance / height, where=height > 0, initial=1)
        reach = float(np.clip(-special.ndtri(tail), _LEAST_REACH, _MOST_REACH))
        return cls(tolerance, height, reach)

    def within(self, tolerance: Floats) -> "Accuracy":
        finer = Accuracy.of(np.minimum(self.tolerance, tolerance), self.height)
        return replace(self, tolerance=finer.tolerance, reach=max(finer.reach, self.reach))

    def longer(self) -> "Accuracy":
        return replace(self, reach=min(1.5 * self.reach, _MOST_REACH))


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
    breaks: Indices


@dataclass
class Slicer:
    """The lines y = frame @ (t, z), within the part of the cell where normals @ y > offsets."""

    task: Task
    cell: NormalCell
    # Its first column is the direction of the lines, and the others give their positions z.
    frame: Floats
    normals: Floats
    offsets: Floats
    # Columns (t, z) that lie in pieces too short for a scan to be sure of.
    landmarks: Floats

    def turned(self, direction: Floats) -> "Slicer | None":
        """None if such lines would leave their part of the cell again."""
        if (self.normals @ direction < 0.01).any():
            return None
        frame = frame_along(direction, self.frame)
        return replace(self, frame=frame, landmarks=frame.T @ self.frame @ self.landmarks)

    def __call__(self, z: Floats, accuracy: Accuracy) -> Slices:
        size = 2 * self.task.evaluator.block_size(1)
        size = max(int(size / (2 * accuracy.reach / accuracy.spacing + accuracy.crowd + 8)), 1)
        blocks = [self._block(z[:, k : k + size], accuracy) for k in range(0, z.shape[1], size)]
        return Slices(*map(np.concatenate, zip(*(vars(b).values() for b in blocks), strict=True)))

    def outline(self, reach: float) -> Floats:
        axes = reach * np.eye(len(self.frame))
        return self.cell(np.hstack([axes, -axes]))[0]

    def _block(self, z: Floats, accuracy: Accuracy) -> Slices:
        reach, rng = accuracy.reach, self.task.rng
        origins = self.frame[:, 1:] @ z
        gaps = self.offsets[:, None] - self.normals @ origins
        lower = (gaps / (self.normals @ self.frame[:, :1])).max(axis=0, initial=-reach)
        lower, upper = np.minimum(lower, reach - 0.01), np.full(len(lower), reach)
        count = math.ceil(np.median(upper - lower) / accuracy.spacing)
        hints = self._hints(z).clip(lower[:, None], reach - 0.005)
        t = np.sort(np.hstack([scan_nodes(lower, upper, count, accuracy.crowd, rng), hints]))
        for k in range(1, t.shape[1] - 1):
            # Equal nodes would pass for a level stretch.
            t[:, k] = np.maximum(t[:, k], t[:, k - 1] + _APART)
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

        found = integrate_lines(f, t, accuracy.tolerance, rng)
        cuts, last_break = found.cuts, np.full(len(t), np.nan)
        np.fmax.at(last_break, cuts.row[cuts.is_sure], cuts.t[0, cuts.is_sure])
        breaks = np.bincount(cuts.row[cuts.is_sure], minlength=len(t))
        line, ends, jump = _islands(cuts)
        overlooked = np.zeros_like(left_out)
        np.add.at(overlooked, line, jump * _stepped_over(ends, hints[line], accuracy.spacing))
        middles = np.vstack([ends.mean(axis=0), z[:, line]])[:, ends[1] - ends[0] < _SHORT]
        self.landmarks = np.hstack([self.landmarks, middles])[:, -_REMEMBERED:]
        errors = found.error, left_out, overlooked
        return Slices(found.value, found.magnitude, *errors, last_break, breaks)

    def _terms(self, origins: Floats, line: Indices, t: Floats) -> Values:
        size, parts = self.task.evaluator.block_size(len(origins)), []
        for k in range(0, len(t), size):
            y = origins[:, line[k : k + size]] + np.outer(self.frame[:, 0], t[k : k + size])
            sample = probe(self.cell, self.task.evaluator, y)
            terms = weighted(sample.values, sample.log_weight)
            if np.ndim(sample.log_weight):
                terms[sample.log_weight == -np.inf] = 0
            parts.append(terms)
        return np.concatenate(parts)

    def _hints(self, z: Floats) -> Floats:
        """For each line: the t of the two nearest landmarks, and the t that they point to."""
        from scipy.spatial import KDTree

        if self.landmarks.shape[1] < 2:
            return np.tile(self.landmarks[0], (z.shape[1], 1))
        nearest, second = KDTree(self.landmarks[1:].T).query(z.T, 2)[1].T
        a, b = self.landmarks[:, nearest], self.landmarks[:, second]
        way = (b - a)[1:]
        along = ((z - a[1:]) * way).sum(axis=0) / ((way * way).sum(axis=0) + TINY)
        return np.column_stack([a[0], b[0], a[0] + along * (b - a)[0]])


def _islands(cuts: Cuts) -> tuple[Indices, Floats, Floats]:
    """The pieces between two breaks: their lines, their ends, and how far they stick out.

    The tread of a stair does not stick out, and no scan can miss it.
    """
    is_next = (np.diff(cuts.row) == 0) & (cuts.t[0, 1:] >= cuts.t[1, :-1])
    k = np.flatnonzero(is_next & (cuts.is_sure[:-1] | cuts.is_sure[1:]))
    ends = np.stack([cuts.t[1, k], cuts.t[0, k + 1]])
    up, down = (cuts.values[1] - cuts.values[0])[np.stack([k, k + 1])]
    return cuts.row[k], ends, np.maximum(np.abs(up) + np.abs(down) - np.abs(up + down), 0) / 2


def _stepped_over(ends: Floats, hints: Floats, spacing: float) -> Floats:
    """The mass that scans miss for each such island that one hits, unless a hint led it there."""
    lower, upper = ends[..., None]
    was_known = ((lower <= hints) & (hints <= upper)).any(axis=1, keepdims=True)
    missing = np.maximum(spacing - (upper - lower), 0) * ~was_known
    return missing * normal_density((lower + upper) / 2)


def frame_along(*columns: Floats) -> Floats:
    """Orthogonal, along these directions in turn, and then along the axes in their order."""
    d = len(columns[0])
    given, basis = np.column_stack([*columns, np.eye(d)]), np.empty((d, 0))
    for column in given.T:
        column = column - basis @ (column @ basis)
        if basis.shape[1] < d and (length := np.linalg.norm(column)) > 0.1 / math.sqrt(d):
            basis = np.column_stack([basis, column / length])
    return basis

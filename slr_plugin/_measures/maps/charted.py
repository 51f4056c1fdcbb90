"""Cells in which to climb to a mode: smooth maps from all of R^d, and how far each one reaches."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from ..._arrays import Floats
from ..cells import Cell, NormalCell
from ..lebesgue import Lebesgue
from ..measure import Measure
from ..univariate.chart import Chart, inner_limits
from ..univariate.coordinates import Exact, Joined
from ..univariate.families import standard_normal
from ..univariate.piece import pieces_of

# This far inside a chart's last t, x is about a thousand floats away from the end.
_MARGIN = 7.0


@dataclass(frozen=True)
class _Axis:
    point: Callable[[Floats], Floats]
    inverse: Callable[[Floats], Floats]
    log_weight: Callable[[Floats], Floats]
    reach: tuple[float, float] = (-math.inf, math.inf)

    @classmethod
    def on(cls, chart: Chart, log_weight: Callable[[Floats], Floats]) -> "_Axis":
        reach = chart.last_t(-1) + _MARGIN, chart.last_t(1) - _MARGIN
        return cls(chart.point, chart.inverse, log_weight, reach)


@dataclass(frozen=True, eq=False)
class ChartCell:
    """Each variable without its constraints: a log on a half-line, a logit on an interval."""

    axes: Sequence[_Axis]

    def __call__(self, y: Floats) -> tuple[Floats, Floats]:
        rows = list(zip(self.axes, y, strict=True))
        x = np.array([axis.point(row) for axis, row in rows])
        return x, np.sum([axis.log_weight(row) for axis, row in rows], axis=0)

    def inverse(self, x: Floats) -> Floats:
        return np.array([axis.inverse(row) for axis, row in zip(self.axes, x, strict=True)])


def climbing_cells(measure: Measure | Lebesgue) -> Sequence[Cell]:
    """Cells that add up to the measure, with its mass, or the user's guess of it, near y = 0."""
    if isinstance(measure, Measure):
        return measure.normal_cells
    lower, upper, centre, scale = np.broadcast_arrays(
        measure.lower, measure.upper, measure.centres[0], measure.scale
    )
    if measure.dimension > 1:
        return [ChartCell(list(map(_flat_axis, lower, upper, centre, scale)))]
    ends = np.unique(np.clip([lower[0], *measure.points, upper[0]], lower[0], upper[0]))
    return [ChartCell([_flat_axis(a, b, centre[0], scale[0])]) for a, b in pairwise(ends)]


def _flat_axis(lower: float, upper: float, centre: float, scale: float) -> _Axis:
    if math.isfinite(lower) or math.isfinite(upper):
        chart = Chart(lower, upper, unit=scale)
        return _Axis.on(chart, chart.log_jacobian)
    # A chart's Jacobian would split a wide peak in two.
    return _Axis(
        lambda t: centre + scale * t,
        lambda x: (x - centre) / scale,
        lambda t: np.full_like(t, math.log(scale)),
    )


def known_peaks(measure: Measure | Lebesgue, cell: Cell) -> Floats:
    """The centres that the user gave, as columns of y."""
    if isinstance(measure, Measure) or not isinstance(cell, ChartCell):
        return np.empty((measure.dimension, 0))
    y = cell.inverse(np.array(measure.centres).T)
    return y[:, np.isfinite(y).all(axis=0)]


def chart_through(
    measure: Measure | Lebesgue, cell: Cell, y: Floats
) -> tuple[ChartCell, Floats] | None:
    """The same part of the measure in charts, which reach far beyond 38 standard deviations.

    Returns that cell and the place of `y` in it, or None unless the variables are independent.
    """
    if not (isinstance(measure, Measure) and isinstance(cell, NormalCell)) or measure.dependence:
        return None
    x, axes = cell(y[:, None])[0], []
    for marginal, coordinate, (at,) in zip(measure.marginals, cell.coordinates, x, strict=True):
        if len(marginal) > 1 or isinstance(coordinate, Joined):
            return None
        for piece in pieces_of(marginal, measure.points):
            first, last = inner_limits(piece.lower[0], piece.upper[0])
            if first <= at <= last:
                axes.append(_Axis.on(piece.chart, piece.log_density))
    if len(axes) != len(y):
        return None
    return ChartCell(axes), ChartCell(axes).inverse(x)[:, 0]


def reach_of(cell: Cell, dimension: int) -> Floats:
    """The y between which floating point resolves x, with shape (2, d)."""
    ends = np.tile([-np.inf, np.inf], (dimension, 1))
    if isinstance(cell, ChartCell):
        ends[:] = [axis.reach for axis in cell.axes]
    elif isinstance(cell, NormalCell):
        for row, each in enumerate(cell.coordinates):
            if not (isinstance(each, Exact) and each.from_normal is standard_normal):
                ends[row] = each.reach
    return ends.T

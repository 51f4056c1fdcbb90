"""Cells in which to climb to a mode: smooth maps from all of R^d, and how far each one reaches."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ..._arrays import Floats
from ..cells import Cell, NormalCell
from ..lebesgue import Lebesgue
from ..measure import Measure
from ..univariate.coordinates import Exact, Joined
from ..univariate.density import Density
from ..univariate.families import standard_normal
from ..univariate.piece import pieces_of


@dataclass(frozen=True, eq=False)
class ChartCell:
    """The domain of a volume, with its centre at y = 0 and its scale as the unit."""

    volume: Lebesgue
    # Those of the variables, unless the volume is plain.
    densities: Sequence[Density] = ()

    def __call__(self, y: Floats) -> tuple[Floats, Floats]:
        volume = self.volume
        x, log_weight = volume.domain.cell(volume.starts[:, :1] + volume.units[:, None] * y)
        log_weight += np.log(volume.units).sum()
        for density, row in zip(self.densities, x, strict=False):
            log_weight += density.log_at(row)
        return x, np.where(log_weight < np.inf, log_weight, -np.inf)

    def standardised(self, u: Floats) -> Floats:
        return (u - self.volume.starts[:, :1]) / self.volume.units[:, None]


def climbing_cells(measure: Measure | Lebesgue) -> Sequence[Cell]:
    """Cells that add up to the measure, with its mass, or the user's guess of it, near y = 0."""
    if isinstance(measure, Measure):
        return measure.normal_cells
    return [ChartCell(part) for part in measure.parts()]


def known_peaks(measure: Measure | Lebesgue, cell: Cell) -> Floats:
    """The centres that the user gave, as columns of y."""
    if isinstance(cell, ChartCell):
        return cell.standardised(cell.volume.starts)
    return np.empty((measure.dimension, 0))


def chart_through(
    measure: Measure | Lebesgue, cell: Cell, y: Floats
) -> tuple[ChartCell, Floats] | None:
    """The same part of the measure in charts, which reach far beyond 38 standard deviations.

    Returns that cell and the place of `y` in it, or None unless the variables are independent.
    """
    if not (isinstance(measure, Measure) and isinstance(cell, NormalCell)) or measure.transport:
        return None
    x, ends = cell(y[:, None])[0].T, []
    for marginal, coordinate, at in zip(measure.marginals, cell.coordinates, x[0], strict=True):
        if len(marginal) > 1 or isinstance(coordinate, Joined):
            return None
        sides = ((piece.lower[0], piece.upper[0]) for piece in pieces_of(marginal, measure.points))
        ends += [(lower, upper) for lower, upper in sides if lower < at < upper]
    if len(ends) != len(y):
        return None
    (lower, upper), densities = np.array(ends).T, [marginal[0] for marginal in measure.marginals]
    volume = Lebesgue.between(lower, upper, x, np.array([each.scale for each in densities]))
    return ChartCell(volume, densities), np.zeros(len(y))


def reach_of(cell: Cell, dimension: int) -> Floats:
    """The y between which floating point resolves x, with shape (2, d)."""
    ends = np.tile([-np.inf, np.inf], (dimension, 1))
    if isinstance(cell, ChartCell):
        is_limited = np.isfinite(cell.volume.limits).any(axis=0)
        ends[is_limited] = cell.standardised(cell.volume.domain.reach.T)[is_limited]
    elif isinstance(cell, NormalCell):
        for row, each in enumerate(cell.coordinates):
            if not (isinstance(each, Exact) and each.from_normal is standard_normal):
                ends[row] = each.reach
    return ends.T

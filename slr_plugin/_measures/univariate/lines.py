"""An array of measures in one variable, held as arrays: one row for each element.

This is what `Measure`, `Density` and `Piece` are for a single one. A column has one row for each
element, or one row for all; elements that differ only in loc and scale thus share their nodes.
"""

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from ..._arrays import Floats
from ..lebesgue import REMOTE
from .chart import Chart
from .coordinates import mass_defect
from .density import Density
from .peak import find_peaks
from .piece import WIDEST, pieces_of

Rows = np.ndarray
# Steps of half a unit near zero, and out to z = exp(33).
_PEAK_GRID = 2 * np.sinh(np.linspace(-3.5, 3.5, 29))
# The unit in z of the chart on the whole line: twice the width of most standard densities.
_LINE_UNIT = 2.0


def column(value: Any, shape: tuple[int, ...]) -> Floats:
    return _shared(np.broadcast_to(np.asarray(value, dtype=float), shape).reshape(-1, 1))


def _shared(array: Floats) -> Floats:
    return array[:1] if (array == array[:1]).all() else array


def _take(array: Floats, rows: Rows) -> Floats:
    return array if len(array) == 1 else array[rows]


def side_by_side(*arrays: Floats) -> Floats:
    height = max(map(len, arrays))
    return np.hstack([np.broadcast_to(each, (height, each.shape[1])) for each in arrays])


@dataclass(frozen=True)
class Densities:
    """The laws of x = loc + scale·z, cut to the window from `lower` to `upper`."""

    # Takes z, of shape (rows, k), and then the columns in `shapes`.
    logpdf: Callable[..., Floats]
    shapes: tuple[Floats, ...]
    # The lower end of the support of z, its corners, and its upper end.
    edges: Floats
    loc: Floats
    scale: Floats
    lower: Floats
    upper: Floats
    # The relative error of the density, as far as it is known.
    defect: Floats
    log_weight: float = 0.0
    is_flat: bool = False

    @classmethod
    def moved(cls, density: Density, loc: Floats, scale: Floats) -> "Densities":
        """The laws of loc + scale·x, where x has this density."""
        return cls(
            lambda z: density.logpdf(z.ravel()).reshape(z.shape),
            (),
            np.array([[density.support[0], *density.corners, density.support[1]]]),
            loc + scale * density.loc,
            scale * density.scale,
            _shared(loc + scale * density.window[0]),
            _shared(loc + scale * density.window[1]),
            column(mass_defect(density, pieces_of((density,))), ()),
            density.log_weight,
        )

    def within(self, lower: Floats, upper: Floats) -> "Densities":
        lower, upper = np.maximum(lower, self.lower), np.minimum(upper, self.upper)
        return replace(self, lower=lower, upper=upper)

    def take(self, rows: Rows) -> "Densities":
        names = ("edges", "loc", "scale", "lower", "upper", "defect")
        columns: dict[str, Any] = {name: _take(getattr(self, name), rows) for name in names}
        return replace(self, shapes=tuple(_take(each, rows) for each in self.shapes), **columns)

    def ends(self, points: Floats) -> tuple[Floats, Floats]:
        """The sorted ends of the smooth pieces in x, and in z. Some pieces may be empty."""

        def in_order(edges: Floats, points: Floats, lower: Floats, upper: Floats) -> Floats:
            first, last = np.maximum(edges[:, :1], lower), np.minimum(edges[:, -1:], upper)
            return np.sort(np.clip(side_by_side(edges, points), first, last))

        cuts = points, self.lower, self.upper
        return (
            in_order(self.loc + self.scale * self.edges, *cuts),
            in_order(self.edges, *((x - self.loc) / self.scale for x in cuts)),
        )


@dataclass(frozen=True)
class Pieces:
    """Smooth pieces with the same kind of ends, as functions of y: t = centre + spread·sinh(y)."""

    densities: Densities
    elements: Rows
    # Two columns each, the lower ends and the upper ends.
    x_ends: Floats
    z_ends: Floats
    centre: Floats
    spread: Floats

    def take(self, rows: Rows) -> "Pieces":
        columns = (_take(c, rows) for c in (self.x_ends, self.z_ends, self.centre, self.spread))
        x_ends, z_ends, centre, spread = columns
        densities, elements = self.densities.take(rows), self.elements[rows]
        return Pieces(densities, elements, x_ends, z_ends, centre, spread)

    @property
    def _unit(self) -> float:
        return 1.0 if np.isfinite(self.z_ends).any() else _LINE_UNIT

    @cached_property
    def chart(self) -> Chart:
        loc, unit = self.densities.loc, self.densities.scale * self._unit
        return Chart(self.x_ends[:, :1], self.x_ends[:, 1:], loc, unit)

    @cached_property
    def z_chart(self) -> Chart:
        return Chart(self.z_ends[:, :1], self.z_ends[:, 1:], 0.0, self._unit)

    @property
    def has_mass(self) -> bool:
        """False for plain length that has no end."""
        return not self.densities.is_flat or bool(np.isfinite(self.z_ends[0]).all())

    @property
    def are_alike(self) -> bool:
        """Whether the pieces differ only in where their nodes go, and by a constant factor."""
        if len(self.centre) > 1 or len(self.last_t(-1)) > 1 or len(self.last_t(1)) > 1:
            return False
        return self.densities.is_flat or max(map(len, (self.z_ends, *self.densities.shapes))) == 1

    def last_t(self, side: int) -> Floats:
        """Where x or z stops moving."""
        last = side * self.chart.last_t(side)
        if not self.densities.is_flat:
            last = np.minimum(last, side * self.z_chart.last_t(side))
        return side * _shared(last)

    def nodes(self, t: Floats) -> tuple[Floats, Floats]:
        """x, and the log of the mass per unit of t, less `log_factor`. That is never NaN."""
        offset, total = self.chart.standard(t)
        if not self.densities.is_flat:
            z = self.z_chart.place(offset)
            total = total + self.densities.logpdf(z, *self.densities.shapes)
            total[~(total < np.inf)] = -np.inf
        return self.chart.place(offset), total

    @cached_property
    def log_factor(self) -> Floats:
        """The constant that `log_density` leaves out, for each row."""
        densities = self.densities
        # The exact length of a narrow piece is known in z for a support, and in x for a window.
        is_own = (self.z_ends[:, :, None] == densities.edges[:, None]).any(axis=2).all(axis=1)
        length = np.where(is_own[:, None], self.z_chart.unit, self.chart.unit / densities.scale)
        factor = length * densities.scale if densities.is_flat else length
        return np.broadcast_to(np.log(factor[:, 0]) + densities.log_weight, self.elements.shape)

    def _centred(self, centre: Floats, width: Floats) -> "Pieces":
        return replace(self, centre=centre, spread=2 * np.minimum(width, WIDEST))

    def centred_on_density(self) -> "Pieces":
        if self.densities.is_flat:
            width = np.full((1, 1), 1 / self._unit)
            return self._centred(0 * width, width)
        height = max(map(len, (self.z_ends, *self.densities.shapes)))
        grid = np.tile(_PEAK_GRID, (height, 1))
        return self._centred(*find_peaks(lambda t, rows: self.take(rows).nodes(t)[1], grid))


@dataclass(frozen=True)
class LineMeasures:
    """Measures, each the sum of its row of the `parts`, and cut at its row of `points`."""

    # The place of each row in the whole array, in ascending order.
    elements: Rows
    parts: Sequence[Densities]
    points: Floats
    # Whether each is to be divided by its mass.
    conditional: bool = False
    # Whether the densities come from foreign code, and have yet to show that their mass is one.
    is_unchecked: bool = False

    def take(self, rows: Rows) -> "LineMeasures":
        parts, points = [part.take(rows) for part in self.parts], _take(self.points, rows)
        return replace(self, elements=self.elements[rows], parts=parts, points=points)

    @property
    def defect(self) -> Floats:
        return side_by_side(*(part.defect for part in self.parts)).max(axis=1)

    @property
    def are_alike(self) -> bool:
        columns = [
            c for p in self.parts for c in (*p.shapes, p.edges, p.loc, p.scale, p.lower, p.upper)
        ]
        return max(map(len, (self.points, *columns))) == 1

    def uncut(self) -> "LineMeasures":
        lower, upper = column(-np.inf, ()), column(np.inf, ())
        parts = [replace(part, lower=lower, upper=upper) for part in self.parts]
        return replace(self, parts=parts, points=np.empty((1, 0)))

    @property
    def most_pieces(self) -> int:
        return sum(part.edges.shape[1] - 1 + self.points.shape[1] for part in self.parts)

    def pieces(self) -> Iterator[Pieces]:
        """All pieces that are not empty. An element has at most one in each group."""
        unplaced, size = np.zeros((1, 1)), len(self.elements)
        for part in self.parts:
            x, z = (np.broadcast_to(e, (size, e.shape[1])) for e in part.ends(self.points))
            for k in range(x.shape[1] - 1):
                kind = np.isfinite(x[:, k]) + 2 * np.isfinite(x[:, k + 1])
                has_room = x[:, k] < x[:, k + 1]
                for each in np.unique(kind[has_room]):
                    rows = np.flatnonzero(has_room & (kind == each))
                    x_ends, z_ends = _shared(x[rows, k : k + 2]), _shared(z[rows, k : k + 2])
                    own = part.take(rows), self.elements[rows], x_ends, z_ends
                    group = Pieces(*own, centre=unplaced, spread=unplaced)
                    yield group.centred_on_density()


def volume_lines(
    shape: tuple[int, ...], known: Floats, scale: float, lb: Any, ub: Any, points: Sequence[float]
) -> LineMeasures:
    """Plain length between limits, cut as by `Lebesgue.line_pieces`. `known` lists any peaks."""
    lower, upper = column(lb, shape), column(ub, shape)
    centre = np.clip(known[0] if len(known) else 0.0, lower, upper)
    cuts = np.array([[*points, *known[1:]]], dtype=float)
    nearest = np.abs(side_by_side(lower, upper, cuts) - centre).min(axis=1, keepdims=True)
    is_cut = (nearest < np.inf) & (len(known) > 0 or nearest > REMOTE * scale)
    if is_cut.any():
        cuts = side_by_side(cuts, np.where(is_cut, centre, -np.inf))
    edges, place = np.array([[-np.inf, np.inf]]), (_shared(centre), column(scale, ()))
    flat = Densities(np.zeros_like, (), edges, *place, lower, upper, column(0, ()), is_flat=True)
    return LineMeasures(np.arange(math.prod(shape)), [flat], cuts)

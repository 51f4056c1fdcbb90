"""An array of measures in one variable, held as arrays: one row for each element.

This is what `Measure` and `Piece` are for a single one. A column has one row for each
element, or one row for all; elements that differ only in loc and scale thus share their nodes.
"""

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import pairwise, product
from typing import Any

import numpy as np

from ..._arrays import Floats
from ..lebesgue import REMOTE
from .chart import Chart
from .density import Density
from .peak import find_peaks
from .piece import WIDEST, ends_of, log_length

Rows = np.ndarray
# Steps of half a unit near zero, and out to z = exp(33).
_PEAK_GRID = 2 * np.sinh(np.linspace(-3.5, 3.5, 29))
# The unit in z of the chart on the whole line: twice the width of most standard densities.
_LINE_UNIT = 2.0
_ZERO, _WHOLE_LINE = np.zeros((1, 1)), np.array([[-np.inf, np.inf]])


def column(value: Any, shape: tuple[int, ...]) -> Floats:
    return _shared(np.broadcast_to(np.asarray(value, dtype=float), shape).reshape(-1, 1))


def _shared(array: Floats) -> Floats:
    return array[:1] if (array == array[:1]).all() else array


def _take(array: Floats, rows: Rows) -> Floats:
    return array if len(array) == 1 else array[rows]


def _joined(*arrays: Floats) -> Floats:
    height = max(map(len, arrays))
    return np.hstack([np.broadcast_to(each, (height, each.shape[1])) for each in arrays])


@dataclass(frozen=True)
class Pieces:
    """Smooth stretches of the laws of x = loc + scale·z.

    Those that come out of `LineMeasures.pieces` have the same kind of ends, and are functions of y:
    t = centre + spread·sinh(y).
    """

    # Takes z, of shape (rows, k), and then the columns in `shapes`. None for plain length.
    logpdf: Callable[..., Floats] | None
    shapes: tuple[Floats, ...]
    loc: Floats
    scale: Floats
    # Two columns each, the lower ends and the upper ends.
    x_ends: Floats
    z_ends: Floats
    # In z. The difference of the ends may have lost digits.
    log_length: Floats
    log_weight: float = 0.0
    # These three are set by `LineMeasures.pieces`.
    elements: Rows = field(default_factory=_ZERO.copy)
    centre: Floats = field(default_factory=_ZERO.copy)
    spread: Floats = field(default_factory=_ZERO.copy)

    @classmethod
    def moved(cls, density: Density, loc: Floats, scale: Floats) -> Iterator["Pieces"]:
        """Those of loc + scale·x, where x has this density."""
        place = loc + scale * density.loc, scale * density.scale

        def logpdf(z: Floats) -> Floats:
            return density.logpdf(z.ravel()).reshape(z.shape)

        for lower, upper in pairwise(ends_of(density, ())):
            x, z = np.array([[lower[0], upper[0]]]), np.array([[lower[1], upper[1]]])
            length = column(log_length(density, lower, upper), ())
            yield cls(logpdf, (), *place, _shared(loc + scale * x), z, length, density.log_weight)

    def take(self, rows: Rows) -> "Pieces":
        names = ("loc", "scale", "x_ends", "z_ends", "log_length", "elements", "centre", "spread")
        columns: dict[str, Any] = {name: _take(getattr(self, name), rows) for name in names}
        return replace(self, shapes=tuple(_take(each, rows) for each in self.shapes), **columns)

    def within(self, lower: Floats, upper: Floats) -> "Pieces":
        x = np.clip(self.x_ends, lower, upper)
        is_kept = x == self.x_ends
        z = np.where(is_kept, self.z_ends, (x - self.loc) / self.scale)
        cut_length = np.log(np.diff(x)) - np.log(self.scale)
        length = np.where(is_kept.all(axis=1, keepdims=True), self.log_length, cut_length)
        # Where z overflows before x, no sum comes out, and the element is left to itself.
        length = np.where((np.isinf(z) & np.isfinite(x)).any(axis=1, keepdims=True), np.nan, length)
        # All rows share one kind of chart, so its end must stay finite.
        z = np.where(np.isfinite(x), np.nan_to_num(z), z)
        return replace(self, x_ends=x, z_ends=z, log_length=length)

    @property
    def _unit(self) -> float:
        return 1.0 if np.isfinite(self.z_ends).any() else _LINE_UNIT

    @cached_property
    def chart(self) -> Chart:
        return Chart(self.x_ends[:, :1], self.x_ends[:, 1:], self.loc, self.scale * self._unit)

    @cached_property
    def z_chart(self) -> Chart:
        return Chart(self.z_ends[:, :1], self.z_ends[:, 1:], 0.0, self._unit)

    @property
    def has_mass(self) -> bool:
        """False for plain length that has no end."""
        return self.logpdf is not None or bool(np.isfinite(self.z_ends[0]).all())

    @property
    def are_alike(self) -> bool:
        """Whether the pieces differ only in where their nodes go, and by a constant factor."""
        if len(self.centre) > 1 or len(self.last_t(-1)) > 1 or len(self.last_t(1)) > 1:
            return False
        return self.logpdf is None or max(map(len, (self.z_ends, *self.shapes))) == 1

    def last_t(self, side: int) -> Floats:
        """Where x or z stops moving."""
        last = side * self.chart.last_t(side)
        if self.logpdf is not None:
            last = np.minimum(last, side * self.z_chart.last_t(side))
        return side * _shared(last)

    def nodes(self, t: Floats) -> tuple[Floats, Floats]:
        """x, and the log of the mass per unit of t, less `log_factor`. That is never NaN."""
        offset, total = self.chart.standard(t)
        if self.logpdf is not None:
            z = self.z_chart.place(offset)
            total = total + self.logpdf(z, *self.shapes)
            total[~(total < np.inf)] = -np.inf
        return self.chart.place(offset), total

    @cached_property
    def log_factor(self) -> Floats:
        """The constant that `nodes` leaves out, for each row."""
        unit = np.where(self.log_length == np.inf, math.log(self._unit), self.log_length)[:, 0]
        return np.broadcast_to(unit + self.log_weight, self.elements.shape)

    def centred(self) -> "Pieces":
        """On the peak of each density. Rows with equal ends share them from here on."""
        shared = replace(self, x_ends=_shared(self.x_ends), z_ends=_shared(self.z_ends))
        centre, width = _ZERO, _ZERO + 1 / self._unit
        if self.logpdf is not None:
            grid = np.tile(_PEAK_GRID, (max(map(len, (shared.z_ends, *self.shapes))), 1))
            centre, width = find_peaks(lambda t, rows: shared.take(rows).nodes(t)[1], grid)
        return replace(shared, centre=centre, spread=2 * np.minimum(width, WIDEST))


@dataclass(frozen=True)
class LineMeasures:
    """Measures, each the sum of its row of the `parts`, between the ends of its row of `cuts`."""

    # The place of each row in the whole array, in ascending order.
    elements: Rows
    parts: Sequence[Pieces]
    # The lower bound, the points at which g is not smooth, and the upper bound.
    cuts: Floats
    # The relative error of the density, as far as it is known.
    defect: Floats
    # Whether each is to be divided by its mass.
    conditional: bool = False
    # Whether the densities come from foreign code, and have yet to show that their mass is one.
    is_unchecked: bool = False

    def take(self, rows: Rows) -> "LineMeasures":
        parts, cuts = [part.take(rows) for part in self.parts], _take(self.cuts, rows)
        defect = _take(self.defect, rows)
        return replace(self, elements=self.elements[rows], parts=parts, cuts=cuts, defect=defect)

    @property
    def are_alike(self) -> bool:
        columns = [c for p in self.parts for c in (*p.shapes, p.x_ends, p.loc, p.scale)]
        return max(map(len, (self.cuts, *columns))) == 1

    def uncut(self) -> "LineMeasures":
        return replace(self, cuts=_WHOLE_LINE)

    @property
    def most_pieces(self) -> int:
        points, ends = self.cuts[:, 1:-1], (part.x_ends for part in self.parts)
        return sum(1 + ((x[:, :1] < points) & (points < x[:, 1:])).sum(axis=1).max() for x in ends)

    def pieces(self) -> Iterator[Pieces]:
        """All pieces that are not empty. An element has at most one in each group."""
        for part, (lower, upper) in product(self.parts, pairwise(self.cuts.T[:, :, None])):
            cut = replace(part.within(lower, upper), elements=self.elements)
            first, last = np.broadcast_to(cut.x_ends, (len(self.elements), 2)).T
            kind, has_room = np.isfinite(first) + 2 * np.isfinite(last), first < last
            for each in np.unique(kind[has_room]):
                yield cut.take(np.flatnonzero(has_room & (kind == each))).centred()


def cuts_between(lower: Floats, upper: Floats, points: Floats) -> Floats:
    return np.sort(_joined(lower, points, upper).clip(lower, upper))


def volume_lines(
    shape: tuple[int, ...], known: Floats, scale: float, lb: Any, ub: Any, points: Sequence[float]
) -> LineMeasures:
    """Plain length between limits, cut as by `Lebesgue.line_pieces`. `known` lists any peaks."""
    lower, upper = column(lb, shape), column(ub, shape)
    centre = np.clip(known[0] if len(known) else 0.0, lower, upper)
    cuts = np.array([[*points, *known[1:]]], dtype=float)
    nearest = np.abs(_joined(lower, upper, cuts) - centre).min(axis=1, keepdims=True)
    is_cut = (nearest < np.inf) & (len(known) > 0 or nearest > REMOTE * scale)
    if is_cut.any():
        cuts = _joined(cuts, np.where(is_cut, centre, -np.inf))
    place, length = (_shared(centre), column(scale, ())), column(np.inf, ())
    flat = Pieces(None, (), *place, _WHOLE_LINE, _WHOLE_LINE, length, math.log(scale))
    elements = np.arange(math.prod(shape))
    return LineMeasures(elements, [flat], cuts_between(lower, upper, cuts), np.zeros(1))

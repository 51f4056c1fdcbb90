"""The measures of one call: one for each element of its parameters, bounds and `args`."""

import math
from abc import ABC, abstractmethod
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .._arrays import Floats, Indices
from .._driver.settings import Settings
from .._measures.blocks import side_by_side
from .._measures.lebesgue import Lebesgue
from .._measures.measure import Measure
from .._measures.sources.cache import Key, recent
from .._measures.sources.reading import MeasureArray, Shape
from .._measures.sources.scipy_arrays import array_lines
from .._measures.univariate.lines import LineMeasures, volume_lines
from .bounds import Limits, by_position, read_limits, unlimited


@dataclass(frozen=True)
class Shared:
    """Element k is `measure` carried to loc[:, k] + scale[:, k]·x, times `factors[k]`."""

    measure: Measure | Lebesgue
    factors: Floats
    # Those two, of shape (d, elements). None if all elements have the measure as it is.
    moves: tuple[Floats, Floats] | None = None

    def reach(self, points: list[Floats], positions: Indices) -> list[Floats]:
        """The extremes of some points of the measure, over these elements."""
        if self.moves is None or not points:
            return points
        x, (loc, scale) = np.hstack(points), self.moves
        ends = (extreme.reduce(x, axis=1, keepdims=True) for extreme in (np.fmin, np.fmax))
        return [loc[:, positions] + scale[:, positions] * end for end in ends]


class Elements(ABC):
    """In C order. Each measure is made when asked for: there may be very many."""

    conditional = False

    def __init__(self, limits: Limits, are_alike: bool = True) -> None:
        self.limits, self.shape = limits, limits.shape
        # Whether all have one measure, as when only the arguments of g vary.
        self.are_alike = are_alike and limits.are_alike

    def __len__(self) -> int:
        return math.prod(self.shape)

    def index(self, position: int) -> Shape:
        return tuple(map(int, np.unravel_index(position, self.shape))) if self.shape else ()

    @abstractmethod
    def __getitem__(self, position: int) -> Measure | Lebesgue: ...

    @abstractmethod
    def lines(self) -> LineMeasures | None:
        """For one variable: all elements as arrays of densities, if they can be read that way."""

    def shared(self, settings: Settings, has_logs: bool) -> Shared | None:
        """One measure for all, if they differ in args, place and size only."""
        if self.are_alike:
            return Shared(self[0], np.ones(len(self)))
        # Points and a decay are in the units of x.
        return None if self.limits.points or settings.decay else self._moved(settings, has_logs)

    @abstractmethod
    def _moved(self, settings: Settings, has_logs: bool) -> Shared | None: ...


class Volumes(Elements):
    """Plain volume between each element's limits."""

    def __init__(self, limits: Limits, centres: Floats | None, scale: Floats) -> None:
        super().__init__(limits)
        self._centres, self._scale = centres, scale

    def __getitem__(self, position: int) -> Lebesgue:
        limits, index = self.limits, self.index(position)
        lower, upper = limits.lower[index], limits.upper[index]
        return Lebesgue.between(lower, upper, self._centres, self._scale, limits.points)

    def lines(self) -> LineMeasures:
        lower, upper = self.limits.lower[..., 0], self.limits.upper[..., 0]
        known = np.empty(0) if self._centres is None else self._centres[:, 0]
        return volume_lines(self.shape, known, self._scale[0], lower, upper, self.limits.points)

    def _moved(self, settings: Settings, has_logs: bool) -> Shared | None:
        d = len(self._scale)
        lower, upper = self.limits.lower.reshape(-1, d).T, self.limits.upper.reshape(-1, d).T
        sizes = (upper - lower).prod(axis=0)
        if has_logs or self._centres is not None or not np.isfinite(np.log(sizes)).all():
            return None
        cube = Lebesgue.between(np.zeros(d), np.ones(d), None, np.ones(d))
        return Shared(cube, sizes, (lower, upper - lower))


class Distributions(Elements):
    """`batch` is `dist` as it was read. Its parameters broadcast with the bounds and `shapes`."""

    def __init__(
        self,
        dist: Any,
        batch: MeasureArray,
        bounds: tuple[Any, Any, Any],
        conditional: bool,
        shapes: Iterable[Shape],
    ) -> None:
        is_cut = any(each is not None for each in bounds)
        if is_cut or batch.shape or shapes:
            limits = _limits_of(batch, *bounds, shapes)
        else:
            limits = unlimited(batch.first.n_variables)
        super().__init__(limits, not batch.shape)
        self._dist = list(dist.values()) if isinstance(dist, Mapping) else dist
        self._batch, self._first, self.conditional = batch, batch.first, conditional
        if is_cut:
            origin = self.index(0)
            cuts = limits.lower[origin].tobytes(), limits.upper[origin].tobytes(), limits.points
            key = batch.key and Key((batch.key, *cuts, conditional), batch.key.size)
            self._first = recent(key, lambda: self._cut(batch.first, origin))
        if self.shape:
            self._check_the_rest()

    def __getitem__(self, position: int) -> Measure:
        if position == 0 or self.are_alike:
            return self._first
        index = self.index(position)
        return self._cut(self._batch.element(self.shape, index), index)

    def _cut(self, measure: Measure, index: Shape) -> Measure:
        limits = self.limits
        measure = measure.bounded(limits.lower[index], limits.upper[index], self.conditional)
        return measure.broken_at(limits.points) if limits.points else measure

    def _check_the_rest(self) -> None:
        """Make now the few elements that would be refused later, when g has already been called."""
        limits, whole, doubtful = self.limits, self._batch.first, []
        if whole.transport is not None:
            # Whether dependent variables can be bounded turns on which of them are.
            bounded = (limits.lower > -np.inf) | (limits.upper < np.inf)
            rows = np.packbits(bounded.reshape(-1, whole.n_variables), axis=1)
            doubtful += np.unique(rows, axis=0, return_index=True)[1].tolist()
        if self.conditional:
            first, last = self._batch.support()
            is_empty = np.maximum(limits.lower, first) >= np.minimum(limits.upper, last)
            # A discrete variable may well be confined to one value, so each such element is tried.
            found = np.flatnonzero(is_empty.any(axis=-1)).tolist()
            doubtful += found if whole.is_discrete else found[:1]
        for position in doubtful:
            _ = self[position]

    def lines(self) -> LineMeasures | None:
        if self._first.is_discrete:
            return None
        bounds = self.limits.lower[..., 0], self.limits.upper[..., 0], self.limits.points
        return array_lines(self._dist, self.shape, *bounds, self.conditional)

    def _moved(self, settings: Settings, has_logs: bool) -> Shared | None:
        entries = self._batch.entries or [self._batch]
        is_whole = (self.limits.lower == -np.inf).all() and (self.limits.upper == np.inf).all()
        if not is_whole or any(entry.shape and entry.moved is None for entry in entries):
            return None
        standard, locs, scales = zip(*(each.moved or (each, 0, 1) for each in entries), strict=True)
        widths = [each.first.n_variables for each in standard]

        def rows(values: Sequence[ArrayLike]) -> Floats:
            table = np.array([np.broadcast_to(each, self.shape) for each in values], np.float64)
            return table.reshape(-1, len(self)).repeat(widths, axis=0)

        keys = tuple(each.key for each in standard)
        key = None if None in keys else Key(("moved", keys), sum(k.size for k in set(keys) if k))
        measure = recent(key, lambda: side_by_side([each.first for each in standard]))
        measure = measure if settings.n is None or settings.method == "box" else measure.steady
        return Shared(measure, np.ones(len(self)), (rows(locs), rows(scales)))


def _limits_of(
    batch: MeasureArray, lb: Any, ub: Any, points: Any, shapes: Iterable[Shape]
) -> Limits:
    whole = batch.first
    if len(whole.point_shape) > 1 and not (lb is None and ub is None and points is None):
        raise ValueError(
            f"lb={lb!r}, ub={ub!r} and points={points!r} do not apply to a random matrix. "
            "Multiply g by the indicator of the set instead, and loosen rtol."
        )
    lb, ub = by_position("lb", lb, batch.variables), by_position("ub", ub, batch.variables)
    # Constants leave a problem in one variable, which may have points.
    has_one = points is not None and whole.dimension == 1 and not any(batch.is_joint())
    limits = read_limits(lb, ub, points, whole.n_variables, [batch.shape, *shapes], has_one)
    if limits.is_reversed is not None and (limits.is_reversed & batch.is_joint()).any():
        raise ValueError(
            f"lb={lb!r} is above ub={ub!r} under a joint distribution; pass bounds with lb <= ub."
        )
    return limits

"""`lb`, `ub`, `points` and `conditional`: their checks, and the measure of each element."""

import math
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, replace
from functools import lru_cache
from typing import Any

import numpy as np

from .._arrays import Floats
from .._measures.measure import Measure
from .._measures.sources.cache import Key, recent
from .._measures.sources.reading import MeasureArray, Shape, Variables, common_shape
from .._measures.sources.tracers import plain


@dataclass(frozen=True)
class Limits:
    """Bounds of shape (*shape, d), infinite where a side is open, and the breaks of g."""

    lower: Floats
    upper: Floats
    points: tuple[float, ...]
    # Like the bounds: where the two came in the other order. None if they never did.
    is_reversed: np.ndarray | None = None

    @property
    def shape(self) -> Shape:
        return self.lower.shape[:-1]

    @property
    def are_alike(self) -> bool:
        """Whether all elements have the same bounds."""
        return not any(self.lower.strides[:-1] + self.upper.strides[:-1])


@dataclass(frozen=True)
class Elements:
    """The measures of one call, in C order. Each is made when asked for: there may be very many."""

    batch: MeasureArray
    limits: Limits
    conditional: bool
    # That of the element at index zero, which also tells what all have in common.
    first: Measure

    @property
    def shape(self) -> Shape:
        return self.limits.shape

    def __len__(self) -> int:
        return math.prod(self.shape)

    def __iter__(self) -> Iterator[Measure]:
        return map(self.__getitem__, range(len(self)))

    def __getitem__(self, position: int) -> Measure:
        if position == 0 or self.are_alike:
            return self.first
        index = tuple(map(int, np.unravel_index(position, self.shape)))
        return _cut(self.batch.element(self.shape, index), self.limits, index, self.conditional)

    @property
    def are_alike(self) -> bool:
        """Whether all have one measure, as when only the arguments of g vary."""
        return not self.batch.shape and self.limits.are_alike


def restricted(
    batch: MeasureArray,
    lb: Any,
    ub: Any,
    conditional: bool,
    points: Any,
    shapes: Iterable[Shape] = (),
) -> Elements:
    """The elements that the parameters, the bounds and any other `shapes` broadcast to."""
    whole, is_uncut = batch.first, lb is None and ub is None and points is None
    if is_uncut and not (batch.shape or shapes):
        return Elements(batch, _unlimited(whole.n_variables), conditional, whole)
    if len(whole.point_shape) > 1 and not is_uncut:
        raise ValueError(
            f"lb={lb!r}, ub={ub!r} and points={points!r} do not apply to a random matrix. "
            "Multiply g by the indicator of the set instead, and loosen rtol."
        )
    lb, ub = _by_position("lb", lb, batch.variables), _by_position("ub", ub, batch.variables)
    # Constants leave a problem in one variable, which may have points.
    has_one = points is not None and whole.dimension == 1 and not any(batch.is_joint())
    limits = read_limits(
        lb, ub, None if has_one else points, whole.n_variables, [batch.shape, *shapes]
    )
    if has_one:
        limits = replace(limits, points=_points(points, 1))
    if limits.is_reversed is not None and (limits.is_reversed & batch.is_joint()).any():
        raise ValueError(
            f"lb={lb!r} is above ub={ub!r} under a joint distribution; pass bounds with lb <= ub."
        )
    first, origin = whole, (0,) * len(limits.shape)
    if not is_uncut:
        cuts = limits.lower[origin].tobytes(), limits.upper[origin].tobytes(), limits.points
        key = batch.key and Key((batch.key, *cuts, conditional), batch.key.size)
        first = recent(key, lambda: _cut(whole, limits, origin, conditional))
    elements = Elements(batch, limits, conditional, first)
    if limits.shape:
        _check_the_rest(elements)
    return elements


def read_limits(lb: Any, ub: Any, points: Any, d: int, shapes: Iterable[Shape] = ()) -> Limits:
    """Check the limits for d variables, and broadcast them with `shapes`."""
    lower, upper = read_bound("lb", lb, d), read_bound("ub", ub, d)
    shape = common_shape([*shapes, lower.shape[:-1], upper.shape[:-1]])
    if 0 in shape:
        raise ValueError(f"lb, ub and args broadcast to the empty shape {shape}; give values.")
    full, is_reversed = (*shape, d), None
    if (is_above := lower > upper).any():
        lower, upper = np.minimum(lower, upper), np.maximum(lower, upper)
        is_reversed = np.broadcast_to(is_above, full)
    lower, upper = (a if a.shape == full else np.broadcast_to(a, full) for a in (lower, upper))
    return Limits(lower, upper, _points(points, d), is_reversed)


@lru_cache(16)
def _unlimited(d: int) -> Limits:
    return read_limits(None, None, None, d)


def _cut(measure: Measure, limits: Limits, index: Shape, conditional: bool) -> Measure:
    measure = measure.bounded(limits.lower[index], limits.upper[index], conditional)
    return measure.broken_at(limits.points) if limits.points else measure


def _check_the_rest(elements: Elements) -> None:
    """Make now the few elements that would be refused later, when g has already been called."""
    batch, limits, whole, doubtful = elements.batch, elements.limits, elements.batch.first, []
    if whole.transport is not None:
        # Whether dependent variables can be bounded turns on which of them are.
        bounded = (limits.lower > -np.inf) | (limits.upper < np.inf)
        rows = np.packbits(bounded.reshape(-1, whole.n_variables), axis=1)
        doubtful += np.unique(rows, axis=0, return_index=True)[1].tolist()
    if elements.conditional:
        first, last = batch.support()
        is_empty = np.maximum(limits.lower, first) >= np.minimum(limits.upper, last)
        # A discrete variable may well be confined to one value, so each such element is tried.
        found = np.flatnonzero(is_empty.any(axis=-1)).tolist()
        doubtful += found if whole.is_discrete else found[:1]
    for position in doubtful:
        _ = elements[position]


def _by_position(name: str, bound: Any, variables: Variables) -> Any:
    """A dict of bounds on named variables as an array, with the variables on its last axis."""
    if not isinstance(bound, Mapping):
        return bound
    if strange := [key for key in bound if key not in variables.names]:
        raise ValueError(
            f"{name} bounds {strange[0]!r}, but dist has no variable of that name; its names are "
            f"{list(variables.names)}. Use those, or give the bounds in a list."
        )
    parts = [
        read_bound(f"{name}[{key!r}]", bound.get(key), width)
        for key, width in zip(variables.names, variables.widths, strict=True)
    ]
    shape = common_shape([part.shape[:-1] for part in parts])
    columns = [
        np.broadcast_to(p, (*shape, w)) for p, w in zip(parts, variables.widths, strict=True)
    ]
    return np.concatenate(columns, axis=-1) if variables.count > 1 else columns[0][..., 0]


def has_function(value: Any) -> bool:
    if isinstance(value, np.ndarray):
        return value.dtype == object and any(map(has_function, value.flat))
    return any(map(has_function, value)) if isinstance(value, list | tuple) else callable(value)


def _numbers(name: str, value: Any) -> Floats:
    if has_function(value):
        raise TypeError(
            f"{name}={value!r} holds a function, as only the limits of `integrate` may. Pass "
            "numbers, and multiply g by the indicator of the set."
        )
    plain(name, value)
    try:
        if np.iscomplexobj(value):
            raise TypeError
        array = np.asarray(value, dtype=float)
    except (TypeError, ValueError):
        raise TypeError(f"{name}={value!r} is not numeric; pass real numbers.") from None
    if np.isnan(array).any():
        raise ValueError(f"{name}={value!r} holds NaN; pass real numbers, or -inf and inf.")
    return array


def read_bound(name: str, value: Any, d: int) -> Floats:
    """A bound with the variables on its last axis."""
    unbounded = np.inf if name.startswith("ub") else -np.inf
    if value is None:
        return np.array([unbounded])
    array = _numbers(name, _filled(value, unbounded))
    if d == 1 or array.ndim == 0:
        return array[..., None]
    if array.shape[-1] not in (1, d):
        raise ValueError(f"{name}={value!r} does not fit {d} variables; pass 1 or {d} numbers.")
    return array


def _filled(value: Any, unbounded: float) -> Any:
    if isinstance(value, np.ndarray) and value.dtype == object:
        value = value.tolist()
    if isinstance(value, list | tuple):
        return [_filled(entry, unbounded) for entry in value]
    return unbounded if value is None else value


def _points(points: Any, d: int) -> tuple[float, ...]:
    cuts = () if points is None else tuple(_numbers("points", points).ravel().tolist())
    if cuts and d > 1:
        raise ValueError(
            f"points={points!r} is for one variable, but dist has {d}. Split the integral with lb "
            "and ub instead, or leave points out and loosen rtol."
        )
    return cuts

"""`lb`, `ub` and `points`, checked and broadcast."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from functools import lru_cache
from typing import Any

import numpy as np

from .._arrays import Floats
from .._measures.sources.reading import Shape, Variables, common_shape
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


def read_limits(
    lb: Any, ub: Any, points: Any, d: int, shapes: Iterable[Shape] = (), is_line: bool = False
) -> Limits:
    """For d variables, all but one of which are constants if `is_line`."""
    lower, upper = read_bound("lb", lb, d), read_bound("ub", ub, d)
    shape = common_shape([*shapes, lower.shape[:-1], upper.shape[:-1]])
    if 0 in shape:
        raise ValueError(f"lb, ub and args broadcast to the empty shape {shape}; give values.")
    full, is_reversed = (*shape, d), None
    if (is_above := lower > upper).any():
        lower, upper = np.minimum(lower, upper), np.maximum(lower, upper)
        is_reversed = np.broadcast_to(is_above, full)
    lower, upper = (a if a.shape == full else np.broadcast_to(a, full) for a in (lower, upper))
    return Limits(lower, upper, _points(points, 1 if is_line else d), is_reversed)


@lru_cache(16)
def unlimited(d: int) -> Limits:
    return read_limits(None, None, None, d)


def by_position(name: str, bound: Any, variables: Variables) -> Any:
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

"""Read the limits of `integrate` that are functions."""

import math
from typing import Any

import numpy as np

from .._arrays import Floats
from .._evaluation.regions import Limit, RegionMap, Span
from .bounds import Limits, has_function, read_bound, read_limits
from .signatures import Signature

# The points, spread over the box in t, whose extremes bound a region in x.
_OUTLINE = 256


def read_region(
    lb: Any, ub: Any, points: Any, d: int, shapes: list[tuple[int, ...]]
) -> tuple[Limits, RegionMap | None]:
    """The limits in t, and the map to x, which is None if all limits are numbers."""
    if not (has_function(lb) or has_function(ub)):
        return read_limits(lb, ub, points, d, shapes), None
    lower, upper = np.array(np.broadcast_arrays(_entries("lb", lb, d), _entries("ub", ub, d)))
    pairs = {}
    for j in range(d):
        if has_function(lower[..., j]) or has_function(upper[..., j]):
            pairs[j] = _limit("lb", lower[..., j], j), _limit("ub", upper[..., j], j)
            lower[..., j], upper[..., j] = 0.0, 1.0
    limits = read_limits(lower, upper, points, d, shapes)
    ends = np.array([limits.lower.reshape(-1, d)[0], limits.upper.reshape(-1, d)[0]])
    spans: dict[int, Span] = {}
    for j, pair in pairs.items():
        # One ordinary point tells which of the limits are infinite.
        spans[j] = _span(*pair, RegionMap(spans, ends)(_typical(ends))[0][:j])
        if spans[j].stop is None:
            upper[..., j] = ends[1, j] = math.inf
    limits = read_limits(lower, upper, points, d, shapes)
    ends = np.array([limits.lower.reshape(-1, d).min(0), limits.upper.reshape(-1, d).max(0)])
    return limits, RegionMap(spans, ends)


def box_in_x(region: RegionMap, box: Floats) -> Floats:
    shares = np.random.default_rng(0).choice([0, 0.25, 0.5, 0.75, 1], (box.shape[1], _OUTLINE))
    x, jacobian = region(box[0, :, None] + (box[1] - box[0])[:, None] * shares)
    x = x[:, np.isfinite(jacobian)]
    return np.array([x.min(axis=1), x.max(axis=1)]) if x.size else box * np.nan


def _entries(name: str, bound: Any, d: int) -> np.ndarray:
    entries = np.array(bound, dtype=object, ndmin=1)
    if entries.shape[-1] not in (1, d) or any(map(np.ndim, entries.flat)):
        raise ValueError(
            f"{name}={bound!r} does not fit {d} variables; pass a number, None or a function for "
            "each."
        )
    return np.broadcast_to(entries, (*entries.shape[:-1], d))


def _limit(side: str, entries: np.ndarray, j: int) -> Limit:
    name, value = f"{side}[{j}]", entries.flat[0]
    if any(other != value for other in entries.flat):
        raise ValueError(
            f"{name} differs between the elements, but one limit of that variable is a function. "
            "Call integrate for each element."
        )
    if not callable(value):
        return Limit(name, read_bound(side, value, 1).item())
    if j == 0:
        raise TypeError(
            f"{name} is a function, but the first variable has no earlier ones. Give a limit for "
            "each variable, outermost first, as in ub=[1, lambda x: 1 - x]."
        )
    if not (signature := Signature(value)).accepts(j, ()):
        raise TypeError(
            f"{name}{signature} must take the {j} earlier variables, each as its own argument and "
            "the first variable first."
        )
    return Limit(name, value)


def _typical(ends: Floats) -> Floats:
    lower, upper = ends
    # An open side is taken to end near the other limit, or near the origin.
    lower = np.where(np.isfinite(lower), lower, np.where(np.isfinite(upper), upper - 1.5, 0))
    return (lower + 0.6 * np.where(np.isfinite(upper), upper - lower, 1))[:, None]


def _span(lower: Limit, upper: Limit, earlier: Floats) -> Span:
    first, second = lower(earlier).item(), upper(earlier).item()
    if math.isinf(first) and math.isinf(second):
        raise ValueError(
            f"{lower.name} and {upper.name} are both infinite; pass None for each, not a function."
        )
    if math.isinf(second):
        return Span(lower, None, math.copysign(1, second), math.copysign(1, second))
    if math.isinf(first):
        return Span(upper, None, math.copysign(1, first), -math.copysign(1, first))
    return Span(lower, upper)

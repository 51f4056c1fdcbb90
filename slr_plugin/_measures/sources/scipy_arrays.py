"""A distribution in one variable with array parameters or bounds, read all at once."""

import math
import warnings
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from scipy import stats

from ..._arrays import Floats
from ..families import FAMILIES
from ..lines import Densities, Lines, column, side_by_side
from .reading import Shape, read
from .scipy_frozen import frozen_parameters, stock_name

# `logpdf` repeats the shapes for every node, and so computes each constant hundreds of times. The
# formulas behind these families, whose constants are the larger part of the work, take a column.
_TAKE_COLUMNS = frozenset(
    "beta betaprime chi chi2 erlang f gamma gengamma gennorm invgamma loggamma nakagami".split()
)


def array_lines(
    dist: Any,
    shape: Shape,
    lb: Any,
    ub: Any,
    points: Sequence[float] = (),
    conditional: bool = False,
) -> Lines | None:
    """The measures that `dist` and the bounds broadcast to; None if each must be read alone."""
    batch = read(dist)
    if not batch.shape:
        parts = _moved(dist, column(0, ()), column(1, ()))
    elif isinstance(getattr(dist, "dist", None), stats.rv_continuous):
        parts = _family(dist.dist, [column(value, shape) for value in frozen_parameters(dist)])
    elif type(dist) is stats.Normal:
        parts = _moved(stats.norm(), column(dist.mu, shape), column(dist.sigma, shape))
    elif type(dist) is stats.Uniform:
        parts = _moved(stats.uniform(), column(dist.a, shape), column(dist.b - dist.a, shape))
    else:
        return None
    parts = [part.within(column(lb, shape), column(ub, shape)) for part in parts]
    cuts = np.array([points], dtype=float)
    return Lines(np.arange(math.prod(shape)), parts, cuts, conditional) if parts else None


def _moved(dist: Any, loc: Floats, scale: Floats) -> list[Densities]:
    measure = read(dist).element((), ())
    if measure.dimension > 1 or measure.dependence is not None or measure.is_costly:
        return []
    return [Densities.moved(density, loc, scale) for density in measure.marginals[0]]


def _family(family: Any, parameters: list[Floats]) -> list[Densities]:
    *shapes, loc, scale = parameters
    name = stock_name(family)
    if name is None:
        return []
    if all(len(shape) == 1 for shape in shapes):
        return _moved(family(*(shape.item() for shape in shapes)), loc, scale)
    shapes = list(np.broadcast_arrays(*shapes))
    table = FAMILIES.get(name, lambda *shapes: {})
    known = table(*(float(shape[0, 0]) for shape in shapes))
    if known.get("costly"):
        return []
    has_support = "support" in known and "moved" not in known
    lower, upper = known["support"] if has_support else family.support(*shapes)
    lower, upper = (column(end, shapes[0].shape) for end in (lower, upper))
    corners = np.empty((1, 0))
    if "corners" in known:
        rows = [table(*row)["corners"] for row in np.hstack(shapes).tolist()]
        most = max(map(len, rows))
        corners = np.array([[*row] + [-np.inf] * (most - len(row)) for row in rows])
    edges = side_by_side(lower, corners, upper)
    window = column(-np.inf, ()), column(np.inf, ())
    return [Densities(_logpdf(family), tuple(shapes), edges, loc, scale, *window)]


def _logpdf(family: Any) -> Callable[..., Floats]:
    def logpdf(z: Floats, *shapes: Floats) -> Floats:
        z = np.broadcast_to(z, (len(shapes[0]), z.shape[1]))
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            try:
                if family.name in _TAKE_COLUMNS and hasattr(family, "_logpdf"):
                    return family._logpdf(z, *shapes)
                return family.logpdf(z, *shapes)
            except ArithmeticError:  # Boost's overflow, which the rule for one element copes with
                return np.full(z.shape, np.nan)

    return logpdf

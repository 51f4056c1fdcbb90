"""A distribution in one variable with array parameters or bounds, read all at once."""

import math
import warnings
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from scipy import special, stats

from ..._arrays import EPS, Floats
from ..univariate.families import FAMILIES
from ..univariate.formulas import normal
from ..univariate.lines import Densities, LineMeasures, column, side_by_side
from .reading import Shape, read
from .scipy_frozen import frozen_parameters, stock_name


def _gamma(z: Floats, a: Floats) -> Floats:
    return (a - 1) * np.log(z) - z - special.gammaln(a)


def _student(z: Floats, df: Floats) -> Floats:
    constant = np.log(special.poch(df / 2, 0.5) / np.sqrt(np.pi * df))
    return constant - (df + 1) / 2 * np.log1p(z * z / df)


def _lognormal(z: Floats, s: Floats) -> Floats:
    log_z = np.log(z)
    return normal(log_z / s) - log_z - np.log(s)


# SciPy's `logpdf` repeats the shapes for every node, and so computes each constant hundreds of
# times, which is most of the work. The commonest families therefore have formulas here.
_FORMULAS: dict[str, Callable[..., Floats]] = {
    "beta": lambda z, a, b: (a - 1) * np.log(z) + (b - 1) * np.log1p(-z) - special.betaln(a, b),
    "chi2": lambda z, df: _gamma(z / 2, df / 2) - math.log(2),
    "gamma": _gamma,
    "invgamma": lambda z, a: -(a + 1) * np.log(z) - 1 / z - special.gammaln(a),
    "lognorm": _lognormal,
    "t": _student,
    "weibull_min": lambda z, c: (c - 1) * np.log(z) - z**c + np.log(c),
}


def array_lines(
    dist: Any,
    shape: Shape,
    lb: Any,
    ub: Any,
    points: Sequence[float] = (),
    conditional: bool = False,
) -> LineMeasures | None:
    """The measures that `dist` and the bounds broadcast to; None if each must be read alone."""
    while isinstance(dist, list | tuple):
        (dist,) = dist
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
    is_unchecked = any(part.shapes and part.logpdf not in _FORMULAS.values() for part in parts)
    elements = np.arange(math.prod(shape))
    return LineMeasures(elements, parts, cuts, conditional, is_unchecked) if parts else None


def _moved(dist: Any, loc: Floats, scale: Floats) -> list[Densities]:
    measure = read(dist).element((), ())
    if measure.dimension > 1 or measure.transport is not None or measure.is_costly:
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
    logpdf, defect = _logpdf(family), column(0, ())
    if name in _FORMULAS:
        # Its terms are as large as the log of the gamma function of its shapes, and cancel.
        size = 1 + np.sum(shapes, axis=0)
        logpdf, defect = _FORMULAS[name], 2 * EPS * size * (1 + np.log(size))
    return [Densities(logpdf, tuple(shapes), edges, loc, scale, *window, defect)]


def _logpdf(family: Any) -> Callable[..., Floats]:
    def logpdf(z: Floats, *shapes: Floats) -> Floats:
        z = np.broadcast_to(z, (len(shapes[0]), z.shape[1]))
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            try:
                return family.logpdf(z, *shapes)
            except ArithmeticError:  # Boost's overflow, which the rule for one element copes with
                return np.full(z.shape, np.nan)

    return logpdf

"""A distribution in one variable with array parameters or bounds, read all at once."""

import math
import warnings
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from scipy import stats

from ..._arrays import EPS, Floats
from ..measure import Measure
from ..univariate import formulas
from ..univariate.density import LogPdf
from ..univariate.families import FAMILIES
from ..univariate.lines import Densities, LineMeasures, column, side_by_side
from .reading import Shape, read
from .scipy_frozen import frozen_parameters, stock_name

# SciPy's `logpdf` repeats the shapes for every node, and so computes each constant hundreds of
# times, which is most of the work. The commonest families therefore have formulas here.
_FORMULAS: dict[str, Callable[..., LogPdf]] = {
    "beta": formulas.beta,
    "chi2": lambda df: formulas.gamma(df / 2, 1, 0.5),
    "gamma": formulas.gamma,
    "invgamma": lambda a: formulas.gamma(a, -1),
    "lognorm": formulas.lognormal,
    "t": formulas.student,
    "weibull_min": lambda c: formulas.gamma(1, c),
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
    standard, loc, scale = batch.moved or (batch, 0, 1)
    family, is_unchecked = getattr(dist, "dist", None), False
    if not standard.shape:
        parts = _moved(standard.first, column(loc, shape), column(scale, shape))
    elif isinstance(family, stats.rv_continuous) and (name := stock_name(family)):
        parts = _family(name, [column(value, shape) for value in frozen_parameters(dist)])
        is_unchecked = name not in _FORMULAS
    else:
        return None
    parts = [part.within(column(lb, shape), column(ub, shape)) for part in parts]
    cuts = np.array([points], dtype=float)
    elements = np.arange(math.prod(shape))
    return LineMeasures(elements, parts, cuts, conditional, is_unchecked) if parts else None


def _moved(measure: Measure, loc: Floats, scale: Floats) -> list[Densities]:
    if measure.dimension > 1 or measure.transport is not None or measure.is_costly:
        return []
    return [Densities.moved(density, loc, scale) for density in measure.marginals[0]]


def _family(name: str, parameters: list[Floats]) -> list[Densities]:
    *given, loc, scale = parameters
    family, shapes = getattr(stats, name), np.broadcast_arrays(*given)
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
    defect = column(0, ())

    def logpdf(z: Floats, *shapes: Floats) -> Floats:
        if name in _FORMULAS:
            return _FORMULAS[name](*shapes)(z)
        z = np.broadcast_to(z, (len(shapes[0]), z.shape[1]))
        with warnings.catch_warnings(action="ignore"):
            try:
                return family.logpdf(z, *shapes)
            except ArithmeticError:  # Boost's overflow, which the rule for one element copes with
                return np.full(z.shape, np.nan)

    if name in _FORMULAS:
        # These go unchecked. Their terms grow with the shapes, and so does their rounding.
        size = 1 + np.sum(shapes, axis=0)
        defect = 2 * EPS * size * (1 + np.log(size))
    window = column(-np.inf, ()), column(np.inf, ())
    return [Densities(logpdf, tuple(shapes), edges, loc, scale, *window, defect)]

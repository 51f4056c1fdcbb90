"""A distribution in one variable with array parameters or bounds, read all at once."""

import math
import warnings
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from scipy import stats

from ..._arrays import EPS, Floats
from ..univariate import formulas
from ..univariate.coordinates import mass_defect
from ..univariate.density import LogPdf
from ..univariate.families import FAMILIES
from ..univariate.lines import LineMeasures, Pieces, column, cuts_between
from ..univariate.piece import pieces_of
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
    if batch.first.transport is not None or batch.first.is_costly or batch.first.is_discrete:
        return None
    standard, loc, scale = batch.moved or (batch, 0, 1)
    family, is_unchecked = getattr(dist, "dist", None), False
    if not standard.shape:
        (marginal,), place = standard.first.marginals, (column(loc, shape), column(scale, shape))
        parts = [part for density in marginal for part in Pieces.moved(density, *place)]
        defect = np.max([mass_defect(d, pieces_of((d,))) for d in marginal], keepdims=True)
    elif isinstance(family, stats.rv_continuous) and (name := stock_name(family)):
        parts, defect = _family(name, [column(value, shape) for value in frozen_parameters(dist)])
        is_unchecked = name not in _FORMULAS
    else:
        return None
    cuts = cuts_between(column(lb, shape), column(ub, shape), np.array([points], dtype=float))
    return LineMeasures(np.arange(math.prod(shape)), parts, cuts, defect, conditional, is_unchecked)


def _family(name: str, parameters: list[Floats]) -> tuple[list[Pieces], Floats]:
    """The pieces of a family with columns of parameters, and the relative error of their mass."""
    *given, loc, scale = parameters
    family, shapes = getattr(stats, name), np.broadcast_arrays(*given)
    table = FAMILIES.get(name, lambda *shapes: {})
    known = table(*(float(shape[0, 0]) for shape in shapes))
    has_support = "support" in known and "moved" not in known
    lower, upper = known["support"] if has_support else family.support(*shapes)
    lower, upper = (column(end, shapes[0].shape) for end in (lower, upper))
    corners = np.empty((1, 0))
    if "corners" in known:
        rows = [table(*row)["corners"] for row in np.hstack(shapes).tolist()]
        most = max(map(len, rows))
        corners = np.array([[*row] + [-np.inf] * (most - len(row)) for row in rows])
    edges = cuts_between(lower, upper, corners)

    def logpdf(z: Floats, *shapes: Floats) -> Floats:
        if name in _FORMULAS:
            return _FORMULAS[name](*shapes)(z)
        with warnings.catch_warnings(action="ignore"):
            try:
                return family.logpdf(z, *shapes)
            except ArithmeticError:  # Boost's overflow, which the rule for one element copes with
                return np.nan * (z + shapes[0])

    ends = (edges[:, k : k + 2] for k in range(edges.shape[1] - 1))
    parts = [
        Pieces(logpdf, tuple(shapes), loc, scale, loc + scale * z, z, np.log(np.diff(z)))
        for z in ends
    ]
    # Our formulas go unchecked. Their terms grow with the shapes, and so does their rounding.
    size = 1 + np.sum(shapes, axis=0)[:, 0]
    return parts, 2 * EPS * size * (1 + np.log(size)) if name in _FORMULAS else np.zeros(1)

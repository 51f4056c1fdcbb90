"""SciPy's discrete distributions in one variable: families, tables, and the newer variables."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np
from scipy import stats

from ..._arrays import TINY, Floats
from ..discrete.atoms import Atoms, likeliest
from ..measure import discrete_marginal
from ..univariate import formulas
from ..univariate.density import Marginal
from .overrides import MASS_METHODS, Method, Methods, guarded, overridden
from .scipy_frozen import frozen_parameters, invalid_shapes, stock_name
from .tracers import plain

# Where SciPy's own formula loses digits, for a large mean or far out.
_FORMULAS: dict[str, Callable[..., Method]] = {
    "poisson": formulas.poisson,
    "geom": lambda p: lambda k: math.log(p) + np.where(k > 1, (k - 1) * np.log1p(-p), 0),
}
# A law of the user's own is read value by value, in so many stages, to find its gaps and modes.
_SCANS = (2**8, 2**11, 2**14, 2**17)


def frozen_shape(frozen: Any) -> tuple[int, ...]:
    """Of its parameters, which are checked."""
    family, (*shapes, loc, _) = frozen.dist, plain("dist", frozen_parameters(frozen))
    lower = np.asarray(frozen.support()[0], dtype=float)
    if not np.isfinite(loc).all():
        raise ValueError(f"dist={family.name} has loc={loc!r}; loc must be a finite number.")
    if np.isnan(lower).any() or not all(np.isfinite(shape).all() for shape in shapes):
        raise invalid_shapes(family, shapes)
    # The last axis of poisson_binom's one parameter runs over its trials.
    own = [np.shape(each)[:-1] if _has_trials(family) else np.shape(each) for each in shapes]
    return np.broadcast_shapes(np.shape(loc), *own)


def frozen_marginal(frozen: Any, shape: tuple[int, ...], index: tuple[int, ...]) -> Marginal:
    """The law of one element of a frozen `rv_discrete` whose parameters broadcast to `shape`."""
    family, (*shapes, loc, _) = frozen.dist, frozen_parameters(frozen)
    loc = float(np.broadcast_to(loc, shape)[index])
    trials = np.shape(shapes[0])[-1:] if _has_trials(family) else ()
    shapes = [np.broadcast_to(each, shape + trials)[index] for each in shapes]
    replaced = overridden(frozen, "scipy", MASS_METHODS)
    own = replaced or overridden(family, "scipy", [*MASS_METHODS, "_cdf"])
    if hasattr(family, "xk") and not own:
        values, probabilities = family.xk.astype(float) + loc, np.asarray(family.pk, float)
        return discrete_marginal(Atoms.table(values, probabilities))

    def method(name: str) -> Method:
        if replaced:
            return lambda k: getattr(frozen, name)(k + loc)
        return lambda k: getattr(family, name)(k, *shapes)

    first, last = map(float, family.support(*shapes))
    if own or (name := stock_name(family)) is None:
        return own_marginal(family.name, method, own, (first, last), loc)
    family = getattr(stats, name)  # the law may be kept, and the user's copy be changed
    logpmf = _FORMULAS[name](*map(float, shapes)) if name in _FORMULAS else _logpmf(method, [])
    centre = float(family.mean(*shapes)) if math.isinf(first) else first
    mode = likeliest(logpmf, first, last, centre)
    return discrete_marginal(Atoms(logpmf, first, last, mode, loc))


def _has_trials(family: Any) -> bool:
    return isinstance(family, type(stats.poisson_binom))


def _logpmf(method: Methods, own: list[str]) -> Method:
    """SciPy's pmf mostly has more digits than its logpmf, which reaches farther."""
    pmf, logpmf = guarded(method("pmf")), guarded(method("logpmf"))

    def logs(k: Floats) -> Floats:
        if own and "logpmf" in own[0]:
            found = logpmf(k)
        else:
            found = np.log(pmf(k))
            if not own and (is_small := ~(found > math.log(TINY))).any():
                found[is_small] = np.minimum(logpmf(k[is_small]), math.log(TINY))
        return np.where(found < np.inf, found, -np.inf)

    return logs


def own_marginal(
    label: str, method: Methods, own: list[str], ends: tuple[float, float], loc: float = 0
) -> Marginal:
    """A law that is known only by its methods, of which the user may have written some."""
    logpmf, first, last = _logpmf(method, own), float(np.ceil(ends[0])), float(np.floor(ends[1]))
    centre = min(max(0.0, first), last)
    for is_moved in (False, True):
        for size in _SCANS:
            k = np.arange(max(centre - size, first), min(centre + size, last) + 1)
            logs = logpmf(k)
            if np.exp(logs).sum() > 1 - 1e-12:
                break
        if logs.max() > -50 or is_moved:
            break
        centre = likeliest(logpmf, first, last, centre)
    if logs.max() == -np.inf:
        raise ValueError(
            f"dist={label} has a pmf that is zero or NaN wherever it was tried. Give its class a "
            "_logpmf, and its support as a and b."
        )
    likely = k[logs > logs.max() - 50]
    mode, erratic = float(k[logs.argmax()]), (likely[0], likely[-1])
    return discrete_marginal(Atoms(logpmf, first, last, mode, loc, None, erratic))

"""SciPy's joint distributions: which one an object is, and the module that reads it."""

from collections.abc import Callable
from functools import cache
from typing import Any, NamedTuple

import numpy as np
from scipy import stats

from ..joint import elliptical
from ..measure import Measure
from .cache import TABLE_BYTES, Key
from .overrides import overridden
from .scipy_counts import counts_measure
from .scipy_dirichlet import dirichlet_measure
from .scipy_kde import kde_measure
from .scipy_wishart import inverse_wishart_measure, wishart_measure

# Replacing any of these makes another distribution of it.
_METHODS = ("pdf", "logpdf", "pmf", "cdf", "logcdf", "rvs", "evaluate", "__call__", "resample")


class _Source(NamedTuple):
    # The classes of frozen distributions are private, so each is found by making one from these.
    example: tuple[Any, ...]
    measure: Callable[[Any], Measure]
    # The attributes that tell all about it, if it is to be kept between calls.
    values: tuple[str, ...] = ()


SOURCES = {
    "multivariate_normal": _Source(
        (), lambda d: elliptical.multivariate_normal(d.mean, d.cov), ("mean", "cov")
    ),
    "multivariate_t": _Source(
        (), lambda d: elliptical.multivariate_t(d.loc, d.shape, float(d.df)), ("loc", "shape", "df")
    ),
    "dirichlet": _Source(([1, 1],), dirichlet_measure, ("alpha",)),
    "wishart": _Source((1, 1), wishart_measure),
    "invwishart": _Source((1, 1), inverse_wishart_measure),
    "gaussian_kde": _Source(([0, 1],), kde_measure),
    "multinomial": _Source((1, [0.5, 0.5]), lambda d: counts_measure(d, d.p)),
    "multivariate_hypergeom": _Source(([1, 1], 1), lambda d: counts_measure(d, d.m)),
    "dirichlet_multinomial": _Source(([1, 1], 1), lambda d: counts_measure(d, d.alpha)),
}


def joint_family(dist: Any) -> str | None:
    """The name in `scipy.stats` of the family whose class `dist` has or inherits from."""
    return next((name for name in SOURCES if isinstance(dist, _frozen_class(name))), None)


def joint_key(dist: Any) -> Key | None:
    family = next((name for name in SOURCES if type(dist) is _frozen_class(name)), None)
    if family is None or not SOURCES[family].values or overridden(dist, "scipy", _METHODS):
        return None
    arrays = [np.asarray(getattr(dist, name), dtype=float) for name in SOURCES[family].values]
    # Each variable may need a table, and a matrix is kept with its factor and its key.
    tables = 0 if family == "multivariate_normal" else arrays[0].size
    size = 1 + tables + 3 * sum(array.nbytes for array in arrays) // TABLE_BYTES
    return Key((family, *(array.tobytes() for array in arrays)), size)


def joint_measure(dist: Any, family: str) -> Measure:
    if replaced := overridden(dist, "scipy", _METHODS):
        raise TypeError(
            f"dist={type(dist).__name__} replaces the method {replaced[0]} of {family}, so its "
            f"parameters no longer tell what it is. Pass a plain {family}(...), or integrate "
            "g(x)*dist.pdf(x) with `integrate`."
        )
    return SOURCES[family].measure(dist)


@cache
def _frozen_class(name: str) -> type | tuple[()]:
    try:
        return type(getattr(stats, name)(*SOURCES[name].example))
    except (AttributeError, NameError, TypeError, ValueError):
        return ()  # this SciPy cannot make one, which must not cost the other families

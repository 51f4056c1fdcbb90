"""chaospy's copulas, as maps from independent variables to the normal scores of the margins."""

from collections.abc import Iterable
from dataclasses import replace
from typing import Any

import numpy as np
from scipy import special, stats
from scipy.optimize.elementwise import find_root

from ...._arrays import Floats
from ...cells import Transport
from ...univariate.density import Density
from ...univariate.families import STANDARD_NORMAL
from ..scipy_frozen import family_density
from . import private
from .families import stock_name
from .inverse import LEVEL, level_error, level_of, probe_levels

# The logit of the last float below one.
_LAST_LOGIT = 36.7


def copula_scores(copula: Any) -> tuple[Density, Transport] | None:
    """The law of each independent variable and the map, or None for a user's own copula."""
    name = stock_name(copula)
    if name == "nataf":
        return STANDARD_NORMAL, lambda z: private.factor(copula) @ z
    if name == "t_copula":
        df = float(private.parameters(copula)["df"])
        return family_density(stats.t, [df, 0.0, 1.0]), lambda z: _t_scores(copula, df, z)
    if name == "clayton":
        return STANDARD_NORMAL, lambda z: _clayton_scores(
            float(private.parameters(copula)["theta"]), z
        )
    if name in ("gumbel", "joe"):
        theta = float(private.parameters(copula)["theta"])
        if not 1 <= theta < np.inf:
            raise ValueError(f"dist has a {name} copula with theta={theta!r}; pass theta >= 1.")
        level = replace(LEVEL, defect=LEVEL.defect + _search_error(copula))
        return level, lambda z: special.ndtri(_searched(copula, level_of(z)))
    return None


def _t_scores(copula: Any, df: float, z: Floats) -> Floats:
    t = private.factor(copula) @ z
    return np.copysign(special.ndtri(np.maximum(special.stdtr(df, -np.abs(t)), 1e-320)), t)


def _clayton_scores(theta: float, z: Floats) -> Floats:
    """With s = 1 + Σ(u**-theta - 1) over k earlier u, the next term is s·(q**-c - 1)."""
    scores, log_sum = np.empty_like(z), np.zeros(z.shape[1])
    for k, row in enumerate(z):
        exponent = -special.log_ndtr(row) * (theta / (1 + k * theta))
        log_term = log_sum + exponent + np.log(-np.expm1(-exponent))
        scores[k] = special.ndtri_exp(np.minimum(-np.logaddexp(0, log_term) / theta, -1e-320))
        log_sum = log_sum + exponent
    return scores


def _conditional_cdf(copula: Any, u: Floats, earlier: Iterable[Floats]) -> Floats:
    known = {(k, copula): (row, None) for k, row in enumerate(earlier)}
    return private.formula(copula, "cdf")(u, **copula.get_parameters(len(known), known))


def _searched(copula: Any, levels: Floats) -> Floats:
    """Invert chaospy's conditional distribution functions; its own search is random and coarse."""

    def miss(logit: Floats, level: Floats, *earlier: Floats) -> Floats:
        value = _conditional_cdf(copula, special.expit(logit), earlier)
        # At the ends of the bracket the formulas may overflow, but their limits are known.
        is_inside = (np.abs(logit) < _LAST_LOGIT) & np.isfinite(value)
        return np.where(is_inside, value, logit > 0) - level

    u, bracket = levels.copy(), (-_LAST_LOGIT, _LAST_LOGIT)
    tolerances = {"xatol": 1e-14, "fatol": 2e-16}
    for k in range(1, len(u)):
        found = find_root(miss, bracket, args=(levels[k], *u[:k]), tolerances=tolerances)
        u[k] = special.expit(found.x)
    return u


def _search_error(copula: Any) -> float:
    """Large where chaospy's formulas are no distribution functions, as for its Joe copula."""
    levels = probe_levels(len(copula))
    u = _searched(copula, levels)
    found = [u[0], *(_conditional_cdf(copula, u[k], u[:k]) for k in range(1, len(u)))]
    return level_error(levels, np.array(found))

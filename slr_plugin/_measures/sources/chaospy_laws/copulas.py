"""chaospy's copulas, as maps from independent variables to the normal scores of the margins."""

import inspect
import traceback
import warnings
from collections.abc import Iterable
from dataclasses import replace
from functools import partial
from itertools import takewhile
from typing import Any

import numpy as np
from scipy import special, stats
from scipy.optimize.elementwise import find_root

from ...._arrays import Floats
from ...cells import Transport
from ...copulas.joint import joined
from ...copulas.scores import clayton_scores, student_scores
from ...measure import Measure
from ...univariate.density import Density, Marginal
from ...univariate.families import STANDARD_NORMAL
from ..scipy_frozen import family_density
from . import private
from .inverse import LEVEL, NoFormula, level_error, level_of, probe_levels

# The logit of the last float below one.
_LAST_LOGIT = 36.7
_TEXTBOOK = {"TCopula": "StudentTCopula", "Gumbel": "GumbelCopula"}


def copula_measure(copula: Any, margins: list[Marginal]) -> Measure:
    source, scores = _scores(copula)
    return joined(margins, Measure([(source,)] * len(margins)), scores)


def _scores(copula: Any) -> tuple[Density, Transport]:
    """The law of each independent variable, and the map."""
    name, given = private.stock_name(copula), private.parameters(copula)
    if name == "nataf":
        return STANDARD_NORMAL, lambda z: private.factor(copula) @ z
    if name == "t_copula":
        df, factor = float(given["df"]), private.factor(copula)
        return family_density(stats.t, [df, 0.0, 1.0]), lambda z: student_scores(df, factor @ z)
    if name == "clayton":
        return STANDARD_NORMAL, partial(clayton_scores, float(given["theta"]))
    if name not in ("gumbel", "joe"):
        raise NoFormula
    if not 1 <= (theta := float(given["theta"])) < np.inf:
        raise ValueError(f"dist has a {name} copula with theta={theta!r}; pass theta >= 1.")
    level = replace(LEVEL, defect=LEVEL.defect + _search_error(copula))
    return level, lambda z: special.ndtri(_searched(copula, level_of(z)))


def warn_of_own_laws(parts: Iterable[Any]) -> None:
    """We follow chaospy even where its copula is not the one of that name."""
    for name in {private.stock_name(part) for part in parts} & set(_TEXTBOOK):
        frames = (frame for frame, _ in traceback.walk_stack(inspect.currentframe()))
        ours = takewhile(lambda f: f.f_globals.get("__name__", "").startswith("slr_plugin"), frames)
        warnings.warn(
            f"chaospy's {name} is not the textbook copula: it changes the margins and the tails. "
            "The result follows chaospy. For the textbook law, pass statsmodels' "
            f"CopulaDistribution({_TEXTBOOK[name]}(...), marginals).",
            stacklevel=len(list(ours)) + 1,
        )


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

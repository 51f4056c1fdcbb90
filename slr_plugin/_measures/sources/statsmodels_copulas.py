"""statsmodels' `CopulaDistribution`. Its classes are told by name, so that it is never imported."""

import math
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import numpy as np

from ..._arrays import Floats
from ..copulas import scores
from ..copulas.joint import joined
from ..joint.elliptical import multivariate_normal, multivariate_t
from ..measure import Measure
from ..univariate.density import Marginal
from ..univariate.families import STANDARD_NORMAL
from .overrides import overridden

_METHODS = ("pdf", "logpdf", "cdf", "rvs", "evaluate", "inverse")
# By the class of the generator: the map, and the range of theta in d variables, with its words.
_ARCHIMEDEAN: dict[str, tuple[Callable[..., Floats], Callable[[float, int], bool], str]] = {
    "TransfClayton": (
        scores.clayton_scores,
        lambda theta, d: -1 < theta * (d - 1) < math.inf,
        "theta > -1/(d - 1)",
    ),
    "TransfGumbel": (scores.gumbel_scores, lambda theta, d: 1 <= theta < math.inf, "theta >= 1"),
    "TransfFrank": (
        scores.frank_scores,
        lambda theta, d: abs(theta) <= 700 and (theta >= 0 or d == 2),
        "theta up to 700, and below 0 only for two variables",
    ),
}


def is_copula_distribution(dist: Any) -> bool:
    return "CopulaDistribution" in _classes(dist)


def copula_measure(dist: Any, margins: Sequence[Measure]) -> Measure:
    for j, margin in enumerate(margins):
        if margin.dimension > 1 or margin.transport is not None:
            raise TypeError(
                f"dist has the marginal {dist.marginals[j]!r}, which is not the distribution of "
                "one variable; give the copula one such for each of its variables."
            )
    for part in (dist, dist.copula, getattr(dist.copula, "transform", None)):
        if replaced := overridden(part, "statsmodels", _METHODS):
            raise TypeError(
                f"dist has a {type(part).__name__} with a method {replaced[0]} of its own, so its "
                "parameters do not tell what it is. Integrate g(x)*dist.pdf(x) with `integrate`."
            )
    return _joint(dist, [margin.marginals[0] for margin in margins])


def _classes(value: Any) -> list[str]:
    return [k.__name__ for k in type(value).__mro__ if k.__module__.startswith("statsmodels.")]


def _joint(dist: Any, margins: list[Marginal]) -> Measure:
    copula, kinds, d = dist.copula, _classes(dist.copula), len(margins)
    given = () if dist.cop_args is None else np.ravel(dist.cop_args).tolist()
    given = [value for value in given if value is not None]
    generators = _classes(getattr(copula, "transform", None))[:1]
    if generators and generators[0] in _ARCHIMEDEAN:
        _check_dimension(copula, copula.k_dim, d)
        return _archimedean(copula, generators[0], given or np.ravel(copula.args).tolist(), margins)
    if not {"GaussianCopula", "StudentTCopula", "IndependenceCopula"} & {*kinds}:
        raise TypeError(
            f"dist has the copula {type(copula).__name__}, for which this package has no map. Use "
            "a Gaussian, Student t, Clayton, Gumbel, Frank or independence copula, or integrate "
            "g(x)*dist.pdf(x) with `integrate`."
        )
    if given:
        raise ValueError(
            f"dist has cop_args={dist.cop_args!r}, but a {kinds[0]} takes none. Give the copula "
            "its parameters when you make it."
        )
    if "IndependenceCopula" in kinds:
        return Measure(margins)
    corr = np.atleast_2d(np.asarray(copula.corr, dtype=float))
    _check_dimension(copula, len(corr), d)
    if not np.allclose(np.diag(corr), 1, rtol=0, atol=1e-6):
        raise ValueError(
            f"dist has corr with the diagonal {np.diag(corr)}, which would change its marginals. "
            "Pass a correlation matrix, with ones there."
        )
    corr = corr / np.sqrt(np.outer(np.diag(corr), np.diag(corr)))
    if "GaussianCopula" in kinds or copula.df == math.inf:
        return joined(margins, multivariate_normal(np.zeros(d), corr), np.asarray, True)
    if copula.df is None:
        raise ValueError("dist has a StudentTCopula with df=None; give it its degrees of freedom.")
    base = multivariate_t(np.zeros(d), corr, df := float(copula.df))
    return joined(margins, base, partial(scores.student_scores, df), True)


def _archimedean(
    copula: Any, generator: str, values: list[Any], margins: list[Marginal]
) -> Measure:
    (to_scores, is_valid, valid), d = _ARCHIMEDEAN[generator], len(margins)
    if len(values) != 1 or not is_valid(theta := float(values[0]), d):
        raise ValueError(
            f"dist has a {type(copula).__name__} of d={d} variables with the parameters {values}. "
            f"Give it one, as theta or in cop_args: {valid}."
        )
    if theta == 0:
        return Measure(margins)
    return joined(margins, Measure([(STANDARD_NORMAL,)] * d), partial(to_scores, theta))


def _check_dimension(copula: Any, own: int, d: int) -> None:
    if own != d:
        raise ValueError(
            f"dist has {d} marginals, but its {type(copula).__name__} joins {own} variables. Make "
            f"the copula with k_dim={d}, and any corr of that size."
        )

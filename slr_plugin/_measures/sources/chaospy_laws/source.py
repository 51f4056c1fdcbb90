"""chaospy's distributions as measures. Only imported once the user has passed one."""

from contextlib import suppress
from dataclasses import replace
from typing import Any

import chaospy
import numpy as np
from scipy import stats

from ...._arrays import Floats
from ...blocks import side_by_side
from ...joint.elliptical import multivariate_normal
from ...measure import Measure
from ...univariate.density import Marginal
from ..scipy_discrete import frozen_marginal, frozen_shape
from . import private
from .copulas import warn_of_own_laws
from .families import stock_name
from .graph import NoFormula, formula_measure
from .inverse import inverse_measure
from .marginals import marginal_of
from .parts import building_blocks, component, is_random, parameters_of
from .student import with_bounds


def chaospy_measure(dist: Any) -> Measure:
    """The first that applies: independent densities, a formula in such, or chaospy's inverse."""
    if not is_random(dist):
        raise TypeError(f"dist={dist!r} is not a distribution; pass one such as chaospy.Normal().")
    with suppress(private.Unreadable):
        warn_of_own_laws(building_blocks(dist).values())
    return _measure(dist)


def _measure(dist: Any) -> Measure:
    try:
        return _taken_apart(dist)
    except NoFormula:
        return inverse_measure(dist)
    except private.Unreadable as loss:
        _check_continuous(dist, [dist])
        return _without_bounds(inverse_measure(dist), loss)


def _taken_apart(dist: Any) -> Measure:
    parts = list(building_blocks(dist).values())
    if any(part.interpret_as_integer for part in parts) and (counts := _with_counts(dist)):
        return counts
    _check_continuous(dist, parts)
    for part in parts:
        if private.replaced_methods(part) == ["sample"]:
            raise TypeError(
                f"dist={dist} replaces only the method sample, so nothing else tells what it "
                "draws. Define _cdf, and _pdf or _ppf, instead."
            )
    if private.is_stock(dist, chaospy.MvNormal) and not is_random(private.parameters(dist)["mean"]):
        return multivariate_normal(private.parameters(dist)["mean"], private.covariance(dist))
    if len(dist) == 1 or not dist.stochastic_dependent or _is_diagonal(dist):
        marginals = _marginals(dist)
        if marginals is not None:
            return Measure(marginals)
    if (blocks := _independent_blocks(dist)) is not None:
        return side_by_side([_measure(block) for block in blocks])
    measure = formula_measure(dist)
    return with_bounds(dist, measure) if private.is_stock(dist, chaospy.MvStudentT) else measure


def _with_counts(dist: Any) -> Measure | None:
    """If its discrete parts are chaospy's two families, and depend on nothing."""
    if private.is_stock(dist, chaospy.Iid):
        return side_by_side([_measure(component(dist, k)[0]) for k in range(len(dist))])
    if (blocks := _independent_blocks(dist)) is not None:
        return side_by_side([_measure(block) for block in blocks])
    given = parameters_of(dist, 0)
    if len(dist) > 1 or any(map(is_random, given.values())):
        return None
    if stock_name(dist) == "binomial":
        frozen = stats.binom(given["size"], given["prob"])
    elif stock_name(dist) == "DiscreteUniform":
        frozen = stats.randint(round(given["lower"]), round(given["upper"]) + 1)
    else:
        return None
    return Measure([frozen_marginal(frozen, frozen_shape(frozen), ())])


def _independent_blocks(dist: Any) -> list[Any] | None:
    """The arguments of a `J`, if no two of them share a random variable."""
    if not private.is_stock(dist, chaospy.J) or len(private.owners(dist)) != len(dist):
        return None
    blocks = [owner for _, (index, owner) in sorted(private.owners(dist).items()) if index == 0]
    parts = [key for block in blocks for key in building_blocks(block)]
    is_whole = sum(map(len, blocks)) == len(dist)
    return blocks if is_whole and len(parts) == len(set(parts)) else None


def _without_bounds(measure: Measure, loss: Exception) -> Measure:
    def cut(lower: Floats, upper: Floats, conditional: bool) -> Measure:
        raise ValueError(
            f"lb and ub cannot be honoured, since {loss}. Install a version that this package "
            "supports, or pass the same distribution from scipy.stats."
        )

    return replace(measure, cut=cut)


def _check_continuous(dist: Any, parts: list[Any]) -> None:
    if any(part.interpret_as_integer for part in parts):
        raise TypeError(
            f"dist={dist} has a discrete part other than an independent Binomial or "
            "DiscreteUniform. Pass that part in a list, as a SciPy distribution, and combine the "
            "variables inside g."
        )


def _is_diagonal(dist: Any) -> bool:
    """chaospy calls these dependent even when nothing couples their variables."""
    is_linear = private.is_stock(dist, chaospy.MvStudentT | chaospy.MvLogNormal)
    return is_linear and np.count_nonzero(private.factor(dist)) == len(dist)


def _marginals(dist: Any) -> list[Marginal] | None:
    # Copies of one law share one object, so that its tables are built once.
    is_iid = private.is_stock(dist, chaospy.Iid)
    laws = [marginal_of(dist, index) for index in range(1 if is_iid else len(dist))]
    marginals = [law for law in laws if law is not None]
    if len(marginals) < len(laws):
        return None
    return marginals * len(dist) if is_iid else marginals

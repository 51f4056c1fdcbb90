"""chaospy's distributions as measures. Only imported once the user has passed one."""

from contextlib import suppress
from dataclasses import replace
from functools import partial
from typing import Any

import chaospy
from scipy import stats

from ...blocks import side_by_side
from ...joint.elliptical import multivariate_normal
from ...measure import Measure
from ..scipy_discrete import frozen_marginal, frozen_shape
from . import private
from .copulas import warn_of_own_laws
from .graph import formula_measure
from .inverse import NoFormula, inverse_measure
from .private import building_blocks, component, is_random, is_stock, parameters_of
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
        return replace(inverse_measure(dist), cut=partial(_refuse_bounds, str(loss)))


def _taken_apart(dist: Any) -> Measure:
    if is_stock(dist, chaospy.Iid):  # its copies then share their tables
        return side_by_side([_measure(component(dist, 0)[0])] * len(dist))
    if (blocks := _independent_blocks(dist)) is not None:
        return side_by_side([_measure(block) for block in blocks])
    if (counts := _counts(dist)) is not None:
        return Measure([frozen_marginal(counts, frozen_shape(counts), ())])
    parts = list(building_blocks(dist).values())
    _check_continuous(dist, parts)
    for part in parts:
        if private.replaced_methods(part) == ["sample"]:
            raise TypeError(
                f"dist={dist} replaces only the method sample, so nothing else tells what it "
                "draws. Define _cdf, and _pdf or _ppf, instead."
            )
    if is_stock(dist, chaospy.MvNormal) and not is_random(private.parameters(dist)["mean"]):
        return multivariate_normal(private.parameters(dist)["mean"], private.covariance(dist))
    measure = formula_measure(dist)
    is_student = measure.transport is not None and is_stock(dist, chaospy.MvStudentT)
    return with_bounds(dist, measure) if is_student else measure


def _counts(dist: Any) -> Any:
    """SciPy's form of chaospy's two discrete families, if they depend on nothing."""
    if (name := private.stock_name(dist)) not in ("binomial", "DiscreteUniform"):
        return None
    given = parameters_of(dist, 0)
    if len(dist) > 1 or any(map(is_random, given.values())):
        return None
    if name == "binomial":
        return stats.binom(given["size"], given["prob"])
    return stats.randint(round(given["lower"]), round(given["upper"]) + 1)


def _independent_blocks(dist: Any) -> list[Any] | None:
    """The arguments of a `J`, if no two of them share a random variable."""
    if not is_stock(dist, chaospy.J) or len(private.owners(dist)) != len(dist):
        return None
    blocks = [owner for _, (index, owner) in sorted(private.owners(dist).items()) if index == 0]
    parts = [key for block in blocks for key in building_blocks(block)]
    is_whole = sum(map(len, blocks)) == len(dist)
    return blocks if is_whole and len(parts) == len(set(parts)) else None


def _refuse_bounds(loss: str, *bounds: Any) -> Measure:
    raise ValueError(
        f"lb and ub cannot be honoured, since {loss}. Install a version that this package "
        "supports, or pass the same distribution from scipy.stats."
    )


def _check_continuous(dist: Any, parts: list[Any]) -> None:
    if any(part.interpret_as_integer for part in parts):
        raise TypeError(
            f"dist={dist} has a discrete part other than an independent Binomial or "
            "DiscreteUniform. Pass that part in a list, as a SciPy distribution, and combine the "
            "variables inside g."
        )

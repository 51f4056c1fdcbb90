"""The density of one variable of a chaospy distribution, where its parameters are constants."""

import math
from contextlib import suppress
from typing import Any

import chaospy
import numpy as np
from scipy import stats

from ...._arrays import Floats
from ...measure import normalised
from ...univariate.density import Marginal
from ...univariate.families import STANDARD_NORMAL
from ..scipy_frozen import family_density
from . import private
from .families import family_row
from .mixtures import mixture_marginal
from .parts import (
    check_placement,
    component,
    is_random,
    parameters_of,
    standard_interval,
)
from .powers import exponential_of, logarithm_of, power_of

# chaospy's methods, by the hook of a SciPy class that each can serve as.
_ROLES = {
    **dict.fromkeys(["pdf", "_pdf"], "_pdf"),
    **dict.fromkeys(["cdf", "fwd", "_cdf"], "_cdf"),
    **dict.fromkeys(["ppf", "inv", "_ppf"], "_ppf"),
}


def marginal_of(dist: Any, index: int) -> Marginal | None:
    """The law of one variable, or None if it takes several independent ones to make it."""
    dist, index = component(dist, index)
    if private.is_stock(dist, chaospy.GaussianKDE):
        return mixture_marginal(dist, index)
    if private.is_stock(dist, chaospy.MeanCovarianceDistribution | chaospy.MvLogNormal):
        return _of_linear_map(dist, index)
    if private.is_stock(dist, chaospy.OperatorDistribution):
        return _of_operator(dist, index)
    if any(map(is_random, private.parameters(dist).values())):
        return None
    if private.is_stock(dist, chaospy.ShiftScaleDistribution):
        given = parameters_of(dist, index)
        check_placement(dist, given["shift"], given["scale"])
        return _moved(marginal_of(private.inner(dist), index), given["shift"], given["scale"])
    if private.is_stock(dist, chaospy.LowerUpperDistribution):
        given = parameters_of(dist, index)
        check_placement(dist, given["lower"], given["upper"] - given["lower"])
        # By way of (0, 1), so that the lower bound comes out exactly.
        start, stop = standard_interval(dist)
        unit = _moved(
            marginal_of(private.inner(dist), index), -start / (stop - start), 1 / (stop - start)
        )
        return _moved(unit, given["lower"], given["upper"] - given["lower"])
    if private.is_stock(dist, chaospy.Trunc):
        return _truncated(dist, index)
    if (row := family_row(dist)) is not None:
        law = row(**parameters_of(dist, index))
        return (family_density(law.scipy, [*map(float, law.shapes), law.loc, law.scale]),)
    return _own_density(dist) if len(dist) == 1 else None


def _moved(marginal: Marginal | None, shift: float, scale: float) -> Marginal | None:
    return None if marginal is None else tuple(each.moved(shift, scale) for each in marginal)


def _of_linear_map(dist: Any, index: int) -> Marginal | None:
    is_log = private.is_stock(dist, chaospy.MvLogNormal)
    centre, row = private.parameters(dist)["mu" if is_log else "mean"], private.factor(dist)[index]
    if is_random(centre):
        return None
    shift, scale = float(centre[index]), float(np.linalg.norm(row))
    check_placement(dist, shift, scale)
    if is_log:
        return (family_density(stats.lognorm, [scale, 0.0, math.exp(shift)]),)
    if private.is_stock(dist, chaospy.MvNormal):
        return (STANDARD_NORMAL.moved(shift, scale),)
    if np.count_nonzero(row) > 1 or private.inner(dist).stochastic_dependent:
        return None
    return _moved(marginal_of(private.inner(dist), index), shift, scale)


def _of_operator(dist: Any, index: int) -> Marginal | None:
    given = parameters_of(dist, index)
    left, right = given["left"], given["right"]
    if is_random(left) == is_random(right):
        return None
    variable, constant = (left, right) if is_random(left) else (right, left)
    if not math.isfinite(constant):
        raise ValueError(f"dist={dist} holds the constant {constant!r}; it must be finite.")
    inner = marginal_of(variable, index)
    if inner is None:
        return None
    if private.is_stock(dist, chaospy.Add):
        return _moved(inner, constant, 1.0)
    if private.is_stock(dist, chaospy.Negative):
        return _moved(inner, 0.0, -1.0)
    if private.is_stock(dist, chaospy.Logn):
        return logarithm_of(inner, constant)
    if private.is_stock(dist, chaospy.Multiply) and constant != 0:
        return _moved(inner, 0.0, constant)
    if private.is_stock(dist, chaospy.Power) and variable is left and constant != 0:
        return power_of(inner, constant)
    if private.is_stock(dist, chaospy.Power) and constant > 0 and constant != 1:
        return exponential_of(inner, constant)
    if private.is_stock(dist, chaospy.Multiply | chaospy.Power):
        raise ValueError(
            f"dist={dist} has no density with the constant {constant!r}; choose another, or move "
            "the operation into g."
        )
    return None


def _truncated(dist: Any, index: int) -> Marginal | None:
    whole = private.inner(dist)
    inner = None if whole.stochastic_dependent else marginal_of(whole, index)
    if inner is None:
        return None
    # A bound that was left out is stored as chaospy's own cut of that tail.
    given = parameters_of(dist, index)
    lower = -math.inf if given["lower"] == whole.lower[index] else given["lower"]
    upper = math.inf if given["upper"] == whole.upper[index] else given["upper"]
    return normalised(tuple(each.within(lower, upper) for each in inner), lower, upper)


def _own_density(dist: Any) -> Marginal | None:
    """A class that is not in the table, treated as a user's own SciPy class would be."""
    # An inherited formula may describe the parent, so those that the user wrote come alone.
    names = {_ROLES[n]: n for n in reversed(private.replaced_methods(dist)) if n in _ROLES}
    if set(names) == {"_ppf"}:
        return None  # only its inverse tells what it samples

    def formula(name: str) -> Any:
        def call(_: Any, x: Floats) -> Floats:
            flat = np.array(x, dtype=float).ravel()
            if name.startswith("_"):
                values = private.formula(dist, name[1:])(flat, **dist.get_parameters(0, {}))
            else:
                values = getattr(dist, name)(flat)
            return np.broadcast_to(values, flat.shape).reshape(np.shape(x))

        return call

    lower, upper = float(dist.lower[0]), float(dist.upper[0])
    if not lower < upper:
        raise ValueError(f"dist={dist} has the bounds {lower!r} and {upper!r}; make lower < upper.")
    methods = {}
    for role, name in (names or {hook: hook for hook in _ROLES.values()}).items():
        with suppress(chaospy.UnsupportedFeature):
            formula(name)(None, np.array([0.5 if role == "_ppf" else np.clip(0.5, lower, upper)]))
            methods[role] = formula(name)
    label = f"chaospy.{type(dist).__name__}"
    family = type("Wrapped", (stats.rv_continuous,), methods)(a=lower, b=upper, name=label)
    return (family_density(family, [0.0, 1.0]),)

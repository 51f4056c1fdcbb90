"""The density of one variable of a chaospy distribution, where its parameters are constants."""

import math
from typing import Any

import chaospy
import numpy as np
from scipy import stats

from ...._arrays import Floats
from ...density import Marginal
from ...elliptical import STANDARD_NORMAL
from ...measure import normalised
from ..scipy_frozen import family_density
from .families import family_row
from .mixtures import mixture_marginal
from .parts import check_placement, component, is_random, parameters_of, standard_interval
from .powers import exponential_of, logarithm_of, power_of


def marginal_of(dist: Any, index: int) -> Marginal | None:
    """The law of one variable, or None if it takes several independent ones to make it."""
    dist, index = component(dist, index)
    if isinstance(dist, chaospy.GaussianKDE):
        return mixture_marginal(dist, index)
    if isinstance(dist, chaospy.MeanCovarianceDistribution | chaospy.MvLogNormal):
        return _of_linear_map(dist, index)
    if isinstance(dist, chaospy.OperatorDistribution):
        return _of_operator(dist, index)
    if any(map(is_random, dist._parameters.values())):
        return None
    if isinstance(dist, chaospy.ShiftScaleDistribution):
        given = parameters_of(dist, index)
        check_placement(dist, given["shift"], given["scale"])
        return _moved(marginal_of(dist._dist, index), given["shift"], given["scale"])
    if isinstance(dist, chaospy.LowerUpperDistribution):
        given = parameters_of(dist, index)
        check_placement(dist, given["lower"], given["upper"] - given["lower"])
        # By way of (0, 1), so that the lower bound comes out exactly.
        start, stop = standard_interval(dist)
        unit = _moved(marginal_of(dist._dist, index), -start / (stop - start), 1 / (stop - start))
        return _moved(unit, given["lower"], given["upper"] - given["lower"])
    if isinstance(dist, chaospy.Trunc):
        return _truncated(dist, index)
    if (row := family_row(dist)) is not None:
        law = row(**parameters_of(dist, index))
        return (family_density(law.scipy, [*map(float, law.shapes), law.loc, law.scale]),)
    return _own_density(dist) if len(dist) == 1 else None


def _moved(marginal: Marginal | None, shift: float, scale: float) -> Marginal | None:
    return None if marginal is None else tuple(each.moved(shift, scale) for each in marginal)


def _of_linear_map(dist: Any, index: int) -> Marginal | None:
    is_log = isinstance(dist, chaospy.MvLogNormal)
    centre, row = dist._parameters["mu" if is_log else "mean"], dist._inv_transform[index]
    if is_random(centre):
        return None
    shift, scale = float(centre[index]), float(np.linalg.norm(row))
    check_placement(dist, shift, scale)
    if is_log:
        return (family_density(stats.lognorm, [scale, 0.0, math.exp(shift)]),)
    if isinstance(dist, chaospy.MvNormal):
        return (STANDARD_NORMAL.moved(shift, scale),)
    if np.count_nonzero(row) > 1 or dist._dist.stochastic_dependent:
        return None
    return _moved(marginal_of(dist._dist, index), shift, scale)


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
    if isinstance(dist, chaospy.Add):
        return _moved(inner, constant, 1.0)
    if isinstance(dist, chaospy.Negative):
        return _moved(inner, 0.0, -1.0)
    if isinstance(dist, chaospy.Logn):
        return logarithm_of(inner, constant)
    if isinstance(dist, chaospy.Multiply) and constant != 0:
        return _moved(inner, 0.0, constant)
    if isinstance(dist, chaospy.Power) and variable is left and constant != 0:
        return power_of(inner, constant)
    if isinstance(dist, chaospy.Power) and constant > 0 and constant != 1:
        return exponential_of(inner, constant)
    if isinstance(dist, chaospy.Multiply | chaospy.Power):
        raise ValueError(
            f"dist={dist} has no density with the constant {constant!r}; choose another, or move "
            "the operation into g."
        )
    return None


def _truncated(dist: Any, index: int) -> Marginal | None:
    inner = None if dist._dist.stochastic_dependent else marginal_of(dist._dist, index)
    if inner is None:
        return None
    # A bound that was left out is stored as chaospy's cut of that tail; only the repr tells.
    named = [text.partition("=")[0] for text in dist._repr_args if isinstance(text, str)]
    given = parameters_of(dist, index)
    lower = given["lower"] if "lower" in named else -math.inf
    upper = given["upper"] if "upper" in named else math.inf
    return normalised(tuple(each.within(lower, upper) for each in inner), lower, upper)


def _own_density(dist: Any) -> Marginal:
    """A class that is not in the table, treated as a user's own SciPy class would be."""

    def formula(name: str) -> Any:
        def call(_: Any, x: Floats) -> Floats:
            # The public methods would work out the bounds anew on every call.
            flat = np.array(x, dtype=float).ravel()
            values = getattr(dist, name)(flat, **dist.get_parameters(0, {}))
            return np.broadcast_to(values, flat.shape).reshape(np.shape(x))

        return call

    lower, upper = float(dist.lower[0]), float(dist.upper[0])
    if not lower < upper:
        raise ValueError(f"dist={dist} has the bounds {lower!r} and {upper!r}; make lower < upper.")
    methods = {"_cdf": formula("_cdf")}
    for name in ("_pdf", "_ppf"):
        try:
            formula(name)(None, np.array([0.5 if name == "_ppf" else np.clip(0.5, lower, upper)]))
        except chaospy.UnsupportedFeature:
            continue
        methods[name] = formula(name)
    label = f"chaospy.{type(dist).__name__}"
    family = type("Wrapped", (stats.rv_continuous,), methods)(a=lower, b=upper, name=label)
    return (family_density(family, [0.0, 1.0]),)

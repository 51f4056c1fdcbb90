"""SciPy's newer random variables: `Normal`, `Mixture`, `truncate`, `make_distribution` and kin."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np
from scipy import stats

from ..._arrays import Floats
from ..measure import normalised
from ..univariate.density import Marginal
from .overrides import MASS_METHODS, Method, defining_method, guarded, overridden, public_density
from .scipy_discrete import own_marginal
from .scipy_frozen import family_density, shape_names
from .scipy_private import is_variable_of_kind, wrapped_family, wrapped_variable


def is_variable(dist: Any) -> bool:
    return not isinstance(dist, type) and hasattr(dist, "icdf") and hasattr(dist, "iccdf")


def _is_discrete(variable: Any) -> bool:
    found = is_variable_of_kind(variable, "DiscreteDistribution")
    if found is not None:
        return found
    # It has an infinite density at each of its values.
    heights = (variable.pdf(variable.icdf(p)) for p in (0.3, 0.6))
    return hasattr(variable, "pmf") and all(np.isinf(each).all() for each in heights)


def variable_shape(variable: Any) -> tuple[int, ...]:
    """Of its parameters, which are checked."""
    if isinstance(variable, stats.Mixture):
        return max(map(variable_shape, variable.components))
    if not np.less_equal(*variable.support()).all():
        raise ValueError(
            f"dist={variable!r} has NaN or invalid parameters (SciPy shows both as nan); check "
            "that every scale is > 0 and every lower bound is below its upper bound."
        )
    return np.shape(variable.support()[0])


def variable_marginal(variable: Any, shape: tuple[int, ...], index: tuple[int, ...]) -> Marginal:
    """The law of one element of a variable whose parameters broadcast to `shape`."""

    def element(value: Any) -> float:
        return float(np.broadcast_to(value, shape)[index])

    def of_element(name: str) -> Method:
        def call(z: Floats) -> Floats:
            values = getattr(variable, name)(z.reshape(z.shape + (1,) * len(shape)))
            return np.broadcast_to(values, z.shape + shape).T[index[::-1]]

        return guarded(call)

    lower, upper = map(element, variable.support())
    if _is_discrete(variable):
        own = overridden(variable, "scipy", MASS_METHODS)
        return own_marginal(repr(variable), of_element, own, (lower, upper))
    role = defining_method(variable)[0]
    if role is None and (known := _known(variable, element, shape, index)) is not None:
        return known
    return (public_density(repr(variable), role, of_element, "icdf", (lower, upper)),)


def _known(
    variable: Any, element: Callable[[Any], float], shape: tuple[int, ...], index: tuple[int, ...]
) -> Marginal | None:
    """Taking wrappers apart keeps the table's knowledge, and the digits that a shift would cost."""
    if isinstance(variable, stats.Mixture):
        return tuple(
            density.weighted(math.log(weight / variable.weights.sum()))
            for component, weight in zip(variable.components, variable.weights, strict=True)
            if weight > 0
            for density in variable_marginal(component, (), ())
        )
    lower, upper = map(element, variable.support())
    if (wrapped := wrapped_variable(variable)) is not None:
        if is_variable_of_kind(variable, "ShiftedScaledDistribution"):
            loc, scale = element(variable.loc), element(variable.scale)
            return tuple(d.moved(loc, scale) for d in variable_marginal(wrapped, shape, index))
        if is_variable_of_kind(variable, "TruncatedDistribution"):
            inner = variable_marginal(wrapped, shape, index)
            return normalised(tuple(each.within(lower, upper) for each in inner), lower, upper)
        if is_variable_of_kind(variable, "FoldedDistribution"):
            inner = variable_marginal(wrapped, shape, index)
            return tuple(d.moved(0, sign).within(0, math.inf) for d in inner for sign in (1, -1))
    if isinstance(variable, stats.Normal):
        return (family_density(stats.norm, [element(variable.mu), element(variable.sigma)]),)
    if isinstance(variable, stats.Uniform):
        return (family_density(stats.uniform, [lower, upper - lower]),)
    if type(variable) is getattr(stats, "Logistic", None):
        return (family_density(stats.logistic, [0.0, 1.0]),)
    if (family := wrapped_family(variable)) is not None:
        shapes = [element(getattr(variable, name)) for name in shape_names(family)]
        return (family_density(family, [*shapes, 0, 1]),)
    return None

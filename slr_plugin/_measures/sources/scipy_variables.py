"""SciPy's newer random variables: `Normal`, `Mixture`, `truncate`, `make_distribution` and kin."""

import math
from typing import Any

import numpy as np
from scipy import stats
from scipy.stats import _distribution_infrastructure as infrastructure

from ..._arrays import Floats
from ..corners import surveyed
from ..density import Density, Marginal
from ..foreign import guarded
from ..measure import normalised
from .scipy_frozen import family_density

CONTINUOUS = (infrastructure.ContinuousDistribution, stats.Mixture)


def variable_shape(variable: Any) -> tuple[int, ...]:
    return tuple(variable._shape)


def check_variable(variable: Any) -> None:
    if isinstance(variable, stats.Mixture):
        for component in variable.components:
            check_variable(component)
    elif not np.less(*variable.support()).all():
        raise ValueError(
            f"dist={variable!r} has NaN or invalid parameters (SciPy shows both as nan); check "
            "that every scale is > 0 and every lower bound is below its upper bound."
        )


def variable_marginal(variable: Any, shape: tuple[int, ...], index: tuple[int, ...]) -> Marginal:
    """The law of one element of a variable whose parameters broadcast to `shape`."""

    def element(value: Any) -> float:
        return float(np.broadcast_to(value, shape)[index])

    if isinstance(variable, stats.Mixture):
        return tuple(
            density.weighted(math.log(weight / variable.weights.sum()))
            for component, weight in zip(variable.components, variable.weights, strict=True)
            if weight > 0
            for density in variable_marginal(component, (), ())
        )
    lower, upper = map(element, variable.support())
    # Taking wrappers apart keeps the table's knowledge, and the digits that a shift would cost.
    if isinstance(variable, infrastructure.ShiftedScaledDistribution):
        inner = variable_marginal(variable._dist, shape, index)
        return tuple(each.moved(element(variable.loc), element(variable.scale)) for each in inner)
    if isinstance(variable, infrastructure.TruncatedDistribution):
        inner = variable_marginal(variable._dist, shape, index)
        return normalised(tuple(each.within(lower, upper) for each in inner), lower, upper)
    if isinstance(variable, infrastructure.FoldedDistribution):
        inner = variable_marginal(variable._dist, shape, index)
        return tuple(d.moved(0, sign).within(0, math.inf) for d in inner for sign in (1, -1))
    if isinstance(variable, stats.Normal):
        return (family_density(stats.norm, [element(variable.mu), element(variable.sigma)]),)
    if isinstance(variable, stats.Uniform):
        return (family_density(stats.uniform, [lower, upper - lower]),)
    if type(variable) is getattr(stats, "Logistic", None):
        return (family_density(stats.logistic, [0.0, 1.0]),)
    family = _wrapped_family(variable)
    if family is not None:
        names = family.shapes.replace(",", " ").split() if family.shapes else []
        return (family_density(family, [*(element(getattr(variable, n)) for n in names), 0, 1]),)

    def of_element(method: Any) -> Any:
        def call(z: Floats) -> Floats:
            values = method(z.reshape(z.shape + (1,) * len(shape)))
            return np.broadcast_to(values, z.shape + shape).T[index[::-1]]

        return guarded(call)

    logpdf, quantile = of_element(variable.logpdf), of_element(variable.icdf)
    return (surveyed(Density(logpdf, (lower, upper), quantile=quantile)),)


def _wrapped_family(variable: Any) -> Any:
    """The `rv_continuous` behind a class from `make_distribution`, if there is one."""
    for formula in ("_logpdf_formula", "_pdf_formula"):
        owner = getattr(getattr(type(variable), formula, None), "__self__", None)
        if isinstance(owner, stats.rv_continuous):
            return owner
    return None

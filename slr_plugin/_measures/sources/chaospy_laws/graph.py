"""A chaospy distribution as expressions in independent variables with full tails.

This is chaospy's inverse Rosenblatt map, rebuilt without its cuts and its root searches. As in
chaospy, two uses of one object are the same random variable.
"""

import math
import warnings
from collections.abc import Callable
from contextlib import suppress
from operator import itemgetter
from typing import Any

import chaospy
import numpy as np
from scipy import special, stats

from ...._arrays import Floats
from ...measure import Measure, normalised
from ...univariate.density import Marginal
from ...univariate.families import STANDARD_NORMAL
from ..scipy_frozen import family_density
from ..scipy_private import has_formula
from . import private
from .copulas import copula_measure
from .expressions import (
    Variable,
    affine,
    apply,
    are_independent,
    embedded,
    independent_laws,
    law_of,
    logarithm,
    measure_of,
    stacked,
)
from .families import Family, family_row
from .inverse import LEVEL, NoFormula, level_of
from .mixtures import mixture_marginal, mixture_measure
from .private import component, is_random, is_stock, parameters_of

_OPERATIONS: dict[type, Callable[..., Any]] = {
    chaospy.Add: np.add,
    chaospy.Multiply: np.multiply,
    chaospy.Power: np.power,
    chaospy.Logn: logarithm,
}
_WRAPPERS = (chaospy.ShiftScaleDistribution, chaospy.LowerUpperDistribution, chaospy.Trunc)
# chaospy's methods, by the hook of a SciPy class that each can serve as.
_ROLES = {
    **dict.fromkeys(["pdf", "_pdf"], "_pdf"),
    **dict.fromkeys(["cdf", "fwd", "_cdf"], "_cdf"),
    **dict.fromkeys(["ppf", "inv", "_ppf"], "_ppf"),
}


def formula_measure(dist: Any) -> Measure:
    graph = _Graph()
    outputs = graph.variables(dist)
    if not are_independent(outputs, *graph.margins):
        raise NoFormula  # a copula's margin is used elsewhere too
    return measure_of(outputs)


class _Graph:
    """Reads the parts of one distribution, each once."""

    def __init__(self) -> None:
        # Those of each copula, which takes their laws and not their values.
        self.margins: list[list[Variable]] = []
        self._done: dict[tuple[int, Any], Any] = {}

    def _once(self, dist: Any, label: Any, make: Callable[[], Any]) -> Any:
        if (id(dist), label) not in self._done:
            self._done[id(dist), label] = make()
        return self._done[id(dist), label]

    def variables(self, dist: Any) -> list[Variable]:
        return [self.variable(dist, index) for index in range(len(dist))]

    def variable(self, dist: Any, index: int) -> Any:
        """A constant stays as it is."""
        if not is_random(dist):
            return dist
        dist, index = component(dist, index)
        return self._once(dist, index, lambda: self._new_variable(dist, index))

    def _new_variable(self, dist: Any, index: int) -> Variable:
        if is_stock(dist, chaospy.MeanCovarianceDistribution | chaospy.MvLogNormal):
            return self._linear(dist, index)
        if is_stock(dist, chaospy.CopulaDistribution):
            return apply(itemgetter(index), self._once(dist, "all", lambda: self._copula(dist)))
        if is_stock(dist, chaospy.GaussianKDE):
            if len(dist) == 1:
                return Variable(law=mixture_marginal(dist, 0))
            rows = self._once(dist, "all", lambda: embedded(mixture_measure(dist)))
            return apply(itemgetter(index), rows, law=mixture_marginal(dist, index))
        if family_row(dist) or is_stock(dist, (chaospy.OperatorDistribution, *_WRAPPERS)):
            return self._from_parameters(dist, index)
        return Variable(law=_own_marginal(dist))

    def _from_parameters(self, dist: Any, index: int) -> Variable:
        given = {name: self.variable(p, index) for name, p in parameters_of(dist, index).items()}
        if is_stock(dist, chaospy.ShiftScaleDistribution):
            return _placed(dist, given["shift"], given["scale"], self._inner(dist, index))
        if is_stock(dist, chaospy.LowerUpperDistribution):
            # By way of (0, 1), so that the lower bound comes out exactly.
            start, stop = _standard_interval(private.inner(dist))
            unit = affine(-start / (stop - start), 1 / (stop - start), self._inner(dist, index))
            width = apply(lambda lower, upper: upper - lower, given["lower"], given["upper"])
            return _placed(dist, given["lower"], width, unit)
        if is_stock(dist, chaospy.Negative):
            return apply(np.multiply, -1.0, given["left"])
        constants = [each for each in given.values() if not isinstance(each, Variable)]
        for kind, operation in _OPERATIONS.items():
            if is_stock(dist, kind):
                if not np.isfinite(constants).all():
                    raise ValueError(
                        f"dist={dist} holds the constant {constants[0]!r}; it must be finite."
                    )
                return apply(operation, given["left"], given["right"])
        row, is_fixed = family_row(dist), len(constants) == len(given)
        if row is not None and is_fixed:
            law = row(**given)
            parameters = [*map(float, law.shapes), law.loc, law.scale]
            return Variable(law=(family_density(law.scipy, parameters),))
        if row is not None:
            return _with_random_shapes(row, given)
        if is_fixed and is_stock(dist, chaospy.Trunc):
            return Variable(law=self._truncated(dist, index, given["lower"], given["upper"]))
        raise NoFormula

    def _inner(self, dist: Any, index: int) -> Variable:
        return self.variable(private.inner(dist), index)

    def _truncated(self, dist: Any, index: int, lower: float, upper: float) -> Marginal:
        whole = private.inner(dist)
        if whole.stochastic_dependent or (law := law_of(self._inner(dist, index))) is None:
            raise NoFormula
        # A bound that was left out is stored as chaospy's own cut of that tail.
        lower = -math.inf if lower == whole.lower[index] else lower
        upper = math.inf if upper == whole.upper[index] else upper
        return normalised(tuple(each.within(lower, upper) for each in law), lower, upper)

    def _linear(self, dist: Any, index: int) -> Variable:
        is_log, factor = is_stock(dist, chaospy.MvLogNormal), private.factor(dist)
        mean = private.parameters(dist)["mu" if is_log else "mean"]
        if not np.isfinite(factor).all() or not (is_random(mean) or np.isfinite(mean).all()):
            raise ValueError(f"dist={dist} has NaN or inf in its parameters; give finite numbers.")
        shift = self.variable(mean, index) if is_random(mean) else float(mean[index])

        def inputs() -> list[Variable]:
            if is_log:
                return [Variable(law=(STANDARD_NORMAL,)) for _ in factor]
            return [self._inner(dist, k) for k in private.rotation(dist)]

        z, (used,) = self._once(dist, "inputs", inputs), factor[index].nonzero()
        scale = float(np.linalg.norm(factor[index]))
        if len(used) == 1:  # it may well be independent of the others
            x = affine(shift, float(factor[index, used[0]]), z[used[0]])
        else:
            rows = self._once(dist, "all", lambda: apply(np.matmul, factor, stacked(z)))
            normal = (
                (STANDARD_NORMAL.moved(0.0, scale),) if is_stock(dist, chaospy.MvNormal) else None
            )
            x = apply(np.add, shift, apply(itemgetter(index), rows, law=normal))
        if not is_log:
            return x
        if is_random(mean) or abs(shift) > 700:  # its scale would be no float
            return apply(np.exp, x)
        law = (family_density(stats.lognorm, [scale, 0.0, math.exp(shift)]),)
        return apply(np.exp, x, law=law)

    def _copula(self, dist: Any) -> Variable:
        self.margins.append(self.variables(private.parameters(dist)["dist"]))
        if (laws := independent_laws(self.margins[-1])) is None:
            raise NoFormula
        return embedded(copula_measure(private.parameters(dist)["trans"], laws))


def _placed(dist: Any, shift: Any, scale: Any, z: Variable) -> Variable:
    """chaospy itself accepts NaN and a negative scale."""
    if not isinstance(shift, Variable) and not math.isfinite(shift):
        raise ValueError(f"dist={dist} has the location {shift!r}; it must be a finite number.")
    if not isinstance(scale, Variable) and not 0 < scale < math.inf:
        raise ValueError(
            f"dist={dist} has the scale or width {scale!r}; it must be finite and > 0."
        )
    return affine(shift, scale, z)


def _standard_interval(inner: Any) -> tuple[float, float]:
    """The interval that a `LowerUpperDistribution` stretches to its bounds."""
    if family_row(inner) is None:
        return float(inner.lower[0]), float(inner.upper[0])
    return private.standard_bounds(inner)


def _with_random_shapes(row: Callable[..., Family], given: dict[str, Any]) -> Variable:
    unknown = {name: np.nan if isinstance(p, Variable) else p for name, p in given.items()}
    # Without a formula of its own for the right tail, a family stops at a level of 1 - 1e-16.
    has_tails = has_formula(row(**unknown).scipy, "isf")

    def quantile(*arguments: Any) -> Floats:
        *values, z = arguments
        law = row(**dict(zip(given, values, strict=True)))
        with warnings.catch_warnings(action="ignore"):
            if has_tails:
                return law.loc + law.scale * _at_score(law.scipy, z, law.shapes)
            return law.loc + law.scale * law.scipy.ppf(level_of(z), *law.shapes)

    source = Variable(law=(STANDARD_NORMAL if has_tails else LEVEL,))
    return apply(quantile, *given.values(), source)


def _at_score(family: Any, score: Floats, shapes: tuple[Any, ...]) -> Floats:
    score, *arrays = np.broadcast_arrays(score, *shapes)
    x, tail = np.empty_like(score), np.maximum(special.ndtr(-np.abs(score)), 1e-310)
    for function, side in ((family.ppf, score <= 0), (family.isf, score > 0)):
        x[side] = function(tail[side], *(shape[side] for shape in arrays))
    return x


def _own_marginal(dist: Any) -> Marginal:
    """A class that is not in the table, treated as a user's own SciPy class would be."""
    # An inherited formula may describe the parent, so those that the user wrote come alone.
    names = {_ROLES[n]: n for n in reversed(private.replaced_methods(dist)) if n in _ROLES}
    is_fixed = not any(map(is_random, private.parameters(dist).values()))
    if len(dist) > 1 or not is_fixed or set(names) == {"_ppf"}:
        raise NoFormula  # only its inverse tells what it samples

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

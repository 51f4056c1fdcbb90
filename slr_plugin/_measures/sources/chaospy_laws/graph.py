"""A dependent chaospy distribution as a formula in independent variables with full tails.

This is chaospy's inverse Rosenblatt map, rebuilt without its cuts and its root searches. As in
chaospy, two uses of one object are the same random variable.
"""

import warnings
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import chaospy
import numpy as np
from scipy import special

from ...._arrays import Floats
from ...copulas.margins import quantile_map
from ...measure import Measure
from ...univariate.density import Marginal
from ...univariate.families import STANDARD_NORMAL
from ...univariate.tail_law import marginal_decay, slowest
from ..scipy_private import has_formula
from . import private
from .copulas import copula_scores
from .families import Family, family_row
from .inverse import LEVEL, level_of
from .marginals import marginal_of
from .mixtures import joint_mixture
from .parts import (
    building_blocks,
    check_placement,
    component,
    is_random,
    parameters_of,
    standard_interval,
)

_OPERATIONS: dict[type, Callable[[Any, Any], Any]] = {
    chaospy.Add: np.add,
    chaospy.Multiply: np.multiply,
    chaospy.Power: np.power,
    chaospy.Negative: lambda x, _: -x,
    chaospy.Logn: lambda x, base: np.log(x) / np.log(base),
}


class NoFormula(Exception):
    """Some part of the distribution can only be evaluated by chaospy itself."""


def formula_measure(dist: Any) -> Measure:
    formula = _Formula()
    outputs = [formula.variable(dist, index) for index in range(len(dist))]
    if formula.margins & formula.visited:
        raise NoFormula  # a copula's margin is used elsewhere too

    def transport(z: Floats) -> Floats:
        values: list[Any] = []
        for function, arguments in formula.steps:
            values.append(function(*(values[k] for k in arguments)) if arguments else function(z))
        return np.array([values[k] for k in outputs])

    decay = slowest([marginal_decay(marginal) for marginal in formula.inputs])
    return Measure(formula.inputs).mapped(transport, len(dist), decay)


class _Formula:
    """Steps in the order of evaluation. Each method adds some and returns the last one's number."""

    def __init__(self) -> None:
        self.inputs: list[Marginal] = []
        # A function of the results of earlier steps, or of the inputs if it names none.
        self.steps: list[tuple[Callable[..., Any], tuple[int, ...]]] = []
        self.visited: set[int] = set()
        self.margins: set[int] = set()
        self._done: dict[tuple[int, int | None], int] = {}

    def _step(self, function: Callable[..., Any], *arguments: int) -> int:
        self.steps.append((function, arguments))
        return len(self.steps) - 1

    def _input(self, marginal: Marginal) -> int:
        row = len(self.inputs)
        self.inputs.append(marginal)
        return self._step(lambda z: z[row])

    def _stacked(self, rows: list[int]) -> int:
        return self._step(lambda *values: np.array(values), *rows)

    def variable(self, dist: Any, index: int) -> int:
        if not is_random(dist):
            return self._step(lambda z: dist)
        dist, index = component(dist, index)
        if (id(dist), index) not in self._done:
            self.visited.add(id(dist))
            self._done[id(dist), index] = self._new_variable(dist, index)
        return self._done[id(dist), index]

    def _parameters(self, dist: Any, index: int, *names: str) -> list[int]:
        given = parameters_of(dist, index)
        return [self.variable(given[name], index) for name in names]

    def _new_variable(self, dist: Any, index: int) -> int:
        if private.is_stock(dist, chaospy.ShiftScaleDistribution):
            return self._shifted(dist, index)
        if private.is_stock(dist, chaospy.LowerUpperDistribution):
            return self._stretched(dist, index)
        for kind, operation in _OPERATIONS.items():
            if private.is_stock(dist, kind):
                return self._step(operation, *self._parameters(dist, index, "left", "right"))
        if (joint := self._joint_builder(dist)) is not None:
            if (id(dist), None) not in self._done:
                self._done[id(dist), None] = joint(dist)
            return self._step(lambda x: x[index], self._done[id(dist), None])
        if (marginal := marginal_of(dist, index)) is not None:
            return self._input(marginal)
        if (row := family_row(dist)) is not None:
            return self._random_shapes(dist, index, row)
        raise NoFormula

    def _shifted(self, dist: Any, index: int) -> int:
        given = parameters_of(dist, index)
        check_placement(dist, given["shift"], given["scale"])
        shift, scale = self._parameters(dist, index, "shift", "scale")
        inner = self.variable(private.inner(dist), index)
        return self._step(lambda shift, scale, z: shift + scale * z, shift, scale, inner)

    def _stretched(self, dist: Any, index: int) -> int:
        given = parameters_of(dist, index)
        if not any(map(is_random, given.values())):
            check_placement(dist, given["lower"], given["upper"] - given["lower"])
        start, stop = standard_interval(dist)
        return self._step(
            lambda lower, upper, z: lower + (upper - lower) * ((z - start) / (stop - start)),
            *self._parameters(dist, index, "lower", "upper"),
            self.variable(private.inner(dist), index),
        )

    def _random_shapes(self, dist: Any, index: int, row: Callable[..., Family]) -> int:
        given = parameters_of(dist, index)
        arguments = self._parameters(dist, index, *given)
        unknown = {name: np.nan if is_random(value) else value for name, value in given.items()}
        # Without a formula of its own for the right tail, a family stops at a level of 1 - 1e-16.
        has_tails = has_formula(row(**unknown).scipy, "isf")

        def quantile(z: Floats, *values: Any) -> Floats:
            law = row(**dict(zip(given, values, strict=True)))
            with warnings.catch_warnings():
                warnings.simplefilter("ignore")
                if has_tails:
                    return law.loc + law.scale * _at_score(law.scipy, z, law.shapes)
                return law.loc + law.scale * law.scipy.ppf(level_of(z), *law.shapes)

        source = STANDARD_NORMAL if has_tails else LEVEL
        return self._step(quantile, self._input((source,)), *arguments)

    def _joint_builder(self, dist: Any) -> Callable[[Any], int] | None:
        """The method that makes all variables of `dist` in one step, if they come that way."""
        if private.is_stock(dist, chaospy.MeanCovarianceDistribution):
            return self._linear
        if private.is_stock(dist, chaospy.MvLogNormal):
            return self._lognormal
        if private.is_stock(dist, chaospy.CopulaDistribution):
            return self._copula
        return (
            self._mixture if private.is_stock(dist, chaospy.GaussianKDE) and len(dist) > 1 else None
        )

    def _affine(self, dist: Any, centre: Any, rows: list[int]) -> int:
        factor = private.factor(dist)
        if not np.isfinite(factor).all() or not (is_random(centre) or np.isfinite(centre).all()):
            raise ValueError(f"dist={dist} has NaN or inf in its parameters; give finite numbers.")
        if is_random(centre):
            shift = self._stacked([self.variable(centre, k) for k in range(len(centre))])
        else:
            shift = self.variable(np.asarray(centre, dtype=float)[:, None], 0)
        return self._step(lambda shift, z: shift + factor @ z, shift, self._stacked(rows))

    def _linear(self, dist: Any) -> int:
        rows = [self.variable(private.inner(dist), k) for k in private.rotation(dist)]
        return self._affine(dist, private.parameters(dist)["mean"], rows)

    def _lognormal(self, dist: Any) -> int:
        rows = [self._input((STANDARD_NORMAL,)) for _ in range(len(dist))]
        return self._step(np.exp, self._affine(dist, private.parameters(dist)["mu"], rows))

    def _mixture(self, dist: Any) -> int:
        first, transport = joint_mixture(dist)
        rows = [self._input(law) for law in [first] + [(STANDARD_NORMAL,)] * (len(dist) - 1)]
        return self._step(transport, self._stacked(rows))

    def _copula(self, dist: Any) -> int:
        margins = private.parameters(dist)["dist"]
        copula = copula_scores(private.parameters(dist)["trans"])
        if copula is None or margins.stochastic_dependent:
            raise NoFormula
        laws = [marginal_of(margins, k) for k in range(len(dist))]
        maps = [quantile_map(law) for law in laws if law is not None]
        if len(maps) < len(laws) or self.margins & set(building_blocks(margins)):
            raise NoFormula
        self.margins |= set(building_blocks(margins))
        source, scores = copula
        rows = [self._input((replace(source, defect=source.defect + q.mass_error),)) for q in maps]
        return self._step(
            lambda z: np.array([q(y)[0] for q, y in zip(maps, scores(z), strict=True)]),
            self._stacked(rows),
        )


def _at_score(family: Any, score: Floats, shapes: tuple[Any, ...]) -> Floats:
    score, *arrays = np.broadcast_arrays(score, *shapes)
    x, tail = np.empty_like(score), np.maximum(special.ndtr(-np.abs(score)), 1e-310)
    for function, side in ((family.ppf, score <= 0), (family.isf, score > 0)):
        x[side] = function(tail[side], *(shape[side] for shape in arrays))
    return x

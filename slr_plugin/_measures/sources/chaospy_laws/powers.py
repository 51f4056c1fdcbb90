"""The densities of x**c, c**x and log(x), which chaospy offers as operators."""

import math
from collections.abc import Callable
from functools import reduce
from typing import NamedTuple

import numpy as np

from ...._arrays import Floats
from ...univariate.corners import surveyed
from ...univariate.density import Density, Marginal

Map = Callable[[Floats], Floats]


class _Branch(NamedTuple):
    """A monotone map w(x) on an interval of x, with its inverse and log|dx/dw| as maps of w."""

    domain: tuple[float, float]
    forward: Map
    inverse: Map
    log_slope: Map


def power_of(marginal: Marginal, power: float) -> Marginal:
    def branch(side: float) -> _Branch:
        sign = side**power
        return _Branch(
            (0.0, math.inf) if side > 0 else (-math.inf, 0.0),
            lambda x: sign * np.abs(x) ** power,
            lambda w: side * np.abs(w) ** (1 / power),
            lambda w: (1 / power - 1) * np.log(np.abs(w)) - math.log(abs(power)),
        )

    return _image(marginal, [branch(1.0), branch(-1.0)] if power.is_integer() else [branch(1.0)])


def exponential_of(marginal: Marginal, base: float) -> Marginal:
    rate = math.log(base)
    branch = _Branch(
        (-math.inf, math.inf),
        lambda x: base**x,
        lambda w: np.log(w) / rate,
        lambda w: -np.log(w) - math.log(abs(rate)),
    )
    return _image(marginal, [branch])


def logarithm_of(marginal: Marginal, base: float) -> Marginal:
    rate = math.log(base)
    branch = _Branch(
        (0.0, math.inf),
        lambda x: np.log(x) / rate,
        lambda w: base**w,
        lambda w: rate * w + math.log(abs(rate)),
    )
    return _image(marginal, [branch])


def _image(marginal: Marginal, branches: list[_Branch]) -> Marginal:
    parts, marks = [], set()
    for density in marginal:
        for branch in branches:
            lower, upper = density.within(*branch.domain).span
            if lower < upper:
                corners = [density.loc + density.scale * z for z in density.corners]
                x = np.array([lower, upper, *(c for c in corners if lower < c < upper)])
                w = branch.forward(x).tolist()
                parts.append((density, branch, min(w[:2]), max(w[:2])))
                marks.update(w)
    if not parts:
        raise ValueError(
            "dist takes a root or a logarithm of a variable that is never positive; shift it first."
        )

    def term(w: Floats, density: Density, branch: _Branch, lower: float, upper: float) -> Floats:
        value = density.logpdf((branch.inverse(w) - density.loc) / density.scale)
        value = value + branch.log_slope(w) + (density.log_weight - math.log(density.scale))
        return np.where((w >= lower) & (w <= upper) & ~np.isnan(value), value, -np.inf)

    def logpdf(w: Floats) -> Floats:
        return reduce(np.logaddexp, [term(w, *part) for part in parts])

    first, *corners, last = sorted(marks)
    # The survey measures the mass, so whatever a root or a logarithm loses is reported.
    return (surveyed(Density(logpdf, (first, last), corners=tuple(corners))),)

"""`method="gauss"`: the product of the marginals' own Gauss rules."""

import math
from dataclasses import replace
from itertools import pairwise

import numpy as np

from ..._measures.discrete.cases import Cases
from ..._measures.lebesgue import Lebesgue
from ..._measures.measure import Measure
from ..._measures.univariate.density import Marginal
from ..._measures.univariate.families import UNIFORM
from ..._rules.gauss import TooFewMoments, gauss_rule, orders_within
from ..settings import Settings
from .discrete import discrete_axis
from .rule import AxisRule, FixedRule, product_rule


def check_options(settings: Settings) -> None:
    for name in ("smoothness", "decay", "generating_vector", "rng"):
        if getattr(settings, name) is not None:
            raise ValueError(
                f"{name} shapes a lattice rule, and has no meaning for method='gauss'; leave one "
                "of them out."
            )


def gauss_product(measure: Measure | Lebesgue, n: int) -> FixedRule:
    if isinstance(measure, Lebesgue):
        measure = _as_uniform(measure)
    if measure.is_nonlinear:
        raise ValueError(
            "method='gauss' needs independent variables, or joint normal ones without bounds. "
            "Leave method out: a lattice rule takes any dependence."
        )
    cases = Cases.for_nodes(measure, n) if measure.is_discrete else None
    if cases is None and measure.is_discrete:
        raise ValueError(
            f"method='gauss' sums over the values of discrete variables, since Gauss nodes would "
            f"lie between them, and n={n} is too few for that. Raise n, or leave method out."
        )
    summed = {row: discrete_axis(cases, row) for row in measure.atoms} if cases else {}
    rows = [row for row in range(measure.dimension) if row not in summed]
    orders = orders_within(n // int(cases.count if cases else 1), len(rows))
    return _of_orders(measure, summed, dict(zip(rows, orders, strict=True)), n)


def _of_orders(
    measure: Measure, summed: dict[int, AxisRule], orders: dict[int, int], n: int
) -> FixedRule:
    axes = summed | {row: _axis(measure, row, order, n) for row, order in orders.items()}
    pieces = len(_windows(measure, 0))
    found = {row: len(axes[row].nodes) // pieces for row in orders}

    def coarser() -> FixedRule:
        # A sixth fewer shows a slow convergence, and an odd step puts the nodes between these.
        lower = {row: pieces * (k - (k // 6 | 1)) for row, k in found.items()}
        return _of_orders(measure, summed, lower, n)

    rule = product_rule("gauss", [axes[row] for row in sorted(axes)], measure.place)
    return replace(rule, make_coarser=coarser if min(found.values()) > 1 else None)


def _windows(measure: Measure, row: int) -> list[Marginal]:
    """A marginal, cut at the `points`. Each part gets its own rule."""
    marginal = measure.marginals[row]
    if not measure.points:
        return [marginal]
    lower, upper = measure.support[:, 0]
    ends = sorted({lower, upper, *(x for x in measure.points if lower < x < upper)})
    return [tuple(density.within(a, b) for density in marginal) for a, b in pairwise(ends)]


def _axis(measure: Measure, row: int, order: int, n: int) -> AxisRule:
    windows = _windows(measure, row)
    if order < len(windows):
        raise ValueError(
            f"n={n} is too few nodes for {len(windows)} pieces between the points; pass at least "
            f"{len(windows)}."
        )
    try:
        parts = [gauss_rule(window, order // len(windows)) for window in windows]
    except TooFewMoments as short:
        d = measure.dimension
        which = "dist" if d == 1 else f"variable {row} of dist"
        most = f", or pass n <= {(short.order * len(windows)) ** d}" if short.order else ""
        raise ValueError(
            f"method='gauss' with n={n} needs the moments of {which} up to "
            f"{2 * (order // len(windows)) - 1}, but its tails are too heavy from moment "
            f"{2 * short.order + 1} on. Leave method out, since a lattice needs none{most}."
        ) from None
    return AxisRule(*(np.concatenate(each) for each in zip(*parts, strict=True)))


def _as_uniform(volume: Lebesgue) -> Measure:
    if not volume.is_bounded:
        raise ValueError(
            "method='gauss' needs a distribution, or finite lb and ub. Pass the weight of the "
            "integrand to expect as dist, or leave method out."
        )
    sides = volume.limits.T.tolist()
    marginals = [(UNIFORM.moved(a, b - a).weighted(math.log(b - a)),) for a, b in sides]
    return Measure(marginals, points=volume.points)

"""Products of rules in one variable: Gauss rules, and sums over the values of discrete ones."""

import math
from collections.abc import Iterator
from functools import cache
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from ..._arrays import Floats
from ..._measures.discrete.cases import Cases
from ..._measures.lebesgue import Lebesgue
from ..._measures.measure import Measure
from ..._rules.gauss import TooFewMoments, gauss_rule, orders_within
from .rule import BLOCK, Block, FixedRule


class _AxisRule(NamedTuple):
    nodes: Floats
    weights: Floats
    # If it leaves a tail out: 2 for the nodes in the last shell, 1 in the last but one, and else 0.
    shell: Floats | None = None
    # Of its Gauss rules, which lie side by side between the `points`.
    pieces: int = 1


def product_rule(measure: Measure | Lebesgue, n: int) -> FixedRule:
    if isinstance(measure, Lebesgue):
        if not measure.is_bounded:
            raise ValueError(
                "method='gauss' needs a distribution, or finite lb and ub. Pass the weight of the "
                "integrand to expect as dist, or leave method out."
            )
        measure = measure.uniform()
    rows = [row for row in range(measure.dimension) if row not in measure.atoms]
    if rows and measure.is_nonlinear:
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
    summed = {row: _discrete_axis(cases, row) for row in measure.atoms} if cases else {}
    orders = orders_within(n // int(cases.count if cases else 1), len(rows)) if rows else ()
    return _of_orders(measure, summed, dict(zip(rows, orders, strict=True)), n)


def _of_orders(
    measure: Measure, summed: dict[int, _AxisRule], orders: dict[int, int], limit: int
) -> FixedRule:
    """Every combination of the nodes on the axes."""
    gauss = {row: _gauss_axis(measure, row, order, limit) for row, order in orders.items()}
    axes = [axis for _, axis in sorted((summed | gauss).items())]
    n, size = math.prod(len(axis.nodes) for axis in axes), max(BLOCK // len(axes), 1024)

    def blocks() -> Iterator[Block]:
        for start in range(0, n, size):
            rest = np.arange(start, min(start + size, n))
            x, weight, shell = np.empty((len(axes), len(rest))), np.ones(len(rest)), 0.0 * rest
            for row, axis in zip(x[::-1], axes[::-1], strict=True):
                rest, index = np.divmod(rest, len(axis.nodes))
                row[:] = axis.nodes[index]
                weight *= axis.weights[index]
                shell = shell if axis.shell is None else np.maximum(shell, axis.shell[index])
            if (kept := weight > 0).any():
                weight, shell = weight[kept], shell[kept]
                shells = weight * (shell == [[1], [2]]) if shell.any() else None
                yield Block(measure.place(x[:, kept]), weight, weight, shells=shells)

    def ends() -> list[Floats]:
        return [f(block.x, axis=1, keepdims=True) for block in blocks() for f in (np.min, np.max)]

    @cache
    def coarser() -> FixedRule | None:
        # A sixth fewer shows a slow convergence, and an odd step puts the nodes between these.
        found = {row: len(axis.nodes) // axis.pieces for row, axis in gauss.items()}
        lower = {row: gauss[row].pieces * (k - (k // 6 | 1)) for row, k in found.items()}
        return _of_orders(measure, summed, lower, limit) if all(lower.values()) else None

    mass = math.prod(axis.weights.sum() for axis in axes)
    return FixedRule("gauss" if gauss else "sum", n, blocks, ends, mass, coarser=coarser)


def _discrete_axis(cases: Cases, row: int) -> _AxisRule:
    """The last two values before a tail that was left out are its shells."""
    atoms, (first, last) = cases.measure.atoms[row], cases.ranges[row]
    k = np.arange(first, last + 1.0)
    weights = np.exp(atoms.logpmf(k) + cases.measure.marginals[row][0].log_weight)
    distances = (
        k - first if first > atoms.first else np.inf,
        last - k if last < atoms.last else np.inf,
    )
    return _AxisRule(atoms.at(k), weights, np.maximum(2 - np.minimum(*distances), 0 * k))


def _gauss_axis(measure: Measure, row: int, order: int, n: int) -> _AxisRule:
    windows = [marginal := measure.marginals[row]]
    if measure.points:
        lower, upper = measure.support[:, 0]
        ends = sorted({lower, upper, *(x for x in measure.points if lower < x < upper)})
        windows = [tuple(density.within(a, b) for density in marginal) for a, b in pairwise(ends)]
    if order < (count := len(windows)):
        raise ValueError(
            f"n={n} is too few nodes for {count} pieces between the points; pass at least {count}."
        )
    try:
        nodes, weights = np.hstack([gauss_rule(window, order // count) for window in windows])
    except TooFewMoments as short:
        d = measure.dimension
        which = "dist" if d == 1 else f"variable {row} of dist"
        most = f", or pass n <= {(short.order * count) ** d}" if short.order else ""
        raise ValueError(
            f"method='gauss' with n={n} needs the moments of {which} up to "
            f"{2 * (order // count) - 1}, but its tails are too heavy from moment "
            f"{2 * short.order + 1} on. Leave method out, since a lattice needs none{most}."
        ) from None
    return _AxisRule(nodes, weights, pieces=count)

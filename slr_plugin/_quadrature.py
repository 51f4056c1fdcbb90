"""`generate_quadrature`: a fixed rule's nodes and weights, in chaospy's layout."""

from typing import Any

import numpy as np

from ._arrays import Floats
from ._checks import whole_number
from ._decay import Decay
from ._engine.problem import Problem
from ._engine.settings import Method, Settings
from ._engine.sums import node_blocks
from ._lattice.points import MAX_POINTS
from ._lattice.vectors import VectorLike
from ._measures.sources import read_one


def generate_quadrature(
    n: int,
    dist: Any,
    *,
    smoothness: float | None = None,
    decay: Decay | list[Decay] | None = None,
    method: Method = "auto",
    generating_vector: VectorLike = None,
    rng: Any = None,
) -> tuple[Floats, Floats]:
    """The nodes and weights of the rule behind ``expect(dist, g, n=n)``.

    Note that `n` counts nodes, where chaospy's function of this name takes a polynomial order.
    `dist` and the options are those of `expect`.

    Returns
    -------
    nodes : ndarray, shape (d, m)
        m <= n, since nodes of negligible weight are left out.
    weights : ndarray, shape (m,)
        Positive. They sum to one as accurately as the rule integrates a constant.

    Examples
    --------
    >>> from scipy import stats
    >>> nodes, weights = generate_quadrature(2**10, [stats.norm(1), stats.gamma(3)])
    >>> (nodes @ weights).round(5)
    array([1., 3.])
    """
    n = whole_number("n", n, 2, MAX_POINTS)
    settings = Settings(
        n=n,
        smoothness=smoothness,
        decay=decay,
        method=method,
        generating_vector=generating_vector,
        rng=rng,
    )
    nodes, weights = [], []
    with np.errstate(all="ignore"):
        rule = Problem(read_one(dist, "generate_quadrature"), settings).fixed_rule(n)
        for layout in rule.layouts:
            for block in node_blocks(layout, rule.n, rule.shifts, 2**20 // len(layout.z)):
                weight = np.exp(block.log_weight) / rule.n
                kept = (weight > 0) & (block.log_density > layout.floor)
                if kept.any():
                    nodes.append(block.x[:, kept])
                    weights.append(weight[kept])
    if not nodes:
        raise ValueError(f"n={n} puts no node where dist has mass; pass a larger n.")
    return np.hstack(nodes), np.concatenate(weights)

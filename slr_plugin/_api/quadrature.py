"""`generate_quadrature`: a fixed rule's nodes and weights, in chaospy's layout."""

import warnings
from typing import Any

import numpy as np

from .._arrays import Floats
from .._checks import whole_number
from .._decay import Decay
from .._driver.problem import Problem
from .._driver.settings import Method, Settings
from .._lattice.points import MAX_POINTS
from .._lattice.vectors import VectorLike
from .._measures.sources.reading import read_one
from .._rules.lattice.nodes import node_blocks
from .result import ConvergenceWarning

# `fit_quadrature` squares its polynomials. Within this many typical sizes, order 6 stays finite.
_FARTHEST = 1e24
_NEGLIGIBLE = 1e-12
_WORST_MASS_ERROR = 1e-6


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

    Warns
    -----
    ConvergenceWarning
        If the density of `dist`, or its inverse, is itself too inaccurate for six digits.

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
        problem = Problem(read_one(dist, "generate_quadrature"), settings)
        rule = problem.fixed_rule(n)
        mass_error = problem.mass_error([layout.cell for layout in rule.layouts])
        for layout in rule.layouts:
            for block in node_blocks(layout, rule.n, rule.shifts, 2**20 // len(layout.z)):
                weight = block.weight / rule.n
                kept = (weight > 0) & (block.log_density > layout.floor)
                if kept.any():
                    nodes.append(block.x[:, kept])
                    weights.append(weight[kept])
    if not nodes:
        raise ValueError(f"n={n} puts no node where dist has mass; pass a larger n.")
    if mass_error > _WORST_MASS_ERROR:
        message = (
            f"The mass of dist is off by {mass_error:.2g}, and so are the weights. Check that its "
            "density is normalised and that its inverse undoes its distribution function."
        )
        warnings.warn(message, ConvergenceWarning, stacklevel=2)
    return _usable(np.hstack(nodes), np.concatenate(weights))


def _usable(nodes: Floats, weights: Floats) -> tuple[Floats, Floats]:
    """Leave out the nodes at which polynomials overflow, provided that they weigh nothing."""
    size = np.abs(nodes)
    kept = (size < _FARTHEST).all(axis=0)
    if kept.all():
        return nodes, weights
    is_finite = np.isfinite(size).all(axis=0)
    if weights[~is_finite].sum() > _NEGLIGIBLE:
        raise ValueError(
            f"dist is not finite at {nodes[:, ~is_finite][:, 0]}, where it has mass. Check that "
            "its random parameters stay within their range."
        )
    typical = np.maximum(size[:, [weights.argmax()]], 1)
    kept = (size / typical < _FARTHEST).all(axis=0)
    if weights[~kept].sum() > _NEGLIGIBLE:
        kept = is_finite
    return nodes[:, kept], weights[kept]

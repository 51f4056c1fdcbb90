"""`generate_quadrature`: a fixed rule's nodes and weights, in chaospy's layout."""

import warnings
from typing import Any

import numpy as np

from .._arrays import Floats
from .._checks import whole_number
from .._decay import Decay
from .._driver.fixed.plan import fixed_rule
from .._driver.fixed.rule import FixedRule
from .._driver.request import Request
from .._driver.settings import Method, Settings
from .._lattice.points import MAX_POINTS
from .._lattice.vectors import VectorLike
from .._measures.sources.reading import read_one
from .result import ConvergenceWarning

# `fit_quadrature` squares its polynomials. Within this many typical sizes, order 6 stays finite.
_FARTHEST = 1e24
_NEGLIGIBLE = 1e-12
_WORST_MASS_ERROR = 1e-6
# Nodes and weights together: 2 GiB.
_MOST_NUMBERS = 2**28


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
    `dist` and the options are those of `expect`. In d variables n·(d + 1) may be at most 2**28,
    which is 2 GiB of nodes and weights. ``method="gauss"`` gives the product of the marginals' own
    Gauss rules, which projects polynomials exactly.

    Returns
    -------
    nodes : ndarray, shape (d, m)
        m <= n, since nodes of negligible weight are left out. For a random matrix the shape is
        (p, p, m).
    weights : ndarray, shape (m,)
        Positive, with a sum of one. Only ``method="box"`` leaves them as the paper has them.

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
    n = whole_number("n", n, 1 if method == "gauss" else 2, MAX_POINTS)
    settings = Settings(
        n=n,
        smoothness=smoothness,
        decay=decay,
        method=method,
        generating_vector=generating_vector,
        rng=rng,
        wants_error=False,
    )
    with np.errstate(all="ignore"):
        measure = read_one(dist, "generate_quadrature")
        _check_size(n, measure.n_variables)
        measure = measure if method == "box" else measure.steady
        rule = fixed_rule(Request(measure, settings), n)
        nodes, weights = _gathered(rule, measure.n_variables)
    if not len(weights):
        raise ValueError(f"n={n} puts no node where dist has mass; pass a larger n.")
    if rule.mass_error > _WORST_MASS_ERROR:
        message = (
            f"The mass of dist is off by {rule.mass_error:.2g}, and so are the weights. Check that "
            "its density is normalised and that its inverse undoes its distribution function."
        )
        warnings.warn(message, ConvergenceWarning, stacklevel=2)
    if method != "gauss":
        nodes, weights = _usable(nodes, weights)
    if rule.is_normalised and rule.mass is not None:
        weights *= rule.mass / weights.sum()
    return nodes.reshape(*(measure.point_shape or (1,)), -1), weights


def _check_size(n: int, d: int) -> None:
    most = _MOST_NUMBERS // (d + 1)
    if n > most:
        raise ValueError(
            f"n={n} nodes in {d} variables take {n * (d + 1) / 2**27:.3g} GiB, and "
            f"generate_quadrature returns at most 2 GiB. Pass n <= {most}, or call "
            "expect(dist, g, n=n), which does not store its nodes."
        )


def _gathered(rule: FixedRule, d: int) -> tuple[Floats, Floats]:
    nodes, weights, count = np.empty((d, rule.n)), np.empty(rule.n), 0
    for block in rule.blocks():
        weight = block.weight if block.boost is None else block.weight * block.boost
        kept = weight > 0
        start, count = count, count + int(kept.sum())
        nodes[:, start:count], weights[start:count] = block.x[:, kept], weight[kept]
    return nodes[:, :count], weights[:count]


def _usable(nodes: Floats, weights: Floats) -> tuple[Floats, Floats]:
    """Leave out the nodes at which polynomials overflow, provided that they weigh nothing."""
    if nodes.min() > -_FARTHEST and nodes.max() < _FARTHEST:
        return nodes, weights
    size = np.abs(nodes)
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

"""The two norms of an integrand that the error bounds take: equations (9), and (21) or (22)."""

import itertools
import math
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy import special

from .._checks import real_number, whole_number
from .._decay import Decay
from ._arguments import Box, Floats, box_limits, finite_array, whole_smoothness
from ._bounds import check_decay, log_envelope
from ._projection import Derivatives, check_callable, derivative

# The values on one grid take 16 MiB at most, and all derivatives on it a few seconds.
_MOST_NODES, _MOST_VALUES = 2**21, 2**26
# The cost of Gauss-Legendre nodes is quadratic in their number.
_HIGHEST_ORDER = 2**11
_BLOCK = 2**15
# With x = u^5 beside a declared point, the square of |x|^-0.4 becomes smooth in u. That is the
# highest derivative of the paper's test integrands.
_GRADING = 5


def sobolev_norm(
    f: Derivatives,
    dimension: int,
    *,
    smoothness: int,
    box: Box = (0, 1),
    points: ArrayLike = (),
    rtol: float = 1e-6,
) -> float:
    """The norm of f in the unanchored Sobolev space on a box: Definitions 1 and 3.

    Tensor Gauss rules grow until two in a row agree. Each takes (α + 1)^d derivatives at every
    node, so this is for about four variables at most.

    Parameters
    ----------
    f : callable
        As for `periodic_projection`, with orders up to α.
    dimension : int
    smoothness : int
        α, at least 1.
    box : (lower, upper)
    points : sequence of float, optional
        Values of any coordinate at which a derivative has a kink, a jump or a pole.
    rtol : float

    Raises
    ------
    ValueError
        If the rules do not settle, as when the norm is infinite.

    Examples
    --------
    >>> norm = sobolev_norm(lambda x, tau: np.exp(x[:, 0]), 1, smoothness=1)
    >>> round(norm**2, 6), round((math.e - 1) ** 2 + (math.e**2 - 1) / 2, 6)
    (6.14702, 6.14702)
    """
    check_callable(f)
    d, alpha = whole_number("dimension", dimension, 1), whole_smoothness(smoothness)
    rtol = real_number("rtol", rtol, 0)
    inner = np.unique(finite_array("points", points))
    cuts = [
        [a, *inner[(a < inner) & (inner < b)], b] for a, b in zip(*box_limits(box, d), strict=True)
    ]
    order, norms = 4, [math.nan, math.nan]
    while order <= _HIGHEST_ORDER and math.prod(order * (len(c) - 1) for c in cuts) <= min(
        _MOST_NODES, _MOST_VALUES // (alpha + 1) ** d
    ):
        norms.append(_norm_on_grid(f, alpha, [_axis_rule(c, inner, order) for c in cuts]))
        # Two zeros do not agree, since both rules may have missed a narrow peak.
        if abs(norms[-1] - norms[-2]) < rtol * norms[-1]:
            return norms[-1]
        order += order // 2
    if norms[-1] == 0:
        return 0.0
    raise ValueError(
        f"The norm with smoothness={alpha} and dimension={d} did not settle to rtol={rtol:g}: the "
        f"last rules that fit gave {norms[-2]:.7g} and {norms[-1]:.7g}. Pass the kinks of f as "
        "points, loosen rtol, or lower smoothness or dimension."
    )


def decay_norm(f: Derivatives, decay: Decay, dimension: int, *, smoothness: int, box: Box) -> float:
    """The least C for which f and its derivatives lie under C times a decay: equations (21), (22).

    The derivatives are those of order at most α - 1 in each coordinate, and the distance is the
    largest abs(x_j). The paper takes a supremum over R^d; this is the maximum over a grid of about
    2^18 points in `box`, so it errs on the low side. If it grows with the box, pass a wider box or
    a slower decay.

    Parameters
    ----------
    f : callable
        As for `periodic_projection`.
    decay : ExponentialDecay or PolynomialDecay
    dimension : int
        At most 5, beyond which the grid would be too coarse.
    smoothness : int
        α, at least 1.
    box : (lower, upper)

    Examples
    --------
    >>> from slr_plugin import PolynomialDecay
    >>> def f(x, tau):
    ...     return 1 / (1 + x[:, 0] ** 2) ** 2
    >>> round(decay_norm(f, PolynomialDecay(2), 1, smoothness=1, box=(-9, 9)), 6)
    0.25
    """
    check_callable(f)
    check_decay(decay)
    d, alpha = whole_number("dimension", dimension, 1, 5), whole_smoothness(smoothness)
    count = round(2 ** (18 / d))
    axes = [np.linspace(a, b, count) for a, b in zip(*box_limits(box, d), strict=True)]
    largest = -math.inf
    for x in _blocks(axes):
        sizes = np.max([abs(derivative(f, x, tau)) for tau in np.ndindex((alpha,) * d)], axis=0)
        seen = sizes > 0
        ratios = np.log(sizes[seen]) - log_envelope(decay, abs(x[seen]).max(axis=1))
        largest = ratios.max(initial=largest)
    with np.errstate(over="ignore"):
        return float(np.exp(largest))


def _axis_rule(cuts: Sequence[float], points: Floats, order: int) -> tuple[Floats, Floats]:
    """Gauss-Legendre nodes and weights between the cuts, crowded towards those that are points."""
    u, w = special.roots_sh_legendre(order)
    nodes, weights = [], []
    for a, b in itertools.pairwise(cuts):
        p, q = (_GRADING if end in points else 1 for end in (a, b))
        # Measure from the nearer end, so that the distance from a pole keeps its digits.
        left, right = (b - a) * special.betainc(p, q, u), (b - a) * special.betainc(q, p, 1 - u)
        x = np.where(left < right, a + left, b - right)
        slope = (b - a) * u ** (p - 1) * (1 - u) ** (q - 1) / special.beta(p, q)
        inside = (a < x) & (x < b)
        nodes.append(x[inside])
        weights.append((slope * w)[inside])
    return np.concatenate(nodes), np.concatenate(weights)


def _norm_on_grid(f: Derivatives, alpha: int, rules: Sequence[tuple[Floats, Floats]]) -> float:
    axes, weights = zip(*rules, strict=True)
    square = 0.0
    for tau in np.ndindex((alpha + 1,) * len(axes)):
        values: NDArray[Any] = np.concatenate([derivative(f, x, tau) for x in _blocks(axes)])
        values = values.reshape([len(axis) for axis in axes])
        # Coordinates of lower order are integrated before squaring, and those of order α after.
        for j in reversed(range(len(axes))):
            if tau[j] < alpha:
                values = np.tensordot(values, weights[j], (j, 0))
        values = abs(values) ** 2
        for j in reversed(range(len(axes))):
            if tau[j] == alpha:
                values = values @ weights[j]
        square += float(values)
    return math.sqrt(square)


def _blocks(axes: Sequence[Floats]) -> Iterator[Floats]:
    """The points of a tensor grid, with the last coordinate running fastest."""
    shape = [len(axis) for axis in axes]
    size = math.prod(shape)
    for start in range(0, size, _BLOCK):
        index = np.unravel_index(np.arange(start, min(start + _BLOCK, size)), shape)
        yield np.column_stack([axis[i] for axis, i in zip(axes, index, strict=True)])

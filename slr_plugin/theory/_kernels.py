"""The reproducing kernels of the Korobov and unanchored Sobolev spaces (Definitions 1 to 4)."""

import math

import numpy as np
from numpy.typing import ArrayLike
from scipy import special

from .._checks import real_number
from ._arguments import (
    MAX_SMOOTHNESS,
    Box,
    Floats,
    box_limits,
    points,
    require_inside,
    whole_smoothness,
)
from ._bernoulli import bernoulli_term


def korobov_kernel(x: ArrayLike, y: ArrayLike, *, smoothness: float, box: Box = (0, 1)) -> Floats:
    """The kernel of the Korobov space: Definition 2 on the unit cube, Definition 4 on a box.

    Parameters
    ----------
    x, y : array_like, shape (..., d)
        Broadcast against each other. The kernel is periodic, so they may lie outside the box.
    smoothness : float
        α, above 1/2. Unless it is whole there is no closed form, and each value costs a
        quadrature of about a thousand nodes.
    box : (lower, upper)

    Returns
    -------
    ndarray, shape (...)

    Examples
    --------
    >>> x = np.array([[0.0], [0.5]])
    >>> korobov_kernel(x[:, None], x[None, :], smoothness=1).round(4)
    array([[1.0833, 0.9583],
           [0.9583, 1.0833]])
    """
    alpha = real_number("smoothness", smoothness, 0.5)
    if alpha > MAX_SMOOTHNESS:
        raise ValueError(
            f"smoothness={smoothness!r} is out of range; pass at most {MAX_SMOOTHNESS}."
        )
    x, y = _pair(x, y)
    lower, upper = box_limits(box, x.shape[-1])
    return np.prod(_korobov_factors(x - y, alpha, upper - lower), axis=-1)


def sobolev_kernel(x: ArrayLike, y: ArrayLike, *, smoothness: int, box: Box = (0, 1)) -> Floats:
    """The kernel of the unanchored Sobolev space: Definition 1 on the cube, Definition 3 on a box.

    Parameters
    ----------
    x, y : array_like, shape (..., d)
        Points of the box, broadcast against each other.
    smoothness : int
        α, at least 1.
    box : (lower, upper)

    Returns
    -------
    ndarray, shape (...)

    Examples
    --------
    >>> sobolev_kernel([[0, 0], [1, 2]], [1, 1], smoothness=2, box=(-2, 2)).round(4)
    array([0.0073, 0.0281])
    """
    alpha = whole_smoothness(smoothness)
    x, y = _pair(x, y)
    lower, upper = box_limits(box, x.shape[-1])
    require_inside("x", x, lower, upper)
    require_inside("y", y, lower, upper)
    width = upper - lower
    u, v = (x - lower) / width, (y - lower) / width
    factors = _korobov_factors(x - y, alpha, width)
    for degree in range(1, alpha + 1):
        term = bernoulli_term(degree, u, width) * bernoulli_term(degree, v, width)
        factors += width * term if degree == alpha else term
    return np.prod(factors, axis=-1)


def _pair(x: ArrayLike, y: ArrayLike) -> tuple[Floats, Floats]:
    x, y = points("x", x), points("y", y)
    leading = zip(x.shape[-2::-1], y.shape[-2::-1], strict=False)
    if x.shape[-1] != y.shape[-1] or any(i != j and 1 not in (i, j) for i, j in leading):
        raise ValueError(
            f"x and y have shapes {x.shape} and {y.shape}; pass shapes (..., d) that broadcast, "
            "such as x[:, None] and y[None, :] for every pair."
        )
    return x, y


def _korobov_factors(difference: Floats, alpha: float, width: Floats) -> Floats:
    turns = difference / width
    distance = abs(turns - np.rint(turns))
    if alpha == int(alpha):
        wave = (-1) ** (int(alpha) + 1) * bernoulli_term(2 * int(alpha), distance, width)
    else:
        wave = 2 / width * (width / (2 * np.pi)) ** (2 * alpha) * _cosine_sum(2 * alpha, distance)
    return width**-2 + wave


def _cosine_sum(s: float, u: Floats) -> Floats:
    """The sum of cos(2πhu)/h^s over h >= 1, for s > 1 and u in [0, 1/2].

    The series is hopelessly slow near s = 1. Writing 1/h^s as a Gamma integral over t turns it
    into a geometric one, and the trapezoidal rule in ln t then converges exponentially.
    """
    gap = 2 * np.sin(np.pi * u) ** 2
    apart = gap > np.finfo(float).tiny
    gap = np.where(apart, gap, 1.0)
    # The integrand has a bump at t = sqrt(2·gap) and falls at least like t below it.
    step, start = 1 / 16, min(0.5 * math.log(gap.min(initial=1.0)) - 20, -40)
    total = np.zeros_like(gap)
    for log_t in step * np.arange(math.floor(start / step), math.log(3 * s + 50) / step):
        t = math.exp(log_t)
        rest = -math.expm1(-t)
        weight = step * math.exp(s * log_t - t - math.lgamma(s))
        total += weight * (rest - gap) / (rest**2 + 2 * math.exp(-t) * gap)
    return np.where(apart, total, special.zeta(s))

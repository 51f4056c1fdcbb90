"""Bernoulli polynomials, scaled to an interval and made periodic (Section 2.1 of the paper)."""

import math
from fractions import Fraction
from functools import cache

import numpy as np
from numpy.typing import ArrayLike

from .._checks import whole_number
from .._lattice.correlation import bernoulli_number
from ._arguments import MAX_SMOOTHNESS, Box, Floats, box_limits, finite_array


def bernoulli_polynomial(
    degree: int, x: ArrayLike, *, box: Box = (0, 1), periodic: bool = False
) -> Floats:
    """The scaled Bernoulli polynomial (b - a)^(τ-1) · B_τ((x - a)/(b - a)): equation (4).

    Parameters
    ----------
    degree : int
        τ, from 0 to 64.
    x : array_like
        Any shape; the result has the same.
    box : (a, b)
        The interval. The default gives the ordinary Bernoulli polynomials.
    periodic : bool
        Repeat the piece on [a, b] along the line, as in Section 2.1. Degree 1 then jumps at the
        ends, where it takes the value of its Fourier series, 0.

    Examples
    --------
    >>> bernoulli_polynomial(2, [0, 0.5, 2]).round(4)
    array([ 0.1667, -0.0833,  2.1667])
    >>> bernoulli_polynomial(1, [-2, 1, 5], box=(-2, 2), periodic=True)
    array([0.  , 0.25, 0.25])
    """
    degree = whole_number("degree", degree, 0, 2 * MAX_SMOOTHNESS)
    (lower,), (upper,) = box_limits(box, 1)
    u = (finite_array("x", x) - lower) / (upper - lower)
    if periodic:
        u = u - np.floor(u)
        if degree == 1:
            u = np.where(u == 0, 0.5, u)
    return float(math.factorial(degree)) * bernoulli_term(degree, u, upper - lower)


def bernoulli_term(degree: int, u: Floats, width: Floats | float) -> Floats:
    """The scaled polynomial over degree!, at the fraction `u` of an interval of this `width`."""
    coefficients = [float(coefficient) for coefficient in centred_coefficients(degree)]
    return width ** (degree - 1) * np.polyval(coefficients, u - 0.5)


@cache
def centred_coefficients(degree: int) -> tuple[Fraction, ...]:
    """B_degree(u)/degree! in falling powers of u - 1/2, where the terms cancel least."""
    at_half = [(Fraction(2, 2**k) - 1) * bernoulli_number(k) for k in range(degree + 1)]
    return tuple(
        b / (math.factorial(k) * math.factorial(degree - k)) for k, b in enumerate(at_half)
    )

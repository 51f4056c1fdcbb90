"""The worst-case error of a lattice rule in the Korobov space (Proposition 1).

Its square is the mean of a kernel over the nodes, less one. That difference is as small as n^-2α,
so floating point loses all of it by n = 2^9 when α = 3. Python's integers lose none.
"""

import math
from fractions import Fraction
from typing import Any

import numpy as np

from .._checks import whole_number
from .._lattice.vectors import VectorLike
from ._arguments import Box, box_limits, lattice, whole_smoothness
from ._bernoulli import centred_coefficients

_BLOCK = 2**12


def worst_case_error(
    n: int,
    dimension: int,
    *,
    smoothness: int,
    box: Box = (0, 1),
    generating_vector: VectorLike = None,
) -> float:
    """The largest error of a scaled lattice rule over functions of Korobov norm 1: Proposition 1.

    Times the Sobolev norm of f, it bounds the cubature part of `split_error` (Lemma 5). The result
    is correct to rounding however small it is. The cost is n·d/2 evaluations of a polynomial in
    long integers. On a box, a side of length L acts as the product weight L^(2α+1).

    Parameters
    ----------
    n : int
        The number of nodes, taken as given. It need not be a power of two.
    dimension : int
    smoothness : int
        α, at least 1.
    box : (lower, upper)
    generating_vector : sequence of int or path, optional
        By default, the package's own vector.

    Examples
    --------
    >>> error = worst_case_error(987, 2, smoothness=3, generating_vector=[1, 610])
    >>> print(f"{error:.3e}")
    8.526e-12
    """
    dimension = whole_number("dimension", dimension, 1)
    alpha = whole_smoothness(smoothness)
    lower, upper = box_limits(box, dimension)
    n, z = lattice(n, dimension, generating_vector)
    coefficients, denominator = _wave_polynomial(alpha, n)
    peak = _horner(coefficients, n**2)
    # A side of length L acts as the weight L^(2α+1) on the unit cube.
    weights = [
        (Fraction(b) - Fraction(a)) ** (2 * alpha + 1) / denominator
        for a, b in zip(lower, upper, strict=True)
    ]

    # Fixed point with `bits` binary places. Rounding costs at most 3d·`largest` of the last place,
    # and the dual points on one axis alone give the square at least `smallest`.
    largest = math.prod(math.ceil(1 + weight * peak) for weight in weights)
    smallest = max(weights) * peak / n ** (2 * alpha)
    bits = 64 + math.ceil(3 * dimension * largest / smallest).bit_length()
    guard = peak.bit_length()
    fixed_weights = [math.floor(weight * 2 ** (bits + guard)) for weight in weights]

    total, one = 0, 1 << bits
    # Nodes i and n - i give the same value.
    for start in range(0, n // 2 + 1, _BLOCK):
        i = np.arange(start, min(start + _BLOCK, n // 2 + 1), dtype=np.int64)
        product = np.where(2 * i % n == 0, 1, 2).astype(object) << bits
        for component, weight in zip(z, fixed_weights, strict=True):
            k = i * component % n
            wave = _horner(coefficients, ((2 * k - n) ** 2).astype(object))
            product = product * (one + (wave * weight >> guard)) >> bits
        total += product.sum()
    try:
        return math.isqrt((total - n * one) * one // n) / one
    except OverflowError:
        return math.inf


def _wave_polynomial(alpha: int, n: int) -> tuple[list[int], int]:
    """(-1)^(α+1)·B_2α(k/n)/(2α)! in falling powers of (2k - n)², as integers over a denominator."""
    exact = [
        (-1) ** (alpha + 1) * coefficient / (2 * n) ** (2 * (alpha - j))
        for j, coefficient in enumerate(centred_coefficients(2 * alpha)[::2])
    ]
    denominator = math.lcm(*(coefficient.denominator for coefficient in exact))
    return [int(coefficient * denominator) for coefficient in exact], denominator


def _horner(coefficients: list[int], x: Any) -> Any:
    value = coefficients[0]
    for coefficient in coefficients[1:]:
        value = value * x + coefficient
    return value

"""The error of a scaled lattice rule in its three parts (equation (2))."""

import math
from dataclasses import dataclass

import numpy as np

from .._checks import real_number
from .._lattice.points import LatticeBlocks
from .._lattice.vectors import VectorLike
from ._arguments import Box, lattice
from ._projection import Derivatives, Projection

_BLOCK = 2**13


@dataclass(frozen=True)
class ErrorSplit:
    """The signed parts of an error. Q is the rule, and F the periodic projection of f.

    Attributes
    ----------
    truncation : float
        The integral over the box, less that over R^d.
    cubature : float
        Q(F), less the integral over the box.
    projection : float
        Q(f - F).
    total : float
        Q(f), less the integral over R^d: the sum of the other three.
    """

    truncation: float
    cubature: float
    projection: float
    total: float


def split_error(
    f: Derivatives,
    n: int,
    dimension: int,
    *,
    smoothness: int,
    box: Box,
    integral: float,
    box_integral: float,
    generating_vector: VectorLike = None,
) -> ErrorSplit:
    """Split the error of Algorithm 1 into truncation, cubature and projection parts: equation (2).

    The truncation and cubature parts are differences from the integrals given, so they are noise
    below the error of those, about 1e-16 of their size at best. The cost is n·(2α + 1)^d values
    of `f`.

    Parameters
    ----------
    f : callable
        A real integrand and its derivatives, as for `periodic_projection`.
    n : int
        The number of nodes, taken as given.
    dimension : int
    smoothness : int
        α, at least 1.
    box : (lower, upper)
    integral, box_integral : float
        The true integrals over R^d and over the box.
    generating_vector : sequence of int or path, optional
        By default, the package's own vector.

    Examples
    --------
    >>> def f(x, tau):
    ...     return np.exp(-abs(x[:, 0]))
    >>> parts = split_error(
    ...     f, 64, 1, smoothness=1, box=(-4, 6), integral=2,
    ...     box_integral=2 - math.exp(-4) - math.exp(-6),
    ... )
    >>> [round(part, 4) for part in (parts.truncation, parts.cubature, parts.projection)]
    [-0.0208, -0.0018, 0.0012]
    """
    projection = Projection.of(f, dimension, smoothness, box)
    integral = real_number("integral", integral, -math.inf)
    box_integral = real_number("box_integral", box_integral, -math.inf)
    width = projection.upper - projection.lower
    n, z = lattice(n, len(width), generating_vector)
    blocks = LatticeBlocks(z, n, _BLOCK)
    sums = []
    for start in range(0, n, _BLOCK):
        x = projection.lower + width * blocks.block(start).T
        sums.append([part.sum() for part in projection.parts(x, (0,) * len(width))])
    if np.iscomplexobj(sums):
        raise TypeError("f returned complex values; split its real and imaginary parts separately.")
    weight = float(width.prod()) / n
    estimate, correction = (weight * math.fsum(column) for column in zip(*sums, strict=True))
    return ErrorSplit(
        truncation=box_integral - integral,
        cubature=estimate - box_integral + correction,
        projection=-correction,
        total=estimate - integral,
    )

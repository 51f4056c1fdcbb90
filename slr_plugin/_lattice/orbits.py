"""The points of base-2 lattices, ordered so that multiplying by a component is a rotation.

Every odd number modulo 2^k is ±5^i for one i < 2^(k-2). Kernels are even, so the sign drops out,
and the component 5^c takes the point 5^i / 2^k to 5^(i+c) / 2^k. A lattice of 2^m points is the
union of these orbits for k = 0, ..., m.
"""

import numpy as np
from numpy.typing import NDArray


def orbits(levels: int) -> list[NDArray[np.int64]]:
    """For k = 0..levels, the numerators over 2^levels of the points of denominator 2^k."""
    n = 2**levels
    powers = np.ones(1, dtype=np.int64)
    while len(powers) < n // 4:
        powers = np.concatenate([powers, powers * pow(5, len(powers), n) % n])
    return [powers[: max(1, 2**k // 4)] * (n >> k) % n for k in range(levels + 1)]


def multiplicity(k: int) -> int:
    """How many points each entry of orbit k stands for: x and 1 - x, unless they coincide."""
    return 1 if k < 2 else 2

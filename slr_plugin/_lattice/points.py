"""Blocks of the points i·z/n mod 1."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

# Indices and reduced components are both below this, so their products are exact in int64.
MAX_POINTS = 2**30


class LatticeBlocks:
    """The n-point lattice of generating vector z, cut into blocks of `size` consecutive points.

    Every block is the first one plus an offset, so only the first needs integer products.
    Blocks have shape (d, size), which keeps each coordinate contiguous.
    """

    def __init__(self, z: NDArray[np.int64], n: int, size: int) -> None:
        self.n = n
        self._z = (z % n)[:, None]
        self._first: NDArray[Any] = self._z * np.arange(min(size, n)) % n
        # For a power of two, 32-bit integers and a mask are quicker.
        self._is_dyadic = n & (n - 1) == 0 and n <= MAX_POINTS
        if self._is_dyadic:
            self._first = self._first.astype(np.int32)

    def block(self, start: int) -> NDArray[np.float64]:
        """The block from point `start`."""
        first, offset = self._first[:, : self.n - start], self._z * start % self.n
        if self._is_dyadic:
            numerators = first + offset.astype(np.int32)
            numerators &= self.n - 1
            u = numerators.astype(np.float64)
            u *= 1 / self.n
            return u
        # Numerators stay whole until the division, so no point wraps to the wrong face.
        u = (first + offset) / self.n
        u -= np.floor(u)
        return u

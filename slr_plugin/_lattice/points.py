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
        # For a power of two, fractions of 2^32 are quicker: they wrap around by themselves.
        self._unit = 0 if 2**32 % n else 2**32 // n
        if self._unit:
            self._first = (self._first * self._unit).astype(np.uint32)

    def block(self, start: int) -> NDArray[np.float64]:
        """The block from point `start`."""
        if self._unit:
            u = self.centred(start, 1.0)
            u += 0.5
            return u
        # Numerators stay whole until the division, so no point wraps to the wrong face.
        u = (self._first[:, : self.n - start] + self._z * start % self.n) / self.n
        u -= np.floor(u)
        return u

    def centred(self, start: int, sides: NDArray[np.float64] | float) -> NDArray[np.float64]:
        """The same block, in a box with these sides around the origin."""
        if not self._unit:
            return (self.block(start) - 0.5) * sides
        offset = (self._z * start % self.n * self._unit + 2**31).astype(np.uint32)
        y = (self._first[:, : self.n - start] + offset).view(np.int32).astype(np.float64)
        y *= sides / 2**32
        return y

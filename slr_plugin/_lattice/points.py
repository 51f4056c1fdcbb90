"""Blocks of the points i·z/n mod 1."""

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
        self._first = (self._z * np.arange(min(size, n)) % n).astype(np.float64)

    def block(self, start: int, shift: NDArray[np.float64] | None = None) -> NDArray[np.float64]:
        """The block from point `start`, moved by `shift` (shape (d,)) modulo 1."""
        # Numerators stay whole until the division, so no point wraps to the wrong face.
        u = self._first[:, : self.n - start] + self._z * start % self.n
        u /= self.n
        if shift is not None:
            u += shift[:, None]
        u -= np.floor(u)
        return u

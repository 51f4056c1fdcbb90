"""The points of an extensible lattice in qmcpy's three orders, a cache-sized block at a time.

Coordinates are whole multiples of 2^-32 until they are shifted, so unsigned overflow takes the
remainder modulo 1 exactly and for free. Every block is the first one plus an offset.
"""

from collections.abc import Iterator

import numpy as np
from numpy.typing import NDArray

from .._arrays import Floats

BITS = 32
_BLOCK = 2**14

Words = NDArray[np.uint32]
# The first block of multipliers of z; then, for each block, its index, offset and direction.
_Plan = tuple[Words, Iterator[tuple[int, int, int]]]


def fill(out: Floats, z: Words, shift: Floats | None, order: str, n_min: int) -> None:
    """Write the points from number `n_min` on into `out`, which has shape (n, d)."""
    n, d = out.shape
    size = 1 << (max(min(_BLOCK // d, n), 2).bit_length() - 1)
    if order == "LINEAR":
        multipliers, blocks = _linear(n_min, n_min + n, size)
        n_min = 0
    else:
        multipliers, blocks = _reversed_digits(n_min, n_min + n, size, order == "GRAY")
    first = multipliers[:, None] * z
    tables = {1: first, -1: first[::-1].copy()}
    # NumPy is slow to broadcast along short rows, so offsets and shifts are repeated instead.
    shifts = None if shift is None else np.tile(shift, (size, 1))
    steps = np.tile(z, (size, 1))
    for start, offset, direction in blocks:
        rows = slice(max(n_min - start, 0), min(n_min + n - start, size))
        words = steps[rows] * np.uint32(offset)
        words += tables[direction][rows]
        block = out[start + rows.start - n_min : start + rows.stop - n_min]
        np.multiply(words, 2.0**-BITS, out=block)
        if shifts is not None:
            block += shifts[rows]
            block -= np.floor(block)


def _reversed_digits(n_min: int, n_max: int, size: int, is_gray: bool) -> _Plan:
    multipliers = np.zeros(1, np.uint32)
    while len(multipliers) < size:
        earlier = multipliers[::-1] if is_gray else multipliers
        step = np.uint32(2 ** (BITS - 1) // len(multipliers))
        multipliers = np.concatenate([multipliers, earlier + step])

    def block(k: int) -> tuple[int, int, int]:
        index = (k ^ (k >> 1) if is_gray else k) * size
        # A Gray code runs through its low digits backwards in every other block.
        return k * size, int(f"{index:0{BITS}b}"[::-1], 2), -1 if is_gray and k % 2 else 1

    return multipliers, map(block, range(n_min // size, -(-n_max // size)))


def _linear(n_min: int, n_max: int, size: int) -> _Plan:
    """All of the lattice of `n_max` points, or else its odd points: those that doubling adds."""
    unit = 2**BITS // n_max
    origin, step = (unit, 2 * unit) if n_min else (0, unit)
    multipliers = (np.arange(size) * step).astype(np.uint32)
    return multipliers, ((i, origin + i * step, 1) for i in range(0, n_max - n_min, size))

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
    size = 1 << (max(min(_BLOCK // max(d, 1), n), 2).bit_length() - 1)
    if order == "LINEAR" and 0 < n_min < _lattice_size(n_min + n) // 2:
        np.multiply(_across_doublings(n_min, n_min + n)[:, None] * z, 2.0**-BITS, out=out)
        if shift is not None:
            out += shift
            out %= 1
        return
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
    """The start of a lattice, or else of its odd points: those that doubling adds."""
    unit = 2**BITS // _lattice_size(n_max)
    origin, step = (unit, 2 * unit) if n_min else (0, unit)
    multipliers = (np.arange(size) * step).astype(np.uint32)
    return multipliers, ((i, origin + i * step, 1) for i in range(0, n_max - n_min, size))


def _lattice_size(n_max: int) -> int:
    return 1 << (n_max - 1).bit_length()


def _across_doublings(n_min: int, n_max: int) -> Words:
    """The multipliers of a range that no linear order defines."""
    size = _lattice_size(n_max)
    if n_max - n_min > size // 2:
        # qmcpy has too few points for these. We sort those of the radical inverse order.
        return np.sort(_reversed_digits(0, size, size, False)[0][n_min:n_max])

    def odd(bits: int) -> Words:
        return np.arange(1, 2**bits, 2, dtype=np.uint32) << np.uint32(BITS - bits)

    # As qmcpy has it, though the first set of odd points then comes twice.
    multipliers = odd(n_min.bit_length())
    for bits in range(n_min.bit_length(), size.bit_length() - 1):
        multipliers = np.column_stack([multipliers, odd(bits)]).ravel()
    return multipliers[: n_max - n_min]

"""The points of an extensible lattice in qmcpy's three orders, a cache-sized block at a time.

Coordinates are whole multiples of 2^-32 until they are shifted, so unsigned overflow takes the
remainder modulo 1 exactly and for free.
"""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._arrays import Floats

BITS = 32
_BLOCK = 2**14

Words = NDArray[np.uint32]
# Each number of 16 bits, with those bits in reverse order.
_REVERSED = np.arange(2**16, dtype=np.uint16).reshape((2,) * 16).T.ravel()


def fill(out: Floats, z: Words, shift: Floats | None, order: str, n_min: int) -> None:
    """Write the points from number `n_min` on into `out`, which has shape (n, d)."""
    n, d = out.shape
    is_irregular = order == "LINEAR" and 0 < n_min < _lattice_size(n_min + n) // 2
    size = max(n if is_irregular else min(_BLOCK // max(d, 1), n), 1)
    # NumPy is slow to broadcast along short rows, so z and the shift are repeated instead.
    steps = np.tile(z, (size, 1))
    shifts = None if shift is None else np.tile(shift, (size, 1))
    for start in range(0, n, size):
        block = out[start : start + size]
        i = np.arange(n_min + start, n_min + start + len(block), dtype=np.uint32)
        if is_irregular:
            multipliers = _across_doublings(n_min, n_min + n)
        elif order == "LINEAR":
            # The start of a lattice, or else of its odd points: those that doubling adds.
            unit = 2**BITS // _lattice_size(n_min + n) % 2**BITS
            multipliers = (2 * (i - n_min) + 1 if n_min else i) * np.uint32(unit)
        else:
            multipliers = _reversed_digits(i ^ (i >> 1) if order == "GRAY" else i)
        words = multipliers.repeat(d).reshape(block.shape)
        words *= steps[: len(block)]
        np.multiply(words, 2.0**-BITS, out=block)
        if shifts is not None:
            block += shifts[: len(block)]
            block -= np.floor(block)


def _reversed_digits(i: NDArray[Any]) -> NDArray[Any]:
    return _REVERSED.take(i & 0xFFFF).astype(np.uint32) << 16 | _REVERSED.take(i >> 16)


def _lattice_size(n_max: int) -> int:
    return 1 << (n_max - 1).bit_length()


def _across_doublings(n_min: int, n_max: int) -> Words:
    """The multipliers of a range that no linear order defines."""
    size = _lattice_size(n_max)
    if n_max - n_min > size // 2:
        # qmcpy has too few points for these. We sort those of the radical inverse order.
        return np.sort(_reversed_digits(np.arange(n_min, n_max, dtype=np.uint32)))

    def odd(bits: int) -> Words:
        return np.arange(1, 2**bits, 2, dtype=np.uint32) << np.uint32(BITS - bits)

    # As qmcpy has it, though the first set of odd points then comes twice.
    multipliers = odd(n_min.bit_length())
    for bits in range(n_min.bit_length(), size.bit_length() - 1):
        multipliers = np.column_stack([multipliers, odd(bits)]).ravel()
    return multipliers[: n_max - n_min]

"""Resume by replay: a run starts afresh, and gets the values that earlier runs have paid for.

The engine is deterministic, so it asks for the same points again, whichever rule is in use. Where
it asks for others, the integrand is simply called.
"""

from collections.abc import Callable
from functools import lru_cache
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._arrays import Floats

# The most bytes of keys and values. Later points are not kept, so that memory stays bounded.
MOST_KEPT = 2**25


def keys_of(points: Floats) -> NDArray[np.uint64]:
    """A hash of each row's bits. Saved data holds these, so it must never change."""
    bits = np.asarray(points, dtype=float).view(np.uint64)
    # A product carries differences only upwards, so the sign and exponent are first folded down.
    return np.einsum("nd,d->n", bits ^ (bits >> np.uint64(32)), _factors(bits.shape[1]))


@lru_cache(8)
def _factors(dimension: int) -> NDArray[np.uint64]:
    return np.random.SeedSequence(0).generate_state(dimension, np.uint64) | np.uint64(1)


class Replay:
    """Stands before `call`, which maps points (n, d) and `compute_flags` to values (n, size)."""

    def __init__(
        self, call: Callable[[Floats, np.ndarray], Floats], size: int, saved: dict[str, Any] | None
    ) -> None:
        self._call, self._size = call, size
        saved = saved or {"keys": np.empty(0, np.uint64), "values": np.empty((0, size))}
        self._saved_values = saved["values"]
        self._order = np.argsort(saved["keys"], kind="stable")
        self._sorted_keys = saved["keys"][self._order]
        # These grow in place, where joining blocks would need the memory twice.
        self._keys, self._values = bytearray(saved["keys"]), bytearray(saved["values"])

    @property
    def n_saved(self) -> int:
        return len(self._order)

    @property
    def state(self) -> dict[str, Any]:
        values = np.frombuffer(self._values).reshape(-1, self._size)
        return {"keys": np.frombuffer(self._keys, np.uint64), "values": values}

    def __call__(self, points: Floats, flags: np.ndarray) -> Floats:
        keys = keys_of(points)
        if not self.n_saved:
            return self._paid_for(points, keys, flags)
        # The last of equal keys: a point is evaluated again if some of its outputs were missing.
        places = np.searchsorted(self._sorted_keys, keys, side="right") - 1
        values = self._saved_values[self._order[places]]
        is_new = (self._sorted_keys[places] != keys) | np.isnan(values[:, flags]).any(axis=1)
        if is_new.any():
            values[is_new] = self._paid_for(points[is_new], keys[is_new], flags)
        return values

    def _paid_for(self, points: Floats, keys: NDArray[np.uint64], flags: np.ndarray) -> Floats:
        values = self._call(points, flags)
        room = (MOST_KEPT - len(self._keys) - len(self._values)) // (8 * (1 + self._size))
        self._keys += keys[:room].tobytes()
        self._values += np.where(flags, values[:room], np.nan).tobytes()
        return values

"""The values that g has returned, by point, so that one question can use the runs of another."""

from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray

from .._arrays import Floats, Values

# Keys and values together. No costly g is run so often, and a cheap one can be run again.
_MOST_NUMBERS = 2**20
_ODD = np.uint64(0x9E3779B97F4A7C15)


class Memory:
    def __init__(self) -> None:
        # Sorted, with a row of values for each.
        self._keys = np.empty(0, np.uint64)
        self._values: Values = np.empty((0, 0))

    def serve(self, x: Floats, run: Callable[[Floats], Values]) -> Values:
        """The values at the columns of x. Those that are new are `run`, in one round."""
        keys, first, inverse = np.unique(_keys_of(x), return_index=True, return_inverse=True)
        places = self._keys.searchsorted(keys)
        is_known = self._keys.searchsorted(keys, "right") > places
        known, new = self._values[places[is_known]], np.flatnonzero(~is_known)
        if not len(new):
            return known[inverse]
        # g gets its points in the caller's order.
        asked = new[np.argsort(first[new])]
        found = run(x[:, first[asked]])
        m = found.shape[1]
        values = np.empty((len(keys), m), np.result_type(found, known))
        values[asked], values[is_known] = found, known.reshape(-1, m)
        # A failure is not kept: the next caller may need to see its exception.
        new = new[np.isfinite(values[new]).all(axis=1)]
        if (len(self._keys) + len(new)) * (1 + m) <= _MOST_NUMBERS:
            kept = self._values.reshape(-1, m).astype(values.dtype, copy=False)
            self._values = np.insert(kept, places[new], values[new], axis=0)
            self._keys = np.insert(self._keys, places[new], keys[new])
        return values[inverse]


def _keys_of(x: Floats) -> NDArray[np.uint64]:
    """A hash of the bits of each column. Two of a million points share one in 4e7 runs."""
    keys = np.zeros(x.shape[1], np.uint64)
    for row in x:
        keys ^= np.ascontiguousarray(row).view(np.uint64)
        for _ in range(2):
            keys ^= keys >> np.uint64(32)
            keys *= _ODD
    return keys

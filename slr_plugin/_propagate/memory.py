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
        self._keys = np.empty(0, np.uint64)
        self._values: Values = np.empty((0, 0))

    def serve(self, x: Floats, run: Callable[[Floats], Values]) -> Values:
        """The values at the columns of x. Those that are new are `run`, in one round."""
        keys, first, inverse = np.unique(_keys_of(x), return_index=True, return_inverse=True)
        places = np.searchsorted(self._keys, keys)
        is_known = places < len(self._keys)
        is_known[is_known] = self._keys[places[is_known]] == keys[is_known]
        known = self._values[places[is_known]]
        if is_known.all():
            return known[inverse]
        # g gets its points in the caller's order.
        new = np.flatnonzero(~is_known)
        asked = new[np.argsort(first[new])]
        found = run(x[:, first[asked]])
        values = np.empty((len(keys), found.shape[1]), np.result_type(found, known))
        values[asked], values[is_known] = found, known.reshape(-1, found.shape[1])
        # A failure is not kept: the next caller may need to see its exception.
        self._keep(keys, values, places, new[np.isfinite(values[new]).all(axis=1)])
        return values[inverse]

    def _keep(
        self, keys: NDArray[np.uint64], values: Values, places: NDArray[np.intp], rows: np.ndarray
    ) -> None:
        if (len(self._keys) + len(rows)) * (1 + values.shape[1]) <= _MOST_NUMBERS:
            kept = self._values.reshape(-1, values.shape[1]).astype(values.dtype, copy=False)
            self._values = np.insert(kept, places[rows], values[rows], axis=0)
            self._keys = np.insert(self._keys, places[rows], keys[rows])


def _keys_of(x: Floats) -> NDArray[np.uint64]:
    """A hash of the bits of each column. Two of a million points share one in 4e7 runs."""
    keys = np.zeros(x.shape[1], np.uint64)
    for row in x:
        keys ^= np.ascontiguousarray(row).view(np.uint64)
        for _ in range(2):
            keys ^= keys >> np.uint64(32)
            keys *= _ODD
    return keys

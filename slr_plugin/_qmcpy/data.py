"""The `Data` that `CubScaledLattice` returns."""

import copy
import pickle
from typing import Any

from qmcpy.util import data

_PRINTED = (
    "solution",
    "comb_bound_low",
    "comb_bound_high",
    "comb_bound_diff",
    "comb_flags",
    "status",
    "n_total",
    "n",
    "time_integrate",
)
_OBJECTS = ("stopping_crit", "integrand", "true_measure", "discrete_distrib")


class Data(data.Data):
    """Pickled as qmcpy's own class. It differs only in that it can be saved with a lambda in it."""

    def __init__(self, **fields: Any) -> None:
        super().__init__(list(_PRINTED))
        self.__dict__.update(fields)

    def __reduce__(self) -> tuple[Any, ...]:
        return data.Data, ([],), vars(self)

    def save(self, path: Any, compress: bool = False, overwrite: bool = False) -> str:
        """As in qmcpy, but an object that cannot be pickled is saved as its printed form.

        Resuming needs none of these objects.
        """
        saved = copy.copy(self)
        for name in _OBJECTS:
            try:
                pickle.dumps(getattr(self, name))
            except (pickle.PicklingError, AttributeError, TypeError):
                setattr(saved, name, repr(getattr(self, name)))
        return str(saved.save(path, compress=compress, overwrite=overwrite))

"""Call other people's density code far outside the range that it was written for."""

import warnings
from collections.abc import Callable

import numpy as np

from ..._arrays import Floats


def guarded(function: Callable[[Floats], Floats]) -> Callable[[Floats], Floats]:
    """Silence its warnings, turn its overflow into NaN, and loop if it takes only scalars."""

    def at_point(z: float) -> float:
        try:
            return float(np.asarray(function(np.array(z))).reshape(-1)[0])
        except ArithmeticError:
            return np.nan

    def call(z: Floats) -> Floats:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            try:
                return np.broadcast_to(np.asarray(function(z), dtype=float), z.shape)
            except (ArithmeticError, TypeError, ValueError):
                return np.array([at_point(point) for point in z])

    return call

"""A qmcpy integrand as a measure and a function for the engine."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
import qmcpy
from qmcpy.util import ParameterError

from .._arrays import Floats
from .._engine.integrand import Integrand
from .._engine.workers import SERIAL
from .._measures.lebesgue import Lebesgue
from .._measures.measure import Measure
from .errors import as_parameter_error
from .measures import is_direct, read_measure, through_cube, uses
from .weighted import read_weighted


def evaluate(integrand: Any, method: str, points: Floats) -> Floats:
    """The integrand's "g" or "f" at points of shape (n, d), as an array of shape (n, outputs)."""
    # All outputs share the nodes to the end, so none is ever switched off.
    flags = np.ones(integrand.d_indv, dtype=bool)
    values = np.asarray(
        (integrand._g if method == "g" else integrand.f)(points, compute_flags=flags)
    )
    if values.dtype.kind == "c":
        raise ParameterError(
            f"integrand returned complex values, such as {values.flat[0]}, which have no bounds; "
            "return the real and imaginary parts as two outputs, or use slr_plugin.expect."
        )
    return values.reshape(-1, len(points)).T.astype(float, copy=False)


@dataclass(frozen=True)
class Reading:
    """The integral of method(t)·weight(t) over `measure`, where t = place(x)."""

    measure: Measure | Lebesgue
    method: str
    weight: Callable[[Floats], Floats] | None = None
    place: Callable[[Floats], Floats] = np.asarray

    def door(self, call: Callable[[Floats], Floats]) -> Integrand:
        """The engine's view of `call`, which evaluates the method."""

        def function(x: Floats) -> Floats:
            t = self.place(x.reshape(len(x), -1))
            if self.weight is None:
                return call(t)
            weight = self.weight(t)[:, None]  # first, since g may change t
            values = call(t)
            # Far out, one factor may overflow after the other has vanished.
            return np.where((weight == 0) | ((values == 0) & np.isinf(weight)), 0, values * weight)

        return _Door(function, self.method, self.place)


class _Door(Integrand):
    def __init__(
        self, function: Callable[..., Any], name: str, place: Callable[[Floats], Floats]
    ) -> None:
        super().__init__(function, name, True, SERIAL)
        self._place = place

    def not_finite(self, x: Floats) -> ValueError:
        return ValueError(
            f"The integrand, times its weight, is NaN or infinite at {self._place(x[None])[0]}, "
            "where there is enough mass for it to count. Make it finite there; if it overflows, "
            "rescale it."
        )


def read_integrand(integrand: Any) -> Reading:
    true_measure = integrand.true_measure
    if uses(integrand, "f", qmcpy.AbstractIntegrand):
        with as_parameter_error():
            if is_direct(true_measure):
                return Reading(read_measure(true_measure), "g")
            is_composed = true_measure.transform is not true_measure
            if is_composed and (weighted := read_weighted(true_measure)) is not None:
                return Reading(weighted.measure, "g", weighted.weight, weighted.place)
    return Reading(through_cube(integrand.d), "f")

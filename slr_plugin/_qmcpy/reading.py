"""A qmcpy integrand as a measure and a function for the engine."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from qmcpy.util import ParameterError

from .._arrays import Floats
from .._evaluation.integrand import Integrand, weighted
from .._evaluation.workers import SERIAL
from .._measures.lebesgue import Lebesgue
from .._measures.measure import Measure
from .errors import as_parameter_error
from .measures import read_measure, through_cube
from .private import has_stock_f, is_direct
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
    """The integral of method(place(x))·exp(log_weight(x)) over `measure`."""

    measure: Measure | Lebesgue
    method: str
    log_weight: Callable[[Floats], Floats] | None = None
    place: Callable[[Floats], Floats] = np.asarray

    def door(self, call: Callable[[Floats], Floats]) -> Integrand:
        """The engine's view of `call`, which evaluates the method."""

        def function(x: Floats) -> Floats:
            x = x.reshape(len(x), -1)
            if self.log_weight is None:
                return call(x)
            log_weight = self.log_weight(x)  # first, since g may change its argument
            values = call(self.place(x))
            # Far out, one factor may overflow after the other has vanished.
            is_gone = (log_weight == -np.inf)[:, None] | (values == 0) & (log_weight > 0)[:, None]
            return np.where(is_gone, 0, weighted(values, log_weight))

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
    if has_stock_f(integrand):
        with as_parameter_error():
            if is_direct(true_measure):
                return Reading(read_measure(true_measure), "g")
            is_composed = true_measure.transform is not true_measure
            if is_composed and (found := read_weighted(true_measure)) is not None:
                return Reading(found.measure, "g", found.log_weight, found.place)
    return Reading(through_cube(integrand.d), "f")

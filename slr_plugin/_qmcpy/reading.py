"""A qmcpy integrand as a measure and a function for the engine."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from .._arrays import Floats
from .._evaluation.integrand import Integrand, weighted
from .._evaluation.workers import SERIAL
from .._measures.lebesgue import Lebesgue
from .._measures.measure import Measure
from .errors import as_parameter_error
from .finishing import Finishing
from .measures import read_measure, through_cube
from .private import has_stock_f, is_direct
from .proposal import under_proposal
from .weighted import read_weighted


@dataclass(frozen=True)
class Reading:
    """The integral of method(place(x))·exp(log_weight(x)) over `measure`."""

    measure: Measure | Lebesgue
    method: str
    log_weight: Callable[[Floats], Floats] | None = None
    place: Callable[[Floats], Floats] = np.asarray

    @classmethod
    def of_cube(cls, dimension: int) -> "Reading":
        """What qmcpy itself integrates."""
        return cls(through_cube(dimension), "f")


def read_integrand(integrand: Any) -> Reading:
    true_measure = integrand.true_measure
    if has_stock_f(integrand):
        with as_parameter_error():
            if is_direct(true_measure):
                return Reading(read_measure(true_measure), "g")
            is_composed = true_measure.transform is not true_measure
            if is_composed and (found := read_weighted(true_measure)) is not None:
                return Reading(found.measure, "g", found.log_weight, found.place)
    return Reading.of_cube(integrand.d)


def read_with_proposal(integrand: Any) -> Reading | None:
    """The other reading of a measure that is sampled through a proposal, if it has two."""
    with as_parameter_error():
        found = under_proposal(integrand.true_measure) if has_stock_f(integrand) else None
    return None if found is None else Reading(found.measure, "g", found.log_weight)


class Door(Integrand):
    """The engine's view of `call`, which evaluates the reading's method under `compute_flags`."""

    def __init__(
        self, reading: Reading, call: Callable[[Floats, np.ndarray], Floats], finishing: Finishing
    ) -> None:
        super().__init__(self.__values, reading.method, True, SERIAL, shape=finishing.flags.shape)
        self.__reading, self.__call, self.__finishing = reading, call, finishing

    def __values(self, x: Floats) -> Floats:
        reading, flags = self.__reading, self.__finishing.flags
        x = x.reshape(len(x), -1)
        if len(x) == 1:
            self.count(1)  # `Evaluation` passes a single point twice
        if reading.log_weight is None:
            values = self.__call(x, flags)
        else:
            log_weight = reading.log_weight(x)  # first, since g may change its argument
            values = self.__call(reading.place(x), flags)
            # Far out, one factor may overflow after the other has vanished.
            is_gone = (log_weight == -np.inf)[:, None] | (values == 0) & (log_weight > 0)[:, None]
            values = np.where(is_gone, 0, weighted(values, log_weight))
        if flags.all():
            return values
        # In the place of a finished output, its mean disturbs the rules' sums least.
        has_mean = isinstance(reading.measure, Measure)
        return np.where(flags, values, self.__finishing.estimate if has_mean else 0)

    def not_finite(self, x: Floats) -> ValueError:
        return ValueError(
            "The integrand, times its weight, is NaN or infinite at "
            f"{self.__reading.place(x[None])[0]}, where there is enough mass for it to count. Make "
            "it finite there; if it overflows, rescale it."
        )

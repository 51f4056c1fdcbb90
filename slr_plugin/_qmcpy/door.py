"""What the engine integrates: a measure, and the user's function as an `Evaluator`."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from .._arrays import Floats
from .._evaluation.evaluator import Evaluator, weighted
from .._evaluation.workers import SERIAL
from .._measures.lebesgue import Lebesgue
from .._measures.measure import Measure
from .finishing import Finishing

# A function of points, which are rows.
OfPoints = Callable[[Floats], Floats]


@dataclass(frozen=True)
class Integral:
    """The integral of method(place(x))·exp(log_weight(x)) over `measure`."""

    measure: Measure | Lebesgue
    log_weight: OfPoints | None = None
    place: OfPoints = np.asarray
    # The integrand's "g", or its "f" on the unit cube.
    method: str = "g"


class Door(Evaluator):
    """The engine's view of `call`, which evaluates the integral's method under `compute_flags`."""

    def __init__(
        self, integral: Integral, call: Callable[[Floats, np.ndarray], Floats], finishing: Finishing
    ) -> None:
        super().__init__(self.__values, integral.method, True, SERIAL, shape=finishing.flags.shape)
        self.__integral, self.__call, self.__finishing = integral, call, finishing

    def __values(self, x: Floats) -> Floats:
        integral, flags = self.__integral, self.__finishing.flags
        x = x.reshape(len(x), -1)
        if integral.log_weight is None:
            values = self.__call(x, flags)
        else:
            log_weight = integral.log_weight(x)  # first, since g may change its argument
            values = self.__call(integral.place(x), flags)
            # Far out, one factor may overflow after the other has vanished.
            is_gone = (log_weight == -np.inf)[:, None] | (values == 0) & (log_weight > 0)[:, None]
            values = np.where(is_gone, 0, weighted(values, log_weight))
        if flags.all():
            return values
        # In the place of a finished output, its mean disturbs the rules' sums least.
        has_mean = isinstance(integral.measure, Measure)
        return np.where(flags, values, self.__finishing.estimate if has_mean else 0)

    def not_finite(self, x: Floats) -> ValueError:
        return ValueError(
            "The integrand, times its weight, is NaN or infinite at "
            f"{self.__integral.place(x[None])[0]}, where there is enough mass for it to count. "
            "Make it finite there; if it overflows, rescale it."
        )

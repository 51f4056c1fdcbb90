"""The function that the criterion integrates: the integrand less its control variates."""

import math
from collections.abc import Callable
from contextlib import ExitStack
from typing import Any

import numpy as np

from .._arrays import Floats
from .._evaluation.evaluator import Evaluator, OutOfEvaluations, weighted
from .._evaluation.workers import SERIAL
from .._measures.measure import Measure
from .calling import Caller
from .control import Controls, fit_coefficients
from .finishing import Finishing
from .reading import Integral


class Evaluation:
    """Maps points (n, d) to values (n, outputs), by the method "g" or "f"."""

    def __init__(self, integrand: Any, controls: Controls, pools: ExitStack) -> None:
        self._size = math.prod(integrand.d_indv)
        self._callers = [Caller(each, pools) for each in (integrand, *controls.variates)]
        self._means = controls.means.reshape(-1, 1, self._size)
        # One row for each control variate.
        self.beta: Floats = np.zeros((len(controls.variates), self._size))
        self.n_points, self.limit = 0, math.inf
        # For each output, the points at which `compute_flags` had it switched off.
        self.n_skipped = np.zeros(self._size, dtype=int)

    def may_skip_outputs(self) -> bool:
        return self._size > 1 and any(caller.may_skip_outputs for caller in self._callers)

    def __call__(self, method: str, points: Floats, flags: np.ndarray | None = None) -> Floats:
        values, *controls = self._each(method, points, flags)
        for beta, control, mean in zip(self.beta, controls, self._means, strict=True):
            values = values - np.where(beta == 0, 0, beta * (control - mean))
        return values

    def fit_controls(self, cube_points: Floats) -> None:
        values, *controls = self._each("f", cube_points, None)
        self.beta = fit_coefficients(values, np.array(controls))

    def _each(self, method: str, points: Floats, flags: np.ndarray | None) -> list[Floats]:
        n = len(points)
        flags = np.ones(self._size, dtype=bool) if flags is None else flags
        # qmcpy never passes a single row, which SciPy's densities and many a g would squeeze.
        points = np.repeat(points, 2, axis=0) if n == 1 else points
        if self.n_points + len(points) > self.limit:
            raise OutOfEvaluations
        self.n_points += len(points)
        self.n_skipped += ~flags * len(points)
        # A g may change its argument.
        copies = [*(points.copy() for _ in self._callers[1:]), points]
        return [call(method, t, flags)[:n] for call, t in zip(self._callers, copies, strict=True)]


class Door(Evaluator):
    """The engine's view of `call`, which evaluates the integral's method under `compute_flags`."""

    def __init__(
        self, integral: Integral, call: Callable[[Floats, np.ndarray], Floats], finishing: Finishing
    ) -> None:
        has_mean = isinstance(integral.measure, Measure) and not integral.measure.is_weighted

        def terms(x: Floats) -> Floats:
            x, flags = x.reshape(len(x), -1), finishing.flags
            # The weight comes first, since g may change its argument.
            logs = None if integral.log_weight is None else integral.log_weight(x)
            values = call(x, flags)
            if logs is not None:
                # Far out, one factor may overflow after the other has vanished.
                is_gone = (logs == -np.inf)[:, None] | (values == 0) & (logs > 0)[:, None]
                values = np.where(is_gone, 0, weighted(values, logs))
            # In the place of a finished output, its mean disturbs the rules' sums least.
            mean = finishing.estimate if has_mean else 0
            return values if flags.all() else np.where(flags, values, mean)

        super().__init__(terms, integral.method, True, SERIAL, finishing.flags.shape)

    def not_finite(self, x: Floats) -> ValueError:
        return ValueError(
            f"The integrand, times its weight, is NaN or infinite at {x}, where there is enough "
            "mass for it to count. Make it finite there; if it overflows, rescale it."
        )

"""qmcpy's tolerances, which hold for combined solutions, as a goal for the engine's outputs."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import qmcpy
from qmcpy.util import ParameterError

from .._arrays import TINY, Floats
from .private import uses

ErrorFun = Callable[[Floats, Floats, Floats], Floats]


def _either(solution: Floats, abs_tol: Floats, rel_tol: Floats) -> Floats:
    return np.maximum(abs_tol, rel_tol * np.abs(solution))


def _both(solution: Floats, abs_tol: Floats, rel_tol: Floats) -> Floats:
    return np.minimum(abs_tol, rel_tol * np.abs(solution))


ERROR_FUNS: dict[str, ErrorFun] = {"EITHER": _either, "BOTH": _both}


@dataclass(frozen=True)
class Bounds:
    """The engine's arrays are flat; qmcpy's have the shape `d_indv` or `d_comb`."""

    integrand: Any
    abs_tols: Floats
    rel_tols: Floats
    error_fun: ErrorFun
    # The factor on the engine's errors that `alpha` and `inflate` ask for.
    widening: float = 1.0

    @cached_property
    def is_fixed_budget(self) -> bool:
        is_named = self.error_fun in ERROR_FUNS.values()
        return is_named and not (self.abs_tols.any() or self.rel_tols.any())

    @cached_property
    def _is_identity(self) -> bool:
        return self.integrand.d_indv == self.integrand.d_comb and uses(
            self.integrand, "bound_fun", qmcpy.AbstractIntegrand
        )

    def _shaped(self, flat: Floats) -> Floats:
        shape = self.integrand.d_indv
        return np.full(math.prod(shape), flat).reshape(shape)

    def _combined(self, estimate: Floats, error: Floats) -> tuple[Floats, Floats]:
        ends = self.integrand.bound_fun(*map(self._shaped, (estimate - error, estimate + error)))
        low, high = (np.asarray(end, dtype=float) for end in ends)
        if not low.shape == high.shape == self.integrand.d_comb:
            raise ParameterError(
                f"bound_fun returned shapes {low.shape} and {high.shape}; return two arrays of "
                f"the shape dimension_comb={self.integrand.d_comb}."
            )
        return low, high

    def _tolerance(self, solution: Floats) -> Floats:
        # As in qmcpy, error_fun sees flat arrays of finite numbers only.
        finite, tolerance = np.isfinite(solution), np.zeros(np.shape(solution))
        tolerance[finite] = self.error_fun(
            np.asarray(solution)[finite], self.abs_tols[finite], self.rel_tols[finite]
        )
        return tolerance

    def _room(self, low: Floats, high: Floats) -> Floats:
        """The half-width up to which some number is within tolerance of all between the ends."""
        # A user's error_fun may be negative or NaN at an end, which leaves no room.
        return np.fmax((self._tolerance(low) + self._tolerance(high)) / 2, 0)

    def _flags(self, estimate: Floats, error: Floats) -> np.ndarray:
        low, high = self._combined(estimate, error)
        half_width = self._shaped(error) if self._is_identity else (high - low) / 2
        return np.asarray(np.isfinite(half_width) & (np.abs(half_width) <= self._room(low, high)))

    def _finished(self, flags: np.ndarray) -> np.ndarray:
        """Which outputs no unfinished solution depends on."""
        shape = self.integrand.d_indv
        # qmcpy's default cannot know what another bound_fun does, and may have it backwards.
        if not self._is_identity and uses(self.integrand, "dependency", qmcpy.AbstractIntegrand):
            return np.full(shape, flags.all())
        finished = np.broadcast_to(self.integrand.dependency(flags.copy()), shape).astype(bool)
        return np.full(shape, flags.all()) if finished.all() or flags.all() else finished

    def __call__(self, estimate: Floats, error: Floats, magnitude: Floats) -> Floats:
        """The error that each output may have."""
        if self.is_fixed_budget:
            # An aim within reach lets the race choose far better than one of zero.
            return np.where(error < np.inf, error, magnitude) / 4
        return self._allowed(estimate, self.widening * error, magnitude) / self.widening

    def finished(self, estimate: Floats, error: Floats) -> np.ndarray:
        return self._finished(self._flags(estimate, self.widening * error)).ravel()

    def _allowed(self, estimate: Floats, error: Floats, magnitude: Floats) -> Floats:
        if self._is_identity:
            return self._room(*self._combined(estimate, np.nan_to_num(error, posinf=0))).ravel()
        # While planning there are no errors yet, and the sizes of the outputs stand in for them.
        error = np.where(np.isfinite(error) & error.any(), error, magnitude) + TINY
        flags = self._flags(estimate, error)
        good, bad = (0.0, 64.0) if flags.all() else (-64.0, 0.0)
        # Bisect for the power of two by which all errors together must shrink, or may grow.
        for _ in range(9):
            middle = (good + bad) / 2
            is_met = self._flags(estimate, error * 2**middle).all()
            good, bad = (middle, bad) if is_met else (good, middle)
        factor = np.where(self._finished(flags).ravel(), 2 ** max(good, 0), 2**good)
        return factor * error

    def shortfall(self, data: Any) -> str:
        """In terms of the combined solution and the user's tolerances, unknown to the engine."""
        errors = data.bounds_half_width if self._is_identity else data.comb_bound_diff / 2
        errors = np.nan_to_num(np.abs(errors), nan=np.inf, posinf=np.inf)
        allowed = np.fmax(self._tolerance(data.solution), 0)
        worst = np.lexsort((errors.ravel(), np.nan_to_num(errors / allowed).ravel()))[-1]
        index = tuple(map(int, np.unravel_index(worst, errors.shape)))
        size = f"{errors[index]:.2g}" if errors[index] < np.inf else "(of unknown size)"
        where = f" of solution{list(index)}" if index else ""
        return (
            f"The estimated error {size}{where} is above the tolerance {allowed[index]:.2g} "
            f"(abs_tol={self.abs_tols[index]:g}, rel_tol={self.rel_tols[index]:g}) after "
            f"{data.n_total} evaluations."
        )

    def fields(self, estimate: Floats, error: Floats) -> dict[str, Any]:
        """The fields of qmcpy's `Data` that follow from estimates and their errors."""
        error = self.widening * error + (0 if self._is_identity else TINY)
        low, high = self._combined(estimate, error)
        flags = self._flags(estimate, error)
        plain = np.mean(self._combined(estimate, np.zeros_like(estimate)), axis=0)
        # Where the plain estimate is not within tolerance of both ends, the nearest value that is.
        nearest = np.clip(plain, high - self._tolerance(high), low + self._tolerance(low))
        finished = self._finished(flags)
        return {
            "solution": np.where(flags & ~np.isnan(plain), nearest, plain),
            "comb_bound_low": low,
            "comb_bound_high": high,
            "comb_bound_diff": np.asarray(high - low),
            "comb_flags": flags,
            "solution_indv": self._shaped(estimate),
            "muhat": self._shaped(estimate),
            "bounds_half_width": self._shaped(error),
            "indv_bound_low": self._shaped(estimate - error),
            "indv_bound_high": self._shaped(estimate + error),
            "flags_indv": finished,
            "compute_flags": np.asarray(~finished),
        }

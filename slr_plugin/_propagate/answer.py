"""What a question comes to."""

from collections.abc import Callable, Sequence
from dataclasses import KW_ONLY, dataclass, replace
from typing import Any, Self

import numpy as np

from .._driver.outcome import ROUNDING, Outcome, Status, missed

_ARRAYS = "estimate", "error", "allowed"
_ROUGH = (
    "A jump, a kink or a heavy tail of g is the likely cause, or else the dimension. Raise "
    "max_evals, or loosen rtol or atol."
)


@dataclass(frozen=True, eq=False)
class Answer:
    """Estimates, their errors, and the errors that the tolerance allows: numbers or arrays."""

    estimate: Any
    error: Any
    allowed: Any
    method: str
    _: KW_ONLY
    # Why the tolerance was missed, if it was, and if more is known than that g is rough.
    cause: str = ""
    # The engine's runs behind it. If one has failed, so has the answer.
    outcomes: tuple[Outcome, ...] = ()
    is_confirmed: bool = True

    @property
    def excesses(self) -> Any:
        """How many times the tolerance each error is."""
        return np.where(self.error == 0, 0.0, np.fmin(np.divide(self.error, self.allowed), np.inf))

    @property
    def excess(self) -> float:
        return float(self.excesses.max())

    @property
    def statuses(self) -> set[Status]:
        return {each.status for each in self.outcomes}

    def arranged(self, arrange: Callable[[Any], Any]) -> Self:
        return replace(self, **{name: arrange(getattr(self, name)) for name in _ARRAYS})

    def shaped(self, shape: tuple[int, ...]) -> Self:
        return self.arranged(lambda array: array.reshape(shape))

    def verdict(self, name: str, n_evals: int) -> tuple[Status, str]:
        if "divergent" in self.statuses:
            return "divergent", (
                f"{name} is divergent: g has too heavy a tail for the moment that it needs to "
                "exist. Quantiles always exist; or truncate the distribution."
            )
        if self.excess > 1:
            k = self.excesses.argmax()
            error, allowed = self.error.flat[k], self.allowed.flat[k]
            is_rounding = any(each.cause == ROUNDING for each in self.outcomes)
            cause = self.cause or (ROUNDING if is_rounding else _ROUGH)
            return "not_converged", missed(cause, error, allowed, n_evals)
        if "not_converged" in self.statuses or not self.is_confirmed:
            is_bounded = self.error.max() < np.inf
            remedy = "Raise max_evals." if is_bounded else "If it may be zero, pass atol."
            return "not_converged", f"{n_evals} evaluations did not confirm the error. {remedy}"
        return "converged", "The estimated error is within the tolerance."


def joined(answers: Sequence[Answer]) -> Answer:
    """Side by side, along a last axis."""
    worst = max(answers, key=lambda answer: answer.excess)
    estimate, error, allowed = (np.stack([getattr(a, n) for a in answers], -1) for n in _ARRAYS)
    outcomes = tuple(outcome for answer in answers for outcome in answer.outcomes)
    found = Answer(estimate, error, allowed, worst.method, cause=worst.cause, outcomes=outcomes)
    return replace(found, is_confirmed=all(answer.is_confirmed for answer in answers))

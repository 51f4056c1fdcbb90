"""What a question comes to, and how that reaches the user."""

import warnings
from collections.abc import Callable
from copy import copy
from dataclasses import dataclass, field, replace
from typing import Any, TypedDict

import numpy as np

from .._api.result import ConvergenceWarning, Result, Step
from .._arrays import Floats, Values
from .._checks import flag
from .._driver.outcome import ROUNDING, Outcome, Status, missed
from .._driver.settings import DEFAULT_MAX_EVALS, Settings
from .._driver.tolerance import Tolerance
from .._evaluation.evaluator import OutOfEvaluations
from .model import Model

_ROUGH = (
    "A jump, a kink or a heavy tail of g is the likely cause, or else the dimension. Raise "
    "max_evals, or loosen rtol or atol."
)


class Options(TypedDict, total=False):
    rtol: float | None
    atol: float | None
    max_evals: int | None
    full_output: bool


@dataclass
class Answer:
    """Estimates, their errors, and the errors that the tolerance allows."""

    estimate: Values
    error: Floats
    allowed: Floats
    method: str
    # Why the tolerance was missed, if it was, and if more is known than that g is rough.
    cause: str = ""
    # The engine's runs behind it. If one has failed, so has the answer.
    outcomes: list[Outcome] = field(default_factory=list)
    is_confirmed: bool = True

    @property
    def excess(self) -> Floats:
        """How many times the tolerance each error is."""
        ratio = np.where(self.error == 0, 0.0, self.error / self.allowed)
        return np.where(np.isnan(ratio), np.inf, ratio)

    def shaped(self, shape: tuple[int, ...]) -> "Answer":
        estimate, error = self.estimate.reshape(shape), self.error.reshape(shape)
        return replace(self, estimate=estimate, error=error, allowed=self.allowed.reshape(shape))


def joined(answers: list[Answer]) -> Answer:
    """Side by side, along a last axis."""
    worst = max(answers, key=lambda answer: answer.excess.max(initial=0))
    estimate, error, allowed = (
        np.stack([getattr(answer, name) for answer in answers], axis=-1)
        for name in ("estimate", "error", "allowed")
    )
    outcomes = [outcome for answer in answers for outcome in answer.outcomes]
    return Answer(
        estimate,
        error,
        allowed,
        worst.method,
        worst.cause,
        outcomes,
        all(each.is_confirmed for each in answers),
    )


def ask(
    model: Model,
    name: str,
    options: Options,
    find: Callable[[Tolerance], Answer],
    default: Tolerance | None = None,
    budget: int = DEFAULT_MAX_EVALS,
    stacklevel: int = 3,
) -> Any:
    """Run one of the user's calls. `default` and `budget` stand in for the options left out."""
    if unknown := set(options) - set(Options.__annotations__):
        raise TypeError(
            f"{name} has no option {min(unknown)!r}; it takes rtol, atol, max_evals, full_output."
        )
    settings = Settings(options.get("rtol"), options.get("atol"), options.get("max_evals"))
    full_output = flag("full_output", options.get("full_output", False))
    tolerance = settings.tolerance(model.measure.nominal_dimension)
    if default is not None and tolerance.of_magnitude:
        tolerance = default
    limit, before = settings.max_evals or budget, model.n_evals
    with model.running(limit):
        try:
            answer = find(tolerance)
        except OutOfEvaluations:
            raise ValueError(
                f"max_evals={limit} is too few for a first estimate of {name}; raise max_evals."
            ) from None
        n_evals = model.n_evals - before
        status, message = _verdict(name, answer, n_evals)
    if status != "converged":
        warnings.warn(message, ConvergenceWarning, stacklevel=stacklevel)
    estimate, error = (x if x.ndim else x.item() for x in (answer.estimate, answer.error))
    if not full_output:
        return estimate
    lost = max((float(each.truncation_error.max()) for each in answer.outcomes), default=0.0)
    return Result(
        estimate=estimate,
        error=error,
        truncation_error=np.minimum(error, lost),
        status=status,
        message=message,
        n_evals=n_evals,
        method=answer.method,
        box=model.box.copy(),
        decay=copy(model.measure.decay),
        history=(Step(n_evals, estimate, error),),
        statuses=np.array(status, object),
    )


def _verdict(name: str, answer: Answer, n_evals: int) -> tuple[Status, str]:
    failed = [each for each in answer.outcomes if each.status != "converged"]
    if any(each.status == "divergent" for each in failed):
        return "divergent", (
            f"{name} is divergent: g has too heavy a tail for the moment that it needs to exist. "
            "Quantiles always exist; or truncate the distribution."
        )
    worst = np.unravel_index(answer.excess.argmax(), answer.error.shape)
    cause = answer.cause or next((ROUNDING for each in failed if each.cause == ROUNDING), _ROUGH)
    if answer.excess[worst] > 1:
        return "not_converged", missed(cause, answer.error[worst], answer.allowed[worst], n_evals)
    if failed or not answer.is_confirmed:
        remedy = (
            "Raise max_evals." if answer.error.max() < np.inf else "If it may be zero, pass atol."
        )
        return "not_converged", f"{n_evals} evaluations did not confirm the error. {remedy}"
    return "converged", "The estimated error is within the tolerance."

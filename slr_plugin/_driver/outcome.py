"""What the engine hands to a front door, and the words for each way of ending."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import Any, Literal

import numpy as np

from .._arrays import Floats, Values
from .._evaluation.evaluator import Evaluator
from .._survey.tails import Remainder

Status = Literal["converged", "not_converged", "divergent", "fixed"]


@dataclass
class Outcome:
    """Arrays have one entry for each output of g, and a row for each element if there are many."""

    estimate: Values
    error: Floats
    truncation_error: Floats
    status: Status
    message: str
    method: str
    # Points whose extremes bound the nodes; computed only if someone asks.
    outline: Callable[[], list[Floats]] = list
    history: list[tuple[int, Values, Floats]] = field(default_factory=list)
    # If the tolerance was missed: the message without its figures.
    cause: str = ""

    def mapped(self, function: Callable[[Any], Any]) -> "Outcome":
        """With a function applied to the estimate and to both errors."""
        names = ("estimate", "error", "truncation_error")
        return replace(self, **{name: function(getattr(self, name)) for name in names})


def without_mass() -> Outcome:
    nothing = np.zeros(1)
    return Outcome(nothing, nothing + np.inf, nothing, "not_converged", NO_MASS, "graded")


def mark_divergent(result: Outcome, found: Remainder, g: Evaluator, has_density: bool) -> None:
    """Take the numbers away from the outputs that diverge."""
    if found.any_diverges:
        lost: Floats = np.where(found.divergent, np.inf, 0.0)
        result.estimate = np.where(found.divergent, np.nan, result.estimate)
        result.error, result.truncation_error = result.error + lost, result.truncation_error + lost
        result.status = "divergent"
        result.message = diverged(g.name, g.place_of(found.point), has_density)


def diverged(name: str, place: str | None, has_density: bool) -> str:
    what = f"|{name}|·density" if has_density else f"|{name}|"
    remedy = "cut it off with lb and ub" if has_density else "make it decay"
    return (
        f"The integral is divergent: the mass of {what} does not fall off {place or 'far out'}, "
        f"as far as floating point can follow it. Check that this moment exists, or {remedy}."
    )


def all_zero(name: str, partly: bool, has_density: bool) -> str:
    remedy = (
        "confine the rule to it with lb and ub, or declare its edges in points"
        if has_density
        else "pass center and scale to say where it is"
    )
    remedy += ". If it underflows, return its logarithm and pass log=True"
    if partly:
        return (
            f"Some outputs of {name} were zero at every node, so their error is unknown. If they "
            f"are zero everywhere, pass atol; if they live in a small region, {remedy}."
        )
    return (
        f"{name} was zero at every node, so the error is unknown. If it is nonzero only in a "
        f"small or distant region, {remedy}."
    )


def only_located(name: str) -> str:
    return (
        f"Probes found where {name} is not zero, but no rule's node got there. The estimate "
        "takes that region for a half-space, so its error is unknown. Raise max_evals."
    )


def all_minus_inf(name: str) -> str:
    return (
        f"{name} was -inf at every node, so the error is unknown. If it is finite only in a small "
        "or distant region, confine the rule to it with lb and ub. If it is the logarithm of a "
        "product that underflows, sum the logarithms of the factors."
    )


def peak_missed(name: str) -> str:
    return (
        f"The nodes did not resolve the peak of {name}, so the error is unknown. Raise max_evals, "
        "leave method and decay out, or pass n for a fixed rule on the peak."
    )


def missed(cause: str, error: float, allowed: float, n_evals: int) -> str:
    return (
        f"The estimated error {error:.2g} is above the tolerance {allowed:.2g} after {n_evals} "
        f"evaluations. {cause}"
    )


def hardly_met(cause: str, n_evals: int) -> str:
    return (
        f"The error is above the tolerance and its size is unknown, since {n_evals} evaluations "
        f"hardly met the mass. {cause}"
    )


def rough(name: str, dimension: int, method: str) -> str:
    cause = f"A jump, a kink, a narrow peak or fast oscillation in {name} is the likely cause"
    if method == "box":
        return "The uniform box is slow here: try method='auto', or raise max_evals, rtol or atol."
    if dimension > 1:
        return f"{cause}, or else the dimension. Raise max_evals, or loosen rtol or atol."
    return f"{cause}. Declare jumps and kinks in points, raise max_evals, or loosen rtol or atol."


def lost_digits(name: str, place: str | None) -> str:
    return (
        f"{name} loses its digits to rounding {place or 'far out'}, where mass is still to come. "
        "Avoid the cancellation, as sf, expm1 and log1p do, or loosen rtol or atol."
    )


def slow_tail(place: str | None, has_density: bool) -> str:
    remedy = "set lb and ub, " if has_density else ""
    return (
        f"Too much mass lies {place or 'far out'}, beyond what floating point or the rule can "
        f"reach; the integral may not exist. Check that it does, {remedy}or loosen rtol or atol."
    )


def bad_density(miss: float) -> str:
    return (
        f"The density's own mass is off by {miss:.2g}: it is not normalised, is noisy, or has a "
        "mode or corner that was not found. Check its pdf, mark such places in points, or loosen "
        "rtol."
    )


PEAK_FAULTS = {
    "crowded": (
        "Further peaks were still turning up when the search had to end. Raise max_evals, or cut "
        "the domain with lb and ub into parts that hold a few peaks each."
    ),
    "curved": (
        "The mass lies along a curved ridge or in a funnel, where the nodes cover only a part of "
        "it, so the estimate is likely too small. Change variables to straighten it, as in a "
        "non-centred hierarchical model, or raise max_evals."
    ),
}
NO_MASS = (
    "The density was zero wherever it was tried: it underflows between lb and ub, or its mass is "
    "too narrow or remote to find. Give the distribution a _logpdf, or its place as loc and scale."
)
ROUNDING = (
    "Rounding allows no better, as when the result is zero or nearly cancels. Pass atol, or "
    "loosen rtol."
)
COSTLY_DENSITY = (
    "SciPy computes this density slowly and with noise, so refinement stopped early. Loosen rtol, "
    "or pass max_evals to go on."
)
UNCONFIRMED = (
    "The evaluations ran out before the estimate was confirmed on enough nodes. Raise max_evals, "
    "or lower min_evals."
)
ENDLESS_WAVES = (
    "The integrand goes on oscillating or jumping in a slow tail, which would take millions of "
    "evaluations. Loosen rtol, cut the tail off with lb and ub, or use scipy.integrate.quad with "
    "weight='cos' or 'sin'. To go on here, raise max_evals far above its default."
)
SHORT_VECTOR = (
    "The generating vector supports no more points. Leave generating_vector out, or loosen rtol."
)

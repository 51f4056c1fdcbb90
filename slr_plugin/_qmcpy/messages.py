"""The engine's reasons for not converging, in the words and warning types of qmcpy."""

import math
import re

from qmcpy.util import CubatureWarning, MaxSamplesWarning

from .._arrays import Floats
from .._driver.outcome import Outcome
from .bounds import Bounds

_OPTIONS = {"max_evals": "n_limit", "min_evals": "n_init", "rtol": "rel_tol", "atol": "abs_tol"}
# Sentences that advise options of `expect` and `integrate` which have no counterpart here.
_FOREIGN = re.compile(r"\blb and ub\b|\bin points\b|\bcenter and scale\b|\b(method|log)=")

WIDE_BOUNDS = (
    "The combined bounds are wider than the tolerance, and more evaluations would not narrow them. "
    "Check bound_fun, or pass abs_tol if the solution is zero."
)


def short_of_n_init(n_init: int, n_limit: float) -> tuple[str, type[Warning]]:
    text = (
        f"n_limit={n_limit} leaves no room for the n_init={n_init} nodes and the probes of the "
        "tails, so the bounds are unconfirmed. Raise n_limit to twice n_init, or lower n_init."
    )
    return text, MaxSamplesWarning


def shortfall(bounds: Bounds, estimate: Floats, error: Floats, n_total: int) -> str:
    """In terms of the combined solution and the user's tolerances, which the engine never sees."""
    index, half_width, tolerance = bounds.worst_miss(estimate, error)
    size = f"{half_width:.2g}" if half_width < math.inf else "(of unknown size)"
    where = f" of solution{list(index)}" if index else ""
    return (
        f"The estimated error {size}{where} is above the tolerance {tolerance:.2g} "
        f"(abs_tol={bounds.abs_tols[index]:g}, rel_tol={bounds.rel_tols[index]:g}) after "
        f"{n_total} evaluations."
    )


def explain(outcome: Outcome, n_total: int, n_limit: float) -> tuple[str, type[Warning]]:
    """Why a run fell short, without the engine's own figures."""
    reason = outcome.message if outcome.status == "divergent" else outcome.cause or outcome.message
    reason = re.sub(r"\bmax_evals=\d+", f"max_evals={n_limit}", reason)
    sentences = re.split(r"(?<=[a-z)\]]\.) (?=[A-Z])", reason)
    kept = [sentence for sentence in sentences if not _FOREIGN.search(sentence)]
    is_short = outcome.status != "divergent" and (2 * n_total > n_limit or "max_evals" in reason)
    if len(kept) < len(sentences):
        kept.append(
            "Raise n_limit, or loosen abs_tol or rel_tol."
            if is_short
            else "Check that the integral exists, and that the true measure or its sampler puts "
            "its mass where the integrand has its own."
        )
    text = re.sub(
        r"\b(max_evals|min_evals|rtol|atol)\b", lambda found: _OPTIONS[found[0]], " ".join(kept)
    )
    return text, MaxSamplesWarning if is_short else CubatureWarning

"""How a run ended, in the words and warning types of qmcpy."""

import re
from typing import Any

import numpy as np
from qmcpy.util import CubatureWarning, MaxSamplesWarning

from .._driver.outcome import UNCONFIRMED, Outcome
from .bounds import Bounds

_OPTIONS = {"max_evals": "n_limit", "min_evals": "n_init", "rtol": "rel_tol", "atol": "abs_tol"}
# Sentences that advise options of `expect` and `integrate` which have no counterpart here.
_FOREIGN = re.compile(r"\blb and ub\b|\bin points\b|\bcenter and scale\b|\b(method|log)=")

_WIDE_BOUNDS = (
    "The combined bounds are wider than the tolerance, and more evaluations would not narrow them. "
    "Check bound_fun, or pass abs_tol if the solution is zero."
)


def judge(data: Any, outcome: Outcome, bounds: Bounds) -> type[Warning] | None:
    """Set the status and the message. Returns the kind of warning that is due."""
    n_init, n_limit = data.stopping_crit.n_init, data.stopping_crit.n_limit
    is_divergent, is_narrow = outcome.status == "divergent", data.comb_flags.all()
    category: type[Warning] = CubatureWarning
    if n_limit < n_init * (2 if outcome.message == UNCONFIRMED else 1) and not is_divergent:
        category = MaxSamplesWarning
        message = (
            f"n_limit={n_limit} leaves no room for the n_init={n_init} nodes and the probes of the "
            "tails, so the bounds are unconfirmed. Raise n_limit to twice n_init, or lower n_init."
        )
    elif outcome.status != "converged":
        message, category = _explain(outcome, data.n_total, n_limit)
    elif not is_narrow:
        message = _WIDE_BOUNDS
    else:
        data.status, data.message = outcome.status, outcome.message
        return None
    if is_narrow:  # the bounds only look so
        data.comb_flags, data.flags_indv = map(np.zeros_like, (data.comb_flags, data.flags_indv))
        data.compute_flags = np.ones_like(data.compute_flags)
    elif not is_divergent and (outcome.cause or np.isfinite(outcome.error).any()):
        message = f"{bounds.shortfall(data)} {message}"
    data.status, data.message = "divergent" if is_divergent else "not_converged", message
    return category


def _explain(outcome: Outcome, n_total: int, n_limit: float) -> tuple[str, type[Warning]]:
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

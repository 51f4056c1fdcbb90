"""The engine's reasons for not converging, in the words and warning types of qmcpy."""

import re

from qmcpy.util import CubatureWarning, MaxSamplesWarning

from .._driver.outcome import Outcome

_OPTIONS = {"max_evals": "n_limit", "min_evals": "n_init", "rtol": "rel_tol", "atol": "abs_tol"}
# Sentences that advise options of `expect` and `integrate` which have no counterpart here.
_FOREIGN = re.compile(r"\blb and ub\b|\bin points\b|\bcenter and scale\b|\b(method|log)=")

WIDE_BOUNDS = (
    "The combined bounds are wider than the tolerance, and more evaluations would not narrow them. "
    "Check bound_fun, or pass abs_tol if the solution is zero."
)


def short_of_n_init(n_init: int, n_limit: int) -> tuple[str, type[Warning]]:
    text = (
        f"n_limit={n_limit} leaves no room for the n_init={n_init} nodes and the probes of the "
        "tails, so the bounds are unconfirmed. Raise n_limit to twice n_init, or lower n_init."
    )
    return text, MaxSamplesWarning


def explain(outcome: Outcome, is_out_of_samples: bool) -> tuple[str, type[Warning]]:
    sentences = re.split(r"(?<=[a-z)\]]\.) (?=[A-Z])", outcome.message)
    kept = [sentence for sentence in sentences if not _FOREIGN.search(sentence)]
    is_short = outcome.status != "divergent" and (
        is_out_of_samples or "max_evals" in outcome.message
    )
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

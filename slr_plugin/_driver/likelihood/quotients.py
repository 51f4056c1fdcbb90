"""Which integrals a call with `log`, `log_likelihood` or an unnormalised measure comes down to."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ..._arrays import Indices, Values
from ..._evaluation.evaluator import Evaluator
from ..._evaluation.model import LogModel, check_scalar
from ..._evaluation.workers import SERIAL
from ..fixed.centred import centred
from ..outcome import Outcome
from ..refinement import Listener
from ..request import Request
from ..solve import gravest, tolerance_of
from .refined import refine, side_by_side, translated
from .units import loosest


def conditional_mean(request: Request, g: Evaluator, listener: Listener | None) -> Outcome:
    """E[g] / E[1] on one set of nodes."""
    found = refine(request, LogModel((), g), listener)
    return translated(found, lambda value, error: (value[1:], error[1:]))


def in_logs(
    requests: Sequence[Request],
    elements: Indices,
    g: Evaluator,
    likelihood: Evaluator | None,
    is_log: bool,
    listener: Listener | None = None,
) -> Outcome:
    """A likelihood puts the log evidence in a first column. Only a fixed n takes many problems."""
    request, has_unknown_mass = requests[0], any(r.measure.is_unnormalised for r in requests)

    def run(model: LogModel, is_term: bool, show: Listener | None, portion: float = 1) -> Outcome:
        if request.settings.n is not None:
            return centred(requests, elements, model)
        # Two logarithms that are subtracted get half of the tolerance each.
        half = replace(request.settings, rtol=None, atol=loosest(tolerance_of(request)) / 2)
        return refine(Request(request.measure, half) if is_term else request, model, show, portion)

    if likelihood is None:
        found = run(LogModel((g,)), has_unknown_mass, listener)
    elif not is_log:
        found = run(LogModel((likelihood,), g), False, listener)
    else:
        # g·L may peak far from L, so each gets its own rule, and half of the budget.
        evidence = run(LogModel((likelihood,)), True, listener, portion=0.5)
        check_scalar(likelihood)
        joint = run(LogModel((likelihood, g)), True, listener)
        found = side_by_side([evidence, _divided(joint, evidence)])
    if not has_unknown_mass:
        return found
    one = Evaluator(lambda x: np.zeros(len(x)), "the density", True, SERIAL)
    # The mass cancels in a posterior mean, but not in its evidence.
    applies = np.arange(found.estimate.shape[-1]) < (np.inf if likelihood is None else 1)
    return _divided(found, run(LogModel((one,)), True, None), applies)


def _divided(above: Outcome, below: Outcome, applies: Values | bool = True) -> Outcome:
    """Both are logarithms."""
    return replace(
        gravest([above, below]),
        estimate=above.estimate - np.where(applies, below.estimate, 0),
        error=above.error + np.where(applies, below.error, 0),
        truncation_error=above.truncation_error + np.where(applies, below.truncation_error, 0),
        history=[],
    )

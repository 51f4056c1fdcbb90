"""Which integrals a call with `log`, `log_likelihood` or an unnormalised measure comes down to."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ..._arrays import Indices, Values
from ..._evaluation.evaluator import Evaluator
from ..._evaluation.model import LogModel, check_scalar
from ..._evaluation.workers import SERIAL
from ..._measures.measure import Measure
from ..fixed.centred import centred
from ..outcome import Outcome
from ..refinement import Listener
from ..request import Request
from ..solve import gravest, tolerance_of
from .refined import refine
from .units import loosest


def is_unnormalised(request: Request) -> bool:
    return isinstance(request.measure, Measure) and request.measure.is_unnormalised


def conditional_mean(request: Request, g: Evaluator, listener: Listener | None) -> Outcome:
    """E[g] / E[1] on one set of nodes."""
    return _columns(refine(request, LogModel((), g), listener), slice(1, None))


def in_logs(
    requests: Sequence[Request],
    elements: Indices,
    g: Evaluator,
    likelihood: Evaluator | None,
    is_log: bool,
    listener: Listener | None = None,
) -> Outcome:
    """A likelihood puts the log evidence in a first column. Only a fixed n takes many problems."""

    def run(model: LogModel, share: float = 1.0, portion: float = 1.0) -> Outcome:
        if requests[0].settings.n is not None:
            return centred(requests, elements, model)
        return refine(_tightened(requests[0], share), model, listener, portion)

    has_unknown_mass = any(map(is_unnormalised, requests))
    if likelihood is None:
        found = run(LogModel((g,)), 0.5 if has_unknown_mass else 1)
    elif not is_log:
        found = run(LogModel((likelihood,), g))
    else:
        # g·L may peak far from L, so each gets its own rule, and half of the budget.
        evidence = run(LogModel((likelihood,)), 0.5, portion=0.5)
        check_scalar(likelihood)
        found = _divided(run(LogModel((likelihood, g)), 0.5), evidence)
        found = replace(
            found,
            estimate=np.concatenate([evidence.estimate, found.estimate], axis=-1),
            error=np.concatenate([evidence.error, found.error], axis=-1),
            truncation_error=np.concatenate([evidence.error, found.truncation_error], axis=-1),
        )
    if not has_unknown_mass:
        return found
    # The mass cancels in a posterior mean, but not in its evidence.
    applies = np.arange(found.estimate.shape[-1]) < (np.inf if likelihood is None else 1)
    return _divided(found, _log_mass(requests, elements), applies)


def _log_mass(requests: Sequence[Request], elements: Indices) -> Outcome:
    model = LogModel((Evaluator(lambda x: np.zeros(len(x)), "the density", True, SERIAL),))
    if requests[0].settings.n is not None:
        return centred(requests, elements, model)
    return refine(_tightened(requests[0], 0.5), model)


def _tightened(request: Request, share: float) -> Request:
    if share == 1:
        return request
    asked = loosest(tolerance_of(request))
    return Request(request.measure, replace(request.settings, rtol=None, atol=share * asked))


def _divided(above: Outcome, below: Outcome, applies: Values | bool = True) -> Outcome:
    """Both are logarithms."""
    return replace(
        gravest([above, below]),
        estimate=above.estimate - np.where(applies, below.estimate, 0),
        error=above.error + np.where(applies, below.error, 0),
        truncation_error=above.truncation_error + np.where(applies, below.truncation_error, 0),
        history=[],
    )


def _columns(found: Outcome, kept: slice) -> Outcome:
    return replace(
        found,
        estimate=found.estimate[kept],
        error=found.error[kept],
        truncation_error=found.truncation_error[kept],
        history=[(n, value[kept], error[kept]) for n, value, error in found.history],
    )

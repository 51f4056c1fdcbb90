"""Which integrals a call with `log`, `log_likelihood` or an unnormalised measure comes down to."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ..._arrays import Values
from ..._evaluation.integrand import Integrand
from ..._evaluation.model import Indices, Model, check_scalar
from ..._evaluation.workers import SERIAL
from ..._measures.measure import Measure
from ..outcome import Outcome
from ..problem import Problem
from ..solve import gravest, tolerance_of
from .centred import centred
from .refined import refine
from .units import loosest


def is_unnormalised(problem: Problem) -> bool:
    return isinstance(problem.measure, Measure) and problem.measure.is_unnormalised


def conditional_mean(problem: Problem, g: Integrand) -> Outcome:
    """E[g] / E[1] on one set of nodes."""
    return _columns(refine(problem, Model((), g)), slice(1, None))


def in_logs(
    problems: Sequence[Problem],
    elements: Indices,
    g: Integrand,
    likelihood: Integrand | None,
    is_log: bool,
) -> Outcome:
    """A likelihood puts the log evidence in a first column. Only a fixed n takes many problems."""

    def run(model: Model, share: float = 1.0, portion: float = 1.0) -> Outcome:
        if problems[0].settings.n is not None:
            return centred(problems, elements, model)
        return refine(_tightened(problems[0], share), model, portion)

    has_unknown_mass = any(map(is_unnormalised, problems))
    if likelihood is None:
        found = run(Model((g,)), 0.5 if has_unknown_mass else 1)
    elif not is_log:
        found = run(Model((likelihood,), g))
    else:
        # g·L may peak far from L, so each gets its own rule, and half of the budget.
        evidence = run(Model((likelihood,)), 0.5, portion=0.5)
        check_scalar(likelihood)
        found = _divided(run(Model((likelihood, g)), 0.5), evidence)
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
    return _divided(found, _log_mass(problems, elements), applies)


def _log_mass(problems: Sequence[Problem], elements: Indices) -> Outcome:
    model = Model((Integrand(lambda x: np.zeros(len(x)), "the density", True, SERIAL),))
    if problems[0].settings.n is not None:
        return centred(problems, elements, model)
    return refine(_tightened(problems[0], 0.5), model)


def _tightened(problem: Problem, share: float) -> Problem:
    if share == 1:
        return problem
    asked = loosest(tolerance_of(problem))
    return Problem(problem.measure, replace(problem.settings, rtol=None, atol=share * asked))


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

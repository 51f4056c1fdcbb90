"""The engine's entry point: one measure, one function, one outcome."""

from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np

from .._evaluation.calling import Inconsistent
from .._evaluation.integrand import Integrand
from .._measures.measure import Measure
from .fixed import run_fixed
from .outcome import Outcome, Status
from .problem import Problem
from .refinement import Listener, Refinement


def solve(problem: Problem, integrand: Integrand) -> Outcome:
    try:
        return _solve(problem, integrand)
    except Inconsistent as fault:
        if not integrand.vectorized:
            raise
        # It only seemed to take batches, so all that it has returned is void.
        integrand.call_one_by_one()
        try:
            return _solve(Problem(problem.measure, problem.settings), integrand)
        except (TypeError, IndexError, AttributeError):
            raise fault from None


def _solve(problem: Problem, integrand: Integrand) -> Outcome:
    settings, measure = problem.settings, problem.measure
    if isinstance(measure, Measure) and measure.is_empty:
        zero = np.zeros(1)
        status: Status = "converged" if settings.n is None else "fixed"
        message = "lb and ub enclose none of the support, so the integral is zero."
        return Outcome(zero, zero, zero, status, message, "graded")
    if settings.n is not None:
        with progress_bar(integrand, settings.progress) as show_error:
            problem.locate(integrand)
            outcome = run_fixed(problem, problem.fixed_rule(settings.n), integrand)
            if show_error is not None:
                show_error(outcome.estimate, outcome.error)
            return outcome
    refinement = Refinement(problem, integrand, settings.tolerance(measure.dimension))
    with progress_bar(integrand, settings.progress) as listener:
        return refinement.run(listener)


@contextmanager
def progress_bar(integrand: Integrand, wanted: bool) -> Iterator[Listener | None]:
    """Count evaluations on a bar, and yield the function that shows it the current error."""
    if not wanted:
        yield None
        return
    from tqdm import tqdm

    # Updates come in very different sizes, so only the clock decides when to redraw.
    with tqdm(unit=" evals", miniters=1) as bar, integrand.reporting_to(bar.update):
        yield lambda estimate, error: bar.set_postfix_str(f"error={error.max():.2g}")

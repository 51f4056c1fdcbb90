"""The engine's entry point: one measure, one function, one outcome."""

from collections.abc import Iterable

from .._evaluation.calling import Inconsistent
from .._evaluation.integrand import Integrand
from .._measures.measure import Measure
from .fixed import run_fixed
from .outcome import Outcome
from .problem import Problem
from .refinement import Refinement
from .settings import Settings
from .tolerance import Goal, Tolerance

_SEVERITY = ("fixed", "converged", "not_converged", "divergent")


def solve(problem: Problem, integrand: Integrand, goal: Goal | None = None) -> Outcome:
    """`goal` takes the place of the tolerance in the settings."""
    try:
        return _solve(problem, integrand, goal)
    except Inconsistent as fault:
        if not integrand.vectorized:
            raise
        # It only seemed to take batches, so all that it has returned is void.
        integrand.call_one_by_one()
        try:
            return _solve(Problem(problem.measure, problem.settings), integrand, goal)
        except (TypeError, IndexError, AttributeError):
            raise fault from None


def tolerance_of(problem: Problem, settings: Settings | None = None) -> Tolerance:
    """What the problem's own settings ask for, or what other `settings` would."""
    measure = problem.measure
    dimension = measure.nominal_dimension if isinstance(measure, Measure) else measure.dimension
    return (settings or problem.settings).tolerance(dimension)


def gravest(outcomes: Iterable[Outcome]) -> Outcome:
    """The first of those with the worst status."""
    return max(outcomes, key=lambda outcome: _SEVERITY.index(outcome.status))


def _solve(problem: Problem, integrand: Integrand, goal: Goal | None) -> Outcome:
    settings = problem.settings
    if settings.n is not None:
        problem.locate(integrand)
        return run_fixed(problem, problem.fixed_rule(settings.n), integrand)
    return Refinement(problem, integrand, goal or tolerance_of(problem)).run(settings.listener)

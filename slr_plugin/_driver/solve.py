"""The engine's entry point: one measure, one function, one outcome."""

from collections.abc import Iterable, Iterator
from contextlib import contextmanager

from .._evaluation.calling import Inconsistent
from .._evaluation.integrand import Integrand
from .._measures.measure import Measure
from .fixed import run_fixed
from .outcome import Outcome
from .problem import Problem
from .refinement import Listener, Refinement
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
        with progress_bar(integrand, settings.progress) as show_error:
            problem.locate(integrand)
            outcome = run_fixed(problem, problem.fixed_rule(settings.n), integrand)
            if show_error is not None:
                show_error(outcome.estimate, outcome.error)
            return outcome
    refinement = Refinement(problem, integrand, goal or tolerance_of(problem))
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

"""The engine's entry point: one measure, one function, one outcome."""

from collections.abc import Iterable

from .._evaluation.calling import Inconsistent
from .._evaluation.evaluator import Evaluator
from .._measures.measure import Measure
from .fixed.run import solve_fixed
from .outcome import Outcome
from .refinement import Listener, Refinement
from .request import Request
from .settings import Settings
from .tolerance import Goal, Tolerance

_SEVERITY = ("fixed", "converged", "not_converged", "divergent")


def solve(
    request: Request,
    evaluator: Evaluator,
    goal: Goal | None = None,
    listener: Listener | None = None,
) -> Outcome:
    """`goal` takes the place of the tolerance in the settings."""
    try:
        return _solve(request, evaluator, goal, listener)
    except Inconsistent as fault:
        if not evaluator.vectorized:
            raise
        # It only seemed to take batches, so all that it has returned is void.
        evaluator.call_one_by_one()
        try:
            return _solve(Request(request.measure, request.settings), evaluator, goal, listener)
        except (TypeError, IndexError, AttributeError):
            raise fault from None


def tolerance_of(request: Request, settings: Settings | None = None) -> Tolerance:
    """What the problem's own settings ask for, or what other `settings` would."""
    measure = request.measure
    dimension = measure.nominal_dimension if isinstance(measure, Measure) else measure.dimension
    return (settings or request.settings).tolerance(dimension)


def gravest(outcomes: Iterable[Outcome]) -> Outcome:
    """The first of those with the worst status."""
    return max(outcomes, key=lambda outcome: _SEVERITY.index(outcome.status))


def _solve(
    request: Request, evaluator: Evaluator, goal: Goal | None, listener: Listener | None
) -> Outcome:
    settings = request.settings
    if settings.n is not None:
        return solve_fixed(request, evaluator)
    return Refinement(request, evaluator, goal or tolerance_of(request)).run(listener)

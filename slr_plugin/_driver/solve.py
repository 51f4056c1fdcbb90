"""The engine's entry point: one measure, one function, one outcome."""

from collections.abc import Iterable
from dataclasses import replace

from .._evaluation.calling import Inconsistent
from .._evaluation.evaluator import Evaluator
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

    def run(request: Request) -> Outcome:
        if request.settings.n is not None:
            return solve_fixed(request, evaluator)
        return Refinement(request, evaluator, goal or tolerance_of(request)).run(listener)

    try:
        return run(request)
    except Inconsistent as fault:
        if not (evaluator.is_guessed and evaluator.vectorized):
            raise
        return evaluator.again_one_by_one(lambda: run(replace(request, covers=[])), fault)


def tolerance_of(request: Request, settings: Settings | None = None) -> Tolerance:
    """What the problem's own settings ask for, or what other `settings` would."""
    return (settings or request.settings).tolerance(request.measure.nominal_dimension)


def gravest(outcomes: Iterable[Outcome]) -> Outcome:
    """The first of those with the worst status."""
    return max(outcomes, key=lambda outcome: _SEVERITY.index(outcome.status))

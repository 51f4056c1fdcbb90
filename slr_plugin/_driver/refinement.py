"""Refine the rules on all cells of a problem until their joint error meets a goal."""

import math
from collections.abc import Callable
from copy import copy
from dataclasses import dataclass

import numpy as np

from .._arrays import EPS, Floats, Values
from .._evaluation.integrand import Integrand, NotFinite, OutOfEvaluations
from .._measures.cells import FramedCell
from .._measures.measure import Measure
from .._rules.lattice.rule import LatticeRun
from .._rules.line.breaks import split
from .._rules.line.rule import LineRun
from .._rules.run import Run
from .._survey.axes import divergence_through
from .._survey.tails import Remainder
from . import outcome
from .contest import Contest
from .fixed import mark_divergent, run_fixed
from .outcome import Outcome
from .planning import plan, planning_cost
from .problem import Problem, TooFewNodes
from .settings import DEFAULT_MAX_EVALS
from .tolerance import Goal

# An integrand that shows nothing, or next to nothing, is searched for with this many evaluations.
_SEARCH_EVALS = 2**17
_COSTLY_EVALS = 2**12
_MOST_WIDENINGS = 24
_MOST_PIECES = 256


@dataclass
class _Totals:
    estimate: Values
    magnitude: Floats
    cubature: Floats
    truncation: Floats
    # Errors that no refinement mends.
    beyond: Floats
    density: Floats
    rounding: Floats

    @property
    def floor(self) -> Floats:
        return self.beyond + self.density + self.rounding

    @property
    def error(self) -> Floats:
        return self.cubature + self.truncation + self.floor


class Refinement:
    """The state of one adaptive integration. `reach` may be called again with a stricter goal."""

    def __init__(self, problem: Problem, integrand: Integrand) -> None:
        self.problem, self.integrand = problem, integrand
        self.rng = problem.settings.generator()
        self.runs: list[Run] = []
        self._contests: dict[int, Contest] = {}
        self.history: list[tuple[int, Values, Floats]] = []
        self.on_step: Callable[[Floats], None] | None = None
        self.method = "box" if problem.settings.method == "box" else "graded"

    def reach(self, goal: Goal, max_evals: int | None) -> Outcome:
        integrand = self.integrand
        limit = DEFAULT_MAX_EVALS if max_evals is None else max_evals
        try:
            if not self.runs and not self._start(goal, limit):
                return self._unverified(limit)
            integrand.limit = limit
            measure = self.problem.measure
            if max_evals is None and isinstance(measure, Measure) and measure.is_costly:
                integrand.limit = integrand.n_evals + _COSTLY_EVALS ** min(measure.dimension, 1.25)
            return self._refine(goal, integrand.limit < limit)
        except NotFinite as bad:
            return self._explain(bad)

    def _start(self, goal: Goal, limit: int) -> bool:
        """Plan and lay a first rule on every cell. Returns False if the budget is too small."""
        problem, integrand = self.problem, self.integrand
        # Some evaluations are held back, so that running out still leaves an estimate.
        integrand.limit = limit - max(limit // 8, 16)
        if integrand.room < planning_cost(problem):
            return False
        try:
            self.runs = plan(problem, integrand, self.rng, goal)
            for place, run in enumerate(self.runs):
                if isinstance(run, LatticeRun) and run.rivals:
                    self._contests[place] = Contest(run.rivals)
                if not run.beyond.all_diverge:
                    run.start(integrand, self.rng)
        except OutOfEvaluations:
            self.runs = []
            return False
        return True

    def _totals(self) -> _Totals:
        zero = np.zeros(math.prod(self.integrand.shape or ()))
        estimate = magnitude = cubature = truncation = beyond = zero
        for run in self.runs:
            estimate, magnitude = estimate + run.estimate, magnitude + run.magnitude
            cubature, truncation = cubature + run.cubature, truncation + run.truncation
            beyond = beyond + run.beyond.error
        density = self._mass_error() * magnitude
        rounding = 8 * EPS * magnitude
        return _Totals(estimate, magnitude, cubature, truncation, beyond, density, rounding)

    def _mass_error(self) -> float:
        measure = self.problem.measure
        if not isinstance(measure, Measure):
            return 0.0
        if self.problem.is_on_line:
            logs = [run.log_mass for run in self.runs if isinstance(run, LineRun)]
            return measure.line_mass_error(float(np.logaddexp.reduce(logs)))
        cells = measure.normal_cells if self.method == "graded" else self.problem.box_cells()[0]
        return self.problem.mass_error(cells)

    def _beyond(self) -> Remainder:
        total = copy(self.runs[0].beyond) if self.runs else Remainder()
        for run in self.runs[1:]:
            total.add(run.beyond)
        return total

    def _refine(self, goal: Goal, is_costly: bool) -> Outcome:
        integrand, name = self.integrand, self.integrand.name
        while True:
            totals, beyond = self._totals(), self._beyond()
            error, exists = totals.error, ~np.asarray(beyond.divergent)
            if not self.history or self.history[-1][0] != integrand.n_evals:
                self.history.append((integrand.n_evals, totals.estimate, error))
            if self.on_step is not None:
                self.on_step(error)
            allowed = goal(totals.estimate, error, totals.magnitude)
            counts = beyond.blames_g and (exists & (totals.beyond > 0.1 * allowed)).any()
            if counts and beyond.point is not None:
                raise NotFinite(beyond.point)
            # An error as large as the integrand means that it has hardly been seen, whatever atol.
            target = allowed
            if integrand.n_evals < min(_SEARCH_EVALS, integrand.limit / 4):
                target = np.minimum(allowed, 0.5 * totals.magnitude)
            blank = exists & (totals.magnitude == 0)
            if not blank.all():
                blank &= allowed == 0
            failing = exists & ~(error <= target)
            if not (failing | blank).any():
                return self._finish(totals, beyond, None)
            # Next to an error that cannot be mended, there is no point in polishing the rest.
            slack = np.where(totals.floor < 0.9 * target, target - totals.floor, totals.floor)
            mendable = failing & (totals.cubature + totals.truncation > slack)
            searching = blank.any() and integrand.n_evals < _SEARCH_EVALS and bool(self.runs)
            obstacle = None
            if mendable.any() or searching:
                obstacle = self._step(totals, np.where(mendable, slack, np.inf))
                if obstacle is None:
                    continue
            if blank.any():
                totals.cubature = np.where(blank, np.inf, totals.cubature)
                message = outcome.all_zero(name, not blank.all(), self.problem.has_density)
                return self._finish(totals, beyond, message if self.runs else outcome.NO_MASS)
            if (~exists | (error <= allowed)).all():
                return self._finish(totals, beyond, None)
            if mendable.any():
                beyond.add(self._suspect_divergence())
            worst = int(np.where(exists, np.nan_to_num(error / allowed), -1).argmax())
            cause = self._cause(totals, worst, beyond, obstacle, is_costly)
            message = outcome.missed(cause, error[worst], allowed[worst], integrand.n_evals)
            return self._finish(totals, beyond, message)

    def _step(self, totals: _Totals, slack: Floats) -> str | None:
        """Improve the rule that is furthest off. Returns what stands in the way, if anything."""

        def excess(error: Floats) -> float:
            return float(np.nan_to_num(error / slack).max())

        try:
            leaking = max(self.runs, key=lambda run: excess(run.truncation))
            leak, shortfall = excess(totals.truncation), excess(totals.cubature)
            is_leaking = leak > 0.15
            if self.method == "box":
                # A wider box starts again, and its shells mean little until the centre is resolved.
                is_leaking = leak > 0.5 and bool((totals.cubature <= totals.magnitude / 3).all())
            if is_leaking and isinstance(leaking, LatticeRun):
                if leaking.widenings < _MOST_WIDENINGS:
                    self._widen(leaking)
                    return None
                if leak > max(shortfall, 0.9):
                    return "tail"
            # While g has shown nothing, the coarsest rule is the likeliest to have missed it.
            run = max(self.runs, key=lambda run: (excess(run.cubature), -run.likely_cost))
            if isinstance(run, LatticeRun) and 2 * run.n > self.problem.vector.max_points:
                return "vector"
            if isinstance(run, LineRun) and run.rough_spots and len(self.runs) < _MOST_PIECES:
                parts = split(run, self.integrand, self.rng, self.problem.has_density)
                if parts:
                    self.runs = [each for each in self.runs if each is not run] + [*parts]
                    return None
            if run.likely_cost > self.integrand.room:
                return "budget"
            shortfall /= max(1 - leak, 0.1)
            if not (shortfall > 1 and self._replace(run, slack * excess(run.cubature) / shortfall)):
                run.refine(self.integrand, self.rng, shortfall)
        except OutOfEvaluations:
            return "budget"
        return None

    def _replace(self, run: Run, target: Floats) -> bool:
        """Hand the cell over to a rival of `run`, if one promises to reach `target` sooner."""
        place = next(k for k, each in enumerate(self.runs) if each is run)
        if place not in self._contests or not isinstance(run, LatticeRun):
            return False
        self.runs[place] = self._contests[place].winner(run, target, self.integrand, self.rng)
        return self.runs[place] is not run

    def _widen(self, run: LatticeRun) -> None:
        run.widen(self.integrand)
        if run.widenings % 4 == 0:
            run.beyond.add(self._divergence_near(run, run.sums.heaviest))

    def _divergence_near(self, run: Run, y: Floats | None) -> Remainder:
        cell = run.layout.cell if isinstance(run, LatticeRun) else None
        if y is None or not isinstance(cell, FramedCell):
            return Remainder()
        return divergence_through(cell, self.integrand, y)

    def _suspect_divergence(self) -> Remainder:
        found = Remainder()
        for run in self.runs:
            if isinstance(run, LatticeRun):
                found.add(self._divergence_near(run, run.sums.heaviest))
        return found

    def _cause(
        self, totals: _Totals, worst: int, beyond: Remainder, obstacle: str | None, is_costly: bool
    ) -> str:
        problem = self.problem
        if obstacle == "vector":
            return outcome.SHORT_VECTOR
        if totals.density[worst] > 0.3 * totals.error[worst] and self._mass_error() > 1e-12:
            return outcome.bad_density(self._mass_error())
        if (totals.beyond + totals.truncation)[worst] >= 0.3 * totals.error[worst]:
            return outcome.slow_tail(beyond.point, problem.has_density)
        if obstacle is None:
            return outcome.ROUNDING
        if is_costly:
            return outcome.COSTLY_DENSITY
        return outcome.rough(
            self.integrand.name, problem.dimension, problem.has_density, self.method
        )

    def _finish(self, totals: _Totals, beyond: Remainder, failure: str | None) -> Outcome:
        result = Outcome(
            totals.estimate,
            totals.error,
            totals.truncation + totals.beyond,
            "converged" if failure is None else "not_converged",
            failure or "The estimated error is within the tolerance.",
            self.method,
            lambda: [run.outline() for run in self.runs],
            self.history,
        )
        mark_divergent(result, beyond, self.integrand, self.problem.has_density)
        return result

    def _explain(self, bad: NotFinite) -> Outcome:
        """g was not finite at a node: either the integral diverges there, or g is at fault."""
        for run in self.runs:
            found = self._divergence_near(run, bad.y)
            if found.any_diverges:
                totals = self._totals()
                totals.cubature = totals.cubature + np.inf
                return self._finish(totals, found, None)
        raise self.integrand.not_finite(bad.x) from None

    def _unverified(self, limit: int) -> Outcome:
        """The best that a budget too small for planning can buy."""
        problem, integrand = self.problem, self.integrand
        integrand.limit = limit
        checks = 8 if integrand.vectorized is None else 0
        n = min(int(integrand.room) - checks, problem.vector.max_points)
        try:
            rule = problem.fixed_rule(n, whole_n=False)
        except TooFewNodes:
            raise ValueError(
                f"max_evals={limit} is too few for even one rule on each smooth piece of this "
                "distribution; raise max_evals."
            ) from None
        result = run_fixed(problem, rule, integrand)
        if result.status == "fixed":
            result.status = "not_converged"
            result.message = (
                f"max_evals={limit} is too few to check the tails and the error, so this is one "
                "fixed rule. Raise max_evals."
            )
        return result

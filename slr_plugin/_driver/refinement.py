"""Refine the rule on a problem until its error meets a goal."""

import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from .._arrays import Floats, Values
from .._evaluation.evaluator import Evaluator, NotFinite, OutOfEvaluations
from .._measures.measure import Measure
from .._rules.rule import Estimate, Rule, Stuck, Task
from . import outcome
from .choice import first_rule
from .fixed.run import run_unverified
from .outcome import Outcome, mark_divergent
from .request import Request
from .tolerance import Goal, digits_needed

# The fewest evaluations in which a small pilot and a few steps fit.
_LEAST_EVALS = 160
# An integrand that shows nothing, or next to nothing, is searched for with this many evaluations.
_SEARCH_EVALS = 2**17
# What a density that is itself a numerical integral may cost by default: on a line, and otherwise.
_COSTLY_EVALS = (2**12, 2**15)
# The most of the tolerance that nodes at which g failed may hold.
_FAILED_SHARE = 0.5
# A run is hopeless once the error that no step reduces takes this share of the tolerance.
_HOPELESS = 0.9
# A part of the error is named as the cause of a failure if it is this share of the whole.
_BLAME = 0.3
# A density's mass is off by no more than this from rounding alone.
_SOUND_DENSITY = 1e-12

# Hears the estimate and its error after each step.
Listener = Callable[[Values, Floats], None]


class Refinement:
    """One adaptive integration. It can be run again with a goal that has changed."""

    def __init__(self, request: Request, evaluator: Evaluator, goal: Goal) -> None:
        self._request, self._evaluator, self._goal = request, evaluator, goal
        settings = request.settings
        self._task = Task(
            evaluator,
            settings.generator(),
            request.vector,
            request.has_density,
            settings.smoothness,
            settings.min_evals or 0,
            lambda value, magnitude: digits_needed(goal, value, magnitude),
        )
        self._rule: Rule | None = None
        self._history: list[tuple[int, Values, Floats]] = []

    def run(self, listener: Listener | None = None) -> Outcome:
        request, evaluator = self._request, self._evaluator
        limit = request.settings.evaluation_limit
        try:
            if self._rule is None:
                # Some evaluations are held back, so that running out still leaves an estimate.
                evaluator.allow(limit - max(limit // 8, 16))
                is_sum = len(getattr(request.measure, "atoms", ())) == request.dimension
                if evaluator.room < _LEAST_EVALS and not is_sum:
                    raise OutOfEvaluations
                self._rule = first_rule(request, self._task)
        except OutOfEvaluations:
            evaluator.allow(limit)
            return run_unverified(request, evaluator, limit)
        except NotFinite as bad:
            raise evaluator.not_finite(bad.x) from None
        if self._rule is None:
            return outcome.without_mass()
        if self._is_costly:
            limit = min(limit, evaluator.n_evals + _COSTLY_EVALS[request.dimension > 1])
        evaluator.allow(limit)
        try:
            return self._refine(self._rule, listener)
        except NotFinite as bad:
            return self._explain(self._rule, bad.x)

    @property
    def _is_costly(self) -> bool:
        measure, settings = self._request.measure, self._request.settings
        is_limited = settings.max_evals is not None or settings.min_evals is not None
        return not is_limited and isinstance(measure, Measure) and measure.is_costly

    def _refine(self, rule: Rule, listener: Listener | None) -> Outcome:
        while True:
            estimate = rule.estimate
            if not self._history or self._history[-1][0] != self._evaluator.n_evals:
                self._history.append((self._evaluator.n_evals, estimate.value, estimate.error))
            if listener is not None:
                listener(estimate.value, estimate.error)
            allowed = self._goal(estimate.value, estimate.error, estimate.magnitude)
            lost = estimate.remainder
            is_at_stake = (estimate.exists & (lost.error > _FAILED_SHARE * allowed)).any()
            if lost.blames_g and lost.point is not None and is_at_stake:
                raise NotFinite(lost.point)
            target = self._target(estimate, allowed)
            if target is None:
                return self._conclude(rule, None)
            try:
                rule.improve(target)
            except OutOfEvaluations:
                return self._conclude(rule, "budget")
            except Stuck as stuck:
                return self._conclude(rule, stuck.reason)

    def _target(self, estimate: Estimate, allowed: Floats) -> Floats | None:
        """The reducible error that each output may keep, or None if no step is called for."""
        evaluator, fixed = self._evaluator, estimate.irreducible
        is_searching = evaluator.n_evals < _SEARCH_EVALS
        if is_searching and evaluator.n_evals < evaluator.room / 3:
            # An error as large as the integrand means that it has hardly been seen, whatever atol.
            # Outputs that have been seen vouch for the others, as they do for those that are zero.
            is_judged, half = (estimate.magnitude > 0) & (allowed < np.inf), estimate.magnitude / 2
            if not (is_judged & (estimate.error <= half)).any():
                allowed = np.where(
                    is_judged & (half == half.max()), np.minimum(allowed, half), allowed
                )
        # Next to an error that cannot be mended, there is no point in polishing the rest.
        target = np.where(fixed < _HOPELESS * allowed, allowed - fixed, fixed)
        is_mendable = estimate.exists & (estimate.error > allowed) & (estimate.reducible > target)
        is_blank = _blank(estimate, allowed)
        is_due = is_mendable.any() or (is_searching and is_blank.any())
        if not (is_due or (estimate.is_provisional and estimate.exists.any())):
            return None
        return np.where(estimate.exists & ~(is_blank & (estimate.error == 0)), target, np.inf)

    def _conclude(self, rule: Rule, obstacle: str | None) -> Outcome:
        estimate, request, evaluator = rule.estimate, self._request, self._evaluator
        # A step that was cut short may still have changed the estimate.
        allowed = self._goal(estimate.value, estimate.error, estimate.magnitude)
        is_blank, is_missed = _blank(estimate, allowed), ~(estimate.error <= allowed)
        failure, cause = None, ""
        if is_blank.any():
            estimate = replace(estimate, cubature=np.where(is_blank, np.inf, estimate.cubature))
            failure = outcome.all_zero(evaluator.name, not is_blank.all(), request.has_density)
            if estimate.value[is_blank].any():
                failure = outcome.only_located(evaluator.name)
        elif (estimate.exists & is_missed).any():
            if obstacle is not None:
                estimate = replace(estimate, remainder=estimate.remainder + rule.diagnose())
            shortfall = np.where(estimate.exists, np.nan_to_num(estimate.error / allowed), -1)
            worst = int(shortfall.argmax())
            cause = self._cause(estimate, worst, obstacle)
            error, most = estimate.error[worst], np.broadcast_to(allowed, shortfall.shape)[worst]
            failure = outcome.missed(cause, error, most, evaluator.n_evals)
            # Copies that differ by all that they hold have hardly met the mass, and bound nothing.
            if (is_unmet := is_missed & (estimate.cubature > estimate.magnitude)).any():
                estimate = replace(estimate, cubature=np.where(is_unmet, np.inf, estimate.cubature))
                failure = outcome.hardly_met(cause, evaluator.n_evals)
        elif estimate.is_provisional:
            failure = outcome.UNCONFIRMED
        return replace(self._outcome(rule, estimate, failure), cause=cause)

    def _cause(self, estimate: Estimate, worst: int, obstacle: str | None) -> str:
        request = self._request

        def is_to_blame(part: Floats | float) -> bool:
            return bool((part >= _BLAME * estimate.error)[worst])

        if obstacle == "waves":
            return outcome.ENDLESS_WAVES
        if obstacle == "vector":
            return outcome.SHORT_VECTOR
        if estimate.remainder.fault:
            return outcome.PEAK_FAULTS[estimate.remainder.fault]
        if estimate.density_error > _SOUND_DENSITY and is_to_blame(
            estimate.density_error * estimate.magnitude
        ):
            return outcome.bad_density(estimate.density_error)
        if is_to_blame(estimate.remainder.error + estimate.truncation):
            place = self._evaluator.place_of(estimate.remainder.point)
            if estimate.remainder.is_rounding:
                return outcome.lost_digits(self._evaluator.name, place)
            return outcome.slow_tail(place, request.has_density)
        if obstacle is None:
            return outcome.ROUNDING
        if self._is_costly:
            return outcome.COSTLY_DENSITY
        name, method = self._evaluator.name, request.settings.method
        return outcome.rough(name, request.dimension, method)

    def _explain(self, rule: Rule, x: Floats) -> Outcome:
        """g was not finite where it counts: either the integral diverges, or g is at fault."""
        found = rule.diagnose()
        if not found.any_diverges:
            raise self._evaluator.not_finite(x) from None
        unknown = rule.estimate.cubature + math.inf
        return self._outcome(rule, replace(rule.estimate, cubature=unknown, remainder=found), None)

    def _outcome(self, rule: Rule, estimate: Estimate, failure: str | None) -> Outcome:
        result = Outcome(
            estimate.value,
            estimate.error,
            np.zeros_like(estimate.error) + estimate.truncation + estimate.remainder.error,
            "converged" if failure is None else "not_converged",
            failure or "The estimated error is within the tolerance.",
            rule.method,
            lambda: [rule.outline()],
            self._history,
        )
        mark_divergent(result, estimate.remainder, self._evaluator, self._request.has_density)
        return result


def _blank(estimate: Estimate, allowed: Floats) -> np.ndarray:
    """The outputs that were zero at every node, unless an atol and other outputs vouch for them."""
    is_blank = estimate.exists & (estimate.magnitude == 0)
    return is_blank if is_blank.all() else is_blank & (allowed == 0)

"""The mean of the upper part of a distribution."""

import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from .._arrays import Floats, Values
from .._driver.outcome import Outcome
from .._driver.tolerance import Goal, Tolerance
from .answer import Answer
from .distribution import Distribution
from .points import PointSample
from .sample import FREE_EVALS, HITS, LARGEST
from .tails import Exploration

# The share of the tolerance for the error of the quantile.
_FOR_THE_QUANTILE = 0.2
# To confirm the engine, the points may have so many times the tolerance.
_LOOSER = 3
# With less room the engine has no rule, and the points that are there give the estimate.
_LEAST_ROOM = 64
# So many of g's nodes may be spent to meet the tail often enough to check the surrogate there.
_MOST_CHECKS = 2048


def shortfalls(of: Distribution, q: Floats, tolerance: Tolerance) -> Answer:
    """As t + E max(Y - t, 0)/(1 - q), which is least at the quantile and so hardly feels it."""
    t, slips = np.zeros((2, len(q)))
    for k in np.argsort(np.abs(q - 0.5)):
        t[k], slips[k] = _threshold(of, q[k], tolerance)
    if not np.isfinite(t).all():
        return Answer(t, np.full(len(q), np.inf), np.zeros(len(q)), "graded")

    def beyond(values: Values) -> Values:
        return np.maximum(values - t, 0) / (1 - q)

    def allowed(excess: Values) -> Floats:
        return tolerance(t + excess, slips, np.maximum(of.size, np.abs(t) + excess))

    def goal(excess: Values, error: Floats, magnitude: Floats) -> Floats:
        return np.maximum(allowed(excess) - slips, allowed(excess) / 2)

    found = _by_surrogate(of, beyond, goal)
    if found is None:
        race = of.race(-1)
        if isinstance(race, Exploration) and of.model.evaluator.room < _LEAST_ROOM:
            excess = np.array([race.points.excess(-each)[0] for each in t]) / (1 - q)
            return Answer(t + excess, np.full(len(q), np.inf), allowed(excess), "graded")
        modes = race.search.modes if isinstance(race, Exploration) and race.search else []
        share = 0.5 if modes else 1.0
        # Nothing may lie beyond an atom, and the engine takes zeros for a missed event.
        floor = (slips == 0) * allowed(0 * t)
        found = of.model.expect(lambda values: beyond(values[:, [of.output]]) + floor, goal, share)
        found.estimate = found.estimate - floor
        if isinstance(race, Exploration) and modes and found.status != "divergent":
            found = _confirmed(of, race.points, t, 1 - q, found, goal, len(modes) > 1)
    excess = found.estimate
    return Answer(t + excess, found.error + slips, allowed(excess), found.method, outcomes=[found])


def _confirmed(
    of: Distribution,
    points: PointSample,
    t: Floats,
    p: Floats,
    found: Outcome,
    goal: Goal,
    is_split: bool,
) -> Outcome:
    """The engine may miss one of the tail's modes. The points lie on all, and can take over."""
    while True:
        excess, error = np.array([points.excess(-each) for each in t]).T / p
        has_missed = (excess - error > found.estimate + found.error).any()
        is_sound = found.status == "converged" and not has_missed
        if is_sound and not is_split:
            return found
        slack = _LOOSER if is_sound else 1
        if (
            error <= slack * goal(excess, error, excess)
        ).all() or points.cost > of.model.evaluator.room:
            break
        points.grow()
    if is_sound:
        return replace(found, error=np.maximum(found.error, error / _LOOSER))
    if has_missed or error.max() < found.error.max():
        return replace(found, estimate=excess, error=error, status="converged", method="graded")
    return found


def _threshold(of: Distribution, q: float, tolerance: Tolerance) -> tuple[float, float]:
    """A quantile, and by how much its error can raise the shortfall."""
    sign, most = 1 if q <= 0.5 else -1, LARGEST
    while True:
        reading = of.ask(sign, min(q, 1 - q), True, lambda t: most)  # noqa: B023
        t, slip = sign * reading.estimate, reading.error * reading.p_error / (1 - q)
        allowed = _FOR_THE_QUANTILE * of.allowed(t, tolerance)
        if not slip > allowed > 0 or reading.excess > 1:
            return t, slip
        most = 0.9 * reading.error * math.sqrt(allowed / slip)


def _by_surrogate(
    of: Distribution, beyond: Callable[[Values], Values], goal: Goal
) -> Outcome | None:
    """The excess over the thresholds, if the surrogate holds at g's nodes in the upper tail."""
    race, model = of.race(-1), of.model
    if (
        not isinstance(race, Exploration)
        or (surrogate := of.surrogate()) is None
        or not surrogate.is_confirmed
    ):
        return None
    while True:
        y, values, masses = race.points.latest
        terms = masses[:, None] * beyond(-values[:, None])
        if (terms.sum(axis=0) > HITS * terms.max(axis=0)).all():
            break
        if race.points.cost > min(_MOST_CHECKS, model.evaluator.room):
            return None
        race.points.grow()
    rough = terms.sum(axis=0)
    allowed = goal(rough, rough, rough) / 2

    def miss() -> Floats:
        guess = masses[:, None] * beyond(surrogate(y)[0][:, None])
        return HITS * np.nansum(np.abs(guess - terms), axis=0) + surrogate.largest

    def integrand(y: Floats) -> Floats:
        values, weights = surrogate(y)
        return np.where(weights > 0, weights * beyond(values[:, None]).T, 0).T

    if not surrogate.improve(lambda: float((miss() / allowed).max()), math.inf):
        return None
    slip = miss()
    found = model.over_scores(integrand, len(y), lambda *each: goal(*each) - slip, FREE_EVALS)
    is_met = found.status == "converged"
    return replace(found, error=found.error + slip, method="sparse") if is_met else None

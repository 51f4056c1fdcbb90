"""The mean of the upper part of a distribution."""

import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from .._arrays import Floats, Values
from .._driver.tolerance import Goal, Tolerance
from .answer import Answer
from .distribution import Distribution
from .lattices import HITS
from .points import Points
from .question import Question
from .sample import FREE_EVALS, LARGEST
from .tails import Tail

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

    def goal(excess: Values, *_: Floats) -> Floats:
        return np.maximum(allowed(excess) - slips, allowed(excess) / 2)

    def by_engine(share: float) -> Answer:
        # Nothing may lie beyond an atom, and the engine takes zeros for a missed event.
        floor = (slips == 0) * allowed(0 * t)
        found = of.model.expect(lambda values: beyond(values[:, [of.output]]) + floor, goal, share)
        return replace(found, estimate=found.estimate - floor)

    def by_points(points: Points) -> Answer:
        excess, error = np.array([points.excess(-each) for each in t]).T / (1 - q)
        return Answer(excess, error, goal(excess), "graded")

    if not isinstance(tail := of.tail(-1), Tail):
        found = by_engine(1)
    elif smooth := _by_surrogate(of, tail.points, beyond, goal):
        found = smooth
    elif of.model.room() < _LEAST_ROOM:
        found = replace(by_points(tail.points), error=np.full(len(q), np.inf))
    elif tail.search and tail.search.modes:
        found = _confirmed(by_engine(0.5), tail, by_points, len(tail.search.modes) > 1)
    else:
        found = by_engine(1)
    excess = found.estimate
    return replace(found, estimate=t + excess, error=found.error + slips, allowed=allowed(excess))


def _confirmed(
    found: Answer, tail: Tail, by_points: Callable[[Points], Answer], is_split: bool
) -> Answer:
    """The engine may miss one of the tail's modes. The points lie on all, and can take over."""
    while "divergent" not in found.statuses:
        other = by_points(tail.points)
        has_missed = (other.estimate - other.error > found.estimate + found.error).any()
        is_sound = found.statuses == {"converged"} and not has_missed
        if is_sound and not is_split:
            break
        if other.excess > (_LOOSER if is_sound else 1) and tail.points.cost <= tail.margin.room():
            tail.points.grow()
        elif is_sound:
            return replace(found, error=np.maximum(found.error, other.error / _LOOSER))
        else:
            return other if has_missed or other.error.max() < found.error.max() else found
    return found


def _threshold(of: Distribution, q: float, tolerance: Tolerance) -> tuple[float, float]:
    """A quantile, and by how much its error can raise the shortfall."""
    sign, most = 1 if q <= 0.5 else -1, LARGEST
    question = Question(min(q, 1 - q), True, lambda t: most, of.model.mass[1])
    while True:
        reading = of.ask(sign, question)
        t, slip = sign * reading.estimate, reading.error * reading.p_error / (1 - q)
        allowed = _FOR_THE_QUANTILE * of.allowed(t, tolerance)
        if not slip > allowed > 0 or reading.excess > 1:
            return t, slip
        most = 0.9 * reading.error * math.sqrt(allowed / slip)


def _by_surrogate(
    of: Distribution, points: Points, beyond: Callable[[Values], Values], goal: Goal
) -> Answer | None:
    """The excess over the thresholds, if the surrogate holds at g's nodes in the upper tail."""
    if not ((surrogate := of.surrogate()) and surrogate.is_confirmed):
        return None
    while True:
        y, values, masses = points.latest
        terms = masses[:, None] * beyond(-values[:, None])
        if ((rough := terms.sum(axis=0)) > HITS * terms.max(axis=0)).all():
            break
        if points.cost > min(_MOST_CHECKS, of.model.room()):
            return None
        points.grow()

    def miss() -> Floats:
        guess = masses[:, None] * beyond(surrogate(y)[0][:, None])
        return HITS * np.nansum(np.abs(guess - terms), axis=0) + surrogate.largest

    def integrand(y: Floats) -> Floats:
        values, weights = surrogate(y)
        return np.where(weights > 0, weights * beyond(values[:, None]).T, 0).T

    if not surrogate.improve(lambda: (2 * miss() / goal(rough, rough, rough)).max(), math.inf):
        return None
    slip = miss()
    found = of.model.over_scores(integrand, len(y), lambda *at: goal(*at) - slip, 4 * FREE_EVALS)
    is_met = found.statuses == {"converged"}
    return replace(found, error=found.error + slip, method="sparse") if is_met else None

"""Two ways to a tail that can save nearly all runs: a checked surrogate, and an exact sum."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from .._arrays import Floats
from .._measures.discrete.cases import Cases
from .model import Model
from .points import PointSample, Sorted
from .question import Question, Reading
from .sample import FREE_EVALS, HITS, Fixed, Margin, TailSample
from .slices import SlicesOffer
from .surrogate import Surrogate
from .tails import Exploration

# The surrogate is tried if the other samples forecast more evaluations than this.
_WORTH_TRYING = 600
# The shares of the tolerance for its residual, for the nodes where that is larger still, and for
# the rule that is laid on it.
_FOR_RESIDUAL, _FOR_OUTLIERS, _FOR_ITS_RULE = 0.45, 0.05, 0.4
# It is checked in a tail only once g's own nodes are worth so many there.
_LEAST_HITS = 6
# A sum leaves out this share of the tolerance, and has no more cases than this.
_LEFT_OUT, _MOST_CASES = 1e-3, 2**20


class Proxy(Fixed):
    """If g is within `shift` of the surrogate, its tail lies between two of the surrogate's."""

    method = "sparse"

    def __init__(self, inner: TailSample, shift: float, outliers: float, deepest: float) -> None:
        self._inner, self._shift, self._outliers, self._deepest = inner, shift, outliers, deepest

    def probability(self, t: Floats) -> Floats:
        return self._inner.probability(t)

    def focus(self, t: Floats, allowed: float) -> bool:
        return self._inner.focus(t, allowed)

    def quantile(self, p: Floats) -> Floats:
        return self._inner.quantile(p)

    def error(self, t: Floats) -> Floats:
        below, at, above = (self.probability(t + k * self._shift) for k in (-1, 0, 1))
        error = self._inner.error(t) + np.maximum(at - below, above - at) + self._outliers
        # Further out than where it was checked, it answers for nothing.
        return np.where(t >= self._deepest, error, np.inf)


class SurrogateOffer:
    def __init__(self, model: Model, surrogate: Callable[[], Surrogate | None], sign: int) -> None:
        self._model, self._surrogate, self._sign = model, surrogate, sign
        self._tried: tuple[Question, PointSample] | None = None
        self._has_failed, self._room = False, 0
        # For each size of the grid.
        self._races: dict[int, Exploration] = {}

    def __call__(
        self, question: Question, best: Reading, ahead: float, race: Exploration
    ) -> TailSample | None:
        points = race.points
        if self._has_failed or self._tried == (question, points) or ahead < _WORTH_TRYING:
            return None
        if best.p <= _LEAST_HITS * points.heaviest(np.array([best.t]))[0]:
            return None
        self._tried, self._room = (question, points), FREE_EVALS
        lower, upper = points.quantile(best.p * np.array([0.5, 1.5]).clip(max=0.9 / best.p))
        allowed = _FOR_RESIDUAL * best.slack * (upper - lower) / best.p
        if (
            not allowed > 0
            or (surrogate := self._surrogate()) is None
            or not surrogate.is_confirmed
        ):
            return None

        def stand_in(y: Floats) -> tuple[Floats, Floats]:
            self._room -= y.shape[1]
            values, weights = surrogate(y)
            return self._sign * values, weights

        def shift() -> float:
            return max(_largest_miss(lambda y: stand_in(y)[0], best, race), surrogate.largest)

        self._has_failed = not surrogate.improve(lambda: shift() / allowed, ahead / 2)
        if self._has_failed:
            return None
        if surrogate.size not in self._races:
            margin = Margin(
                stand_in, len(points.latest.y), lambda: self._room, self._model.generator
            )
            self._races = {surrogate.size: Exploration(margin, [SlicesOffer(self._model)])}
        share = _FOR_ITS_RULE + _FOR_RESIDUAL * (1 - shift() / allowed)
        tighter = replace(question, tolerance=lambda at: share * question.tolerance(at))
        reading, inner = self._races[surrogate.size].answer(tighter)
        deepest = float(points.quantile(np.array([reading.p / 3]))[0])
        return Proxy(inner, shift(), _FOR_OUTLIERS * best.slack, deepest)


def _largest_miss(stand_in: Callable[[Floats], Floats], best: Reading, race: Exploration) -> float:
    """At g's own nodes in and around the tail, but for those that stand for too little.

    The weights of scouts tell little, so each counts that is taken for the wrong side.
    """
    y, values, masses = race.points.latest
    misses = np.nan_to_num(np.abs(stand_in(y) - values), nan=np.inf)
    order = np.argsort(-misses)
    miss = misses[order][(HITS * np.cumsum(masses[order]) > _FOR_OUTLIERS * best.slack).argmax()]
    if race.search is None:
        return float(miss)
    y, values = race.search.scouts
    guess = stand_in(y)
    is_wrong = ((guess <= best.t) != (values <= best.t)) & np.isfinite(guess)
    return float(np.abs(guess - values)[is_wrong].max(initial=miss))


class Sum(Fixed):
    """Every combination of the likely values of variables that are all discrete."""

    def __init__(self, margin: Callable[[Floats], Floats], cases: Cases, share: float) -> None:
        z, logs = cases.combinations(0, int(cases.count))
        self._sorted = Sorted(margin(cases.measure.place(z)), np.exp(logs) * len(logs))
        self._left_out = share * cases.n_tails

    def probability(self, t: Floats) -> Floats:
        return self._sorted.mean(t)

    def error(self, t: Floats) -> Floats:
        return np.full(len(t), self._left_out)


class SumOffer:
    def __init__(self, model: Model, margin: Callable[[Floats], Floats]) -> None:
        self._measure, self._margin, self._count = model.measure, margin, 0.0

    def __call__(
        self, question: Question, best: Reading, ahead: float, race: Exploration
    ) -> TailSample | None:
        atoms = self._measure.atoms
        share = max(_LEFT_OUT * best.slack / len(atoms), 1e-300)
        cases = Cases(self._measure, {j: each.bulk(share) for j, each in atoms.items()})
        if not self._count < cases.count <= min(ahead, _MOST_CASES):
            return None
        self._count = cases.count
        return Sum(self._margin, cases, share)

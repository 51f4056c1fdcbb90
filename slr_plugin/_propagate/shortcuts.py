"""Ways to a tail that can save nearly all runs: a surrogate, the engine's rules, and a sum."""

import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np
from scipy import special

from .._arrays import Floats
from .._measures.discrete.cases import Cases
from .lattices import HITS
from .lines import Bundle, feet_of
from .points import Sorted
from .question import Reading
from .sample import FREE_EVALS, TailSample
from .surrogate import Surrogate
from .tails import Tail

# The surrogate is tried if the samples forecast more evaluations than this.
_WORTH_TRYING = 600
# The shares of the tolerance for its residual, for the nodes where that is larger still, and for
# the rule that is laid on it.
_FOR_RESIDUAL, _FOR_OUTLIERS, _FOR_ITS_RULE = 0.45, 0.05, 0.4
# It is checked in a tail only once g's own nodes are worth so many there.
_LEAST_HITS = 6
# The engine's first answer takes about so many lines.
_LEAST_LINES = 1500
# Probabilities are this much straighter in their normal scores than an exponential is.
_BEND = 2.0
# The shares of the tolerance for its error, and for the roots.
_FOR_THE_ENGINE, _FOR_ROOTS = 0.6, 0.02
# A sum leaves out this share of the tolerance, and has no more cases than this.
_LEFT_OUT, _MOST_CASES = 1e-3, 2**20


class BySurrogate:
    """If g is within a shift of the surrogate, its tail lies between two of the surrogate's."""

    def __init__(self, surrogate: Callable[[], Surrogate | None]) -> None:
        self._surrogate, self._has_failed, self._room = surrogate, False, 0
        # The surrogate's own tail, for the present size of its grid.
        self._inner: dict[int, Tail] = {}

    def __call__(self, tail: Tail, ahead: float) -> Reading | None:
        best, points, question = tail.best, tail.points, tail.question
        if self._has_failed or ahead < _WORTH_TRYING or points.hits(best.t) <= _LEAST_HITS:
            return None
        lower, upper = points.quantile(best.p / 2), points.quantile(min(1.5 * best.p, 0.9))
        allowed = _FOR_RESIDUAL * best.slack * (upper - lower) / best.p
        if not (allowed > 0 and (surrogate := self._surrogate()) and surrogate.is_confirmed):
            return None
        if not surrogate.improve(lambda: _shift(surrogate, tail) / allowed, ahead / 2):
            self._has_failed = True
            return None

        def stand_in(y: Floats) -> tuple[Floats, Floats]:
            self._room -= y.shape[1]
            return surrogate(y)

        shift, self._room = _shift(surrogate, tail), FREE_EVALS
        if surrogate.size not in self._inner:
            margin = replace(tail.margin, response=stand_in, room=lambda: self._room)
            self._inner = {surrogate.size: Tail(margin, [ByEngine()])}
        inner = self._inner[surrogate.size]
        share = _FOR_ITS_RULE + _FOR_RESIDUAL * (1 - shift / allowed)
        found = inner.answer(replace(question, tolerance=lambda at: share * question.tolerance(at)))
        if not question.is_quantile:
            near = [found.sample.probability(best.t + k * shift) for k in (-1, 0, 1)]
            shift = np.diff(near).max()
        found = replace(found, allowed=found.allowed / share, slack=found.slack / share)
        found = replace(found, error=found.error + shift, sample=points, method="sparse")
        return found.widened(_FOR_OUTLIERS * best.slack + tail.doubt)


def _shift(surrogate: Surrogate, tail: Tail) -> float:
    """Its largest miss at g's nodes in and around the tail, but for those that hold too little.

    The weights of scouts tell little, so each counts that is taken for the wrong side.
    """
    (y, values, masses), best, sign = tail.points.latest, tail.best, tail.margin.sign
    misses = np.nan_to_num(np.abs(sign * surrogate(y)[0] - values), nan=np.inf)
    order = np.argsort(-misses)
    miss = misses[order][(HITS * np.cumsum(masses[order]) > _FOR_OUTLIERS * best.slack).argmax()]
    if tail.search is not None:
        y, values = tail.search.scouts
        guess = sign * surrogate(y)[0]
        is_wrong = ((guess <= best.t) != (values <= best.t)) & np.isfinite(guess)
        miss = np.abs(guess - values)[is_wrong].max(initial=miss)
    return max(miss, surrogate.largest)


class ByEngine:
    """The root of one mode is likely a smooth function of the foot, for rules of higher order."""

    _has_failed = False

    def __call__(self, tail: Tail, ahead: float) -> Reading | None:
        best, lines, margin, question = tail.best, tail.lines, tail.margin, tail.question
        if self._has_failed or lines is None or len(lines.modes) > 1 or best.sample is not lines:
            return None
        if not (ahead > _LEAST_LINES * lines.cost_of_one and best.p_error < best.p / 4):
            return None
        t, rng = np.array([best.t]), margin.model.generator(5)
        if question.is_quantile:
            # Its thresholds must be near enough for a straight line between them.
            t = best.estimate + 1.5 * best.error * np.array([-1, 0, 1])
            if best.p_error**2 > _BEND * best.p * best.slack or not t[0] < t[1] < t[2]:
                return None

        def beyond_roots(across: Floats) -> Floats:
            n, bundle = across.shape[1], Bundle(margin, lines.modes, lines.reach)
            feet = feet_of(across, lines.modes[0])
            bundle.add(feet, np.zeros(n, np.intp), rng.standard_normal((n,)))
            bundle.refine(t, np.full(n, 1 / n), _FOR_ROOTS * best.slack)
            return np.column_stack([np.add(*bundle.terms(each)) for each in t])

        goal = np.full(len(t), _FOR_THE_ENGINE * best.slack)
        limit = min(ahead / 2, margin.room() / 4) / lines.cost_of_one
        found = margin.model.over_scores(beyond_roots, margin.dimension - 1, lambda *_: goal, limit)
        if found.statuses != {"converged"}:
            self._has_failed = True
            return None
        error = found.error.max() + _FOR_ROOTS * best.slack + lines.beyond_reach
        return replace(question.read(_Table(t, found.estimate, error), tail.doubt), sample=lines)


class _Table(TailSample):
    """The probability at one threshold, or straight in its normal score between three."""

    method = "sliced"

    def __init__(self, t: Floats, p: Floats, error: float) -> None:
        self._t, self._scores, middle = t, special.ndtri(p), len(t) // 2
        # What a straight line misses at the middle, which is also how an atom would show.
        bend = special.ndtr(np.interp(t[middle], t[::2], self._scores[::2])) - p[middle]
        self._error = error + 2 * abs(bend)

    def probability(self, t: float) -> float:
        return special.ndtr(np.interp(t, self._t, self._scores))

    def error(self, t: float) -> float:
        return self._error if math.isfinite(t) else math.inf

    def quantile(self, p: float) -> float:
        return float(np.interp(special.ndtri(p), self._scores, self._t, -math.inf, math.inf))


class BySum(Sorted):
    """Every combination of the likely values of variables that are all discrete."""

    def __init__(self, margin: Callable[[Floats], Floats]) -> None:
        """`margin` takes points x."""
        self._margin, self._count = margin, 0.0

    def __call__(self, tail: Tail, ahead: float) -> Reading | None:
        measure = tail.margin.model.measure
        share = max(_LEFT_OUT * tail.best.slack / len(measure.atoms), 1e-300)
        cases = Cases(measure, {j: each.bulk(share) for j, each in measure.atoms.items()})
        if cases.count > max(self._count, min(ahead, _MOST_CASES)):
            return None
        if cases.count > self._count:
            z, logs = cases.combinations(0, int(cases.count))
            values = self._margin(measure.place(z))
            self.values, self.masses = np.sort(values), np.exp(logs)[values.argsort()]
            self._count, self._left_out = cases.count, share * cases.n_tails
        return tail.question.read(self)

    def error(self, t: float) -> float:
        return self._left_out

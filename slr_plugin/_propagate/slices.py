"""For many digits the engine integrates over the feet of the lines, with rules of higher order."""

import numpy as np
from scipy import special

from .._arrays import Floats, Values
from .lines import Bundle, Lines, feet_of
from .model import Model
from .question import Question, Reading
from .sample import Fixed, TailSample
from .tails import Exploration

# The engine's first answer takes about so many lines.
_LEAST_LINES = 1500
# Probabilities are this much straighter in their normal scores than an exponential is.
_BEND = 2.0
# The shares of the tolerance for its error, and for the roots.
_FOR_THE_ENGINE, _FOR_ROOTS = 0.6, 0.02


class RefinedLines(Fixed):
    """Knows the probabilities at three thresholds well, and leaves those outside to the lines."""

    method = "sliced"

    def __init__(self, lines: Lines, t: Floats, p: Floats, error: float) -> None:
        self._lines, self._t, self._p, self._error = lines, t, p, error
        self._scores = special.ndtri(p)
        # What a straight line misses at the middle, which is also how an atom would show.
        self._bend = 2 * abs(special.ndtr(np.interp(t[1], t[::2], self._scores[::2])) - p[1])

    def probability(self, t: Floats) -> Floats:
        p = special.ndtr(np.interp(t, self._t, self._scores))
        for side, pick in ((t < self._t[0], np.minimum), (t > self._t[2], np.maximum)):
            p[side] = pick(p[side], self._lines.probability(t[side]))
        return p

    def error(self, t: Floats) -> Floats:
        error = self._error + self._bend * (t != self._t[1])
        return np.where((self._t[0] <= t) & (t <= self._t[2]), error, np.inf)


class SlicesOffer:
    """For a tail of one mode, whose root is likely a smooth function of the foot."""

    def __init__(self, model: Model) -> None:
        self._model, self._has_failed = model, False
        self._asked: Question | None = None

    def __call__(
        self, question: Question, best: Reading, ahead: float, race: Exploration
    ) -> TailSample | None:
        lines = race.lines
        if self._has_failed or lines is None or len(lines.modes) > 1 or best.method != lines.method:
            return None
        if not (ahead > _LEAST_LINES * lines.cost_of_one and best.p_error < best.p / 4):
            return None
        # The three thresholds of a quantile must be near enough for a straight line between them.
        if (
            self._asked is question
            or question.is_quantile * best.p_error**2 > _BEND * best.p * best.slack
        ):
            return None
        self._asked, rng = question, lines.margin.generator(5)
        if question.is_quantile:
            t = best.estimate + 1.5 * best.error * np.array([-1, 0, 1])
        else:
            t = np.insert(lines.quantile(best.p + best.p_error * np.array([-1, 1])), 1, best.t)
        if not (np.diff(t) > 0).all():
            return None

        def beyond_roots(across: Floats) -> Floats:
            n, bundle = across.shape[1], Bundle(lines.margin, lines.modes, lines.reach)
            bundle.add(
                feet_of(across, lines.modes[0]), np.zeros(n, np.intp), rng.standard_normal((n,))
            )
            bundle.refine(t, np.full(n, 1 / n), _FOR_ROOTS * best.slack)
            return np.column_stack([np.add(*bundle.terms(each)) for each in t])

        def goal(estimate: Values, error: Floats, magnitude: Floats) -> Floats:
            return np.full(3, _FOR_THE_ENGINE * best.slack)

        limit = min(ahead / 2, lines.margin.room() / 4) / lines.cost_of_one
        found = self._model.over_scores(beyond_roots, lines.margin.dimension - 1, goal, limit)
        self._has_failed = found.status != "converged"
        error = found.error.max() + _FOR_ROOTS * best.slack + lines.beyond_reach
        return None if self._has_failed else RefinedLines(lines, t, found.estimate, error)

"""The distribution function of one real output, and its inverse."""

import math
from collections.abc import Callable
from dataclasses import replace
from functools import cache, cached_property, partial

import numpy as np

from .._arrays import HUGE, Floats
from .._driver.tolerance import Tolerance
from .answer import Answer, joined
from .model import Model
from .one_variable import RootScan
from .question import Question, Reading
from .sample import LARGEST, Margin, TailSample, ordered
from .shortcuts import ByEngine, BySum, BySurrogate
from .surrogate import surrogate_of
from .tails import Tail

_NOT_FOUND = (
    "No run of g fell into this tail, and following its values did not lead there. If the "
    "probability may be zero, pass atol."
)
# The most of the tolerance that points at which g failed may hold.
_FAILED_SHARE = 0.5


class Distribution:
    """Each answer comes from the nearer tail, where a small probability keeps its digits."""

    def __init__(self, model: Model, output: int) -> None:
        self.model, self.output = model, output
        self.surrogate = cache(lambda: surrogate_of(model, output))
        # The lower tail of the output times a sign.
        self.tail = cache(self._new_tail)

    def probabilities(self, t: Floats, tolerance: Tolerance, is_upper: bool) -> Answer:
        """P(Y ≤ t), or P(Y > t)."""
        signs = np.array([1 if self._bulk(1).probability(each) <= 0.5 else -1 for each in t])
        is_other = (signs < 0) != is_upper

        def allowed(p: float, is_other: bool) -> float:
            size = np.array(1 - p if is_other else p)
            return float(tolerance(size, size, size))

        # Y > t is -Y ≤ the float below -t.
        given = np.where(signs > 0, t, np.nextafter(-t, -np.inf))
        found = self._answer(signs, given, False, [partial(allowed, is_other=k) for k in is_other])
        p = np.where(is_other, 1 - found.estimate, found.estimate).clip(0, 1)
        return _rising(replace(found, estimate=p), -t if is_upper else t)

    def quantiles(self, q: Floats, tolerance: Tolerance, is_upper: bool) -> Answer:
        """The least t with P(Y ≤ t) ≥ q, or with P(Y > t) ≤ q."""
        signs = np.where(q <= 0.5, 1, -1) * (-1 if is_upper else 1)
        allowed = partial(self.allowed, tolerance=tolerance)
        found = self._answer(signs, np.minimum(q, 1 - q), True, [allowed] * len(q))
        t = signs * found.estimate + 0.0
        t = np.where(np.abs(t) < LARGEST, t, t * np.inf)
        return _rising(replace(found, estimate=t), -q if is_upper else q)

    def outline(self) -> Floats:
        """Thresholds for a plot: evenly spaced, and on both sides of quantiles and atoms."""
        t = np.clip([self._bulk(1).quantile(p) for p in np.linspace(0.005, 0.995, 50)], -HUGE, HUGE)
        margin = (t[-1] - t[0] or max(abs(t[0]), 1)) / 20
        even = np.linspace(t[0] - margin, t[-1] + margin, 100)
        return np.sort(np.r_[t, np.nextafter(t, -np.inf), even])

    def ask(self, sign: int, question: Question) -> Reading:
        """Points where g failed count as part of the tail, and as part of its error."""
        model, reading = self.model, self.tail(sign).answer(question)
        is_weighted = reading.sample is not self._bulk(sign)
        if is_weighted and reading.excess > 1 and reading.p_error > reading.p / 2:
            reading = replace(reading, error=math.inf)  # its weights have hardly met the mass
        if (lost := reading.sample.probability(-math.inf)) > 0 and model.failure.size:
            if not lost <= _FAILED_SHARE * reading.slack:
                raise model.not_finite(model.failure[:, 0])
            return reading.widened(lost)
        return reading if reading.p else replace(reading, cause=_NOT_FOUND)

    @cached_property
    def size(self) -> float:
        """Stands for E|Y|, which need not exist."""
        quartiles = np.abs([self._bulk(1).quantile(0.25), self._bulk(1).quantile(0.75)])
        return float(np.where(quartiles < LARGEST, quartiles, 0).mean())

    def allowed(self, t: float, tolerance: Tolerance) -> float:
        return float(tolerance(np.array(t), np.zeros(()), np.maximum(self.size, abs(t))))

    def _answer(
        self, signs: np.ndarray, given: Floats, is_quantile: bool, goals: list[Callable[..., float]]
    ) -> Answer:
        answers = [Answer(0.0, 0.0, 0.0, "graded")] * len(given)
        for k in np.argsort(-given, kind="stable")[: np.count_nonzero(given > -math.inf)]:
            pending = int(np.count_nonzero((signs == signs[k]) & (given <= given[k])))
            question = Question(given[k], is_quantile, goals[k], self.model.mass[1], pending)
            answers[k] = self.ask(int(signs[k]), question)
        return joined(answers)

    def _bulk(self, sign: int) -> TailSample:
        """The sample that is spread as the measure is."""
        tail = self.tail(sign)
        return tail.plain if isinstance(tail, Tail) else tail

    def _new_tail(self, sign: int) -> Tail | RootScan:
        model, measure = self.model, self.model.measure

        def at_points(x: Floats) -> Floats:
            return ordered(sign * model.at_points(x)[:, self.output])

        if measure.dimension == 1 and not measure.is_discrete:
            return RootScan(model, at_points)
        margin = Margin(model, partial(model.at_scores, output=self.output), sign, model.room)
        if len(measure.atoms) == measure.dimension and not measure.is_weighted:
            return Tail(margin, [BySum(at_points)])
        return Tail(margin, [BySurrogate(self.surrogate), ByEngine()])


def _rising(found: Answer, along: Floats) -> Answer:
    """Answers from different samples may cross. If all are within tolerance, sorting keeps that."""
    if found.excess > 1:
        return found
    estimate = np.empty(len(along))
    estimate[np.argsort(along, kind="stable")] = np.sort(found.estimate)
    moves = np.nan_to_num(np.abs(estimate - found.estimate))
    return replace(found, estimate=estimate, error=np.minimum(found.error + moves, found.allowed))

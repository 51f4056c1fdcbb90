"""The distribution function of one real output, and its inverse."""

import math
from collections.abc import Callable
from dataclasses import replace
from functools import cache, cached_property, partial

import numpy as np

from .._arrays import EPS, HUGE, Floats
from .._driver.tolerance import Tolerance
from .answer import Answer
from .model import Model
from .one_variable import FIRST_STEPS, RootScan
from .question import Question, Reading
from .sample import LARGEST, Margin, ordered
from .shortcuts import SumOffer, SurrogateOffer
from .slices import SlicesOffer
from .surrogate import surrogate_of
from .tails import Exploration, Offer, TailRace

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
        self._races: dict[int, TailRace] = {}
        self.surrogate = cache(lambda: surrogate_of(model, output))

    def probabilities(self, t: Floats, tolerance: Tolerance, is_upper: bool) -> Answer:
        """P(Y ≤ t), or P(Y > t)."""
        signs = np.where(self.race(1).samples[0].probability(t) <= 0.5, 1, -1)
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
        t = self.race(1).samples[0].quantile(np.linspace(0.005, 0.995, 50)).clip(-HUGE, HUGE)
        margin = (t[-1] - t[0] or max(abs(t[0]), 1)) / 20
        return np.sort(
            np.r_[t, np.nextafter(t, -np.inf), np.linspace(t[0] - margin, t[-1] + margin, 100)]
        )

    def ask(
        self,
        sign: int,
        given: float,
        is_quantile: bool,
        allowed: Callable[[float], float],
        pending: int = 1,
    ) -> Reading:
        """Points where g failed count as part of the tail, and as part of its error."""
        model = self.model
        question = Question(given, is_quantile, allowed, model.mass[1] + 4 * EPS, pending)
        reading, sample = (race := self.race(sign)).answer(question)
        if reading.excess > 1 and reading.p_error > reading.p / 2 and sample is not race.samples[0]:
            reading = replace(reading, error=math.inf)  # its weights have hardly met the mass
        lost = float(sample.probability(np.array([-np.inf]))[0])
        if lost <= 0 or not model.failure.size:
            return reading
        if not lost <= _FAILED_SHARE * reading.slack:
            raise model.not_finite(model.failure[:, 0])
        return replace(reading, error=reading.error + lost / reading.slack * reading.allowed)

    @cached_property
    def size(self) -> float:
        """Stands for E|Y|, which need not exist."""
        quartiles = self.race(1).samples[0].quantile(np.array([0.25, 0.75]))
        return float(np.where(np.abs(quartiles) < LARGEST, np.abs(quartiles), 0).mean())

    def allowed(self, t: float, tolerance: Tolerance) -> float:
        return float(tolerance(np.array(t), np.zeros(()), np.maximum(self.size, abs(t))))

    def _answer(
        self,
        signs: np.ndarray,
        given: Floats,
        is_quantile: bool,
        tolerances: list[Callable[[float], float]],
    ) -> Answer:
        readings: dict[int, Reading] = {}
        for k in np.argsort(-given, kind="stable").tolist():
            if given[k] == -math.inf:
                readings[k] = Reading(0.0, 0.0, 0.0, -math.inf, 0.0, 0.0, "graded")
            else:
                pending = int(np.count_nonzero((signs == signs[k]) & (given <= given[k])))
                readings[k] = self.ask(signs[k], given[k], is_quantile, tolerances[k], pending)
        rows = [(r.estimate, r.error, r.allowed) for _, r in sorted(readings.items())]
        estimate, error, allowed = np.array(rows).T
        worst = max(readings.values(), key=lambda reading: reading.excess)
        return Answer(estimate, error, allowed, worst.method, "" if worst.p else _NOT_FOUND)

    def race(self, sign: int) -> TailRace:
        if sign not in self._races:
            self._races[sign] = self._new_race(sign)
        return self._races[sign]

    def _new_race(self, sign: int) -> TailRace:
        model, measure = self.model, self.model.measure

        def room() -> float:
            return model.evaluator.room

        def at_points(x: Floats) -> Floats:
            return ordered(sign * model.at_points(x)[:, self.output])

        def response(y: Floats) -> tuple[Floats, Floats]:
            values, weights = model.at_scores(y)
            return sign * values[:, self.output], weights

        if measure.dimension == 1 and not measure.is_discrete:
            cells = measure.normal_cells
            steps = min(FIRST_STEPS, 2 ** int(math.log2(max(room() / len(cells) / 2, 4))))
            return TailRace(RootScan(at_points, cells, steps), room)
        offers: list[Offer] = [SurrogateOffer(model, self.surrogate, sign), SlicesOffer(model)]
        if len(measure.atoms) == measure.dimension and not measure.is_weighted:
            offers = [SumOffer(model, at_points)]
        return Exploration(Margin(response, model.scores.dimension, room, model.generator), offers)


def _rising(found: Answer, along: Floats) -> Answer:
    """Answers from different samples may cross. If all are within tolerance, sorting keeps that."""
    if found.excess.max() > 1:
        return found
    estimate = np.empty(len(along))
    estimate[np.argsort(along, kind="stable")] = np.sort(found.estimate)
    moves = np.nan_to_num(np.abs(estimate - found.estimate))
    return replace(found, estimate=estimate, error=np.minimum(found.error + moves, found.allowed))

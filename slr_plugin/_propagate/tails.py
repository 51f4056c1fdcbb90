"""Probabilities and quantiles of one tail. Each step goes to the sample that promises most."""

import math
from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from .._evaluation.evaluator import OutOfEvaluations
from . import lines
from .lines import Lines
from .points import Mode, PointSample
from .question import Question, Reading
from .sample import Margin, TailSample
from .search import ModeSearch

# The nodes that a sample begins with.
FIRST_NODES = 256
# A sample is starved if it has no more than this share of its nodes' worth in the tail.
_STARVED = 1 / 48
# A tail that holds this many times less than the last one that was searched gets its own search.
_DEEPER = 6.0
# Of a mixture's nodes: the shares of the standard normal and of a wide one, which look for more.
_PLAIN, _WIDE = 1 / 16, 1 / 8
# The wide normal has the nearest mode at so many of its own deviations, and is at least so wide.
_WIDE_BETA = 1.5
# About what a search takes, and a forecast at which one pays even if the sample is not starved.
_SEARCH_ROOM, _LONG_RUN = 1000, 30_000
# A node is an outlier if fewer than so many like it would make up the whole tail.
_OUTLIER = 8
# Modes that hold less than this share of the tolerance are left to the wide normal.
_NEGLIGIBLE = 0.02
# The end of the budget may go to a sample that forecasts up to so many times the least.
_RUNNER_UP = 4
# Two estimates conflict if they differ by this many times the sum of their errors.
_CONFLICT = 1.5
# A tail that no search has found is looked for with so many plain nodes.
_SEARCH_EVALS = 2**17
# A further threshold costs the lines this share of what the first one does.
_ROOT_SHARE = 1 / 8
# The points keep at least this share of the cost of the lines, which look for no further modes.
_WATCH = 1 / 8

# May put up a further sample for a question, given the best reading so far, the evaluations that
# are forecast, and the race.
Offer = Callable[[Question, Reading, float, "Exploration"], TailSample | None]


class TailRace:
    """The samples of one tail. They serve its questions in turn, from the likeliest on."""

    def __init__(self, first: TailSample, room: Callable[[], float]) -> None:
        self.samples, self._room = [first], room
        # The latest search. All samples but the first rest on its modes.
        self.search: ModeSearch | None = None

    def answer(self, question: Question) -> tuple[Reading, TailSample]:
        """The best reading that the budget allows, and whose it is."""
        readings: dict[TailSample, Reading] = {}
        last: list[tuple[Reading, TailSample]] = []
        try:
            while True:
                for sample in self.samples:
                    if sample not in readings:
                        hint = _judged(readings)[0] if readings else None
                        readings[sample] = question.ask(sample, hint, self._doubt(sample))
                    if readings[self.samples[0]].excess <= 1 and len(readings) == 1:
                        break  # the first rests on no assumption that another could contradict
                best, winner, rival = _judged(readings)
                last = [(best, winner)]
                if self._is_final(best, winner):
                    return best, winner
                if rival is not None and self._grow(min(rival, winner, key=_cost), readings):
                    continue
                if not self._step(question, best, readings):
                    return best, winner
        except OutOfEvaluations:
            # A step that was cut short may have left its sample worse than before.
            now = _judged({each: question.read(each, self._doubt(each)) for each in self.samples})
            last = [each for each in last if each[1] in self.samples]
            return min([*last, now[:2]], key=lambda each: each[0].excess)

    def _doubt(self, sample: TailSample) -> float:
        return self.search.doubt if self.search and sample is not self.samples[0] else 0.0

    def _is_final(self, best: Reading, winner: TailSample) -> bool:
        """Either it is met, or the tail holds nothing but failures of g that already spoil it."""
        if best.excess <= 1:
            return True
        lost = np.array([-np.inf])
        mass = winner.probability(lost)[0]
        return bool(mass > 0 and mass - winner.error(lost)[0] > best.slack)

    def _step(self, question: Question, best: Reading, readings: dict[TailSample, Reading]) -> bool:
        forecasts = _forecasts(readings, best)
        most = _RUNNER_UP * min(forecasts.values(), default=0)
        order = sorted(forecasts, key=forecasts.__getitem__)
        return any(self._grow(each, readings) for each in order if forecasts[each] <= most)

    def _grow(self, sample: TailSample, readings: dict[TailSample, Reading]) -> bool:
        if sample.is_full or sample.cost > self._room():
            return False
        sample.grow()
        del readings[sample]
        return True


class Exploration(TailRace):
    """A race in several variables, which begins with the plain lattice and enlists others."""

    def __init__(self, margin: Margin, offers: Sequence[Offer]) -> None:
        self._margin, self._offers = margin, offers
        self._size = min(FIRST_NODES, 2 ** int(math.log2(max(margin.room(), 1))))
        self._plain = PointSample(margin, [Mode.centred(margin.dimension)], np.ones(1), self._size)
        super().__init__(self._plain, margin.room)
        # The samples on the latest modes.
        self.points = self._plain
        self.lines: Lines | None = None

    def _step(self, question: Question, best: Reading, readings: dict[TailSample, Reading]) -> bool:
        points, search, forecasts = self.points, self.search, _forecasts(readings, best)
        ahead, reading = min(*forecasts.values(), self._room()), readings[points]
        may_search = self._margin.dimension > 1 and self._room() > _SEARCH_ROOM
        is_starved = reading.p <= _STARVED * points.cost * points.heaviest(np.array([reading.t]))[0]
        for offer in self._offers:
            if (sample := offer(question, best, ahead, self)) is not None:
                for stale in [each for each in self.samples if type(each) is type(sample)]:
                    self.samples.remove(stale)
                    del readings[stale]
                self.samples.append(sample)
                return True
        pays = ahead > _SEARCH_ROOM if is_starved else search and ahead > _LONG_RUN
        if may_search and pays and self._is_deeper(reading):
            return self._start_search(reading.t, best, readings)
        if search and search.modes and is_starved and ahead > 2 * _SEARCH_ROOM:
            y, values, masses = points.latest
            masses = masses * (values <= reading.t)
            if search.settle(y[:, masses.argmax()], _OUTLIER * masses.max() > masses.sum()):
                search.negligible = _NEGLIGIBLE * best.slack
                return self._lay_points(search, readings)
        lines_cost = 2 * lines.FIRST_COST * max(question.pending * _ROOT_SHARE, 1)
        if may_search and self.lines is None and ahead > lines_cost and best.p > 0:
            if search is None:
                return self._start_search(best.t, best, readings)
            if search.modes:
                self.lines = Lines(self._margin, search.modes, max(best.slack, 1e-12 * best.p))
                self.samples.append(self.lines)
                return True
        if best.p == 0 and best.excess == math.inf and points.cost >= _SEARCH_EVALS:
            return False
        is_due = self.lines is not None and points.cost < _WATCH * self.lines.cost
        return (is_due and self._grow(points, readings)) or super()._step(question, best, readings)

    def _grow(self, sample: TailSample, readings: dict[TailSample, Reading]) -> bool:
        if not super()._grow(sample, readings):
            return False
        search = self.search
        if search and sample is self.points and search.consider(*self.points.latest[:2]):
            self._lay_points(search, readings)
        return True

    def _is_deeper(self, reading: Reading) -> bool:
        """Whether the tail lies well beyond that of the last search."""
        if self.search is None:
            return True
        searched = self.points.probability(np.array([self.search.t]))[0]
        return (
            bool(self.search.modes)
            and reading.t < self.search.t
            and searched >= _DEEPER * reading.p
        )

    def _start_search(self, t: float, best: Reading, readings: dict[TailSample, Reading]) -> bool:
        self.search = search = ModeSearch(
            self._margin, t, self.points.latest, _NEGLIGIBLE * best.slack
        )
        return not search.modes or self._lay_points(search, readings)

    def _lay_points(self, search: ModeSearch, readings: dict[TailSample, Reading]) -> bool:
        """On new modes. What was built on the old ones has missed a part of the tail."""
        for stale in self.samples[1:]:
            readings.pop(stale, None)
        self.samples[1:], self.points, self.lines = [], self._plain, None
        if not search.modes:
            return True
        d, masses = self._margin.dimension, np.sqrt([mode.mass for mode in search.modes])
        wide = max(min(mode.beta for mode in search.modes) / _WIDE_BETA, _WIDE_BETA)
        modes = [Mode.centred(d), Mode.centred(d, wide), *search.modes]
        shares = np.r_[_PLAIN, _WIDE, (1 - _PLAIN - _WIDE) * masses / masses.sum()]
        self.points = PointSample(self._margin, modes, shares, self._size)
        self.samples.append(self.points)
        if search.consider(*self.points.latest[:2]):
            self._lay_points(search, readings)
        return True


def _cost(sample: TailSample) -> int:
    return sample.cost


def _judged(readings: dict[TailSample, Reading]) -> tuple[Reading, TailSample, TailSample | None]:
    """The best reading, its sample, and one that contradicts it, which adds to the error."""
    winner = min(reversed(readings), key=lambda s: (readings[s].excess, not readings[s].p))
    best = readings[winner]
    for sample, other in readings.items():
        if (gap := abs(best.estimate - other.estimate)) > _CONFLICT * (best.error + other.error):
            return replace(best, error=best.error + gap), winner, sample
    return best, winner, None


def _forecasts(readings: dict[TailSample, Reading], best: Reading) -> dict[TailSample, float]:
    """The further evaluations that each would take. Among hopeless ones, the latest is first."""
    forecasts = {}
    for sample in (each for each in reversed(readings) if not each.is_full):
        reading = readings[sample]
        excess = np.divide(reading.error, best.allowed)
        if not reading.p and best.p:
            # The error of a sample that has not met the tail would fall too fast.
            excess = max(excess, math.sqrt(reading.p_error * best.p) / best.slack)
        steps = excess ** (1 / sample.order) if excess < math.inf else math.inf
        forecasts[sample] = sample.cost * max(steps - 1, 1)
    return forecasts

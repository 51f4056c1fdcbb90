"""One tail in several variables. Each step goes to the sample that promises most."""

import math
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any

from .._evaluation.evaluator import OutOfEvaluations
from .lines import FIRST_COST, Lines
from .points import Points
from .question import Question, Reading
from .sample import Margin, TailSample
from .search import TailModes

# A sample is starved if it has no more than this share of its nodes' worth in the tail.
_STARVED = 1 / 48
# A tail that holds this many times less than the last one that was searched gets its own search.
_DEEPER = 6.0
# About what a search takes.
_SEARCH_COST = 1000
# Modes that hold less than this share of the tolerance are left to the wide normal.
_NEGLIGIBLE = 0.02
# Two estimates conflict if they differ by this many times the sum of their errors.
_CONFLICT = 1.5
# A tail that no search has found is looked for with so many plain nodes.
_SEARCH_EVALS = 2**17
# A further threshold costs the lines this share of what the first one does.
_ROOT_SHARE = 1 / 8
# The points keep at least this share of the cost of the lines, which look for no further modes.
_WATCH = 1 / 8

# May answer a tail's present question in another way, if that beats the forecast evaluations.
Shortcut = Callable[["Tail", float], Reading | None]


class Tail:
    """It begins with the plain lattice, and serves its questions in turn, from the likeliest on."""

    question: Question
    best: Reading
    # A sample whose reading contradicts the best one.
    _rival: TailSample | None

    def __init__(self, margin: Margin, shortcuts: Sequence[Shortcut]) -> None:
        self.margin, self._shortcuts = margin, shortcuts
        # The latest search, and the samples that rest on its modes.
        self.search: TailModes | None = None
        self.points = self.plain = Points(margin)
        self.lines: Lines | None = None
        # What the samples and the shortcuts say to the present question.
        self._readings: dict[Any, Reading] = {}

    @property
    def doubt(self) -> float:
        """What all but the plain lattice may miss for want of modes."""
        return self.search.doubt if self.search else 0.0

    def answer(self, question: Question) -> Reading:
        """The best reading that the budget allows."""
        self.question, self._readings = question, {self.plain: question.read(self.plain)}
        self.best = self._readings[self.plain]
        try:
            # The plain lattice rests on no assumption that another sample could contradict.
            if self.best.excess > 1:
                self._judge(question.ask)
            while not self.best.is_final and self._step():
                self._judge(question.ask)
        except OutOfEvaluations:
            # A step that was cut short may have left its sample worse than before.
            last = self.best
            self._judge(question.read)
            if last.sample in self._samples and last.excess < self.best.excess:
                return last
        return self.best

    @property
    def _samples(self) -> list[Points | Lines]:
        return list(dict.fromkeys(filter(None, (self.plain, self.points, self.lines))))

    def _judge(self, read: Callable[..., Reading]) -> None:
        """Find the best reading. One that contradicts it adds to its error."""
        for sample in self._samples:
            if sample not in self._readings:
                self._readings[sample] = read(sample, 0.0 if sample is self.plain else self.doubt)
        readings = self._readings.values()
        self.best = best = min(reversed(readings), key=lambda each: (each.excess, not each.p))
        self._rival = None
        for other in readings:
            gap = abs(best.estimate - other.estimate)
            if gap > _CONFLICT * (best.error + other.error):
                self.best, self._rival = replace(best, error=best.error + gap), other.sample

    def _forecast(self, sample: Points | Lines) -> float:
        """The further evaluations that it would take."""
        excess = replace(self._readings[sample], allowed=self.best.allowed).excesses
        return sample.cost * max(excess ** (1 / sample.order) - 1, 1)

    def _step(self) -> bool:
        best, room = self.best, self.margin.room()
        # Among hopeless samples, the latest comes first.
        samples = [each for each in reversed(self._samples) if not each.is_full]
        at_odds = [each for each in samples if self._rival and each in (self._rival, best.sample)]
        if at_odds and self._grow(min(at_odds, key=lambda each: each.cost)):
            return True
        # Only the plain sample can rule out a mode that the search has missed.
        leader = self.plain if self.doubt > best.slack else min(samples, key=self._forecast)
        ahead = min(self._forecast(leader), room)
        for shortcut in self._shortcuts:
            if shortcut not in self._readings and (reading := shortcut(self, ahead)):
                self._readings[shortcut] = reading
                return True
        if self.margin.dimension > 1 and room > _SEARCH_COST and self._explore(ahead):
            return True
        if best.p == 0 and best.excess == math.inf and self.points.cost >= _SEARCH_EVALS:
            return False
        is_due = self.lines is not None and self.points.cost < _WATCH * self.lines.cost
        return (is_due and self._grow(self.points)) or self._grow(leader)

    def _explore(self, ahead: float) -> bool:
        """Search for modes, fit one better, or lay lines, if that costs less than what is ahead."""
        best, points, search = self.best, self.points, self.search
        reading = self._readings[points]
        is_starved = points.hits(reading.t) <= _STARVED * points.cost
        if is_starved and ahead > _SEARCH_COST and self._is_deeper(reading):
            return self._search(reading.t)
        if is_starved and ahead > 2 * _SEARCH_COST and search and search.modes:
            y, values, masses = points.latest
            if search.settle(y[:, (masses * (values <= reading.t)).argmax()]):
                search.negligible = _NEGLIGIBLE * best.slack
                return self._lay_points(search)
        lines_cost = 2 * FIRST_COST * max(self.question.pending * _ROOT_SHARE, 1)
        if self.lines is None and ahead > lines_cost and best.p > 0:
            if search is None:
                return self._search(best.t)
            if search.modes:
                self.lines = Lines(self.margin, search.modes, max(best.slack, 1e-12 * best.p))
                return True
        return False

    def _grow(self, sample: Points | Lines) -> bool:
        if sample.cost > self.margin.room():
            return False
        del self._readings[sample]
        sample.grow()
        if self.search and sample is self.points and self.search.consider(*self.points.latest[:2]):
            self._lay_points(self.search)
        return True

    def _is_deeper(self, reading: Reading) -> bool:
        """Whether the tail lies well beyond that of the last search."""
        if (search := self.search) is None:
            return True
        is_beyond = bool(search.modes) and reading.t < search.t
        return is_beyond and self.points.probability(search.t) >= _DEEPER * reading.p

    def _search(self, t: float) -> bool:
        self.search = TailModes(self.margin, t, self.points.latest, _NEGLIGIBLE * self.best.slack)
        return not self.search.modes or self._lay_points(self.search)

    def _lay_points(self, search: TailModes) -> bool:
        """On new modes. What was built on the old ones has missed a part of the tail."""
        self._readings, self.points, self.lines = {}, self.plain, None
        if search.modes:
            self.points = Points(self.margin, search.modes)
            if search.consider(*self.points.latest[:2]):
                self._lay_points(search)
        return True

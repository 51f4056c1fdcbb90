"""In one variable the whole measure is a line, so only the roots have an error."""

import math
from collections.abc import Callable
from contextlib import suppress

import numpy as np
from scipy import special
from scipy.interpolate import make_interp_spline

from .._arrays import Floats, Indices
from .._evaluation.evaluator import OutOfEvaluations
from .._measures.cells import NormalCell
from .._measures.univariate.coordinates import scores_at
from .lattices import power_below
from .model import Model
from .question import Question, Reading
from .roots import END, Profiled, Profiles

# A scan of so many steps has its nodes 1% of the probability apart, and reaches both ends.
_FIRST_STEPS, _MOST_STEPS = 512, 2**17
_CROWDING = 2.0
# The share of the tolerance for the places of the roots.
_FOR_ROOTS = 0.1
# The panels of a tabulated coordinate, on which a small Gauss rule is exact.
_EDGES, _GAUSS = np.arange(-END, END, 1 / 32), np.polynomial.legendre.leggauss(5)


class RootScan(Profiled):
    """A line for each cell. A scan of half as many steps tells whether roots were missed."""

    def __init__(self, model: Model, margin: Callable[[Floats], Floats]) -> None:
        """`margin` takes points x."""
        self._model, self._margin, self._cells = model, margin, model.measure.normal_cells
        self._shares = np.exp([cell.log_mass for cell in self._cells])
        self._shifts = [_score_shift(cell) for cell in self._cells]
        self._steps = max(power_below(min(_FIRST_STEPS, self._room / 2)), 4)
        self._coarse, self.profiles = self._scanned(self._steps // 2), self._scanned(self._steps)

    def answer(self, question: Question) -> Reading:
        """The best reading that the budget allows."""
        last = []
        with suppress(OutOfEvaluations):
            while not (reading := question.ask(self)).is_final:
                last = [reading]
                if self._steps > min(_MOST_STEPS / 2, self._room):
                    break
                self._coarse, self.profiles = self.profiles, self._scanned(2 * self._steps)
                self._steps *= 2
        return min([question.read(self), *last], key=lambda each: each.excess)

    def focus(self, t: Floats, allowed: float) -> bool:
        both = self._coarse, self.profiles
        return sum(each.refine(t, self._shares, _FOR_ROOTS * allowed) for each in both) > 0

    def probability(self, t: float) -> float:
        return float(self._shares @ self.profiles.masses(t))

    def error(self, t: float) -> float:
        line, _, doubts = self.profiles.doubts(t)
        coarse = self._shares @ self._coarse.masses(t)
        return float(abs(self.probability(t) - coarse) + self._shares[line] @ doubts)

    @property
    def _room(self) -> float:
        return self._model.room() / len(self._cells)

    def _scanned(self, steps: int) -> Profiles:
        s = _CROWDING * np.sinh(math.asinh((END - 1) / _CROWDING) * np.linspace(-1, 1, steps + 1))
        profiles, count = Profiles(self._along, END - 1, self._score), len(self._cells)
        profiles.extend(np.full(count, -END), np.tile(s, (count, 1)))
        return profiles

    def _along(self, line: Indices, s: Floats) -> Floats:
        x = [cell(s[None, line == k])[0] for k, cell in enumerate(self._cells) if k in line]
        values = np.empty(len(s))
        values[np.argsort(line, kind="stable")] = self._margin(np.hstack(x))
        return values

    def _score(self, line: Indices, s: Floats) -> Floats:
        score = s.copy()
        for k, shift in enumerate(self._shifts):
            if shift is not None:
                score[line == k] += shift(s[line == k])
        return score


def _score_shift(cell: NormalCell) -> Callable[[Floats], Floats] | None:
    """From y to the score of the mass below it, if the cell's quantiles are not exact."""
    if cell.coordinates[0](np.zeros(1))[1] is None:
        return None
    y = (_EDGES[:-1, None] + (_GAUSS[0] + 1) / 64).reshape(1, -1)
    logs = cell(y)[1].reshape(-1, len(_GAUSS[1]))
    scores, edges = scores_at(_EDGES, special.logsumexp(logs, axis=1, b=_GAUSS[1]))
    spline = make_interp_spline(edges, scores - edges, k=7)
    return lambda s: spline(s.clip(edges[0], edges[-1]))

"""The sliced rule on one region in three or more variables: when to lay its lines anew."""

import math

import numpy as np

from ..._arrays import Floats, Values
from ..._survey.tails import Remainder
from ..lattice.rule import FIRST_N
from ..rule import Estimate, Rule, Stuck
from ..total import excess
from .outer import LatticeOfLines
from .slicer import Accuracy, Slicer

# The first lines are integrated again if the target turns out so many times smaller.
_TOO_COARSE = 4
_MOST_RESTARTS = 4
# A new placement is tried if the lattice must grow by this factor, and the budget lets it.
_REFIT_AHEAD = 4
# It is kept unless it is clearly worse, since a poor placement tends to understate its error.
# After a clear gain another may follow at once, and otherwise at four times the lines.
_CLEAR_GAIN = 1.5


class SlicedRule(Rule):
    """`typical` and `spread` are rough: the mean of the line integrals, and how they vary."""

    method = "sliced"

    def __init__(
        self,
        slicer: Slicer,
        accuracy: Accuracy,
        typical: Values,
        spread: Floats,
        remainder: Remainder,
    ) -> None:
        self._remainder, self._restarts = remainder, 0
        self._refit_at: float = 0
        self._digits = math.log10(max(excess(spread, accuracy.tolerance), 1))
        self._adopt(LatticeOfLines(slicer, accuracy, typical, self._digits, FIRST_N))

    def forecast(self, target: Floats) -> float:
        lines = self._lines
        if self._better_accuracy(target) is not None:
            return lines.cost * 2.0**self._restarts if self._restarts < _MOST_RESTARTS else math.inf
        growth = lines.growth(target)
        if self._is_refit_due(target) or excess(lines.stray, target) > 0.5:
            # The order so far is that of a placement which may soon be replaced.
            growth = min(growth, excess(lines.error, target))
        return lines.cost * growth

    def improve(self, target: Floats) -> None:
        lines = self._lines
        if excess(lines.stray, target) > 0.5:
            # The lines crowd onto one piece of the mass, and there are others.
            self._adopt(
                self._laid(
                    lines.slicer.moved(lines.slicer.placement.plain()), lines.accuracy, FIRST_N
                )
            )
            self._refit_at = math.inf
        elif (accuracy := self._better_accuracy(target)) is not None:
            if self._restarts == _MOST_RESTARTS:
                raise Stuck("tail")
            self._restarts += 1
            self._adopt(self._laid(lines.slicer, accuracy, FIRST_N))
        elif self._is_refit_due(target):
            self._refit(target)
        else:
            lines.improve(target)
            self._adopt(lines)

    def outline(self) -> Floats:
        return self._lines.slicer.outline(self._lines.accuracy.reach)

    def _better_accuracy(self, target: Floats) -> Accuracy | None:
        """None unless the lines are too coarse or too short for the target."""
        accuracy = self._lines.accuracy
        is_coarse = (self.estimate.reducible > target) & (accuracy.tolerance > _TOO_COARSE * target)
        # Further lines dilute the noise of coarse ones, so the last restart is kept for the tails.
        if is_coarse.any() and self._restarts < _MOST_RESTARTS - 1:
            return accuracy.within(target)
        return accuracy.longer() if excess(self._lines.left_out, target) > 0.5 else None

    def _is_refit_due(self, target: Floats) -> bool:
        lines = self._lines
        growth = excess(lines.lattice.estimate.cubature, target) ** (1 / lines.order)
        ahead = min(growth, lines.slicer.task.evaluator.room / lines.cost)
        is_time = lines.lattice.progress.n >= self._refit_at
        return is_time and ahead > _REFIT_AHEAD and bool(lines.kept.sizes.any())

    def _refit(self, target: Floats) -> None:
        """Lay a lattice of the same size where the lines so far suggest, and compare the two."""
        old, n = self._lines, self._lines.lattice.progress.n
        placement = old.slicer.placement.fitted(old.kept)
        if not old.slicer.admits(placement):
            placement = old.slicer.placement.fitted(old.kept, may_turn=False)
        new = self._laid(old.slicer.moved(placement), old.accuracy, n)
        before, after = excess(old.error, target), excess(new.error, target)
        has_the_mass = (new.magnitude >= old.magnitude / 2).all()
        self._refit_at = n if has_the_mass and _CLEAR_GAIN * after < before else 4 * n
        if has_the_mass and after < _CLEAR_GAIN * before:
            self._adopt(new)

    def _laid(self, slicer: Slicer, accuracy: Accuracy, n: int) -> LatticeOfLines:
        return LatticeOfLines(slicer, accuracy, self.estimate.value, self._digits, n)

    def _adopt(self, lines: LatticeOfLines) -> None:
        self._lines, outer = lines, lines.lattice.estimate
        value = outer.value + lines.typical
        self.estimate = Estimate(
            value,
            np.maximum(lines.magnitude, np.abs(value)),
            lines.error,
            outer.truncation + lines.left_out,
            self._remainder,
            is_provisional=outer.is_provisional,
        )

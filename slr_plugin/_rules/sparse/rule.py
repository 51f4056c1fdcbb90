"""The sparse rule: each step either grows the grid or adds nodes to the check."""

import math

import numpy as np

from ..._arrays import Floats
from ..._evaluation.integrand import OutOfEvaluations
from ..._survey.look import FirstLook
from ..._survey.sample import terms_of
from ..rule import Estimate, Rule, Stuck, Task
from ..total import excess
from .axes import choose_axes
from .check import Check, Verdict
from .growth import Growth
from .interpolant import Interpolant

# Numbers kept for the grid and for the check. They bound the memory; then the lattice takes over.
_GRID_NUMBERS, _CHECK_NUMBERS = 2**20, 2**20
# Ranking the terms in two variables takes d³ operations.
_MOST_VARIABLES = 256
# A smooth g takes no value at this share of the nodes, as an indicator or a payoff does.
_PLATEAU = 0.05
# A grid whose residual has not begun to fall by this size is given up.
_LONGEST_TRIAL = 2048
# The product form is tried on all grids up to this size, and then for as long as it is better.
_PRODUCT_TRIAL = 256
DISCOUNT = 1.5


def least_cost(dimension: int) -> float:
    return 128 + 8 * dimension if dimension <= _MOST_VARIABLES else math.inf


def start(task: Task, look: FirstLook, target: Floats, allowance: float) -> Rule | None:
    """Grow a grid until the race can judge it by its forecast."""
    if look.cell.dimension > _MOST_VARIABLES or _is_plainly_rough(look):
        return None
    rule = SparseRule(task, look, target)
    most = min(allowance, _LONGEST_TRIAL)
    while rule.forecast(target) > 2 * allowance and 2 * rule.size <= most and rule.can_grow:
        rule.grow(2 * rule.size, target)
    return rule


def _is_plainly_rough(look: FirstLook) -> bool:
    """Whether the first look has already shown a plateau, a jump or a divergence."""
    values = np.sort(look.sample.values, axis=0)
    run = int(_PLATEAU * len(values))
    has_plateau = (values[run:] == values[:-run]).any(axis=0) & (values[0] != values[-1])
    if has_plateau.any() or not look.magnitude.any() or look.remainder.any_diverges:
        return True
    return any(event.is_jump for event in look.rare_events)


class SparseRule(Rule):
    method = "sparse"

    def __init__(self, task: Task, look: FirstLook, target: Floats) -> None:
        self._task, self._look = task, look
        d, f = look.cell.dimension, terms_of(look.cell, task.integrand)
        unit = np.where(target > 0, target, np.inf)
        self._axes = choose_axes(look.cell, d, f, unit)
        self._growth = Growth(self._axes, f, unit, look.magnitude)
        self._check = Check(task, look, self._axes, f)
        m = len(look.magnitude)
        self._most_size, self._most_count = _GRID_NUMBERS // max(d, m), _CHECK_NUMBERS // max(d, m)
        # How much smaller the residual is in the product form.
        self._gain = 1.0
        # The size of each grid that was judged, and that of its residual.
        self._history: list[tuple[int, Floats]] = []
        for size in (2 * d + 1, 4 * d + 16):
            self.grow(size, target)

    @property
    def size(self) -> int:
        return len(self._growth.grid)

    @property
    def can_grow(self) -> bool:
        return self.size < self._most_size and not self._growth.is_exhausted

    def forecast(self, target: Floats) -> float:
        size, count = self._plan(target)
        return size - self.size + count - self._check.count

    def improve(self, target: Floats) -> None:
        check, room = self._check, self._task.integrand.room
        size, count = self._plan(target)
        if math.isinf(size):
            raise Stuck("unsuited")
        if room < 16:
            raise OutOfEvaluations
        if size > self.size:
            return self.grow(int(min(size, 2 * self.size, self.size + room)), target)
        wanted = count - check.count if count > check.count else check.count
        if check.count >= self._most_count:
            raise Stuck("unsuited")
        check.extend(int(min(wanted, self.size + check.count, room)))
        return self._adopt(check.judge(self._verdict.interpolant))

    def outline(self) -> Floats:
        most = self._growth.grid.degrees.max(axis=0)
        ends = np.array(
            [(a.y[: k + 1].min(), a.y[: k + 1].max()) for a, k in zip(self._axes, most)]
        )
        return self._look.cell(np.hstack([np.diag(ends[:, 0]), np.diag(ends[:, 1])]))[0]

    def grow(self, size: int, target: Floats) -> None:
        growth = self._growth
        growth.grow(min(size, self._most_size), self._gain**DISCOUNT)

        def judged(as_product: bool) -> Verdict:
            return self._check.judge(Interpolant(growth.grid, self._axes, growth.terms, as_product))

        verdict = judged(False)
        if self._gain < 1 or self.size <= _PRODUCT_TRIAL:
            other = judged(True)
            before, after = excess(verdict.size, target), excess(other.size, target)
            self._gain = max(after / before, 1e-16) if after < before else 1.0
            verdict = other if after < before else verdict
        self._history.append((self.size, verdict.size))
        self._adopt(verdict)

    def _adopt(self, verdict: Verdict) -> None:
        self._verdict, check = verdict, self._check
        value = verdict.interpolant.integral + verdict.correction
        self.estimate = Estimate(
            value,
            np.maximum(self._look.magnitude, np.abs(value)),
            verdict.error(check.count),
            verdict.interpolant.integral_error,
            is_provisional=check.count < check.least_count,
        )

    def _order(self, target: Floats) -> float:
        """The power of the grid's size with which the residual fell over its last threefold growth."""
        earlier = [step for step in self._history if 3 * step[0] <= self.size] or self._history[:1]
        size, residual = earlier[-1]
        before, now = excess(residual, target), excess(self._verdict.size, target)
        if not (before > now > 0 and self.size > size):
            return 0.0
        return math.log(before / now) / math.log(self.size / size)

    def _plan(self, target: Floats) -> tuple[float, float]:
        """The size of the grid and the count of the check that meet the target most cheaply."""
        check, verdict = self._check, self._verdict
        target = target - verdict.interpolant.integral_error
        if not (target >= 0).all():
            return math.inf, math.inf
        steps = int(3 * math.log2(self._most_size / self.size)) if self.can_grow else 0
        growth = 2 ** (np.arange(steps + 1) / 3)
        shrink = growth ** -self._order(target)
        counts = np.maximum(
            verdict.count_needed(target, shrink), max(check.count, check.least_count)
        )
        costs = np.where(
            counts <= max(self._most_count, check.count), self.size * growth + counts, np.inf
        )
        best = int(costs.argmin())
        if math.isinf(costs[best]):
            return math.inf, math.inf
        return math.ceil(self.size * growth[best]), math.ceil(counts[best])

"""The sparse rule: each step either grows the grid or adds nodes to the check."""

import math

import numpy as np

from ..._arrays import Floats, Values
from ..._evaluation.evaluator import OutOfEvaluations
from ..._survey.pilot import Pilot
from ..._survey.record import LocalFeature
from ..rule import Estimate, Rule, Stuck, Task
from ..total import excess
from .axes import choose_axes
from .check import SMALLEST_LATTICE, Check, Verdict
from .growth import Growth
from .interpolant import Interpolant

# The nodes of the grid, and those of the check, times the number of variables, or twice that of
# outputs. This bounds the memory; past it the lattice takes over.
_MOST_NUMBERS = 2**20
# Ranking the terms in two variables takes d³ operations.
_MOST_VARIABLES = 256
# The residual of a wave or of a high polynomial does not fall until the grid resolves it. So a grid
# below this size and degree forecasts at most so many times its size, and thus goes on while other
# rules cost more.
_SMALL_GRID, _LOW_DEGREE, _PATIENCE = 1500, 16, 16
# For an analytic g the order grows with the grid: about as this power of its size, on Genz's
# smooth families in ten variables.
_ACCELERATION = 0.2
# The first grid has about so many nodes for each variable, and so many at most.
_FIRST_EACH, _MOST_FIRST = 12, 100
# The factors by which a step enlarges the grid.
_LEAST_GROWTH, _MOST_GROWTH = 1.4, 2.5


def least_cost(dimension: int) -> float:
    return 32 + 8 * dimension if dimension <= _MOST_VARIABLES else math.inf


def start(task: Task, pilot: Pilot, target: Floats, allowance: float) -> Rule | None:
    """The first grid takes a few nodes for each variable, whatever the allowance."""
    if pilot.cell.has_steps:
        return None
    has_room = _most_nodes(pilot) >= max(len(pilot.sample.values), task.min_evals)
    if pilot.cell.dimension > _MOST_VARIABLES or not has_room or _is_plainly_rough(pilot):
        return None
    return SparseRule(task, pilot, target)


def _most_nodes(pilot: Pilot) -> int:
    return _MOST_NUMBERS // max(pilot.cell.dimension, 2 * len(pilot.magnitude))


def _is_plainly_rough(pilot: Pilot) -> bool:
    """Whether the pilot has already shown a plateau, an overflow or a divergence."""
    if pilot.has_plateau or not pilot.magnitude.any() or pilot.remainder.any_diverges:
        return True
    return bool(np.isinf(pilot.wide.values).any()) or any(
        e.is_jump for e in pilot.record.events or ()
    )


class SparseRule(Rule):
    method = "sparse"
    _verdict: Verdict

    def __init__(self, task: Task, pilot: Pilot, target: Floats) -> None:
        self._task, self._pilot = task, pilot
        d, f = pilot.cell.dimension, pilot.f
        self._most = _most_nodes(pilot)
        self._size_of_g = (
            np.hypot.reduce(np.abs(pilot.sample.terms)) / len(pilot.sample.terms) ** 0.5
        )
        # Outputs are compared in units of their targets.
        self._unit = np.where(target > 0, target, np.inf)
        self._axes = choose_axes(pilot.cell, f, self._unit)
        size = int(min(_FIRST_EACH * (d + 2), _MOST_FIRST, task.evaluator.room / 2))
        self._growth = growth = Growth(self._axes, f, self._unit, pilot.magnitude, size)
        self._check = Check(task, pilot, self._axes, f)
        verdict, third = self._judge(growth.interpolants()), self._size // 3 + 1
        # The size of each grid that was judged, and that of its residual. The later terms of the
        # first tell what a third of it would have left.
        coarse = np.hypot(verdict.size, np.hypot.reduce(np.abs(growth.terms[third:]), initial=0))
        self._history = [
            (third, excess(coarse, self._unit)),
            (self._size, excess(verdict.size, self._unit)),
        ]
        if verdict.isolated.any():
            terms = growth.terms * (np.arange(self._size) <= self._size // 2)[:, None]
            form = Interpolant(growth.grid, self._axes, terms, verdict.interpolant.is_product)
            self._note_feature(verdict, self._judge([form]))
        self._adopt(verdict)

    def forecast(self, target: Floats) -> float:
        size, count = self._plan(target)
        cost = size - self._size + count - self._check.count
        return min(cost, _PATIENCE * self._size) if self._is_small else cost

    def improve(self, target: Floats) -> None:
        room, checked = self._task.evaluator.room, self._check.count
        if room < SMALLEST_LATTICE:
            raise OutOfEvaluations
        size, count = self._plan(target)
        if self._is_small and count > max(2 * self._size + checked, self._check.least_count):
            size = 2 * self._size  # its order is too uncertain to settle for a long check
        if math.isinf(size):
            raise Stuck("unsuited")
        if size > self._size:
            size = max(min(size, _MOST_GROWTH * self._size), _LEAST_GROWTH * self._size)
            return self.grow(int(min(size, self._size + room)))
        # The power of two that is nearest to what is missing.
        wanted = max(min(count - checked or checked, self._size + checked), SMALLEST_LATTICE)
        most = min(1.5 * wanted, room, self._task.vector.max_points)
        if checked >= self._most:
            raise Stuck("unsuited")
        return self._adopt(self._check.extend(self._verdict, 2 ** int(math.log2(most))))

    def surrogate(self, y: Floats) -> Values:
        """The interpolant's stand-in for g times its weight, of shape (n, m). It calls no g."""
        return self._check.approximate(self._verdict.interpolant, y)

    @property
    def residual(self) -> Values:
        """What the surrogate misses at the nodes of the check. Those of the pilot come first."""
        return self._verdict.residual

    @property
    def largest_residual(self) -> Floats:
        """At a wide probe, it is divided by the growth that is natural there."""
        return self._verdict.largest

    def grow(self, size: int) -> None:
        """Enlarge the grid to so many nodes, as far as the axes allow."""
        growth, earlier = self._growth, self._verdict
        growth.grow(min(size, self._most), earlier.interpolant.is_product)
        verdict = self._judge(growth.interpolants(), earlier)
        self._note_feature(verdict, earlier)
        self._history.append((self._size, excess(verdict.size, self._unit)))
        # Beside a singularity, a larger grid can be far worse.
        self._adopt(min(verdict, earlier, key=lambda each: excess(each.error, self._unit)))

    def outline(self) -> Floats:
        highest = self._growth.grid.degrees.max(axis=0)
        used = [axis.y[: k + 1] for axis, k in zip(self._axes.each, highest, strict=True)]
        ends = [np.diag([extreme(y) for y in used]) for extreme in (np.min, np.max)]
        return self._pilot.cell(np.hstack([*ends, self._pilot.sample.y]))[0]

    @property
    def _size(self) -> int:
        return len(self._growth.grid)

    @property
    def _can_grow(self) -> bool:
        return self._size < self._most and not self._growth.is_exhausted

    @property
    def _is_small(self) -> bool:
        is_low = self._growth.grid.halves.count <= _LOW_DEGREE
        # The residual of a wave is about as large as g, and that of a peak is larger.
        is_even = bool((self._verdict.size <= 2 * self._size_of_g).all())
        is_cheap = self._size < _SMALL_GRID and self._task.evaluator.cost == 1
        return is_cheap and is_low and is_even and self._can_grow

    def _judge(self, forms: list[Interpolant], earlier: Verdict | None = None) -> Verdict:
        verdicts = self._check.judge(forms, self._growth.envelope(self._check.probes), earlier)
        return min(verdicts, key=lambda verdict: excess(verdict.size, self._unit))

    def _note_feature(self, verdict: Verdict, earlier: Verdict) -> None:
        """Other rules must answer for a local feature that the check has met."""
        known = self._pilot.record.local_features
        height = np.where(verdict.is_steady(earlier), verdict.isolated, 0)
        if (height > 2 * np.max([each.height for each in known], axis=0, initial=0)).any():
            is_at_node = (2 * np.abs(verdict.residual).max(axis=0) >= height).all()
            point = self._check.worst_point(verdict) if is_at_node else None
            known.append(LocalFeature(height, self._check.count, point))

    def _adopt(self, verdict: Verdict) -> None:
        value = verdict.interpolant.integral + verdict.correction
        if not np.isfinite([value, verdict.error]).all():
            raise Stuck("unsuited")
        self._verdict, self.misfit, self.nodes = verdict, verdict.far, self._check.count
        self.heaviest = self._check.worst_point(verdict)
        self.estimate = Estimate(
            value,
            np.maximum(self._pilot.magnitude, np.abs(value)),
            verdict.error,
            verdict.interpolant.integral_error,
            is_provisional=self._check.count < self._check.least_count,
        )

    def _order(self) -> float:
        """The power of the grid's size with which the residual fell, as the grid last trebled."""
        earlier = [step for step in self._history if 3 * step[0] <= self._size] or self._history[:1]
        (size, before), now = earlier[-1], self._history[-1][1]
        if not (before > now > 0 and self._size > size):
            return 0.0
        return math.log(before / now) / math.log(self._size / size)

    def _plan(self, target: Floats) -> tuple[float, float]:
        """The size of the grid and the count of the check that meet the target most cheaply."""
        check, verdict = self._check, self._verdict
        target = target - verdict.interpolant.integral_error
        steps = math.ceil(3 * math.log2(self._most / self._size)) if self._can_grow else 0
        sizes = np.minimum(
            self._size * 2 ** (np.arange(steps + 1) / 3), max(self._most, self._size)
        )
        # The order was measured halfway through the last trebling.
        rise = (math.sqrt(3) * sizes / self._size) ** _ACCELERATION
        shrink = np.exp(-self._order() * (rise - rise[0]) / _ACCELERATION)
        counts = np.maximum(
            verdict.count_needed(target, shrink), max(check.count, check.least_count)
        )
        costs = np.where(counts <= max(self._most, check.count), sizes + counts, np.inf)
        best = int(costs.argmin())
        if math.isinf(costs[best]) or (target < 0).any():
            return math.inf, math.inf
        return math.ceil(sizes[best]), math.ceil(counts[best])

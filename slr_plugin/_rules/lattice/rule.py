"""Randomly shifted copies of one scaled lattice, refined without repeating an evaluation."""

import math
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from ..._arrays import Floats, Values
from ..._evaluation.evaluator import OutOfEvaluations
from ..._measures.cells import FramedCell
from ..._scaling import Box, Graded
from ..._survey.sample import log_normal_density
from ..._survey.tails import Remainder
from ..._survey.walks import look_for_divergence
from ..rule import Estimate, Rule, State, Stuck, Task
from ..total import excess
from .errors import measured_order, shifted_error, spreads, truncation_error
from .layouts import outline, widened
from .nodes import COSETS, Layout, Nodes, varied
from .stored import Progress, stored_form
from .sums import Sums, sum_lattice
from .unmet import HITS, Unmet

# Fewer copies leave their spread too uncertain, and more waste the order of the lattice.
FIRST_N, COPIES = 64, 4
FIRST_COST = COPIES * FIRST_N
_MOST_COPIES = 16
# Further copies must promise this much more than is needed, since the spread is itself uncertain.
_MARGIN = 1.05
# So many take a graded rule past the range of floats.
_MOST_WIDENINGS = 24
# This keeps a resumed run from diagnosing g at the same points again.
_NUDGE = 1e-6
# A graded rule widens for few evaluations, so it does once truncation takes this share of the
# target. A box starts again, and waits for longer.
_GRADED_LEAK, _BOX_LEAK = 0.15, 0.5
# Nodes on which the copies must agree to rounding before that is believed.
_EXACT_AFTER, _ROUNDING = 2**13, 1e-13
# Monte Carlo has the order 1/2, and no lattice was seen to do worse than this for long.
_LEAST_ORDER = 0.6
# For so many of `min_evals`, which is qmcpy's default, a graded rule does not make up for its nodes
# being thinner on the bulk. The plain rule pays in full, and must agree with it.
_UNTHINNED = 1024
# Grading up to so many axes gives a smooth g about this order.
_FEW, _HIGH_ORDER = 6, 3.5
# A kink leaves about this one. Expecting it after an unlucky step saves 5% on rough products.
_KINKED_ORDER = 1.5


@dataclass
class LatticeRule(Rule):
    """Make one with `lay`."""

    task: Task
    layout: Layout
    progress: Progress
    # What the surveys found, and the nodes cannot show.
    unmet: Unmet = field(default_factory=Unmet)
    remainder: Remainder = field(default_factory=Remainder)
    density_error: float = 0.0

    def __post_init__(self) -> None:
        self.method = "box" if isinstance(self.layout.scaling, Box) else "graded"
        self._adopt(self.progress)

    @classmethod
    def lay(
        cls,
        task: Task,
        layout: Layout,
        n: int = FIRST_N,
        on_nodes: Callable[[Nodes, Values], None] | None = None,
    ) -> "LatticeRule":
        """Evaluate g on the first copies, of n points each."""
        shifts = task.rng.random((COPIES, len(layout.z)))
        # The tent map is its own reflection.
        is_reflected = isinstance(layout.scaling, Box) or layout.scaling.graded > 1
        copies = varied(shifts, 0, is_reflected)
        sums = sum_lattice(layout, task.evaluator, n, copies, on_nodes=on_nodes)
        return cls(task, layout, Progress(n, shifts, sums, 0, is_reflected))

    @property
    def nodes(self) -> int:
        return len(self.progress.shifts) * self.progress.n

    def forecast(self, target: Floats) -> float:
        if not self.estimate.magnitude.any():
            return math.inf
        shortfall = excess(self._spread_error, target)
        needed = self.nodes * min(max(shortfall, 1), 1e30) ** (1 / self._order)
        needed = max(needed, self._least_nodes)
        while (self._missable(needed) > target).any() and needed < 1e30:
            needed *= 2
        is_met = needed == self.nodes and excess(self.estimate.reducible, target) <= 1
        return 0.0 if is_met else max(needed - self.nodes, self.progress.n)

    def improve(self, target: Floats) -> None:
        estimate, (copies, d) = self.estimate, self.progress.shifts.shape
        leak, shortfall = excess(estimate.truncation, target), excess(estimate.cubature, target)
        if self._is_leaking(leak):
            if self.progress.widenings < _MOST_WIDENINGS:
                return self._widen()
            if leak > max(shortfall, 1):
                raise Stuck("tail")
        shortfall /= max(1 - leak, 0.1)
        # The number of nodes inside the truncation radius is random, and a step cut short is lost.
        inside = self.progress.sums.evaluated
        doubling = min(self.nodes, inside + 6 * math.sqrt(inside) + 1)
        affordable = int(min(copies * self.task.evaluator.room / doubling, copies))
        if not affordable:
            raise OutOfEvaluations
        # A near miss is closed more cheaply by further copies, and they use up a budget too.
        extra = min(self._copies_to_close(shortfall), affordable)
        if extra < copies:
            return self._add_copies(self.task.rng.random((extra, d)))
        if 2 * self.progress.n > self.task.vector.max_points:
            raise Stuck("vector")
        self._double()

    def outline(self) -> Floats:
        return outline(self.layout)

    def state(self) -> State | None:
        return stored_form(self.layout, self.progress, self.unmet, self.remainder)

    def diagnose(self) -> Remainder:
        cell, y = self.layout.cell, self.progress.sums.heaviest
        if y is None or not isinstance(cell, FramedCell):
            return Remainder()
        y = cell.unturned(y[:, None])[:, 0] + _NUDGE * self.task.rng.standard_normal(len(y))
        return look_for_divergence(cell.inner, self.task.evaluator, y)

    def _is_leaking(self, leak: float) -> bool:
        if self.method == "graded":
            return leak > _GRADED_LEAK
        # The shells of a box mean little until its centre is resolved.
        is_resolved = (self.estimate.cubature <= self.estimate.magnitude / 3).all()
        return leak > _BOX_LEAK and bool(is_resolved)

    def _copies_to_close(self, shortfall: float) -> int:
        """The further copies that would meet the target, or as many as there are if none would."""
        copies = len(self.progress.shifts)
        growth = (_MARGIN * min(shortfall, 2)) ** 2 if shortfall > 1 else 0
        needed = math.ceil(copies * max(growth, self._least_nodes / self.nodes))
        return needed - copies if copies < needed <= _MOST_COPIES else copies

    def _sum(
        self, layout: Layout, shifts: Floats, earlier: int = 0, inside: float = -math.inf
    ) -> Sums:
        copies = varied(shifts, earlier, self.progress.is_reflected)
        return sum_lattice(layout, self.task.evaluator, self.progress.n, copies, inside)

    def _add_copies(self, shifts: Floats) -> None:
        old = self.progress
        new = self._sum(self.layout, shifts, len(old.shifts))
        cosets = np.concatenate([old.sums.cosets, new.cosets + 0 * old.sums.cosets[:1]])
        shifts = np.concatenate([old.shifts, shifts])
        self._adopt(replace(old, shifts=shifts, sums=old.sums.joined(new, cosets)))

    def _double(self) -> None:
        old = self.progress
        # The odd points of the next lattice are this lattice, moved by z/2n.
        new = self._sum(self.layout, old.shifts + self.layout.z % (2 * old.n) / (2 * old.n))
        halves = [c[:, : COSETS // 2] + c[:, COSETS // 2 :] for c in (old.sums.cosets, new.cosets)]
        cosets = np.stack(np.broadcast_arrays(*halves), axis=2).reshape(len(old.shifts), COSETS, -1)
        self._adopt(replace(old, n=2 * old.n, sums=old.sums.joined(new, cosets)))

    def _widen(self) -> None:
        old, layout = self.progress, widened(self.layout)
        if self.method == "box":
            sums = self._sum(layout, old.shifts)  # a wider box moves every node
        else:
            ring = self._sum(layout, old.shifts, inside=self.layout.shells[2])
            sums = replace(old.sums.joined(ring, old.sums.cosets + ring.cosets), shells=ring.shells)
        self.layout = layout
        self._adopt(replace(old, sums=sums, widenings=old.widenings + 1))

    def _adopt(self, progress: Progress) -> None:
        self.progress, sums = progress, progress.sums
        self._magnitude = sums.magnitude / self.nodes
        is_mild = isinstance(self.layout.scaling, Graded) and self.layout.scaling.is_mild
        sigma = spreads(sums.cosets, progress.n)
        self._spread_error = shifted_error(sigma, len(progress.shifts), is_mild)
        self._order = self._expected_order(measured_order(sigma))
        self.estimate = Estimate(
            sums.cosets.sum(axis=(0, 1)) / self.nodes,
            self._magnitude,
            np.maximum(self._spread_error, self._missable(self.nodes)),
            truncation_error(sums.shells / self.nodes),
            self.remainder + sums.remainder(self.nodes),
            self.density_error,
            is_provisional=self.nodes < self._least_nodes,
        )

    def _missable(self, nodes: float) -> Floats:
        """What so many nodes could all miss, however well their copies agree."""
        error = self.unmet.error(nodes)
        if math.isfinite(self.layout.shells[2]) or nodes >= _EXACT_AFTER:
            return error
        # Unweighted nodes that all agree cannot rule out an event of probability HITS/nodes.
        is_exact = np.maximum(self._spread_error, error) < _ROUNDING * self._magnitude
        return np.where(is_exact, HITS * self._magnitude / nodes, error)

    @cached_property
    def _least_nodes(self) -> float:
        """So many put as many nodes on the bulk of the measure as `min_evals` plain ones would."""
        scaling, origin = self.layout.scaling, np.zeros((len(self.layout.z), 1))
        if not self.task.min_evals:
            return 0.0
        if isinstance(scaling, Box):
            log_thinning = self.layout.cell(origin)[1] + scaling.log_volume
            log_thinning *= self.task.has_density
        else:
            log_thinning = log_normal_density(origin) - scaling.log_density(origin)
        thinning, asked = max(round(float(np.exp(log_thinning[0])), 6), 1), self.task.min_evals
        return asked + (thinning - 1) * max(asked - _UNTHINNED * (self.method != "box"), 0)

    def _expected_order(self, measured: float) -> float:
        """The order to expect: halfway between the one so far and the usual one."""
        scaling, n = self.layout.scaling, self.progress.n
        usual = max(measured, _KINKED_ORDER) if isinstance(scaling, Graded) else measured
        if isinstance(scaling, Graded) and (scaling.is_mild or scaling.graded > _FEW):
            usual = 1.0
        elif isinstance(scaling, Graded) and n <= FIRST_N << scaling.graded:
            usual = _HIGH_ORDER  # which shows only once the weights are resolved
        return max((measured + usual) / 2, _LEAST_ORDER)

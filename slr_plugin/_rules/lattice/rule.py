"""Randomly shifted copies of one scaled lattice, refined without repeating an evaluation."""

import math
from dataclasses import replace
from functools import cached_property

import numpy as np

from ..._arrays import Floats
from ..._evaluation.evaluator import OutOfEvaluations
from ..._measures.cells import NormalCell, log_normal_density
from ..._scaling import Box, Graded
from ..._survey.tails import Remainder
from ..._survey.walks import look_for_divergence
from ..rule import Estimate, Rule, Stuck, Task
from ..total import excess
from .errors import measured_order, shifted_error, spreads, truncation_error
from .layouts import outline, widened
from .nodes import COSETS, Layout, node_blocks, random_shifts, varied
from .sums import Sums

# Fewer copies leave their spread too uncertain, and more waste the order of the lattice.
FIRST_N, COPIES = 64, 4
FIRST_COST = COPIES * FIRST_N
_MOST_COPIES = 16
# Further copies must promise this much more than is needed, since the spread is itself uncertain.
_MARGIN = 1.05
# So many take a graded rule past the range of floats.
_MOST_WIDENINGS = 24
# One step multiplies the nodes by at most this, and stays this far short of a hopeful forecast.
_MOST_GROWTH, _SHORT = 8, 1.5
# So many coordinates of nodes that call no g take well under a second, and cost no budget.
_FREE_NUMBERS = 2**23
# Lattices of more points read their quantiles from tables.
_LONG = 2**11
# A graded rule widens for few evaluations, so it does once truncation takes this share of the
# target. A box starts again, and waits for longer.
_GRADED_LEAK, _BOX_LEAK = 0.15, 0.5
# A region on which so many nodes are expected is missed less than once in a hundred runs.
HITS = 5
# Points, or lines, on which the copies must agree to rounding before that is believed.
_EXACT_AFTER, _EXACT_AFTER_LINES, _ROUNDING = 2**13, 2**8, 1e-13
# Monte Carlo has the order 1/2, and no lattice was seen to do worse than this for long.
_LEAST_ORDER = 0.6
# For so many of `min_evals`, which is qmcpy's default, a graded rule does not make up for its nodes
# being thinner on the bulk. The plain rule pays in full, and must agree with it.
_UNTHINNED = 1024
# A mild rule has about this order. Its measured one is mostly noise, and gets only this weight.
_MILD_ORDER, _MEASURED = 0.9, 0.25
# Grading more axes than this gives no high order at any n within reach.
_FEW = 6
# A kink leaves about this order. Expecting it keeps a rule in the race after an unlucky step.
_KINKED_ORDER = 1.5


def first_size(task: Task) -> int:
    """Points that are themselves integrals are dear, and each of them sees much of g."""
    return FIRST_N if task.evaluator.cost == 1 else FIRST_N // 2


class LatticeRule(Rule):
    """Copies of an n-point lattice. Given `sums` are those of g on them."""

    def __init__(
        self, task: Task, layout: Layout, n: int, shifts: Floats, sums: Sums | None = None
    ) -> None:
        self.task, self.layout, self.n, self._shifts = task, layout, n, shifts
        self.coverage = layout.scaling if isinstance(layout.scaling, Graded) else None
        self.method = "box" if self.coverage is None else "graded"
        self.widenings, self._remainder, self._density_error = 0, Remainder(), 0.0
        # Whether g is known to have a kink or a jump.
        self.is_rough = False
        self._adopt(sums or self._sum(Sums(len(shifts)), layout, shifts, np.arange(len(shifts))))

    @classmethod
    def lay(cls, task: Task, layout: Layout) -> "LatticeRule":
        """Evaluate g on the first copies."""
        return cls(task, layout, first_size(task), random_shifts(task.rng, COPIES, len(layout.z)))

    def leaving(self, remainder: Remainder, density_error: float = 0.0) -> "LatticeRule":
        """Tell it of what lies beyond its reach."""
        self._remainder, self._density_error = remainder, density_error
        total = remainder + self.estimate.remainder
        self.estimate = replace(self.estimate, remainder=total, density_error=density_error)
        return self

    def forecast(self, target: Floats) -> float:
        if not self.estimate.magnitude.any():
            return math.inf
        shortfall = excess(self._spread_error, target)
        needed = self.nodes * min(max(shortfall, 1), 1e30) ** (1 / self._order)
        needed = max(needed, self._least_nodes)
        while (self._missable(needed) > target).any():
            needed *= 2
        is_met = needed == self.nodes and excess(self.estimate.reducible, target) <= 1
        return 0.0 if is_met else max(needed - self.nodes, self.n)

    def improve(self, target: Floats) -> None:
        estimate, (copies, d) = self.estimate, self._shifts.shape
        leak, shortfall = excess(estimate.truncation, target), excess(estimate.cubature, target)
        if self._is_leaking(leak):
            if self.widenings < _MOST_WIDENINGS:
                return self._widen()
            if leak > max(shortfall, 1):
                raise Stuck("tail")
        shortfall /= max(1 - leak, 0.1)
        # The number of nodes inside the truncation radius is random, and a step cut short is lost.
        inside = self._sums.evaluated
        # Nodes outside call no g, but are not free: in 25 variables a box has hardly any others.
        outside = max(self.nodes - inside - _FREE_NUMBERS / d, 0)
        doubling = min(inside + 6 * math.sqrt(inside) + 1 + outside / 4, self.nodes)
        doublings = max(self.task.evaluator.room - outside / 4, 0) / doubling
        affordable = int(copies * min(doublings, 1))
        if not affordable:
            raise OutOfEvaluations
        # A near miss is closed more cheaply by further copies, and they use up a budget too.
        extra = min(self._copies_to_close(shortfall), affordable)
        if extra < copies:
            return self._add_copies(random_shifts(self.task.rng, extra, d))
        if 2 * self.n > self.task.vector.max_points:
            raise Stuck("vector")
        # Few large steps take less time than many small ones, and fewer rounds of a cluster.
        wanted = min(shortfall, 1e30) ** (1 / max(self._order, 1.2)) / _SHORT
        wanted = min(wanted, 1 + self.forecast(target) / self.nodes)
        last = _LONG if self.n < _LONG else self.task.vector.max_points
        most = min(_MOST_GROWTH, 1 + doublings / 2, min(last, self.task.vector.max_points) / self.n)
        self._multiply(2 ** int(math.log2(max(min(wanted, most), 2))))

    def outline(self) -> Floats:
        return outline(self.layout)

    def diagnose(self) -> Remainder:
        cell, y = self.layout.cell, self._sums.heaviest
        if y is None or self.coverage is None or not isinstance(cell, NormalCell):
            return Remainder()
        return look_for_divergence(cell, self.task.evaluator, y)

    def _is_leaking(self, leak: float) -> bool:
        if self.method == "graded":
            return leak > _GRADED_LEAK
        # The shells of a box mean little until its centre is resolved.
        is_resolved = (self.estimate.cubature <= self.estimate.magnitude / 3).all()
        return leak > _BOX_LEAK and bool(is_resolved)

    def _copies_to_close(self, shortfall: float) -> int:
        """The further copies that would meet the target, or as many as there are if none would."""
        copies = len(self._shifts)
        growth = (_MARGIN * min(shortfall, 2)) ** 2 if shortfall > 1 else 0
        needed = math.ceil(copies * max(growth, self._least_nodes / self.nodes))
        return needed - copies if copies < needed <= _MOST_COPIES else copies

    def _sum(
        self,
        sums: Sums,
        layout: Layout,
        shifts: Floats,
        index: np.ndarray,
        inside: float = -math.inf,
        is_long: bool = False,
    ) -> Sums:
        """Add the nodes beyond the depth `inside`. `index` tells which copy a shift belongs to."""
        evaluator, copies = self.task.evaluator, varied(layout.scaling, shifts, index)
        # While the size of g's output is unknown, blocks are kept small.
        size = evaluator.block_size(len(layout.z)) if evaluator.shape is not None else 1024
        blocks = node_blocks(layout, self.n, copies, size, inside, is_long or self.n > _LONG)
        return sums.add_all(blocks, evaluator, len(copies) * self.n)

    def _add_copies(self, shifts: Floats) -> None:
        old, index = self._sums, len(self._shifts) + np.arange(len(shifts))
        new = self._sum(old.continued(len(shifts)), self.layout, shifts, index)
        new.cosets = np.concatenate([old.cosets + 0 * new.cosets[:1], new.cosets])
        self._shifts = np.concatenate([self._shifts, shifts])
        self._adopt(new)

    def _multiply(self, factor: int) -> None:
        """Point factor·i + r of the larger lattice is this one's point i plus r·z/(factor·n)."""
        old, n, (copies, d) = self._sums, factor * self.n, self._shifts.shape
        moves = np.arange(1, factor)[:, None, None] * (self.layout.z % n) % n / n
        shifts = (self._shifts + moves).reshape(-1, d)
        index = np.tile(np.arange(copies), factor - 1)
        new = self._sum(old.continued(len(shifts)), self.layout, shifts, index, is_long=n > _LONG)
        cosets = np.concatenate([old.cosets + 0 * new.cosets[:1], new.cosets])
        cosets = cosets.reshape(factor, copies, factor, COSETS // factor, -1).sum(axis=2)
        self.n, new.cosets = n, cosets.transpose(1, 2, 0, 3).reshape(copies, COSETS, -1)
        self._adopt(new)

    def _widen(self) -> None:
        old, layout, index = self._sums, widened(self.layout), np.arange(len(self._shifts))
        if self.method == "box":  # a wider box moves every node
            new = self._sum(Sums(len(index)), layout, self._shifts, index)
        else:
            new = old.continued(len(index))
            new.cosets, new.outer = old.cosets, 0 * old.outer
            self._sum(new, layout, self._shifts, index, inside=self.layout.shells[2])
        self.layout, self.widenings = layout, self.widenings + 1
        self._adopt(new)

    def _adopt(self, sums: Sums) -> None:
        self._sums, self.nodes, self.heaviest = sums, len(self._shifts) * self.n, sums.heaviest
        self._magnitude = sums.magnitude / self.nodes
        is_mild = self.coverage is not None and self.coverage.is_mild
        sigma = spreads(sums.cosets, self.n)
        self._spread_error = shifted_error(sigma, len(self._shifts), is_mild)
        self._measured_order = measured_order(sigma)
        is_plain, lost = self.layout.scaling.is_plain, sums.remainder(self.nodes)
        self.estimate = Estimate(
            sums.cosets.sum(axis=(0, 1)) / self.nodes,
            self._magnitude,
            np.maximum(self._spread_error, self._missable(self.nodes)),
            0.0 if is_plain else truncation_error(sums.shells / self.nodes),
            self._remainder if lost.point is None else self._remainder + lost,
            self._density_error,
            is_provisional=self.nodes < self._least_nodes,
        )

    def _missable(self, nodes: float) -> Floats | float:
        """Unweighted nodes that all agree cannot rule out an event of probability HITS/nodes."""
        enough = _EXACT_AFTER if self.task.evaluator.cost == 1 else _EXACT_AFTER_LINES
        # However many they are, all copies can have equally many beyond a step.
        if not self.layout.scaling.is_plain or (nodes >= enough and not self.is_rough):
            return 0.0
        return (self._spread_error < _ROUNDING * self._magnitude) * HITS * self._magnitude / nodes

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

    @property
    def _order(self) -> float:
        """The order to expect: between the one so far and the usual one."""
        scaling, order = self.coverage, self._measured_order
        if scaling is not None and (scaling.is_mild or scaling.graded > _FEW):
            order = _MEASURED * order + (1 - _MEASURED) * _MILD_ORDER
        elif scaling is not None and self.n <= 2 * FIRST_N << scaling.graded and not self.is_rough:
            # The order that the faces allow shows only once the weights are resolved.
            order = (order + scaling.stretch**2) / 2
        elif scaling is not None:
            order = (order + max(order, _KINKED_ORDER)) / 2
        return max(order, _LEAST_ORDER)

"""Randomly shifted copies of one scaled lattice, refined without repeating an evaluation."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from ..._arrays import Floats
from ..._evaluation.integrand import Integrand
from ..._measures.cells import FramedCell
from ..._measures.polar import PolarCell
from ..._scaling import Box, Graded
from ..._survey.blind_spots import BlindSpots
from ..run import Run
from .errors import has_low_order, safety, shifted_error, truncation_error
from .nodes import COSETS, Copies, Layout
from .sums import Sums, sum_lattice

FIRST_N = 64
# Each of the two outer shells of a graded rule is this thick, in units of |v|²/2.
_SHELL = 2.0
_MOST_COPIES = 16
# Nodes on which g must be constant before it is believed to be so.
_CONSTANT_AFTER = 2**17


def graded_shells(wall: float) -> tuple[float, float, float]:
    thickness = max(_SHELL, wall / 10) if math.isfinite(wall) else 0.0
    return wall - 2 * thickness, wall - thickness, wall


@dataclass
class LatticeRun(Run):
    layout: Layout
    n: int
    copies: int = 4
    shifts: Floats = field(init=False)
    sums: Sums = field(init=False)
    blind_spots: BlindSpots = field(default_factory=BlindSpots, init=False)
    widenings: int = field(default=0, init=False)
    # The cubature error as the copies show it, without any floor.
    spread_error: Floats = field(init=False)
    # Ways to lay other rules on the same cell, should this one prove costly.
    rivals: Sequence[Callable[[], "LatticeRun"]] = field(default=(), init=False)

    @property
    def likely_cost(self) -> int:
        # The number of nodes inside the wall is random, and a step cut short is wasted.
        inside = self.sums.evaluated
        return min(self.copies * self.n, inside + math.ceil(6 * math.sqrt(inside)))

    @property
    def _has_many_modes(self) -> bool:
        scaling = self.layout.scaling
        if not isinstance(scaling, Graded):
            return False
        if scaling.is_mild and len(self.layout.z) >= 8:
            # Under heavy tails the few outermost nodes decide the error, and skew it.
            return not self._has_heavy_tails
        return scaling.graded > 1 and self.n >= 512 and has_low_order(self.sums.cosets, self.n)

    @cached_property
    def _has_heavy_tails(self) -> bool:
        """Whether x goes on over four times as far by 6σ as by 3σ. An exponential does three."""
        cell = self.layout.cell
        if isinstance(cell, FramedCell) and isinstance(cell.inner, PolarCell):
            return False
        x = cell(np.tile([0.0, -3, 3, -6, 6], (len(self.layout.z), 1)))[0]
        reach = np.abs(x - x[:, :1])
        return bool((reach[:, 3:].max(axis=1) > 4 * reach[:, 1:3].max(axis=1)).any())

    def start(self, integrand: Integrand, rng: np.random.Generator) -> None:
        self.shifts = rng.random((self.copies, len(self.layout.z)))
        self._adopt(sum_lattice(self.layout, integrand, self.n, dilated(self.shifts)))

    def refine(self, integrand: Integrand, rng: np.random.Generator, shortfall: float) -> None:
        have = len(self.shifts)
        # A near miss is closed more cheaply by further shifts than by doubling.
        counts = range(have + 1, min(2 * have, _MOST_COPIES) + 1)
        many_modes = self._has_many_modes
        factors = {count: safety(count, many_modes) for count in (have, *counts)}
        enough = [count for count in counts if 1.05 * shortfall * factors[count] < factors[have]]
        if enough and shortfall > 1:
            self._add_shifts(integrand, rng.random((enough[0] - have, len(self.layout.z))))
        else:
            self.double(integrand)

    def _add_shifts(self, integrand: Integrand, shifts: Floats) -> None:
        new = sum_lattice(self.layout, integrand, self.n, dilated(shifts, self.copies))
        cosets = np.concatenate([self.sums.cosets, new.cosets + 0 * self.sums.cosets[:1]])
        self.shifts = np.concatenate([self.shifts, shifts])
        self.copies = len(self.shifts)
        self._adopt(replace(_total(self.sums, new), cosets=cosets))

    def double(self, integrand: Integrand) -> None:
        # The odd points of the next lattice are this lattice, moved by z/2n.
        offset = self.layout.z % (2 * self.n) / (2 * self.n)
        new = sum_lattice(self.layout, integrand, self.n, dilated(self.shifts + offset))
        halves = [c[:, : COSETS // 2] + c[:, COSETS // 2 :] for c in (self.sums.cosets, new.cosets)]
        cosets = np.stack(np.broadcast_arrays(*halves), axis=2).reshape(self.copies, COSETS, -1)
        self.n *= 2
        self._adopt(replace(_total(self.sums, new), cosets=cosets))

    def widen(self, integrand: Integrand) -> None:
        scaling, wall = self.layout.scaling, self.layout.shells[2]
        if isinstance(scaling, Box):
            # A wider box moves every node, so the sums start again.
            growth = max(1.3, 1 / self.layout.shells[0])
            layout = replace(self.layout, scaling=Box(growth * scaling.half_width))
            layout = replace(layout, floor=2 * layout.floor)
            sums = sum_lattice(layout, integrand, self.n, dilated(self.shifts))
        else:
            # Graded nodes stay put: only those between the old wall and the new one are called.
            layout = replace(self.layout, shells=graded_shells(max(1.25 * wall, wall + 2 * _SHELL)))
            ring = sum_lattice(layout, integrand, self.n, dilated(self.shifts), inside=wall)
            sums = _total(self.sums, ring)
            sums = replace(sums, cosets=self.sums.cosets + ring.cosets, shells=ring.shells)
        self.layout = layout
        self.widenings += 1
        self._adopt(sums)

    def _adopt(self, sums: Sums) -> None:
        count = self.copies * self.n
        self.sums = sums
        self.estimate = sums.cosets.sum(axis=(0, 1)) / count
        self.magnitude = sums.magnitude / count
        self.spread_error = shifted_error(sums.cosets, self.n, self._has_many_modes)
        self.cubature = np.maximum(self.spread_error, self.hidden_error(count))
        self.truncation = truncation_error(sums.shells / count) + sums.dropped / count

    def hidden_error(self, nodes: float) -> Floats:
        """What so many nodes could all miss, however well their copies agree."""
        error = self.blind_spots.error(nodes)
        if math.isfinite(self.layout.shells[2]) or nodes >= _CONSTANT_AFTER:
            return error
        # Unweighted nodes that all agree cannot rule out an event of probability 5/nodes.
        is_flat = np.maximum(self.spread_error, error) < 1e-13 * self.magnitude
        return np.where(is_flat, 5 * self.magnitude / nodes, error)

    def outline(self) -> Floats:
        return outline(self.layout)


def dilated(shifts: Floats, earlier: int = 0) -> Copies:
    """Give each copy its own slight dilation.

    Between two jumps of g, equal lattices hold one of two numbers of nodes whatever their shifts,
    and so can all agree on a wrong value. Unequal ones cannot.
    """
    index = earlier + np.arange(len(shifts))
    return Copies(shifts, 1 + 0.04 * (index * (math.sqrt(5) - 1) / 2 % 1))


def _total(old: Sums, new: Sums) -> Sums:
    return Sums(
        old.cosets,
        old.magnitude + new.magnitude,
        old.shells + new.shells,
        old.dropped + new.dropped,
        old.evaluated + new.evaluated,
        old.heaviest if new.heaviest is None else new.heaviest,
    )


def outline(layout: Layout) -> Floats:
    """The points x at which the axes of y leave the rule."""
    scaling = layout.scaling
    if isinstance(scaling, Graded):
        reach = np.full(len(layout.z), 8.3)  # the normal quantile of the last float below 1
        reach[scaling.head] = math.sqrt(2 * layout.shells[2])
        lower = np.minimum(scaling.centre - scaling.width * reach, -reach)
        upper = np.maximum(scaling.centre + scaling.width * reach, reach)
    else:
        lower, upper = -scaling.half_width, scaling.half_width
    axes = np.eye(len(lower))[:, :64] if len(lower) <= 64 else np.ones((len(lower), 1))
    y = np.hstack([lower[:, None] * axes, upper[:, None] * axes])
    if isinstance(layout.cell, FramedCell) and isinstance(layout.cell.inner, PolarCell):
        y[0] = upper[0]
    return layout.cell(y)[0]

"""Line sampling: the probability beyond the roots, on a lattice of lines through each mode."""

import math
from collections.abc import Sequence

import numpy as np
from scipy import special

from .._arrays import Floats, Indices
from .lattices import COPIES, HITS, new_groups, normal_nodes, powers_of_two, spread
from .roots import END, Profiled, Profiles
from .sample import Margin, Mode

# The shares of the tolerance for the places of the roots, and for the mass beyond the scans.
_FOR_ROOTS, _FOR_REACH = 0.15, 0.02
# The most between the nodes of a scan. For a mode further out, it starts one step before that.
_STEP = 1.75
# The width of the normal distribution from which each line's witness is drawn.
_WITNESS_WIDTH = 1.3
# Modes at a smaller angle share their lines.
_PARALLEL = 0.8
# The lines to begin with, and about what they cost.
_FIRST_LINES, FIRST_COST = 256, 1500
# The numbers in memory at most, and those that a node takes beside its scores.
_MOST_NUMBERS, _EACH_NODE = 6 * 10**6, 20


class Bundle:
    """Lines along the modes. Each mode has the cone in which its tangent plane is the deepest.

    A scan can miss a part of the tail. So each line has a witness, a random node that its profile
    does not know. Where the two disagree the witness corrects the sum, which leaves it unbiased.
    """

    def __init__(self, margin: Margin, modes: Sequence[Mode], reach: float) -> None:
        self._margin, self._reach, self.cost = margin, reach, 0
        self._directions = np.array([mode.direction for mode in modes])
        self._betas = np.array([mode.distance for mode in modes])
        self.profiles = Profiles(lambda line, s: self._run(line, s)[0], reach)
        self._feet, self._owners = np.empty((margin.dimension, 0)), np.empty(0, np.intp)
        # For each: its place, the margin there, and the weights of the measure and of the draw.
        self._witnesses = np.empty((4, 0))

    def add(self, feet: Floats, owners: Indices, draws: Floats) -> None:
        """Lines through `feet` along the modes `owners`. `draws` are standard normal."""
        lines, starts = len(self._owners) + np.arange(len(owners)), self._cone_starts(feet, owners)
        self._feet, self._owners = np.hstack([self._feet, feet]), np.r_[self._owners, owners]
        s, found = self._betas[owners].clip(0) + _WITNESS_WIDTH * draws, np.zeros((2, len(lines)))
        found[:, s > starts] = self._run(lines[s > starts], s[s > starts])
        self.profiles.extend(starts, self._scans()[owners])
        weights = _WITNESS_WIDTH * np.exp(0.5 * (draws * draws - s * s)) * (s > starts)
        self._witnesses = np.hstack([self._witnesses, [s, *found, weights]])
        self._expected = self.profiles.at(self._witnesses[0])

    def refine(self, t: Floats, shares: Floats, allowed: float) -> bool:
        try:
            return self.profiles.refine(t, shares, _FOR_ROOTS * allowed)
        finally:
            self._expected = self.profiles.at(self._witnesses[0])

    def terms(self, t: float) -> tuple[Floats, Floats]:
        """Each line's probability, and its witness's correction."""
        _, values, ratios, weights = self._witnesses
        return self.profiles.masses(t), weights * (ratios * (values <= t) - (self._expected <= t))

    def _run(self, line: Indices, s: Floats) -> tuple[Floats, Floats]:
        found = self._margin(self._feet[:, line] + self._directions[self._owners[line]].T * s)
        self.cost += len(s)
        return found

    def _cone_starts(self, feet: Floats, owners: Indices) -> Floats:
        depths = self._directions @ feet - self._betas[:, None] + self._betas[owners]
        crossings = depths / (1 - (self._directions @ self._directions.T)[:, owners])
        crossings[owners, np.arange(len(owners))] = -END
        return crossings.max(axis=0).clip(max=END - 1)

    def _scans(self) -> Floats:
        """A row for each mode, in which the last node is repeated to fill it."""
        firsts = np.minimum(self._betas, self._reach) - _STEP
        firsts = np.where(self._betas > _STEP, firsts, -self._reach)[:, None]
        steps = np.ceil((self._reach - firsts) / _STEP).clip(2)
        return firsts + (self._reach - firsts) * (np.arange(steps.max() + 1) / steps).clip(max=1)


class Lines(Profiled):
    """A bundle whose feet are the nodes of a lattice for each mode."""

    method = "sliced"

    def __init__(self, margin: Margin, modes: Sequence[Mode], allowed: float) -> None:
        self.margin, d = margin, margin.dimension
        self.modes: list[Mode] = []
        for mode in modes:
            if all(mode.direction @ other.direction < _PARALLEL for other in self.modes):
                self.modes.append(mode)
        self._counts = powers_of_two(np.sqrt([mode.mass for mode in self.modes]), _FIRST_LINES)
        self._shifts = margin.model.generator(2).random((len(self.modes), d, COPIES))
        # Weights that vanish far out give the lattice a high order, but only in few dimensions.
        self._widths = math.sqrt(1 + 3 / (d - 1)) * np.array([m.width.max() for m in self.modes])
        self.order = 0.5 + 1 / (d - 1)
        self.reach = float(np.clip(-special.ndtri(_FOR_REACH * allowed / len(self.modes)), 3, END))
        self.beyond_reach = len(self.modes) * special.ndtr(-self.reach)
        self._bundle = Bundle(margin, self.modes, self.reach)
        self.profiles = self._bundle.profiles
        # For each line.
        self._owners, self._groups = np.empty((2, 0), np.intp)
        self._weights = np.empty(0)
        self.grow()

    @property
    def cost(self) -> int:
        return self._bundle.cost

    @property
    def is_full(self) -> bool:
        return 2 * self.cost * (self.margin.dimension + _EACH_NODE) > _MOST_NUMBERS

    @property
    def cost_of_one(self) -> float:
        return self.cost / len(self._groups)

    def grow(self) -> None:
        """Double the lines."""
        size, parts = len(self._groups) // (COPIES * int(self._counts.sum())), []
        for k, (mode, n) in enumerate(zip(self.modes, self._counts.tolist(), strict=True)):
            y = normal_nodes(self._shifts[k], n * size, n * max(2 * size, 1), False)
            groups, y = new_groups(y.shape[2], not size), y.reshape(len(y), -1)
            across, owners, width = y[:-1], np.full(len(groups), k), self._widths[k]
            weights = width ** len(across) * np.exp(0.5 * (1 - width**2) * (across**2).sum(axis=0))
            parts.append((feet_of(width * across, mode), owners, y[-1], groups, weights))
        feet, owners, draws, groups, weights = map(np.hstack, zip(*parts, strict=True))
        self._bundle.add(feet, owners, draws)
        self._groups = np.r_[self._groups % COPIES, groups]
        self._owners, self._weights = np.r_[self._owners, owners], np.r_[self._weights, weights]
        # Dividing by the sum of the weights makes a plane exact, if they are bounded.
        self._totals = self._sums(np.where(self._widths[self._owners] >= 1, self._weights, 1))
        totals = self._totals.sum(axis=0)[self._owners, self._groups % COPIES]
        self._shares = self._weights / totals / COPIES

    def focus(self, t: Floats, allowed: float) -> bool:
        return self._bundle.refine(t, self._shares, allowed)

    def probability(self, t: float) -> float:
        return self._shares @ np.add(*self._bundle.terms(t))

    def error(self, t: float) -> float:
        masses, corrections = self._bundle.terms(t)
        if self._shares @ masses <= COPIES * (self._shares * masses).max():
            return math.inf  # the lines have hardly met the tail
        sums = self._sums(self._weights * (masses + corrections))
        copies = (sums.sum(axis=0) / self._totals.sum(axis=0)).sum(axis=0)
        error = spread(copies, (sums / self._totals).sum(axis=1).ravel(), 0.5**self.order)
        line, _, doubts = self.profiles.doubts(t)
        unseen = self.beyond_reach + self._shares[line] @ doubts
        return max(error, HITS * (self._shares * np.abs(corrections)).max()) + unseen

    def _sums(self, terms: Floats) -> Floats:
        """By half, mode and copy."""
        keys = 2 * COPIES * self._owners + self._groups
        return np.bincount(keys, terms).astype(float).reshape(-1, 2, COPIES).swapaxes(0, 1)


def feet_of(across: Floats, mode: Mode) -> Floats:
    """Points in the plane across a mode, from their d - 1 coordinates there."""
    return mode.turned(np.vstack([0 * across[0], across]))

"""Line sampling: the probability beyond the roots, on a lattice of lines through each mode."""

import math
from collections.abc import Sequence

import numpy as np
from scipy import special

from .._arrays import Floats
from .points import Mode
from .roots import END, Indices, Profiles
from .sample import COPIES, HITS, Margin, Sample, normal_nodes, powers_of_two, spread, turned

# The shares of the tolerance for the places of the roots, and for the mass beyond the scans.
_FOR_ROOTS, _FOR_REACH = 0.15, 0.02
# The most between the nodes of a scan. For a mode further out, it starts one step before that.
_STEP = 1.75
# The width of the normal distribution from which each line's witness is drawn.
_WITNESS_WIDTH = 1.3
# Modes at a smaller angle share their lines.
_PARALLEL = 0.95
# The lines to begin with, and about what they cost.
_FIRST_LINES, FIRST_COST = 256, 1500
# Their feet take no more numbers than this.
_MOST_NUMBERS = 2**21


class Lines(Sample):
    """Each mode has the cone in which its own tangent plane is the deepest.

    A scan can miss a part of the tail. So each line has a witness, a random node that its profile
    does not know. Where the two disagree the witness corrects the sum, which leaves it unbiased.
    """

    method = "sliced"

    def __init__(self, margin: Margin, modes: Sequence[Mode], allowed: float) -> None:
        self._margin, d = margin, margin.dimension
        self._modes: list[Mode] = []
        for mode in modes:
            if all(mode.direction @ other.direction < _PARALLEL for other in self._modes):
                self._modes.append(mode)
        self._directions = np.array([mode.direction for mode in self._modes])
        self._betas = np.array([mode.beta for mode in self._modes])
        self._counts = powers_of_two(np.sqrt([mode.mass for mode in self._modes]), _FIRST_LINES)
        self._shifts = [margin.generator(2, k).random((d, COPIES)) for k in range(len(modes))]
        # Weights that vanish far out give the lattice a high order, but only in few dimensions.
        self._width, self.order = math.sqrt(1 + 3 / (d - 1) ** 2), 0.5 + 1 / (d - 1)
        self._reach = min(-special.ndtri(_FOR_REACH * allowed / len(self._modes)), END)
        self._profiles = Profiles(self._along, self._reach)
        # For each line. Its group tells its mode and its copy.
        self._feet, self._groups, self._weights = np.empty((d, 0)), np.empty(0, int), np.empty(0)
        # Its place, the margin there, and the weights of the measure and of the draw.
        self._witnesses = np.empty((4, 0))
        self.cost = 0
        self._add([(0, n // 2) for n in self._counts])
        self._add([(n // 2, n) for n in self._counts])

    @property
    def is_full(self) -> bool:
        return 2 * self._feet.size > _MOST_NUMBERS

    def grow(self) -> None:
        self._add([(n, 2 * n) for n in self._counts])
        self._counts = [2 * n for n in self._counts]

    def focus(self, t: Floats, allowed: float) -> bool:
        return self._profiles.refine(t, self._shares, _FOR_ROOTS * allowed)

    def probability(self, t: Floats) -> Floats:
        return np.array([self._shares @ np.add(*self._terms(each)) for each in t])

    def error(self, t: Floats) -> Floats:
        return np.array([self._error(each) for each in t])

    def _terms(self, t: float) -> tuple[Floats, Floats]:
        """Each line's probability, and its witness's correction."""
        s, values, ratio, weight = self._witnesses
        correction = weight * (ratio * (values <= t) - (self._profiles.at(s) <= t))
        return self._profiles.masses(t), correction

    def _error(self, t: float) -> float:
        masses, corrections = self._terms(t)
        terms = masses + corrections
        older, newer = slice(self._older), slice(self._older, None)
        halves = np.r_[self._copies(terms, older), self._copies(terms, newer)]
        error = spread(self._copies(terms, slice(None)), halves, 0.5**self.order)
        masses, corrections = self._shares * masses, self._shares * np.abs(corrections)
        if masses.sum() <= COPIES * masses.max():
            return math.inf  # the lines have hardly met the tail
        line, _, doubts = self._profiles.doubts(t)
        unseen = len(self._modes) * special.ndtr(-self._reach) + self._shares[line] @ doubts
        return float(max(error, HITS * corrections.max()) + unseen)

    def _copies(self, terms: Floats, lines: slice) -> Floats:
        """Weights are scaled to a sum of one, so that a plane is exact."""
        groups, weights = self._groups[lines], self._weights[lines]
        means = np.bincount(groups, weights * terms[lines]) / np.bincount(groups, weights)
        return means.reshape(-1, COPIES).sum(axis=0)

    def _along(self, line: Indices, s: Floats) -> Floats:
        return self._run(line, s)[0]

    def _run(self, line: Indices, s: Floats) -> tuple[Floats, Floats]:
        self.cost += len(s)
        return self._margin(
            self._feet[:, line] + self._directions[self._groups[line] // COPIES].T * s
        )

    def _add(self, stretches: list[tuple[int, int]]) -> None:
        first = self._older = len(self._groups)
        draws = []
        for k, (mode, stretch) in enumerate(zip(self._modes, stretches, strict=True)):
            # The lattice's last coordinate is the witness's, and the first of the feet is zero.
            y = np.roll(normal_nodes(self._shifts[k], *stretch), 1, axis=0).reshape(
                len(self._feet), -1
            )
            draws.append(y[0].copy())
            y[0], width = 0, mode.width * self._width
            logs = 0.5 * (1 - width**2) * np.einsum("ij,ij->j", y, y)
            groups = np.repeat(k * COPIES + np.arange(COPIES), stretch[1] - stretch[0])
            self._feet = np.hstack([self._feet, turned(width * y, mode.direction)])
            self._groups = np.r_[self._groups, groups]
            self._weights = np.r_[self._weights, np.exp(logs + len(y) * math.log(width))]
        totals = np.bincount(self._groups, self._weights)
        self._shares = self._weights / totals[self._groups] / COPIES
        lines = np.arange(first, len(self._groups))
        owners = self._groups[lines] // COPIES
        starts = self._cone_starts(self._feet[:, lines], owners)
        self._profiles.extend(starts, self._scans()[owners])

        draw, found = np.concatenate(draws), np.zeros((2, len(lines)))
        s = self._betas[owners].clip(0) + _WITNESS_WIDTH * draw
        found[:, s > starts] = self._run(lines[s > starts], s[s > starts])
        weight = _WITNESS_WIDTH * np.exp(0.5 * (draw * draw - s * s)) * (s > starts)
        self._witnesses = np.hstack([self._witnesses, [s, *found, weight]])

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

"""Where a margin crosses a threshold, on many lines at once."""

import math
from bisect import bisect_left
from collections.abc import Callable

import numpy as np
from numpy.typing import ArrayLike
from scipy import optimize

from .._arrays import Floats, Indices
from .._rules.line.normal import normal_mass
from .sample import LARGEST, TailSample

# Takes lines, and places s on them.
OnLines = Callable[[Indices, Floats], Floats]

# No float can hold the probability beyond this score.
END = 38.0
# A bisection reaches the last bit in so many rounds.
_MOST_ROUNDS = 60
# A new node keeps this share of its segment away from the ends.
_CLEARANCE = 1e-3
# A scan that starts inside the tail is carried backwards by this step.
_STEP_BACK = 2.0


class Profiles:
    """The margin along each line: straight between its nodes, and constant beyond them.

    Nodes are sorted by line and then by s. A segment runs from a node to the next.
    """

    def __init__(self, margin: OnLines, reach: float, score: OnLines | None = None) -> None:
        """`score` is the normal score of s, if that is not s itself."""
        self._margin, self._reach, self._score = margin, reach, score or (lambda line, s: s)
        self.line = np.empty(0, np.intp)
        self.s = self.values = self._starts = np.empty(0)

    def extend(self, starts: Floats, scans: Floats) -> None:
        """Further lines, each from its start on. The rows of `scans` are their first nodes."""
        places = np.maximum(scans, starts[:, None])
        row, column = np.nonzero(np.diff(places, axis=1, append=np.inf) > 0)
        self._add(len(self._starts) + row, places[row, column], starts)

    def _measure(self) -> None:
        """Each line also has a segment before its first node, and one after its last."""
        self._is_last = np.diff(self.line, append=-1) != 0
        self._first = np.flatnonzero(np.roll(self._is_last, 1))
        self._next = np.where(self._is_last, END, np.roll(self.s, -1))
        self._next_values = np.where(self._is_last, self.values, np.roll(self.values, -1))
        self._masses = self._between(self.line, self.s, self._next)
        self._leads = self._between(self.line[self._first], self._starts, self.s[self._first])

    def _between(self, line: Indices, a: Floats, b: Floats) -> Floats:
        return normal_mass(self._score(line, a), self._score(line, b))

    def _crossings(self, t: float) -> tuple[Indices, Floats]:
        """The segments that cross t, and where."""
        k = np.flatnonzero((self.values <= t) != (self._next_values <= t))
        share = (t - self.values[k]) / (self._next_values[k] - self.values[k])
        share = np.where((share >= 0) & (share <= 1), share, 0.5)
        return k, self.s[k] + share * (self._next[k] - self.s[k])

    def masses(self, t: float) -> Floats:
        """The probability of margin ≤ t on each line."""
        is_in, (k, roots) = self.values <= t, self._crossings(t)
        masses = self._masses * is_in
        masses[k] = self._between(self.line[k], roots, np.where(is_in[k], self.s[k], self._next[k]))
        return np.add.reduceat(masses, self._first) + self._leads * is_in[self._first]

    def at(self, s: Floats) -> Floats:
        """The profile of each line at one place on it."""
        passed = np.add.reduceat(self.s <= s[self.line], self._first, dtype=np.intp)
        k = self._first + np.maximum(passed - 1, 0)
        share = ((s - self.s[k]) / (self._next[k] - self.s[k])).clip(0, 1)
        values = (1 - share) * self.values[k] + share * self._next_values[k]
        return np.where(np.isnan(values), self.values[k], values)

    def doubts(self, t: float) -> tuple[Indices, Floats, Floats]:
        """For each open question: the line, the place that would tell, and the mass at stake."""
        parts = self._about_roots(t), self._about_dips(t), self._about_leads(t)
        line, s, mass = (np.concatenate(each) for each in zip(*parts, strict=True))
        return line, s, mass

    def refine(self, thresholds: Floats, weights: Floats, allowed: float) -> bool:
        """Add nodes until the doubts, times the weights of their lines, are within `allowed`."""
        size = len(self.s)
        for t in np.unique(thresholds[np.isfinite(thresholds)]):
            for _ in range(_MOST_ROUNDS):
                line, s, mass = self.doubts(t)
                mass = mass * weights[line]
                if mass.sum() <= allowed:
                    break
                is_due = mass > allowed / len(mass)
                self._add(line[is_due], s[is_due])
        return len(self.s) > size

    def _add(self, line: Indices, s: Floats, starts: ArrayLike = ()) -> None:
        """Nothing changes if the budget runs out."""
        values = np.r_[self.values, self._margin(line, s)]
        self._starts = np.append(self._starts, starts)
        # Complex numbers sort by their real part first.
        places, order = np.unique(np.r_[self.line, line] + 1j * np.r_[self.s, s], return_index=True)
        self.line, self.s, self.values = places.real.astype(np.intp), places.imag, values[order]
        self._measure()

    def _about_roots(self, t: float) -> tuple[Indices, Floats, Floats]:
        """A root is as good as inverse parabolas through the nodes on either side confirm it.

        At a jump or a plateau they fail, and the segment is halved.
        """
        k, roots = self._crossings(t)
        a, b, at_a, at_b = self.s[k], self.s[k + 1], self.values[k], self.values[k + 1]
        outer = np.array([k - 1, (k + 2) % len(self.s)])
        exists = ~np.array([self._is_last[k - 1], self._is_last[k + 1]])
        c, at_c = self.s[outer], self.values[outer]
        bend = ((c - b) / (at_c - at_b) - (b - a) / (at_b - at_a)) / (at_c - at_a)
        better = roots + bend * (t - at_a) * (t - at_b)
        is_monotone = np.sign([at_a - at_c[0], at_c[1] - at_b]) == np.sign(at_b - at_a)
        is_sound = (is_monotone & (a <= better) & (better <= b) | ~exists).all(axis=0)
        is_sound &= exists.any(axis=0)
        better = np.where(exists, better, better[::-1])
        nearer = np.where(a - c[0] < c[1] - b, *better)
        nearer = nearer.clip(a + _CLEARANCE * (b - a), b - _CLEARANCE * (b - a))
        gaps = np.maximum(*(self._between(self.line[k], roots, each) for each in better))
        # A value of exactly t may be the start of a plateau.
        mass = np.where(is_sound & (at_a != t) & (at_b != t), gaps, self._masses[k])
        return self.line[k], np.where(is_sound, nearer, (a + b) / 2), mass

    def _about_dips(self, t: float) -> tuple[Indices, Floats, Floats]:
        """Two roots may hide beside a node that is nearer to t than both of its neighbours."""
        k = np.flatnonzero(~self._is_last & ~np.roll(self._is_last, 1))
        side = np.where(self.values[k] <= t, -1, 1)
        before, gap, after = (side * (self.values[k + j] - t) for j in (-1, 0, 1))
        ratio = (self.s[k + 1] - self.s[k]) / (self.s[k] - self.s[k - 1])
        # A convex dip is no deeper than the chord on one side leads, carried over the other.
        depth = np.maximum((before - gap) * ratio, (after - gap) / ratio)
        k = k[(gap < before) & (gap <= after) & (depth > gap)]
        k = np.r_[k - 1, k]
        return self.line[k], (self.s[k] + self.s[k + 1]) / 2, self._masses[k]

    def _about_leads(self, t: float) -> tuple[Indices, Floats, Floats]:
        k, least = self._first, np.maximum(self._starts, -self._reach)
        line = np.flatnonzero((self.values[k] <= t) & (self.s[k] > least))
        return line, np.maximum(self.s[k] - _STEP_BACK, least)[line], self._leads[line]


class Profiled(TailSample):
    """A sample of lines. Between the values at their nodes, its probability is smooth in t."""

    profiles: Profiles

    def quantile(self, p: float) -> float:
        knots = np.unique(self.profiles.values)
        k = bisect_left(knots, p, key=self.probability)
        if k == len(knots):
            return math.inf
        ends = max(knots[k - 1], -LARGEST), math.nextafter(knots[k], -math.inf)
        if k == 0 or not self.probability(ends[0]) < p < self.probability(ends[1]):
            return knots[k]  # an atom
        return optimize.brentq(lambda t: self.probability(t) - p, *ends, xtol=5e-324, disp=False)

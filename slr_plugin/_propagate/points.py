"""The share of lattice nodes in the tail, by importance sampling from a mixture of normals."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import special

from .._arrays import Floats
from .lattices import (
    COPIES,
    HITS,
    in_rounds,
    new_groups,
    normal_nodes,
    power_below,
    powers_of_two,
    spread,
)
from .sample import Margin, Mode, TailSample

# The nodes that a sample begins with.
_FIRST_NODES = 256
# With no node in a tail, it holds less than this many nodes' share, at 99%.
_UNSEEN = 5.0
# Beside modes: the shares of the standard normal, which bounds the weights, and of a wide one.
_PLAIN, _WIDE = 1 / 16, 1 / 8
# The wide normal has the nearest mode at so many of its own deviations, and is at least so wide.
_WIDE_BETA = 1.5


class Draws(NamedTuple):
    y: Floats
    values: Floats
    # The probability that each stands for.
    masses: Floats


class Sorted(TailSample):
    """Values in rising order, and the probability that each stands for."""

    values: Floats
    masses: Floats

    def within(self, t: float) -> Floats:
        return self.masses[: self.values.searchsorted(t, "right")]

    def probability(self, t: float) -> float:
        return self.within(t).sum()

    def quantile(self, p: float) -> float:
        k = self.masses.cumsum().searchsorted(p)
        return self.values[k] if k < len(self.values) else math.inf


class Points(Sorted):
    """A lattice on each mode, and two that look for more. A weight counts the density of all."""

    is_full = False

    def __init__(self, margin: Margin, modes: Sequence[Mode] = ()) -> None:
        self._margin, d = margin, margin.dimension
        self._modes, shares = [Mode(np.eye(1, d)[0], 0.0, np.ones(d), 1.0)], np.ones(1)
        if modes:
            wide = max(min(mode.distance for mode in modes) / _WIDE_BETA, _WIDE_BETA)
            self._modes += [Mode(np.eye(1, d)[0], 0.0, np.full(d, wide), 1.0), *modes]
            masses = np.sqrt([mode.mass for mode in modes])
            shares = np.r_[_PLAIN, _WIDE, (1 - _PLAIN - _WIDE) * masses / masses.sum()]
        self._counts = powers_of_two(shares, power_below(min(_FIRST_NODES, margin.room())))
        self._shifts = margin.model.generator(1).random((len(shares), d, COPIES))
        self.order, self.cost = 0.5 + 0.5 / d, 0
        self.values, self.masses, self._groups = np.empty(0), np.empty(0), np.empty(0, np.uint8)
        self.grow()

    def grow(self) -> None:
        """Double the nodes."""
        unit = COPIES * int(self._counts.sum())
        size, cost = self.cost // unit, max(2 * self.cost, unit)
        # These are the largest arrays of a run, so the new nodes go straight to their ends.
        values, masses = np.resize(self.values, cost), np.resize(self.masses, cost)
        groups, numbers = np.resize(self._groups, cost), self._margin.dimension + len(self._modes)
        for start, stop in in_rounds(size, cost // unit, unit * numbers):
            y, new = self._nodes(start, stop), slice(unit * start, unit * stop)
            found, weights = self._margin(y)
            weights = weights * self._weights(y)
            values[new], masses[new] = found, weights / cost
            groups[new] = new_groups(len(found) // COPIES, not size)
        masses[: self.cost] /= 2
        groups[: self.cost] %= COPIES
        self.values, self.masses, self._groups, self.cost = values, masses, groups, cost
        self.latest, order = Draws(y, found, weights / len(found)), values.argsort(kind="stable")
        for each in (values, masses, groups):
            each[:] = each[order]

    def hits(self, t: float) -> float:
        """How many nodes as heavy as its heaviest make up the tail."""
        masses = self.within(t)
        return masses.sum() / masses.max() if masses.any() else 0.0

    def error(self, t: float) -> float:
        if not (hits := self.hits(t)):
            return _UNSEEN * self._counts.sum() / (self.cost * self._counts[0])
        return self._error_of(self.within(t), HITS if hits > HITS else HITS + _UNSEEN)

    def excess(self, t: float) -> tuple[float, float]:
        """The mean of max(t - margin, 0), and its error."""
        terms = self.masses * (t - self.values).clip(0)
        error = self._error_of(terms, HITS)
        return terms.sum(), error if error < terms.sum() else math.inf

    def _error_of(self, terms: Floats, unmet: float) -> float:
        """That of a sum over the lowest nodes, beside which so many may have been missed."""
        halves = (
            2 * COPIES * np.bincount(self._groups[: len(terms)], terms, 2 * COPIES).astype(float)
        )
        return max(spread(halves.reshape(2, -1).mean(axis=0), halves), unmet * terms.max())

    def _nodes(self, start: int, stop: int) -> Floats:
        blocks = []
        for mode, shifts, n in zip(self._modes, self._shifts, self._counts.tolist(), strict=True):
            y = mode.turned(normal_nodes(shifts, n * start, n * stop, True))
            blocks.append(mode.width[:, None, None] * y + mode.centre[:, None, None])
        return np.concatenate(blocks, axis=2).reshape(len(y), -1)

    def _weights(self, y: Floats) -> Floats | float:
        if len(self._modes) == 1:
            return 1.0
        centres = np.array([mode.centre for mode in self._modes])
        precisions = np.array([mode.width**-2 for mode in self._modes])
        constants = (precisions * centres**2 - np.log(precisions)).sum(axis=1, keepdims=True)
        logs = 0.5 * ((1 - precisions) @ y**2 - constants) + (precisions * centres) @ y
        return np.exp(-special.logsumexp(logs, 0, (self._counts / self._counts.sum())[:, None]))

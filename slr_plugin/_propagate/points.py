"""The share of lattice nodes in the tail, by importance sampling from a mixture of normals."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import special

from .._arrays import Floats
from .sample import (
    COPIES,
    HITS,
    ROUND,
    Margin,
    TailSample,
    normal_nodes,
    powers_of_two,
    spread,
    turned,
)

# With no node in a tail, it holds less than this many nodes' share, at 99%.
_UNSEEN = 5.0
# Up to so many nodes, quantiles are read from one more copy of them all.
_MOST_MERGED = 2**18


@dataclass(frozen=True, eq=False)
class Mode:
    """A part of a tail, which starts at about `beta` along a unit vector."""

    direction: Floats
    beta: float
    # Of the normal distribution that covers it, along each axis.
    width: Floats
    # A guess at its probability.
    mass: float
    # Whether the normal was fitted to points of the tail, or else put on its likeliest point.
    is_fitted: bool = False

    @property
    def centre(self) -> Floats:
        return max(self.beta, 0.0) * self.direction

    @classmethod
    def centred(cls, dimension: int, width: float = 1.0) -> "Mode":
        return cls(np.eye(1, dimension)[0], 0.0, np.full(dimension, width), 1.0)


class Draws(NamedTuple):
    y: Floats
    values: Floats
    # The probability that each stands for.
    masses: Floats


class Sorted:
    """The nodes of one rule in the order of their values, with running sums of the weights."""

    def __init__(self, values: Floats, weights: Floats) -> None:
        order = np.argsort(values, kind="stable")
        self.values, self._sums = values[order], np.r_[0, np.cumsum(weights[order])]

    @property
    def weights(self) -> Floats:
        return np.diff(self._sums)

    def joined(self, other: "Sorted") -> "Sorted":
        return Sorted(np.r_[self.values, other.values], np.r_[self.weights, other.weights])

    def mean(self, t: Floats) -> Floats:
        return self._sums[self.values.searchsorted(t, "right")] / len(self.values)

    def quantile(self, p: Floats) -> Floats:
        counts = self._sums.searchsorted(p * len(self.values)).clip(1)
        return np.where(counts < len(self._sums), self.values.take(counts - 1, mode="clip"), np.inf)

    def heaviest(self, t: Floats) -> Floats:
        counts = self.values.searchsorted(t, "right")
        return np.r_[0, np.maximum.accumulate(np.diff(self._sums[: counts.max() + 1]))][counts]


class PointSample(TailSample):
    """One lattice on each mode. A node's weight counts the density of them all."""

    def __init__(self, margin: Margin, modes: Sequence[Mode], shares: Floats, size: float) -> None:
        """The first of the modes is the standard normal, which bounds the weights."""
        self._margin, self._modes, d = margin, modes, margin.dimension
        self._counts = np.array(powers_of_two(shares, size)) // 2
        self._shifts = [margin.generator(1, k).random((d, COPIES)) for k in range(len(modes))]
        self._centres = np.array([mode.centre for mode in modes])
        self._widths = np.array([mode.width for mode in modes])
        self.order, self.cost, self._size = 0.5 + 0.5 / d, 0, 0
        self._merged: Sorted | None = None
        # Each copy is kept in two halves, which are rules too.
        self._older, self._newer = self._run(2)

    def grow(self) -> None:
        (newer,) = self._run(1)
        self._older = [a.joined(b) for a, b in zip(self._older, self._newer, strict=True)]
        self._newer, self._merged = newer, None

    def probability(self, t: Floats) -> Floats:
        return np.mean([half.mean(t) for half in (*self._older, *self._newer)], axis=0)

    def quantile(self, p: Floats) -> Floats:
        if self.cost > _MOST_MERGED:
            return super().quantile(p)
        if self._merged is None:
            halves = (*self._older, *self._newer)
            values, weights = zip(*((half.values, half.weights) for half in halves), strict=True)
            self._merged = Sorted(np.concatenate(values), np.concatenate(weights))
        return self._merged.quantile(p)

    def heaviest(self, t: Floats) -> Floats:
        """The largest probability that one node in the tail stands for."""
        halves = (*self._older, *self._newer)
        return np.max([half.heaviest(t) for half in halves], axis=0) / self.cost

    def error(self, t: Floats) -> Floats:
        older, newer = (np.array([each.mean(t) for each in h]) for h in (self._older, self._newer))
        copies, heaviest = (older + newer) / 2, self.heaviest(t)
        hits = np.where(copies.mean(axis=0) > HITS * heaviest, HITS, HITS + _UNSEEN)
        plain = self.cost * self._counts[0] / self._counts.sum()
        least = np.where(heaviest > 0, hits * heaviest, _UNSEEN / plain)
        return np.maximum(spread(copies, np.vstack([older, newer])), least)

    def excess(self, t: float) -> tuple[float, float]:
        """The mean of max(t - margin, 0), and its error."""
        terms = [each.weights * (t - each.values).clip(0) for each in (*self._older, *self._newer)]
        halves, largest = np.array([each.mean() for each in terms]), max(map(np.max, terms))
        error = max(spread(halves.reshape(2, -1).mean(axis=0), halves), HITS * largest / self.cost)
        return float(halves.mean()), float(error) if error < halves.mean() else math.inf

    def _run(self, halves: int) -> list[list[Sorted]]:
        """So many further halves. Sizes count in units of the first half."""
        length, unit = max(self._size, 1), COPIES * int(self._counts.sum())
        step = min(length, 1 << max(ROUND // (unit * self._margin.dimension), 1).bit_length() - 1)
        values, weights = [], []
        for first in range(self._size, self._size + length, step):
            y = np.concatenate([self._nodes(first + k * length, step) for k in range(halves)], 2)
            y = y.reshape(len(y), -1)
            found, weight = self._margin(y)
            weight = weight * self._weight(y)
            values.append(found.reshape(COPIES, -1))
            weights.append(weight.reshape(COPIES, -1))
        self.latest = Draws(y, found, weight / len(weight))
        self._size += halves * length
        self.cost = self._size * unit
        split = (np.split(np.hstack(each), halves, axis=1) for each in (values, weights))
        return [list(map(Sorted, *half)) for half in zip(*split, strict=True)]

    def _nodes(self, first: int, length: int) -> Floats:
        blocks = []
        for mode, shifts, n in zip(self._modes, self._shifts, self._counts.tolist(), strict=True):
            y = turned(normal_nodes(shifts, n * first, n * (first + length), True), mode.direction)
            blocks.append(mode.width[:, None, None] * y + mode.centre[:, None, None])
        return np.concatenate(blocks, axis=2)

    def _weight(self, y: Floats) -> Floats | float:
        if len(self._modes) == 1:
            return 1.0
        centres, precisions = self._centres, self._widths**-2
        constants = (precisions * centres**2 - np.log(precisions)).sum(axis=1, keepdims=True)
        logs = 0.5 * ((1 - precisions) @ y**2 - constants) + (precisions * centres) @ y
        return np.exp(-special.logsumexp(logs, 0, (self._counts / self._counts.sum())[:, None]))

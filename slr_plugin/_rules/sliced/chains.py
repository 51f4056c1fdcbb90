"""Markov chains that sample the standard normal law within a set, from one point of it.

The proposals are preconditioned Crank-Nicolson steps, which keep that law, so a step is accepted
whenever it stays inside.
"""

import math
from collections.abc import Callable

import numpy as np

from ..._arrays import Floats

# Tells which of some points y lie in a set.
Membership = Callable[[Floats], np.ndarray]

_ACCEPTANCE = 0.35
# The chains have settled once a round of steps lowers |y|² by less than this.
_SETTLED, _ROUND, _MOST_ROUNDS = 1.0, 6, 12


def chain_count(dimension: int) -> int:
    return min(8 + 4 * dimension, 128)


def squares(y: Floats) -> Floats:
    return (y * y).sum(axis=0)


def unit(vector: Floats) -> Floats:
    vector = vector / np.abs(vector).max() if vector.any() else np.ones_like(vector)
    return vector / np.linalg.norm(vector)


class Chains:
    """They are brought to the likeliest part of the set as they are made."""

    def __init__(self, is_inside: Membership, start: Floats, rng: np.random.Generator) -> None:
        self.is_inside, self._rng, self._step = is_inside, rng, 0.5
        self.y = np.tile(start[:, None], chain_count(len(start)))
        for _ in range(_MOST_ROUNDS):
            before = np.median(squares(self.y))
            self.run(_ROUND)
            if np.median(squares(self.y)) > before - _SETTLED:
                break
            # They are still on their way in, so the foremost take the places of the others.
            self.y = np.tile(self.y[:, np.argsort(squares(self.y))[: self.y.shape[1] // 4]], 4)

    def run(self, steps: int) -> Floats:
        """The states after each step, side by side."""
        return np.hstack([self._advance() for _ in range(steps)])

    def _advance(self) -> Floats:
        y, step, mean = self.y, self._step, self.y.mean(axis=1)
        noise = self._rng.standard_normal(y.shape)
        trial = math.sqrt(1 - step**2) * y + step * noise
        # Far out, a region is about 1/distance deep, however wide it is.
        outward, short = unit(mean), min(step, 1.5 / max(float(np.linalg.norm(mean)), 1))
        along = math.sqrt(1 - short**2) * (outward @ y) + short * (outward @ noise)
        trial += np.outer(outward, along - outward @ trial)
        is_taken = self.is_inside(trial)
        self.y = np.where(is_taken, trial, y)
        self._step = min(step * math.exp(is_taken.mean() - _ACCEPTANCE), 1)
        return self.y


def have_mixed(states: Floats) -> np.ndarray:
    """For each row of states from `run`: whether its spread is the set's, and not the walk's.

    Half a run apart, independent states differ by twice the variance in the mean square, and those
    of a random walk that has met no bounds by about a third of that.
    """
    half = states.shape[1] // 2
    moved = ((states[:, -half:] - states[:, :half]) ** 2).mean(axis=1)
    return moved > 1.1 * states.var(axis=1)

"""What all estimates of a distribution function have in common.

They follow the lower tail of a margin, P(margin ≤ t). An upper tail is the lower one of -g.
"""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy import special

from .._arrays import EPS, Floats
from .._lattice.points import LatticeBlocks
from .._lattice.vectors import resolve_vector

# Random shifts of each lattice, and Student's t for so many. That is 3.5 at 99%, but a run
# looks at several samples again and again, and stops at the first that seems good.
COPIES, _STUDENT = 8, 4.0
# A few copies can agree by chance, so a doubling is believed to cut their spread to this at best.
_FASTEST_FALL = 0.5
# One node may stand for so many like it that were not met.
HITS = 3.0
# Numbers in one round of g.
ROUND = 2**18
# What a rule on a surrogate may spend.
FREE_EVALS = 2**20
# Stands for infinity, and leaves room for a difference.
LARGEST = 1e307

# Maps scores (d, n) to one output, with NaN where that fails, and to the weights of the points.
Response = Callable[[Floats], tuple[Floats, Floats]]


@dataclass(frozen=True)
class Margin:
    """One real output, or its negative, as a function of the scores."""

    response: Response
    dimension: int
    # How many more evaluations there may be.
    room: Callable[[], float]
    # The same stream of random numbers for the same key.
    generator: Callable[..., np.random.Generator]

    def __call__(self, y: Floats) -> tuple[Floats, Floats]:
        values, weights = self.response(y)
        return np.where(weights > 0, ordered(values), LARGEST), weights


def ordered(values: Floats) -> Floats:
    """NaN becomes -inf, which is in every tail and so never safe. No other value is as low."""
    return np.where(np.isnan(values), -np.inf, values.clip(-LARGEST, LARGEST))


class TailSample(ABC):
    """An estimate of P(margin ≤ t) for every t."""

    # The evaluations so far, and the power of them with which the error is expected to fall.
    cost: int
    order: float
    method = "graded"

    @abstractmethod
    def probability(self, t: Floats) -> Floats: ...

    @abstractmethod
    def error(self, t: Floats) -> Floats: ...

    @property
    def is_full(self) -> bool:
        """Whether it can grow no more."""
        return False

    def grow(self) -> None:
        """Double the nodes."""
        raise NotImplementedError

    def focus(self, t: Floats, allowed: float) -> bool:
        """Get ready for these thresholds and this error. Tells whether that changed anything."""
        return False

    def quantile(self, p: Floats) -> Floats:
        """The least t whose probability is p or more.

        Halving the row of all floats ends on an atom exactly.
        """
        low, high = map(_in_order, self._bracket(p))
        while (is_open := low + 1 < high).any():
            middle = (low >> 1) + (high >> 1) + (low & high & 1)
            is_above = np.zeros(len(p), bool)
            is_above[is_open] = (
                self.probability(_in_order(middle[is_open]).view(float)) >= p[is_open]
            )
            low, high = np.where(is_above, low, middle), np.where(is_above, middle, high)
        return _in_order(high).view(float)

    def _bracket(self, p: Floats) -> tuple[Floats, Floats]:
        return np.full(len(p), -np.inf), np.full(len(p), np.inf)


class Fixed(TailSample):
    """A sample that was made for one question, and takes no steps."""

    cost, order = 0, 1.0

    @property
    def is_full(self) -> bool:
        return True


def _in_order(x: np.ndarray) -> np.ndarray:
    """Bits that sort as the floats do. This is its own inverse."""
    bits = x.view(np.int64)
    return bits ^ ((bits >> 63) & np.int64(2**63 - 1))


def spread(copies: Floats, halves: Floats, fall: float = _FASTEST_FALL) -> Floats:
    """The error of the mean of some rules, given also those with half of their nodes."""
    deviation = np.maximum(copies.std(axis=0, ddof=1), fall * halves.std(axis=0, ddof=1))
    return _STUDENT * deviation / math.sqrt(COPIES)


def normal_nodes(shifts: Floats, start: int, stop: int, is_folded: bool) -> Floats:
    """A stretch of the lattice sequence under each shift, as scores of shape (d, copies, n).

    Its length is a power of two that divides `start`, so it is a shifted lattice itself. The
    tent map folds it, for terms that do not vanish far out.
    """
    z, n = resolve_vector(None, len(shifts)).z, stop - start
    offset = z * int(f"{start:030b}"[::-1], 2) % 2**30 / 2**30
    u = LatticeBlocks(z, n, n).block(0)[:, None] + (shifts + offset[:, None])[:, :, None]
    u -= np.floor(u)
    return special.ndtri((np.abs(2 * u - 1) if is_folded else u).clip(EPS, 1 - EPS))


def turned(y: Floats, direction: Floats) -> Floats:
    """The mirror image in which the first axis, the lattice's best, lies along `direction`."""
    normal = -direction
    normal[0] += 1
    if (size := normal @ normal) < EPS:
        return y
    return y - np.multiply.outer(2 * normal / size, np.tensordot(normal, y, 1))


def powers_of_two(shares: Floats, total: float) -> list[int]:
    """Nodes in each copy, for rules that have about `total` in all."""
    wanted = np.maximum(total / COPIES * shares / shares.sum(), 2)
    return (2 ** np.log2(wanted).round()).astype(int).tolist()

"""Randomly shifted lattices that grow by doubling, and the error that their spread tells."""

import math
from typing import Any

import numpy as np
from scipy import special

from .._arrays import EPS, Floats
from .._lattice.points import LatticeBlocks
from .._lattice.vectors import resolve_vector

# Random shifts of each lattice, and Student's t for so many. That is 3.5 at 99%, but a run
# looks at several samples again and again, and stops at the first that seems good.
COPIES, _STUDENT = 8, 4.0
# One node may stand for so many like it that were not met.
HITS = 3.0
# Numbers in one round of g.
_ROUND = 2**18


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


def in_rounds(start: int, stop: int, numbers_each: int) -> list[tuple[int, int]]:
    """Such a stretch, in parts that are small enough to be run at once."""
    step = power_below(min(stop - start, _ROUND / numbers_each))
    return [(first, first + step) for first in range(start, stop, step)]


def new_groups(n: int, is_first: bool) -> np.ndarray:
    """For n new nodes in each copy: the copy, plus COPIES if they are in its newer half.

    Either half of a copy is a lattice too. In the first stretch, they are its even and odd nodes.
    """
    halves = np.arange(n) % 2 if is_first else np.ones(n)
    return (np.arange(COPIES)[:, None] + COPIES * halves).astype(np.uint8).ravel()


def spread(copies: Floats, halves: Floats, fall: float = 0.5) -> Any:
    """The error of the mean of some rules, given also those with half of their nodes.

    A few copies can agree by chance, so a doubling is believed to cut it by `fall` at best.
    """
    deviation = np.maximum(copies.std(axis=0, ddof=1), fall * halves.std(axis=0, ddof=1))
    return _STUDENT * deviation / math.sqrt(COPIES)


def power_below(limit: float) -> int:
    return 2 ** int(math.log2(max(limit, 1)))


def powers_of_two(shares: Floats, total: float) -> np.ndarray:
    """Nodes in each copy, for rules that have about `total` in all."""
    wanted = np.maximum(total / COPIES * shares / shares.sum(), 2)
    return (2 ** np.log2(wanted).round()).astype(int)

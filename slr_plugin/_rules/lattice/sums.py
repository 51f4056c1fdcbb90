"""Sum g over shifted copies of a scaled lattice, one cache-sized block at a time."""

import math
from dataclasses import dataclass

import numpy as np

from ..._arrays import Floats, Values, column_sums
from ..._evaluation.evaluator import Evaluator, weighted
from ..._scaling import Box
from ..._survey.tails import ASTRONOMICAL, Remainder
from .nodes import COSETS, Copies, Layout, Nodes, node_blocks

# Where the log density is below this, an infinite g has overflowed and is not at fault.
_REMOTE = -200.0
# Past the last x at which it is resolved, a pole x^-0.97 averages so many times its last value.
_POLE = 32.0


@dataclass(frozen=True)
class Sums:
    """Sums of weight·g, not yet divided by the number of nodes. The last axis runs over outputs."""

    cosets: Values  # (shifts, COSETS, m)
    magnitude: Floats  # of |weight·g|
    shells: Floats  # (2, m), of |weight·g|
    dropped: Floats  # at least this much went with values of g that overflowed
    evaluated: int
    heaviest: Floats | None  # the y of the largest term
    # About this much went with the nodes at which g failed, and this is the weightiest of them.
    failed: Floats | float = 0.0
    failed_at: Floats | None = None

    def joined(self, new: "Sums", cosets: Values) -> "Sums":
        return Sums(
            cosets,
            self.magnitude + new.magnitude,
            self.shells + new.shells,
            self.dropped + new.dropped,
            self.evaluated + new.evaluated,
            self.heaviest if new.heaviest is None else new.heaviest,
            self.failed + new.failed,
            (new if np.max(new.failed) > np.max(self.failed) else self).failed_at,
        )

    def remainder(self, nodes: int) -> Remainder:
        """The mass at stake where g was not finite."""
        blames_g = bool(np.max(self.failed) > np.max(self.dropped))
        return Remainder((self.dropped + self.failed) / nodes, False, self.failed_at, blames_g)


def sum_lattice(
    layout: Layout,
    evaluator: Evaluator,
    n: int,
    shifts: Copies | None,
    inside: float = -math.inf,
    is_long: bool = False,
) -> Sums:
    """Sum over the n-point lattice in each copy, or unshifted if there are none."""
    copies = 1 if shifts is None else len(shifts)
    tally = Tally(layout, copies, n)
    # Freeing one large array stops glibc from handing each block's memory back to the system.
    np.empty(2**19)
    # While the size of g's output is unknown, blocks are kept small.
    size = evaluator.block_size(len(layout.z)) if evaluator.shape is not None else 1024
    blocks = node_blocks(layout, n, shifts, size, inside, is_long)
    for values, nodes in evaluator.stream(((b.x, b) for b in blocks), copies * n):
        tally.add(nodes, values)
    return tally.sums()


class Tally:
    def __init__(self, layout: Layout, copies: int, n: int) -> None:
        self._layout, self._copies = layout, copies
        self._stride = 13 if n < 2**20 else 101
        self._cosets: Values = np.zeros((copies, COSETS, 1))
        self._lost_digits: Values | float = 0.0
        self._magnitude, self._outer = np.zeros(1), np.zeros((2, 1))
        self._dropped, self._evaluated = np.zeros(1), 0
        self._heaviest: tuple[float, Floats | None] = (0.0, None)
        self._failed: Floats | float = 0.0
        self._worst_failure: tuple[float, Floats | None] = (-np.inf, None)

    def add(self, nodes: Nodes, values: Values) -> None:
        if not len(values):
            return
        self._evaluated += len(values)
        terms = weighted(values, nodes.logs)
        size = np.abs(terms)
        total = column_sums(size)
        if not math.isfinite(total.max()):
            terms = self._without_bad(nodes, values, terms)
            size = np.abs(terms)
            total = column_sums(size)
        self._magnitude = self._magnitude + total
        if not nodes.scaling.is_plain:
            self._outer = self._outer + self._shells(nodes, size)
        top = int(size.argmax())
        if size.flat[top] > self._heaviest[0]:
            self._heaviest = size.flat[top], nodes.y_of(top // size.shape[1]).copy()
        self._add_cosets(nodes, terms)

    def _shells(self, nodes: Nodes, size: Floats) -> Floats:
        """The size of the terms beyond each inner edge."""
        scaling, edges = self._layout.scaling, np.array(self._layout.shells[:2])[:, None]
        if not isinstance(scaling, Box):
            return (nodes.depth > edges).astype(float) @ size
        # A box has plenty of nodes in its shells, so a sample of a large block will do.
        stride = self._stride if len(size) > 2**13 else 1
        depth = scaling.depth(np.ascontiguousarray(nodes.points[:, ::stride]))
        return stride * ((depth > edges).astype(float) @ np.ascontiguousarray(size[::stride]))

    def _add_cosets(self, nodes: Nodes, terms: Values) -> None:
        m = terms.shape[1]
        if nodes.index is not None:
            block = np.zeros((nodes.block_size, m), terms.dtype)
            block[nodes.index] = terms
            terms = block
        rows = terms.reshape(self._copies, -1, m)
        if rows.shape[1] % COSETS:
            rows = np.pad(rows, [(0, 0), (0, -rows.shape[1] % COSETS), (0, 0)])
        # Two stages keep each chain of additions short.
        lanes = math.gcd(rows.shape[1] // COSETS, 32)
        part = rows.reshape(self._copies, -1, lanes * COSETS * m).sum(axis=1)
        part = part.reshape(self._copies, lanes, COSETS, m).sum(axis=1)
        if nodes.is_mirrored:
            part = part[:, -np.arange(COSETS)]
        # Kahan's summation, so that a billion nodes lose no more digits than a thousand.
        part = part - self._lost_digits
        total = self._cosets + part
        self._lost_digits, self._cosets = (total - self._cosets) - part, total

    def _without_bad(self, nodes: Nodes, values: Values, terms: Values) -> Values:
        bad, log_density = ~np.isfinite(terms), nodes.log_density
        where = np.flatnonzero(bad.any(axis=1))
        if not len(where):
            raise OverflowError("The integral is too large for a float; scale the integrand down.")
        is_remote = log_density[where] < _REMOTE
        largest = np.abs(values).max(axis=0, where=~bad, initial=0)
        # Where x itself has overflowed, an infinite value says nothing of g.
        failed = np.where(
            np.isfinite(nodes.x[:, where]).all(axis=0)[:, None], values[where], np.nan
        )
        credit = _credit(failed, largest, is_remote)
        at_stake = weighted(credit * bad[where], nodes.log_weight[where])
        self._dropped = self._dropped + at_stake[is_remote].sum(axis=0)
        self._failed = self._failed + at_stake[~is_remote].sum(axis=0)
        worst = where[log_density[where].argmax()]
        if log_density[worst] > self._worst_failure[0]:
            self._worst_failure = log_density[worst], nodes.x[:, worst].copy()
        return np.where(bad, 0, terms)

    def sums(self) -> Sums:
        total, (both, outer) = self._magnitude, self._outer
        shells = np.array([np.maximum(both - outer, 0), outer])
        heaviest = self._heaviest[1]
        return Sums(
            self._cosets,
            total,
            shells,
            self._dropped,
            self._evaluated,
            heaviest,
            self._failed,
            self._worst_failure[1],
        )


def _credit(values: Values, largest: Floats, is_remote: np.ndarray) -> Floats:
    """What g is taken to be where it is not finite, given the largest finite values beside it.

    Beside modest values, inf is no overflow but rounding onto a pole, as in log(1 - cos(x)).
    """
    is_pole = (largest > 0) & (largest < ASTRONOMICAL) & ~is_remote[:, None]
    infinite = np.where(is_pole, _POLE * largest, 1e308)
    return np.where(np.isnan(values), np.where(largest > 0, largest, 1), infinite)

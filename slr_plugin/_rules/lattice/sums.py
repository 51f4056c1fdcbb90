"""Sum g over shifted copies of a scaled lattice, one cache-sized block at a time."""

import copy
import math
from collections.abc import Iterator

import numpy as np

from ..._arrays import Floats, Values, column_sums
from ..._evaluation.evaluator import Evaluator, weighted
from ..._scaling import Box
from ..._survey.tails import ASTRONOMICAL, Remainder
from .nodes import COSETS, Nodes

# Where the log density is below this, an infinite g has overflowed and is not at fault.
_REMOTE = -200.0
# Past the last x at which it is resolved, a pole x^-0.97 averages so many times its last value.
_POLE = 32.0


class Sums:
    """Sums of weight·g, not yet divided by the number of nodes. The last axis runs over outputs."""

    def __init__(self, copies: int) -> None:
        self.cosets: Values = np.zeros((copies, COSETS, 1))
        # Of |weight·g|: in all, and beyond the inner edge of each of the two shells.
        self.magnitude, self.outer = np.zeros(1), np.zeros((2, 1))
        self.evaluated = 0
        # The y of the largest term of the latest step.
        self.heaviest: Floats | None = None
        # The mass that went with values of g that overflowed, and with those at which g failed.
        self._dropped, self._failed = np.zeros(1), np.zeros(1)
        self._worst_failure: tuple[float, Floats | None] = (-np.inf, None)
        self._lost_digits: Values | float = 0.0
        self._largest = 0.0

    def continued(self, copies: int) -> "Sums":
        """For a further step, with cosets of its own. If that is cut short, these stay valid."""
        new = copy.copy(self)
        new.cosets = np.zeros((copies, *self.cosets.shape[1:]))
        new._lost_digits = new._largest = 0.0
        return new

    @property
    def shells(self) -> Floats:
        both, outer = self.outer
        return np.array([np.maximum(both - outer, 0), outer])

    def remainder(self, nodes: int) -> Remainder:
        """The mass at stake where g was not finite."""
        blames_g, point = bool(self._failed.max() > self._dropped.max()), self._worst_failure[1]
        return Remainder((self._dropped + self._failed) / nodes, False, point, blames_g)

    def add_all(self, blocks: Iterator[Nodes], evaluator: Evaluator, count: int) -> "Sums":
        """Call g on blocks of so many nodes in all."""
        # Freeing one large array stops glibc from handing each block's memory back to the system.
        np.empty(2**19)
        for values, nodes in evaluator.stream(((b.x, b) for b in blocks), count):
            self.add(nodes, values)
        return self

    def add(self, nodes: Nodes, values: Values) -> None:
        if not len(values):
            return
        self.evaluated += len(values)
        terms = weighted(values, nodes.logs)
        size = np.abs(terms)
        total = column_sums(size)
        if not math.isfinite(total.max()):
            terms = self._without_bad(nodes, values, terms)
            size = np.abs(terms)
            total = column_sums(size)
        self.magnitude = self.magnitude + total
        if not nodes.layout.scaling.is_plain:
            self.outer = self.outer + _beyond_edges(nodes, size)
        top = int(size.argmax())
        if size.flat[top] > self._largest:
            self._largest, self.heaviest = size.flat[top], nodes.y_of(top // size.shape[1]).copy()
        self._add_cosets(nodes, terms)

    def _add_cosets(self, nodes: Nodes, terms: Values) -> None:
        copies, m = len(self.cosets), terms.shape[1]
        if nodes.index is not None:
            block = np.zeros((nodes.block_size, m), terms.dtype)
            block[nodes.index] = terms
            terms = block
        rows = terms.reshape(copies, -1, m)
        if rows.shape[1] % COSETS:
            rows = np.pad(rows, [(0, 0), (0, -rows.shape[1] % COSETS), (0, 0)])
        # Two stages keep each chain of additions short.
        lanes = math.gcd(rows.shape[1] // COSETS, 32)
        part = rows.reshape(copies, -1, lanes * COSETS * m).sum(axis=1)
        part = part.reshape(copies, lanes, COSETS, m).sum(axis=1)
        if nodes.is_mirrored:
            part = part[:, -np.arange(COSETS)]
        # Kahan's summation, so that a billion nodes lose no more digits than a thousand.
        part = part - self._lost_digits
        total = self.cosets + part
        self._lost_digits, self.cosets = (total - self.cosets) - part, total

    def _without_bad(self, nodes: Nodes, values: Values, terms: Values) -> Values:
        bad, log_density = ~np.isfinite(terms), nodes.log_density
        where = np.flatnonzero(bad.any(axis=1))
        if not len(where):
            raise OverflowError("The integral is too large for a float; scale the integrand down.")
        is_remote = log_density[where] < _REMOTE
        largest = np.abs(values).max(axis=0, where=~bad, initial=0)
        # Where x itself has overflowed, an infinite value says nothing of g.
        is_float = np.isfinite(np.abs(nodes.x[:, where]).max(axis=0))
        credit = _credit(np.where(is_float[:, None], values[where], np.nan), largest, is_remote)
        at_stake = weighted(credit * bad[where], nodes.log_weight[where])
        self._dropped = self._dropped + at_stake[is_remote].sum(axis=0)
        self._failed = self._failed + at_stake[~is_remote].sum(axis=0)
        worst = where[log_density[where].argmax()]
        if log_density[worst] > self._worst_failure[0]:
            self._worst_failure = log_density[worst], nodes.x[:, worst].copy()
        return np.where(bad, 0, terms)


def _beyond_edges(nodes: Nodes, size: Floats) -> Floats:
    """The size of the terms beyond the inner edge of each shell."""
    scaling, edges = nodes.layout.scaling, np.array(nodes.layout.shells[:2])[:, None]
    if not isinstance(scaling, Box):
        return (nodes.depth > edges).astype(float) @ size
    # A box has plenty of nodes in its shells, so a sample of a large block will do.
    stride = 13 if len(size) > 2**13 else 1
    depth = scaling.depth(np.ascontiguousarray(nodes.points[:, ::stride]))
    return stride * ((depth > edges).astype(float) @ np.ascontiguousarray(size[::stride]))


def _credit(values: Values, largest: Floats, is_remote: np.ndarray) -> Floats:
    """What g is taken to be where it is not finite, given the largest finite values beside it.

    Beside modest values, inf is no overflow but rounding onto a pole, as in log(1 - cos(x)).
    """
    is_pole = (largest > 0) & (largest < ASTRONOMICAL) & ~is_remote[:, None]
    infinite = np.where(is_pole, _POLE * largest, 1e308)
    return np.where(np.isnan(values), np.where(largest > 0, largest, 1), infinite)

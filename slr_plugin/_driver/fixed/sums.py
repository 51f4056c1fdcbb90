"""The sums of a fixed rule for many integrands at once, and the errors that they show."""

from collections.abc import Callable
from functools import cached_property

import numpy as np

from ..._arrays import EPS, TINY, Floats, Values
from ..._rules.lattice.errors import truncation_error
from ..._rules.lattice.nodes import COSETS
from ..._survey.tails import ASTRONOMICAL
from .rule import Block, FixedRule

# Below this weight, an infinite g has overflowed and is not at fault.
_REMOTE = 1e-87
# Past the last x at which it is resolved, a pole x^-0.97 averages so many times its last value.
_POLE = 32.0
# A matrix product adds its terms in a chain, which loses digits beyond this length.
_LONGEST_CHAIN = 1024
# The factor on the difference from a coarser rule, which may agree by chance.
_SAFETY = 4
# A fixed rule has no tolerance, so nodes at which g failed may hold only this much of the mass.
_MOST_FAILED = 1e-9
# Outer shells that leave this share of the mass beyond them are looked into.
_HEAVY_TAIL = 0.1


class FixedSums:
    """Arrays have a row for each of `count` integrands."""

    def __init__(self, rule: FixedRule, count: int, wants_error: bool) -> None:
        self._rule, self._count, self._wants_error = rule, count, wants_error
        self._allocate(1)
        self._is_blank = True
        # For a single integrand: the size and the y of its largest term, and the weight and the x
        # of the weightiest node at which it was not finite.
        self.heaviest: tuple[float, Floats | None] = (0.0, None)
        self.worst_failure: tuple[float, Floats] = (-1.0, np.empty(0))

    def _allocate(self, outputs: int) -> None:
        # Of weight·g for each output, and last of the reference weights: the sum, the digits that
        # it has lost, and the sums over the cosets.
        self._sums = np.zeros((self._count, outputs + 1, 2 + COSETS * self._wants_error))
        # Of |weight·g|: in all, and in the two outer shells.
        self._sizes = np.zeros((self._count, outputs, 3))
        # What is at stake where g overflowed far out, and where it failed otherwise.
        self._dropped, self._failed = np.zeros((2, self._count, outputs))

    def add(self, rows: slice, block: Block, values: Values) -> None:
        """`values` has shape (rows · nodes, outputs)."""
        if self._is_blank:
            self._allocate(values.shape[1])
            self._is_blank = False
        self._sums = self._sums.astype(np.result_type(self._sums, values), copy=False)
        values = np.ascontiguousarray(values.reshape(-1, len(block), values.shape[1]).mT)
        reference = block.reference
        if block.boost is not None:
            values, reference = values * block.boost, reference * block.boost
        sizes = np.abs(values)
        magnitude = _dot(sizes, block.weight)
        if not np.isfinite(magnitude).all():
            values = self._without_failures(rows, block, values)
            sizes = np.abs(values)
            magnitude = _dot(sizes, block.weight)
        self._sizes[rows, :, 0] += magnitude
        if block.shells is not None:
            self._sizes[rows, :, 1:] += _dot(sizes, block.shells.T)
        # Only a tail that holds some of the mass is ever looked into.
        is_heavy = (
            self.worst_failure[0] >= 0 or (self._sizes[0, :, 2] > 1e-6 * self._sizes[0, :, 0]).any()
        )
        if self._count == 1 and block.y is not None and is_heavy:
            terms = sizes[0].max(axis=0) * block.weight
            if terms.max() > self.heaviest[0]:
                self.heaviest = terms.max(), block.y[:, terms.argmax()]
        if self._wants_error and block.coset is not None:
            members = block.coset[:, None] == np.arange(COSETS)
            self._sums[rows, :-1, 2:] += _dot(values, members * block.weight[:, None])
            self._sums[rows, -1, 2:] += np.bincount(block.coset, reference, COSETS)
        # Kahan's summation, so that a billion nodes lose no more digits than a thousand.
        part, totals = -self._sums[rows, :, 1], self._sums[rows, :, 0]
        is_long = len(block) > _LONGEST_CHAIN
        part[:, :-1] += (values * block.weight).sum(-1) if is_long else _dot(values, block.weight)
        part[:, -1] += reference.sum()
        total = totals + part
        self._sums[rows, :, 1], self._sums[rows, :, 0] = (total - totals) - part, total

    def _without_failures(self, rows: slice, block: Block, values: Values) -> Values:
        """Take g for zero where it is not finite, and note how much may have gone with it."""
        is_bad = ~np.isfinite(values * block.weight)
        if not is_bad.any():
            raise OverflowError("The integral is too large for a float; scale the integrand down.")
        weight = block.weight if block.boost is None else block.weight * block.boost
        plain = np.abs(values if block.boost is None else values / block.boost)
        largest = plain.max(axis=-1, where=~is_bad & (weight > 0), initial=0, keepdims=True)
        # Beside modest values, inf is no overflow but rounding onto a pole, as in log(1 - cos(x)).
        is_remote = weight < _REMOTE
        is_pole = (largest > 0) & (largest < ASTRONOMICAL) & ~is_remote
        credit = np.where(is_pole, _POLE * largest, 1e308)
        credit = np.where(np.isnan(values), np.where(largest > 0, largest, 1), credit)
        at_stake = np.where(is_bad, credit * weight, 0)
        self._dropped[rows] += at_stake[..., is_remote].sum(axis=-1)
        self._failed[rows] += at_stake[..., ~is_remote].sum(axis=-1)
        failing = np.where(is_bad[0].any(axis=0), weight, -1)
        if failing.max() > self.worst_failure[0]:
            self.worst_failure = failing.max(), block.x[:, failing.argmax()]
        return np.where(is_bad, 0, values)

    @cached_property
    def _scale(self) -> float:
        """The factor that would make the weights sum to the mass."""
        mass, weight = self._rule.mass, self._sums[0, -1, 0].real
        return mass / weight if mass and weight > 0 else 1.0

    def _scaled(self, sums: Values) -> Values:
        return sums * self._scale if self._rule.is_normalised else sums

    @property
    def estimate(self) -> Values:
        return self._scaled(self._sums[:, :-1, 0])

    @property
    def magnitude(self) -> Floats:
        return self._scaled(self._sizes[..., 0])

    @cached_property
    def truncation(self) -> Floats:
        shells = truncation_error(self._sizes.transpose(2, 0, 1)[1:])
        return self._scaled(shells + self._dropped + self._failed)

    @property
    def has_heavy_tail(self) -> np.ndarray:
        return np.asarray((self.truncation > _HEAVY_TAIL * self.magnitude).any(axis=1))

    @property
    def has_failed(self) -> np.ndarray:
        """Whether g is at fault at nodes that hold enough of the mass to count."""
        is_at_stake = self._dropped + self._failed > _MOST_FAILED * self._sizes[..., 0]
        return (self._failed.max(axis=1) > self._dropped.max(axis=1)) & is_at_stake.any(axis=1)

    def error(self, summed: Callable[[FixedRule], "FixedSums"] | None = None) -> Floats:
        """`summed` takes the same integrands over another rule, as a Gauss rule needs."""
        rule, cubature = self._rule, np.zeros(1)
        if not self._wants_error:
            return self.truncation
        if rule.method == "gauss":
            coarser = rule.coarser()
            other = summed(coarser).estimate if summed and coarser else np.inf
            cubature = _SAFETY * np.abs(self.estimate - other)
        elif rule.method != "sum":
            cubature = self._error_by_cosets()
        return cubature + self.truncation + (8 * EPS + rule.mass_error) * self.magnitude

    def _error_by_cosets(self) -> Floats:
        rule, sums, weights = self._rule, self._sums[:, :-1], self._sums[0, -1].real
        # A rule that gets the density's own mass wrong cannot vouch for more with g.
        least = max(rule.n < COSETS, 0 if rule.is_normalised else abs(self._scale - 1))
        if rule.is_normalised and weights[0] > 0:
            # Scaling the weights takes the mean out of every coarser rule too.
            sums = sums - sums[..., :1] / weights[0] * weights
        return np.maximum(self._scaled(_embedded_error(sums[..., 2:])), least * self.magnitude)


def _dot(values: Values, weights: Floats) -> Values:
    """Over the last of three axes, in one matrix product."""
    flat = values.reshape(-1, values.shape[-1]) @ weights
    return flat.reshape(*values.shape[:2], *weights.shape[1:])


def _embedded_error(cosets: Values) -> Floats:
    """From the spread among the lattices of a half, a quarter and a sixteenth of the nodes."""
    # Each halving aliases further frequencies onto the mean. Scaled, their squares stay in range.
    aliases = np.abs(np.fft.fft(cosets))
    unit = aliases.max(axis=-1, keepdims=True) + TINY
    squares = (aliases / unit) ** 2
    half, quarter, last = (
        np.sqrt(squares[..., COSETS // parts :: COSETS // parts].mean(axis=-1) * parts)
        for parts in (2, 4, COSETS)
    )
    trend = np.where(last > 0, np.minimum(quarter / last, 1) ** 0.5, 0.5)
    return _SAFETY * np.maximum(half, quarter * trend) * unit[..., 0]

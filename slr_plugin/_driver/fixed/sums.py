"""The sums of a fixed rule for many integrands at once, and the errors that they show."""

from collections.abc import Sequence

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


class FixedSums:
    """Arrays have a row for each integrand, which has its own entry in `rules`, or the only one."""

    def __init__(self, rules: Sequence[FixedRule], count: int, wants_error: bool) -> None:
        self._rules, self._count, self._wants_error = rules, count, wants_error
        self._allocate(1)
        self._is_blank = True
        # The largest term of the first integrand, and its y.
        self.heaviest: tuple[float, Floats | None] = (0.0, None)
        # The weightiest node at which an integrand was not finite: its weight and x.
        self.worst_failure: dict[int, tuple[float, Floats]] = {}

    def _allocate(self, outputs: int, dtype: np.dtype | type = float) -> None:
        # Of weight·g for each output, and last of the reference weights.
        self._totals, self._lost_digits = np.zeros((2, self._count, outputs + 1), dtype)
        self._cosets = np.zeros((self._count, outputs + 1, COSETS * self._wants_error), dtype)
        # Of |weight·g|: in all, and in the two outer shells.
        self._sizes = np.zeros((self._count, outputs, 3))
        # What is at stake where g overflowed far out, and where it failed otherwise.
        self._dropped, self._failed = np.zeros((2, self._count, outputs))

    def add(self, rows: slice, block: Block, values: Values) -> None:
        """`values` has shape (rows · nodes, outputs)."""
        if self._is_blank:
            self._allocate(values.shape[1])
            self._is_blank = False
        if values.dtype.kind == "c" and self._totals.dtype.kind != "c":
            self._totals, self._cosets = self._totals + 0j, self._cosets + 0j
            self._lost_digits = self._lost_digits + 0j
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
        is_heavy = self.worst_failure or (self._sizes[0, :, 2] > 1e-6 * self._sizes[0, :, 0]).any()
        if self._count == 1 and block.y is not None and is_heavy:
            terms = sizes[0].max(axis=0) * block.weight
            if terms.max() > self.heaviest[0]:
                self.heaviest = terms.max(), block.y[:, terms.argmax()]
        if self._wants_error and block.coset is not None:
            members = block.coset[:, None] == np.arange(COSETS)
            self._cosets[rows, :-1] += _dot(values, members * block.weight[:, None])
            self._cosets[rows, -1] += np.bincount(block.coset, reference, COSETS)
        # Kahan's summation, so that a billion nodes lose no more digits than a thousand.
        part, totals = -self._lost_digits[rows], self._totals[rows]
        is_long = len(block) > _LONGEST_CHAIN
        part[:, :-1] += (values * block.weight).sum(-1) if is_long else _dot(values, block.weight)
        part[:, -1] += reference.sum()
        total = totals + part
        self._lost_digits[rows], self._totals[rows] = (total - totals) - part, total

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
        failing = np.where(is_bad.any(axis=1), weight, -1)
        for row in np.flatnonzero(failing.max(axis=1) >= 0).tolist():
            node = failing[row].argmax()
            if weight[node] > self.worst_failure.get(rows.start + row, (-1,))[0]:
                self.worst_failure[rows.start + row] = weight[node], block.x[:, node]
        return np.where(is_bad, 0, values)

    def _each(self, values: list[float]) -> np.ndarray:
        return np.array(values)[:, None]

    @property
    def _scale(self) -> Floats:
        """The factor that makes the weights sum to the mass."""
        mass = self._each([(rule.mass or 0) * rule.is_normalised for rule in self._rules])
        weight = self._totals[:, -1:].real
        return np.where((mass > 0) & (weight > 0), mass / weight, 1)

    @property
    def estimate(self) -> Values:
        return self._totals[:, :-1] * self._scale

    @property
    def magnitude(self) -> Floats:
        return self._sizes[..., 0] * self._scale

    @property
    def truncation(self) -> Floats:
        shells = truncation_error(np.moveaxis(self._sizes[..., 1:], -1, 0))
        return (shells + self._dropped + self._failed) * self._scale

    def has_failed(self, share: float) -> np.ndarray:
        """For each integrand, whether g is at fault at nodes that hold this share of the mass."""
        if not self.worst_failure:
            return np.zeros(self._count, bool)
        is_at_stake = self._dropped + self._failed > share * self._sizes[..., 0]
        return (self._failed.max(axis=1) > self._dropped.max(axis=1)) & is_at_stake.any(axis=1)

    def error(self, coarser: Values | None) -> Floats:
        """`coarser` is the estimate of the rules' own `coarser`, if they have one."""
        magnitude, rules = self.magnitude, self._rules
        if coarser is not None:
            cubature = _SAFETY * np.abs(self.estimate - coarser)
        else:
            # A sum is exact, and a Gauss rule of one node has nothing to compare with.
            known = self._each([{"sum": 0, "gauss": np.inf}.get(r.method, -1) for r in rules])
            cubature = np.where(known < 0, self._error_by_cosets(), known)
        rounding = 8 * EPS + self._each([rule.mass_error for rule in rules])
        return cubature + self.truncation + rounding * magnitude

    def _error_by_cosets(self) -> Floats:
        rules, magnitude, weight = self._rules, self.magnitude, self._totals[:, -1:].real
        # Scaling the weights takes the mean out of every coarser rule too.
        is_normalised = self._each([rule.is_normalised for rule in rules]) & (weight > 0)
        mean = np.where(is_normalised, self._totals[:, :-1] / weight, 0)
        cosets = self._cosets[:, :-1] - mean[..., None] * self._cosets[:, -1:]
        error = _embedded_error(cosets) * self._scale
        error = np.maximum(error, magnitude * self._each([rule.n < COSETS for rule in rules]))
        # A rule that gets the density's own mass wrong cannot vouch for more with g.
        mass = self._each([rule.mass or 0 for rule in rules])
        miss = np.where((mass > 0) & (weight > 0) & ~is_normalised, np.abs(mass / weight - 1), 0)
        return np.maximum(error, miss * magnitude)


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

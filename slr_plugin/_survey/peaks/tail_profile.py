"""Follow a log density outwards from a peak, and fit a proposal whose tails cover it."""

from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise

import numpy as np
from scipy import special

from ..._arrays import Floats
from ..._decay import Decay, PolynomialDecay
from ..._measures.maps.proposal import MOST_SKEW, Proposal
from ..._measures.univariate.tail_law import fit_decay, rescaled
from .climbing import NEGLIGIBLE, LogDensity, Peak

# In standard deviations of the peak. Only a heavy tail is followed past the first dozen.
_RADII = np.concatenate([2.0 ** np.arange(-1, 9.5, 0.5), 8.0 ** np.arange(4, 34)])
# The radii of each call end here. The first takes a normal density to the end of its mass.
_CALLS = (10, 13, 17, 21, 24, 30, 40, len(_RADII))
# A product shows as one on these first radii.
_NEAR = 6
# Rays are interpolated onto this grid, by weights for each radius.
_FINE = np.geomspace(2.0**-7, _RADII[-1], 2400)
_BETWEEN = np.array([np.interp(np.log(_FINE), np.log(_RADII), row) for row in np.eye(len(_RADII))])
# For interpolation: drops below 1/_LINEAR count as they are, and no mass counts as this drop.
_LINEAR, _GONE = 10, 1e4
# A ray ends once its mass is negligible. A diagonal goes on by so much more, in logs, for each
# variable, which finds a slab under a spike that is e^10 times narrower.
_SLAB = 10
_DIAGONALS = 8
# The normal quantiles at which a proposal must reach as far as the mass. The first sets its width.
_LEVELS = np.array([1.0, 2.0, 3.0, 4.0, 5.0])
# A tail is radial if the diagonals fall by less than this share of what a product would.
_RADIAL = 0.8
# Interpolation along a ray is about this accurate, so smaller corrections are not made.
_SLIGHT = 0.015
# Drops that agree so well, relatively or absolutely, are those of a product.
_PRODUCT = 0.01, 0.04
# From this tail on, a density has no third moment.
_HEAVY = 1 / 3


@dataclass(frozen=True)
class TailProfile:
    """Rays from a peak, along the columns of its factor and along some diagonals between them."""

    log_density: LogDensity
    peak: Peak
    # Whether the peak was fitted to the mass as a whole, and need not stand on a mode.
    is_bulk: bool = False

    @cached_property
    def _rays(self) -> tuple[Floats, Floats, Floats]:
        """How far the log density lies below the peak, and inf once the mass has faded.

        By side, column and radius; by diagonal and radius; and as a product would on the diagonals.
        """
        peak, d = self.peak, len(self.peak.centre)
        # The signs of a Hadamard matrix, and their opposites.
        bits = np.arange(d)[:, None] & np.arange(min(1 << (d - 1).bit_length(), _DIAGONALS // 2))
        sides = np.bitwise_count(bits).astype(int) % 2
        sides = np.hstack([sides, 1 - sides])
        steps = peak.factor @ np.hstack([-np.eye(d), np.eye(d), 2.0 * sides - 1])
        rays = np.arange(steps.shape[1])
        power, faded = np.where(rays < 2 * d, [[1], [NEGLIGIBLE]], [[d], [NEGLIGIBLE + _SLAB * d]])
        drops = np.full((len(rays), len(_RADII)), np.inf)
        for first, end in pairwise((0, *_CALLS)):
            points = peak.centre[:, None] + (steps[:, rays, None] * _RADII[first:end]).reshape(
                d, -1
            )
            drops[rays, first:end] = peak.log_height - self.log_density(points).reshape(
                len(rays), -1
            )
            log_mass = power[rays, None] * np.log(_RADII[:end]) - drops[rays, :end]
            rays = rays[log_mass[:, -1] > log_mass.max(axis=1) - faded[rays]]
            if not len(rays):
                break
        columns = drops[: 2 * d].reshape(2, d, -1)
        return columns, drops[2 * d :], columns[sides, np.arange(d)[:, None]].sum(axis=0)

    @property
    def drops(self) -> Floats:
        return self._rays[0]

    @property
    def is_product(self) -> bool:
        """Whether the drops along the columns add up to those along the diagonals."""
        _, drops, product = self._rays
        return bool(np.isclose(drops[:, :_NEAR], product[:, :_NEAR], *_PRODUCT).all())

    @property
    def is_endless(self) -> bool:
        columns, diagonals, _ = self._rays
        return bool(_is_endless(columns, 1).any() or _is_endless(diagonals, len(columns[0])).any())

    @property
    def is_at_edge(self) -> bool:
        """Whether the mass ends outright within a standard deviation of the peak."""
        return bool(np.isinf(self.drops[..., _RADII <= 1]).any())

    @property
    def is_regular(self) -> bool:
        """Whether the mass falls away on all sides, neither at once nor slowly."""
        is_abrupt = self.is_at_edge or not self.peak.is_settled
        return not (is_abrupt or np.max(self.proposal.tail) > _HEAVY)

    @property
    def widths(self) -> Floats:
        """Half the range of the middle 68% of the mass along each column."""
        _, below, above = self._quantiles
        return (below[:, 0] + above[:, 0]) / 2

    @cached_property
    def proposal(self) -> Proposal:
        if self.is_bulk or self._is_radial:
            return self._radial()
        _, below, above = self._quantiles
        lean = ((above - below) / (above + below))[:, 2] / MOST_SKEW
        skew = _unless_slight(2 * np.arctanh(lean.clip(-0.9, 0.9)) / _LEVELS[2])
        gain = MOST_SKEW * np.tanh(skew[:, None] * _LEVELS / 2)
        needed = np.maximum(above / (1 + gain), below / (1 - gain))
        needed[:, 0] = self.widths
        width, tail = _covering(needed, _LEVELS)
        centre = self.peak.place(_unless_slight(self._quantiles[0])[:, None])[:, 0]
        return Proposal(centre, self.peak.factor * width, skew, tail)

    def decays(self, units: Floats) -> list[Decay]:
        """The law along each column, where these lengths of it count as one."""
        near = (_RADII >= 2) & (_RADII <= 512)
        # The envelope of both sides, so that neither zeros nor the lighter tail mislead the fit.
        laws = [
            PolynomialDecay(1) if drop[-1] <= drop[0] < np.inf else fit_decay(_RADII[near], drop)
            for drop in _envelope(self.drops.min(axis=0)[:, near])
        ]
        return [rescaled(law, 1 / unit) for law, unit in zip(laws, units.tolist(), strict=True)]

    @cached_property
    def _quantiles(self) -> tuple[Floats, Floats, Floats]:
        """For each column: the middle, and how far below and above it the `_LEVELS` lie."""
        radii, (left, right) = _log_mass(self.drops, 1)
        grid, log_mass = np.concatenate([-radii[::-1], radii]), np.hstack([left[:, ::-1], right])
        found = _quantiles(grid, log_mass, np.concatenate([[0], -_LEVELS, _LEVELS]))
        middle, below, above = np.split(found, [1, 1 + len(_LEVELS)], axis=1)
        # Mass without end has no quantiles. A heavy tail lets the rules see that it diverges.
        is_endless = _is_endless(self.drops, 1).any(axis=0)
        middle[is_endless], above[is_endless] = 0, _LEVELS * np.exp(_LEVELS**2 / 2)
        below[is_endless] = -above[is_endless]
        return middle[:, 0], middle - below, above - middle

    @property
    def _is_radial(self) -> bool:
        """Whether the mass reaches further between the columns than a product's would."""
        _, drops, product = self._rays
        log_mass = len(self.peak.centre) * np.log(_RADII) - drops
        counts = log_mass > log_mass.max() - _LEVELS[-1] ** 2 / 2
        return bool((counts & (drops < _RADIAL * _envelope(product) - 1)).mean(axis=0).max() > 0.5)

    def _radial(self) -> Proposal:
        drops, peak, d = self._rays[1], self.peak, len(self.peak.centre)
        if _is_endless(drops, d).any():
            return Proposal(peak.centre, peak.factor, 0.0, 1.0, is_radial=True)
        levels, (radii, log_mass) = np.concatenate([[0], _LEVELS[1:]]), _log_mass(drops, d)
        needed = np.sqrt(d) * _quantiles(radii, np.logaddexp.reduce(log_mass)[None], levels)
        normal = np.sqrt(special.chdtri(d, special.ndtr(-levels)))
        if self.is_bulk:  # its width is better known than a few rays can tell
            needed[:, 0] = normal[0]
        width, tail = _covering(needed, normal)
        return Proposal(peak.centre, peak.factor * width, 0.0, tail[0], is_radial=True)


def _is_endless(drops: Floats, power: int) -> np.ndarray:
    log_mass = power * np.log(_RADII) - drops
    return np.asarray(log_mass[..., -1] > log_mass.max(axis=-1) - 1)


def _envelope(drops: Floats) -> Floats:
    return np.minimum.accumulate(drops[..., ::-1], axis=-1)[..., ::-1]


def _log_mass(drops: Floats, power: int) -> tuple[Floats, Floats]:
    """The fine radii as far as the rays went, and the mass of each step.

    The log of a drop is nearly linear in that of the radius.
    """
    last = np.flatnonzero((drops < np.inf).reshape(-1, len(_RADII)).any(axis=0)).max(initial=0)
    radii = _FINE[2 * _RADII[last] >= _FINE]
    bent = np.arcsinh(_LINEAR * drops.clip(-_GONE, _GONE))
    fine = np.sinh(bent @ _BETWEEN[:, : len(radii)]) / _LINEAR
    return radii, power * np.log(radii) - fine * np.minimum(radii / _RADII[0], 1) ** 2


def _quantiles(grid: Floats, log_mass: Floats, levels: Floats) -> Floats:
    """For each row, the points that have as much mass below them as these normal quantiles have."""
    mass = special.softmax(log_mass, axis=1)
    below, above = mass.cumsum(axis=1), mass[:, ::-1].cumsum(axis=1)[:, ::-1]
    normal = special.ndtri(np.minimum(below, above) - mass / 2) * np.where(below < above, 1, -1)
    return np.array([np.interp(levels, row, grid) for row in normal.clip(-40, 40)])


def _covering(needed: Floats, radii: Floats) -> tuple[Floats, Floats]:
    """For each row: width·r·exp(tail·r²/2) meets the first entry, and is short of none."""
    excess = np.log(needed / radii)
    tail = (2 * (excess[:, 1:] - excess[:, :1] - _SLIGHT) / (radii[1:] ** 2 - radii[0] ** 2)).max(
        axis=1
    )
    tail = tail.clip(0)
    return np.exp(_unless_slight(excess[:, 0] - tail * radii[0] ** 2 / 2)), tail


def _unless_slight(correction: Floats) -> Floats:
    return np.where(np.abs(correction) > _SLIGHT, correction, 0)

"""Follow a log density outwards from a peak, and fit a proposal whose tails cover it."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import special

from ..._arrays import Floats
from ..._decay import Decay, PolynomialDecay
from ..._measures.maps.proposal import MOST_SKEW, Proposal
from ..._measures.univariate.tail_law import fit_decay, rescaled
from .climbing import NEGLIGIBLE, LogDensity, Peak

# In standard deviations of the peak. Only a heavy tail is followed past the first dozen.
_RADII = np.concatenate([2.0 ** np.arange(-1, 9.5, 0.5), 8.0 ** np.arange(4, 34)])
_ALWAYS = 7
_FINE = np.geomspace(2.0**-7, _RADII[-1], 2400)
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
_SLIGHT = 0.04
# A ray that rises again within so many standard deviations, to this height, crosses ripples.
_RIPPLE_RADIUS, _RIPPLE_DROP = 8, 3
# Rays are laid again if the mass is this many times wider or narrower than they assumed.
_MISJUDGED = 3
# From this tail on, a density has no third moment.
_HEAVY = 1 / 3


@dataclass(frozen=True)
class TailProfile:
    """Rays from a peak, along the columns of its factor and along some diagonals between them."""

    log_density: LogDensity
    peak: Peak
    # The normal density with the mean and covariance of the mass, if that fits better.
    moments: Peak | None = None

    @cached_property
    def drops(self) -> Floats:
        """How far the log density lies below the peak, by side, column and radius."""
        unit = np.eye(len(self.peak.centre))
        return self._follow(np.hstack([-unit, unit]), 1, NEGLIGIBLE).reshape(2, len(unit), -1)

    @property
    def has_ripples(self) -> bool:
        near = self.drops[:, :, _RADII <= _RIPPLE_RADIUS]
        return bool((near[:, :, 1:] < np.minimum(near[:, :, :-1] - _SLIGHT, _RIPPLE_DROP)).any())

    @property
    def is_product(self) -> bool:
        """Whether the drops along the columns add up to those along the diagonals."""
        drops, product = self._diagonals
        return bool(np.isclose(drops, product, _SLIGHT / 4, _SLIGHT)[:, : _ALWAYS - 1].all())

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
    def bulk(self) -> Peak:
        """The peak itself, or if that is but a ripple, a normal density above all the ripples."""
        if self.moments or not self.has_ripples:
            return self.moments or self.peak
        shift = self._quantiles[0] / self.widths
        height = self.peak.log_height + (float(shift @ shift) + len(shift)) / 2
        return Peak(self._centre, self.peak.factor * self.widths, height)

    @cached_property
    def proposal(self) -> Proposal:
        if self.moments:
            return Proposal(self.moments.centre, self.moments.factor)
        if (radial := self._radial()) is not None:
            return radial
        _, below, above = self._quantiles
        lean = ((above - below) / (above + below))[:, 2] / MOST_SKEW
        skew = _unless_slight(2 * np.arctanh(lean.clip(-0.9, 0.9)) / _LEVELS[2])
        gain = MOST_SKEW * np.tanh(skew[:, None] * _LEVELS / 2)
        needed = np.maximum(above / (1 + gain), below / (1 - gain))
        needed[:, 0] = self.widths
        width, tail = _covering(needed, _LEVELS)
        return Proposal(self._centre, self.peak.factor * width, skew, tail)

    def decays(self, units: Floats) -> list[Decay]:
        """The law along each column, where these lengths of it count as one."""
        near = (_RADII >= 2) & (_RADII <= 512)
        # The envelope of both sides, so that neither zeros nor the lighter tail mislead the fit.
        laws = [
            PolynomialDecay(1) if drop[-1] <= drop[0] < np.inf else fit_decay(_RADII[near], drop)
            for drop in _envelope(self.drops.min(axis=0)[:, near])
        ]
        return [rescaled(law, 1 / unit) for law, unit in zip(laws, units.tolist(), strict=True)]

    @property
    def _centre(self) -> Floats:
        return self.peak.place(_unless_slight(self._quantiles[0])[:, None])[:, 0]

    @cached_property
    def _quantiles(self) -> tuple[Floats, Floats, Floats]:
        """For each column: the middle, and how far below and above it the `_LEVELS` lie."""
        grid, found = np.concatenate([-_FINE[::-1], _FINE]), []
        for left, right in self.drops.transpose(1, 0, 2):
            log_mass = np.concatenate([_log_mass(left, 1)[::-1], _log_mass(right, 1)])
            found.append(_quantiles(grid, log_mass, np.concatenate([[0], -_LEVELS, _LEVELS])))
        middle, below, above = np.split(np.array(found), [1, 1 + len(_LEVELS)], axis=1)
        if self.has_ripples:  # the median may lie anywhere between two of them
            middle = (below[:, :1] + above[:, :1]) / 2
        # Mass without end has no quantiles. A heavy tail lets the rules see that it diverges.
        is_endless = self._is_endless(self.drops, 1).any(axis=0)
        middle[is_endless], above[is_endless] = 0, _LEVELS * np.exp(_LEVELS**2 / 2)
        below[is_endless] = -above[is_endless]
        return middle[:, 0], middle - below, above - middle

    @cached_property
    def _diagonals(self) -> tuple[Floats, Floats]:
        """The drops by diagonal and radius, and what those of a product would be."""
        d = len(self.peak.centre)
        if d == 1:
            return self.drops[:, 0], self.drops[:, 0]
        # The signs of a Hadamard matrix, and their opposites.
        bits = np.arange(d)[:, None] & np.arange(min(1 << (d - 1).bit_length(), _DIAGONALS // 2))
        sides = np.bitwise_count(bits) % 2
        sides = np.hstack([sides, 1 - sides]).astype(int)
        drops = self._follow(2.0 * sides - 1, d, NEGLIGIBLE + _SLAB * d)
        return drops, self.drops[sides, np.arange(d)[:, None]].sum(axis=0)

    def _radial(self) -> Proposal | None:
        """None unless the mass reaches further between the columns than a product's would."""
        (drops, product), peak, d = self._diagonals, self.peak, len(self.peak.centre)
        log_mass = d * np.log(_RADII) - drops
        counts = log_mass > log_mass.max() - _LEVELS[-1] ** 2 / 2
        if (counts & (drops < _RADIAL * _envelope(product) - 1)).mean(axis=0).max() <= 0.5:
            return None
        if self._is_endless(drops, d).any():
            return Proposal(peak.centre, peak.factor, 0.0, 1.0, is_radial=True)
        levels = np.concatenate([[0], _LEVELS[1:]])
        log_mass = special.logsumexp([_log_mass(ray, d) for ray in drops], axis=0)
        needed = np.sqrt(d) * _quantiles(_FINE, log_mass, levels)
        width, tail = _covering(needed[None], np.sqrt(special.chdtri(d, special.ndtr(-levels))))
        return Proposal(peak.centre, peak.factor * width, 0.0, tail[0], is_radial=True)

    @staticmethod
    def _is_endless(drops: Floats, power: int) -> np.ndarray:
        log_mass = power * np.log(_RADII) - drops
        return np.asarray(log_mass[..., -1] > log_mass.max(axis=-1) - 1)

    def _follow(self, directions: Floats, power: int, faded: float) -> Floats:
        """The drop by ray and radius, and inf once radius**power times the density has faded."""
        drops = np.full((directions.shape[1], len(_RADII)), np.inf)
        peak, rays, steps = self.peak, np.arange(len(drops)), self.peak.factor @ directions
        for k, radius in enumerate(_RADII):
            points = peak.centre[:, None] + radius * steps[:, rays]
            drops[rays, k] = peak.log_height - self.log_density(points)
            log_mass = power * np.log(_RADII[: k + 1]) - drops[rays, : k + 1]
            rays = rays[(log_mass[:, k] > log_mass.max(axis=1) - faded) | (k < _ALWAYS - 1)]
            if not len(rays):
                break
        return drops


def measure_tails(log_density: LogDensity, peak: Peak) -> TailProfile:
    found = TailProfile(log_density, peak)
    if peak.is_settled and not found.has_ripples:
        return found
    # The curvature of a ripple or a plateau says nothing of the width or the slant of the bulk.
    widths = 1 / np.linalg.norm(np.linalg.inv(peak.factor), axis=0)
    for _ in range(3):
        found = TailProfile(log_density, replace(peak, factor=np.diag(widths)))
        if np.abs(np.log(found.widths)).max() < np.log(_MISJUDGED):
            break
        widths = widths * found.widths
    return found


def _envelope(drops: Floats) -> Floats:
    return np.minimum.accumulate(drops[..., ::-1], axis=-1)[..., ::-1]


def _log_mass(drops: Floats, power: int) -> Floats:
    """For each step of the fine grid. The log of a drop is nearly linear in that of the radius."""
    bent = np.arcsinh(_LINEAR * drops.clip(-_GONE, _GONE))
    fine = np.sinh(np.interp(np.log(_FINE), np.log(_RADII), bent)) / _LINEAR
    return power * np.log(_FINE) - fine * np.minimum(_FINE / _RADII[0], 1) ** 2


def _quantiles(grid: Floats, log_mass: Floats, levels: Floats) -> Floats:
    """The points that have as much mass below them as these normal quantiles have."""
    mass = special.softmax(log_mass)
    below, above = np.cumsum(mass) - mass / 2, np.cumsum(mass[::-1])[::-1] - mass / 2
    normal = np.where(below < above, special.ndtri(below), -special.ndtri(above))
    return np.interp(levels, normal.clip(-40, 40), grid)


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

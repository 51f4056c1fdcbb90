"""A small trial rule that finds where g has moved the mass."""

import math
from dataclasses import dataclass, replace

import numpy as np

from .._arrays import Floats, Values
from .._evaluation.integrand import Integrand, weighted
from .._lattice.vectors import resolve_vector
from .._measures.cells import FramedCell
from .._rules.lattice.nodes import Copies, Layout, node_blocks
from .._scaling import Graded, depth_beyond

# Wide enough to see past the bulk, and narrow enough to leave a quarter of the nodes on it.
_STRETCH = {1: 3.0, 2: 2.5, 3: 2.0, 4: 1.65, 5: 1.5, 6: 1.4, 7: 1.3, 8: 1.3}


@dataclass(frozen=True)
class Pilot:
    cell: FramedCell
    scaling: Graded
    y: Floats
    values: Values
    log_density: Floats
    log_weight: Floats
    n: int
    # The nodes of earlier pilots, in this one's frame: y, the values of g, and the log density.
    earlier: tuple[tuple[Floats, Values, Floats], ...] = ()

    def after(self, other: "Pilot") -> "Pilot":
        """Remember what another pilot saw, so that moving to one peak does not forget a second."""
        seen = (*other.earlier, (other.y, other.values, other.log_density))
        if self.cell is not other.cell:
            seen = tuple((self.cell.turned(other.cell.unturned(y)), g, w) for y, g, w in seen)
        return replace(self, earlier=seen)

    @property
    def log_share(self) -> Floats:
        """The log of each node's share of the integral of |g|, with every output counting alike."""
        return _log_share(self.values, self.log_weight)

    def drops(self) -> tuple[Floats, Floats]:
        """Every y seen so far, and how far |g|·density lies below its top there, in logs."""
        y, values, log_density = zip(
            *self.earlier, (self.y, self.values, self.log_density), strict=True
        )
        log_f = _log_share(np.concatenate(values), np.concatenate(log_density))
        return np.hstack(y), log_f.max() - log_f

    @property
    def is_blank(self) -> bool:
        return not self.values.any()

    @property
    def hits(self) -> int:
        return int(np.count_nonzero(self.values.any(axis=1)))

    @property
    def is_stepped(self) -> bool:
        """Whether g takes only a few values, as an indicator does."""
        return 1 < len(np.unique(np.abs(self.values).sum(axis=1))) <= 8

    def totals(self) -> tuple[Values, Floats]:
        """Rough integrals of g and of |g|."""
        terms = weighted(self.values, self.log_weight) / self.n
        return terms.sum(axis=0), np.abs(terms).sum(axis=0)


def _log_share(values: Values, log_weight: Floats) -> Floats:
    log_terms = np.log(np.abs(values)) + log_weight[:, None]
    log_terms = log_terms[:, log_terms.max(axis=0) > -np.inf]
    log_terms -= log_terms.max(axis=0)
    return (log_terms - np.log(np.exp(log_terms).sum(axis=0))).max(axis=1)


def pilot_size(dimension: int) -> int:
    return 128 if dimension <= 2 or dimension > 2048 else 256


def pilot_scaling(dimension: int, graded: int | None = None) -> Graded:
    graded = (dimension if dimension in _STRETCH else 0) if graded is None else graded
    return Graded(np.zeros(dimension), np.ones(dimension), _STRETCH.get(graded, 1.0), graded)


def fly(
    cell: FramedCell, scaling: Graded, integrand: Integrand, rng: np.random.Generator, n: int
) -> Pilot:
    d = len(scaling.centre)
    z = resolve_vector(None, min(d, 9125)).z
    wall = depth_beyond(1e-25, scaling.graded)
    layout = Layout(cell, scaling, np.resize(z, d), (wall, wall, wall))
    nodes = next(node_blocks(layout, n, Copies(rng.random((1, d))), n))
    values = integrand(nodes.x, probing=True)
    # The rule proper decides whether a bad value counts.
    values = np.where(np.isfinite(values), values, 0)
    return Pilot(cell, scaling, nodes.y, values, nodes.log_density, nodes.log_weight, n)


def search(
    cell: FramedCell, scaling: Graded, integrand: Integrand, rng: np.random.Generator
) -> Pilot:
    """Fly a pilot, and then larger and wider ones for as long as g is nearly always zero."""
    d = len(scaling.centre)
    n = 64 if scaling.graded == 1 else pilot_size(d)
    pilot = fly(cell, scaling, integrand, rng, n)
    for widening in (1.5, 2.0, 3.0):
        n *= 4
        # A handful of hits may all come from one of several rare regions.
        hits = pilot.hits
        if hits >= 16 or n > integrand.room / 8 or n * d > 2**20:
            break
        width, axes = scaling.width.copy(), scaling.graded or d
        width[:axes] *= widening ** min(1, 4 / axes)
        trial = fly(cell, replace(scaling, width=width), integrand, rng, n)
        pilot = pilot.after(trial) if trial.is_blank and hits else trial.after(pilot)
    return pilot


def fly_wide(cell: FramedCell, integrand: Integrand, rng: np.random.Generator) -> Pilot:
    """Nodes too wide for a sum, which meet rare regions and show where they lie."""
    d = cell.inner.dimension
    pilot = fly(cell, Graded(np.zeros(d), np.full(d, 3.0), 1.0, 0), integrand, rng, 1024)
    # With their true weights, one node would speak for all.
    return replace(pilot, log_weight=pilot.log_weight / (2 * d))


def follow(pilot: Pilot, integrand: Integrand, rng: np.random.Generator) -> Pilot:
    """Move, resize and turn the pilot until it sits on the mass."""
    for _ in range(12):
        if pilot.is_blank or pilot.n > integrand.room / 8:
            break
        moved = _moved(pilot)
        if moved is None:
            break
        trial = fly(*moved, integrand, rng, pilot.n)
        if trial.is_blank:
            break
        pilot = trial.after(pilot) if trial.y.size < 2**17 else trial
    return pilot


def effective_size(shares: Floats) -> float:
    return float(shares.sum() ** 2 / (shares @ shares))


def shares_of(pilot: Pilot, power: float = 1.0) -> Floats:
    log_share = pilot.log_share
    shares = np.exp(power * (log_share - log_share.max()))
    return shares / shares.sum()


def _moved(pilot: Pilot) -> tuple[FramedCell, Graded] | None:
    """A better frame for the next pilot, or None if this one fits well enough."""
    axes = pilot.scaling.graded or len(pilot.y)
    scaling, y = pilot.scaling, pilot.y[:axes]
    shares, power = shares_of(pilot), 1.0
    fit = effective_size(shares)
    wanted = min(12 + axes, pilot.n / 8)
    # A few nodes hold all the mass: soften the weights, and go part of the way.
    while effective_size(shares) < wanted and power > 1e-9:
        power /= 2
        shares = shares_of(pilot, power)
    size = effective_size(shares)
    centre, width = scaling.centre.copy(), scaling.width.copy()
    mean = y @ shares
    offset = (mean - centre[:axes]) / width[:axes]
    if not scaling.graded:
        # Too many coordinates to judge one by one: shrink the whole step by its noise.
        signal = 1 - axes / size / float(offset @ offset)
        if fit > pilot.n / 8 or signal < 0.2:
            return None
        centre[:axes] += signal * offset * width[:axes]
        return pilot.cell, replace(scaling, centre=centre)
    deviation = y - mean[:, None]
    covariance = (deviation * shares) @ deviation.T
    # Few nodes cannot vouch for a narrow peak.
    covariance += np.diag((0.5 * width[:axes]) ** 2 / size)
    spread = np.sqrt(np.diag(covariance))
    ratio = spread / width[:axes]
    turn = None
    may_turn = pilot.cell.inner.can_turn and 1 < axes == len(centre) and size > 4 * axes
    if may_turn and np.linalg.eigvalsh(covariance / np.outer(spread, spread))[0] < 0.25:
        variances, turn = np.linalg.eigh(covariance)
        mean, spread = mean @ turn, np.sqrt(variances)
    if (
        turn is None
        and fit >= wanted
        and abs(offset).max() < 1.5
        and 0.4 < ratio.min() <= ratio.max() < 2
    ):
        return None
    centre[:axes], width[:axes] = mean, spread
    if size < wanted:
        width[:axes] = np.maximum(spread, 0.5 * scaling.width[:axes].min())
    cell = pilot.cell if turn is None else FramedCell(pilot.cell.inner, pilot.cell.unturned(turn))
    return cell, replace(scaling, centre=centre, width=width)


def moments(pilot: Pilot) -> tuple[Floats, Floats, float]:
    """The mean and standard deviation of y under |g|·density, and the noise in that mean."""
    shares = shares_of(pilot)
    mean = pilot.y @ shares
    spread = np.sqrt((pilot.y - mean[:, None]) ** 2 @ shares)
    return mean, spread, 1 / math.sqrt(effective_size(shares))

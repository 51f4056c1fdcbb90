"""For an integrand over plain volume: find where it lives and how it decays, axis by axis."""

import numpy as np
from scipy import special

from .._arrays import Floats
from .._decay import Decay, PolynomialDecay
from .._lattice.points import LatticeBlocks
from .._lattice.vectors import resolve_vector
from .._measures.lebesgue import Lebesgue
from .._measures.tail_law import fit_decay, slowest
from .integrand import Integrand

_EDGES = 1.5 * np.sinh(np.linspace(-4.5, 4.5, 32) + 0.01)
_GRID = (_EDGES[1:] + _EDGES[:-1]) / 2
_DISTANCES = 2.0 ** np.arange(1, 9.5, 0.5)
_SCOUTS = 512
# In more variables, scattered points meet nothing.
_MOST_SCOUTED = 8


def fit_reference(volume: Lebesgue, integrand: Integrand) -> tuple[Lebesgue, list[Decay]]:
    """A centre and a scale for each coordinate, and the decay in those units."""
    d = volume.dimension
    centre, scale = volume.centre.copy(), volume.scale.copy()
    # Lines pass beside the centre, where an odd factor such as x·y would hide everything.
    beside = 0.3 * np.cos(1 + 2.4 * np.arange(d)) / max(1, (d / 8) ** 0.5)

    def size_along(axis: int, offsets: Floats) -> Floats:
        x = np.repeat((centre + beside * scale)[:, None], len(offsets), axis=1)
        x[axis] = centre[axis] + scale[axis] * offsets
        size = np.abs(integrand(volume.place(x), probing=True))
        size[~np.isfinite(size)] = 0
        return np.nan_to_num(size / size.max(axis=0)).max(axis=1)

    for _ in range(3):
        moved = False
        for axis in range(d):
            for _ in range(6):
                shift, factor = _locate(size_along(axis, _GRID))
                if abs(shift) < 0.1 * factor and 0.8 < factor < 1.25:
                    break  # the user's values, or round ones, are good enough
                centre[axis] += shift * scale[axis]
                scale[axis] *= factor
                if abs(shift) < 2 and 0.3 < factor < 4:
                    break
                moved = True
        if not moved or d == 1:
            break
    decays = []
    for axis in range(d):
        size = size_along(axis, np.concatenate([[0.0], -_DISTANCES, _DISTANCES]))
        # The envelope of both sides, so that neither zeros nor the lighter tail mislead the fit.
        envelope = np.maximum.accumulate(size[1:].reshape(2, -1).max(axis=0)[::-1])[::-1]
        grows = envelope[-1] >= envelope[0] > 0
        decays.append(PolynomialDecay(1) if grows else fit_decay(_DISTANCES, -np.log(envelope)))
    return Lebesgue(centre, scale, volume.frame), decays


def has_radial_tail(volume: Lebesgue, decays: list[Decay], integrand: Integrand) -> bool:
    """Whether f falls no faster between the axes than along them, as a product would."""
    if volume.dimension == 1 or not all(isinstance(law, PolynomialDecay) for law in decays):
        return False
    oblique = volume.scale * (1 + 0.3 * np.cos(np.arange(volume.dimension)))
    x = volume.centre[:, None] + np.outer(oblique, [50, 57, 400, 456])
    near, far = np.abs(integrand(volume.place(x), probing=True)).reshape(2, -1).max(axis=1)
    return bool(np.log(near / far) / np.log(8) < 1.3 * min(law.beta for law in decays))


def widen_to_cover(
    given: Lebesgue, found: Lebesgue, decays: list[Decay], integrand: Integrand
) -> Lebesgue:
    """Lines close in on one peak, so scatter points about the user's centre to look for others."""
    d = given.dimension
    if d > _MOST_SCOUTED or integrand.room < 4 * _SCOUTS:
        return found
    u = LatticeBlocks(resolve_vector(None, d).z, _SCOUTS, _SCOUTS).block(0) + 0.4 / _SCOUTS
    x = given.centre[:, None] + given.scale[:, None] * 2 * np.sinh(special.ndtri(u))
    # The peak that was found sets the level, and its mirror image is the likeliest other one.
    x[:, :1] = found.place((found.centre + 0.1 * found.scale)[:, None])
    x[:, 1] = 2 * given.centre - x[:, 0]
    size = np.abs(integrand(x, probing=True))
    if found.frame is not None:
        x = np.linalg.solve(found.frame[1], x - found.frame[0][:, None])
    size[~np.isfinite(size)] = 0
    drop = -np.log(np.nan_to_num(size / size.max(axis=0)).max(axis=1))
    offsets = np.abs(x - found.centre[:, None]) / found.scale[:, None]
    foreseen = _least_drop(slowest(decays), np.linalg.norm(offsets, axis=0))
    # Even the foot of another peak stands far above the tail of this one.
    is_foreign = (drop < 60) & (foreseen > 1.3 * drop + 10)
    if not is_foreign.any():
        return found
    seen = np.column_stack([x[:, is_foreign | (drop < 20)], found.centre])
    lower, upper = seen.min(axis=1), seen.max(axis=1)
    scale = np.maximum(found.scale, (upper - lower) / 5)
    return Lebesgue((lower + upper) / 2, scale, found.frame)


def _least_drop(law: Decay, distance: Floats) -> Floats:
    if isinstance(law, PolynomialDecay):
        return law.beta * np.log1p(distance)
    # The units are standard deviations, so a smaller beta means that another peak bent the fit.
    return distance**2 / 2 if law.q > 1.7 else law.beta * distance**law.q


def _locate(size: Floats) -> tuple[float, float]:
    """The median and the spread of the mass along a line, or no change if it shows none."""
    mass = size * np.diff(_EDGES)
    if not mass.any():
        return 0.0, 1.0
    cumulative = np.concatenate([[0], np.cumsum(mass) / mass.sum()])
    low, middle, high = np.interp([0.16, 0.5, 0.84], cumulative, _EDGES)
    # A heavy tail must not be mistaken for a wide core.
    core = np.flatnonzero(size > 0.05 * size.max())
    first, last = _EDGES[core[0]], _EDGES[core[-1] + 1]
    return float(np.clip(middle, first, last)), float(min(high - low, last - first)) / 2

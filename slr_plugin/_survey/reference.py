"""For an integrand over plain volume: find where it lives and how it decays, axis by axis."""

import numpy as np

from .._arrays import Floats
from .._decay import Decay, PolynomialDecay
from .._evaluation.integrand import Integrand
from .._measures.lebesgue import Lebesgue
from .._measures.tail_law import fit_decay

_EDGES = 1.5 * np.sinh(np.linspace(-4.5, 4.5, 32) + 0.01)
_GRID = (_EDGES[1:] + _EDGES[:-1]) / 2
_DISTANCES = 2.0 ** np.arange(1, 9.5, 0.5)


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

"""A mixture of many normal densities in one variable, such as a kernel density estimate."""

import math

import numpy as np

from ..._arrays import LOG_SQRT_2PI, Floats
from ..logs import log_sums
from .density import Density, Marginal
from .families import NORMAL_DECAY, STANDARD_NORMAL

# Each group of kernels gets a rule of its own. So few kernels are simply kept apart.
MOST_SEPARATE = 16
# In widths of a kernel: a gap that would leave a valley of under 3% in a group's density, and the
# longest stretch that a rule of a few hundred nodes resolves.
_GAP, _SPAN = 6.0, 64.0


def kernel_marginal(centres: Floats, widths: Floats, log_weights: Floats) -> Marginal:
    """The mixture as a sum of smooth densities, each of neighbours with about the same width."""
    kept = log_weights > -np.inf
    centres, widths, log_weights = centres[kept], widths[kept], log_weights[kept]
    if len(centres) <= MOST_SEPARATE:
        groups = list(np.arange(len(centres))[:, None])
    else:
        octaves = np.floor(np.log2(widths / widths.min()))
        groups = []
        for octave in np.unique(octaves):
            alike = np.flatnonzero(octaves == octave)
            alike = alike[centres[alike].argsort()]
            groups += _neighbours(alike, centres[alike] / widths[alike].min())
    return tuple(_group(centres[k], widths[k], log_weights[k]) for k in groups)


def _neighbours(indices: np.ndarray, places: Floats) -> list[np.ndarray]:
    groups = []
    cuts = np.flatnonzero(np.diff(places) > _GAP) + 1
    for run, at in zip(np.split(indices, cuts), np.split(places, cuts), strict=True):
        stretch = (at - at[0]) // _SPAN
        groups += np.split(run, np.flatnonzero(np.diff(stretch)) + 1)
    return groups


def _group(centres: Floats, widths: Floats, log_weights: Floats) -> Density:
    log_mass = float(np.logaddexp.reduce(log_weights))
    loc, scale = float(centres.min() + centres.max()) / 2, float(widths.max())
    if np.ptp(centres) == 0 and np.ptp(widths) == 0:
        return STANDARD_NORMAL.moved(loc, scale).weighted(log_mass)
    centres, widths = (centres - loc) / scale, widths / scale
    heights = log_weights - log_mass - np.log(widths) - LOG_SQRT_2PI
    factors = -0.5 / widths**2

    def terms(z: Floats) -> Floats:
        values = np.subtract.outer(z, centres)
        values *= values
        values *= factors
        values += heights
        return values

    def logpdf(z: Floats) -> Floats:
        return log_sums(terms, z.ravel(), len(centres)).reshape(z.shape)

    bulk = 0.0, math.hypot(1, centres.max() / 2)
    return Density(logpdf, loc=loc, scale=scale, bulk=bulk, decay=NORMAL_DECAY, log_weight=log_mass)

"""A whole measure as one function of standard normal scores y, in which tails lie far out."""

from itertools import pairwise

import numpy as np
from scipy import special

from .._arrays import Floats
from .._measures.cells import NormalCell
from .._measures.maps.composed import standard_cell
from .._measures.measure import Measure
from .._measures.univariate.coordinates import Joined


def whole_cell(measure: Measure) -> tuple[NormalCell, list[int]]:
    """One cell, and for each of its scores the marginal that it belongs to.

    The pieces of a density follow each other along its score. The parts of a mixture overlap, so
    that the tail of one would lie in the midst of that row. They share the score instead, and a
    further score picks the part.
    """
    d, (normal,) = measure.dimension, standard_cell(1).coordinates
    coordinates, mixtures = [], {}
    for j in range(d):
        parts = list(dict.fromkeys(cell.coordinates[j] for cell in measure.normal_cells))
        if any(left.ends[1] > right.ends[0] for left, right in pairwise(parts)):
            mixtures[j], parts = Joined(parts), [normal]
        coordinates.append(parts[0] if len(parts) == 1 else Joined(parts))
    if not mixtures:
        return NormalCell(coordinates, measure.transport, measure.is_weighted), list(range(d))

    def transport(z: Floats) -> tuple[Floats, Floats]:
        x, log_weight = z[:d].copy(), np.zeros(z.shape[1])
        for (j, mixture), pick in zip(mixtures.items(), z[d:], strict=True):
            picked = np.searchsorted(np.cumsum(mixture.shares[:-1]), special.ndtr(pick))
            for k in np.unique(picked):
                x[j, picked == k], log_ratio = mixture.parts[k](z[j, picked == k])
                log_weight[picked == k] += mixture.log_mass + (
                    0 if log_ratio is None else log_ratio
                )
        x, log_factor = measure.weighted_place(x)
        return x, log_weight + log_factor

    cell = NormalCell(coordinates + [normal] * len(mixtures), transport, is_weighted=True)
    return cell, [*range(d), *mixtures]

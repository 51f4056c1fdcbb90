"""`scipy.stats.gaussian_kde`: a data point drawn by its weight, plus normal noise."""

import math
from dataclasses import replace
from typing import Any

import numpy as np
from scipy.spatial import KDTree

from ..._arrays import Floats
from ..._decay import Decay
from ..joint.elliptical import multivariate_normal
from ..logs import log_sums
from ..measure import Measure
from ..univariate.families import NORMAL_DECAY, STANDARD_NORMAL, UNIFORM
from ..univariate.kernels import kernel_marginal
from ..univariate.tail_law import rescaled

# The proposal's standard deviation along each axis, as a share of the distance to the outermost
# data point. No kernel then lies where the nodes are sparse.
_COVER = 0.6
# A lattice under the proposal converges fast once its nodes are closer than the kernels are wide.
# In two variables that took about 600 nodes for each kernel that fits in the proposal, and each
# further variable multiplies them by about _DEARER. Every node sums over all data points.
_DEARER = 6.0
# Beyond about a million nodes, or ten seconds of those sums, the data point is drawn instead.
_MOST_VOLUME, _MOST_WORK = 2**11, 2**21


def kde_measure(kde: Any) -> Measure:
    data, weights = np.asarray(kde.dataset, dtype=float), np.asarray(kde.weights, dtype=float)
    covariance = np.atleast_2d(kde.covariance).astype(float)
    if not (np.isfinite(data).all() and np.isfinite(covariance).all() and covariance.trace() > 0):
        raise ValueError("dist=gaussian_kde has NaN, inf or no bandwidth; give it finite numbers.")
    data, weights = data[:, weights > 0], weights[weights > 0] / weights.sum()
    if len(data) == 1:
        widths = np.full(len(weights), math.sqrt(covariance[0, 0]))
        return Measure([kernel_marginal(data[0], widths, np.log(weights))])
    return _Kernels(data, weights, np.linalg.cholesky(covariance)).measure()


class _Kernels:
    """Several variables. In the coordinates v = root⁻¹·(x - centre), each kernel is standard."""

    def __init__(self, data: Floats, weights: Floats, root: Floats) -> None:
        self.data, self.weights, self.root = data, weights, root
        self.centre = (data.min(axis=1) + data.max(axis=1)) / 2
        self.whiten = np.linalg.inv(root)
        self.points = self.whiten @ (data - self.centre[:, None])
        lowest, highest = self.points.min(axis=1), self.points.max(axis=1)
        self.centre += root @ (lowest + highest) / 2
        self.points -= (lowest + highest)[:, None] / 2
        self.spread = np.hypot(1, _COVER * (highest - lowest) / 2)
        self.decay: Decay = rescaled(NORMAL_DECAY, float(np.linalg.norm(root, 2)))

    def measure(self) -> Measure:
        volume = (_DEARER * self.spread).prod() / _DEARER**2
        is_small = volume <= min(_MOST_VOLUME, _MOST_WORK / len(self.weights))
        whole = self._weighted(self._proposal()) if is_small else self._drawn()
        return replace(whole, cut=self._cut, keeps_mass=True)

    def _cut(self, lower: Floats, upper: Floats, conditional: bool) -> Measure:
        inside = self._weighted(self._proposal().bounded(lower, upper, conditional))
        return replace(inside, is_unnormalised=conditional)

    def _proposal(self) -> Measure:
        factor = self.root * self.spread
        return multivariate_normal(self.centre, factor @ factor.T).steady

    def _weighted(self, proposal: Measure) -> Measure:
        """Importance sampling, with the estimate's own density."""
        heights = np.log(self.weights) - 0.5 * (self.points**2).sum(axis=0)
        table = np.vstack([self.points, heights])

        def transport(z: Floats) -> tuple[Floats, Floats]:
            x, log_weight = proposal.weighted_place(z)
            v = self.whiten @ (x - self.centre[:, None])
            rows = np.vstack([v, np.ones(v.shape[1])]).T
            log_ratio = log_sums(lambda chunk: chunk @ table, rows, len(heights))
            log_ratio += 0.5 * (self.spread**-2 - 1) @ (v * v) + np.log(self.spread).sum()
            return x, log_weight + log_ratio

        return Measure.weighted(proposal.marginals, transport, len(self.data), self.decay)

    def _drawn(self) -> Measure:
        """A uniform variable picks the data point, from an order that keeps neighbours together."""
        order = KDTree(self.points.T, leafsize=1).indices
        data, edges = self.data[:, order], np.cumsum(self.weights[order])[:-1]

        def transport(z: Floats) -> Floats:
            return data[:, np.searchsorted(edges, z[0])] + self.root @ z[1:]

        marginals = [(UNIFORM,)] + [(STANDARD_NORMAL,)] * len(data)
        return Measure(marginals).mapped(transport, len(data), self.decay)

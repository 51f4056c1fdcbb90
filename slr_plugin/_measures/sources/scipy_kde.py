"""`scipy.stats.gaussian_kde`: a data point drawn by its weight, plus normal noise."""

import math
from typing import Any

import numpy as np
from scipy.spatial import KDTree

from ..._arrays import Floats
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
    return _joint(data, weights, np.linalg.cholesky(covariance))


def _joint(data: Floats, weights: Floats, root: Floats) -> Measure:
    """Several variables, by importance sampling from one wide normal, if that is affordable."""
    # In the coordinates v = root⁻¹·(x - centre), each kernel is standard.
    d, whiten = len(data), np.linalg.inv(root)
    centre = (data.min(axis=1) + data.max(axis=1)) / 2
    points = whiten @ (data - centre[:, None])
    lowest, highest = points.min(axis=1), points.max(axis=1)
    centre += root @ (lowest + highest) / 2
    points -= (lowest + highest)[:, None] / 2
    spread = np.hypot(1, _COVER * (highest - lowest) / 2)
    decay = rescaled(NORMAL_DECAY, float(np.linalg.norm(root, 2)))
    proposal = multivariate_normal(centre, (root * spread) @ (root * spread).T).steady
    table = np.vstack([points, np.log(weights) - 0.5 * (points**2).sum(axis=0)])

    def weigh(x: Floats) -> tuple[Floats, Floats]:
        v = whiten @ (x - centre[:, None])
        rows = np.vstack([v, np.ones(v.shape[1])]).T
        log_ratio = log_sums(lambda chunk: chunk @ table, rows, len(weights))
        return x, log_ratio + 0.5 * (spread**-2 - 1) @ (v * v) + np.log(spread).sum()

    def cut(lower: Floats, upper: Floats, conditional: bool) -> Measure:
        inside = proposal.bounded(lower, upper, conditional)
        return inside.reweighted(weigh, d, decay, is_unnormalised=conditional)

    if (_DEARER * spread).prod() / _DEARER**2 <= min(_MOST_VOLUME, _MOST_WORK / len(weights)):
        return proposal.reweighted(weigh, d, decay, cut=cut, keeps_mass=True)
    # A uniform variable picks the data point, from an order that keeps neighbours together.
    order = KDTree(points.T, leafsize=1).indices
    ordered, edges = data[:, order], np.cumsum(weights[order])[:-1]
    return Measure([(UNIFORM,)] + [(STANDARD_NORMAL,)] * d).mapped(
        lambda z: ordered[:, np.searchsorted(edges, z[0])] + root @ z[1:], d, decay, cut=cut
    )

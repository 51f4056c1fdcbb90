"""Fit a normal density to mass that no mode describes: a slab under a spike, a ring, or ripples.

Its logarithm is regressed on a quadratic at points drawn from the fit so far, as in efficient
importance sampling (Richard and Zhang, 2007).
"""

import numpy as np
from scipy import special

from ..._arrays import Floats
from .climbing import LogDensity, Peak

# Points in a round, for each coefficient of the quadratic. A fit needs a quarter to have mass.
_POINTS, _ROUNDS = 16, 6
# The regression takes d^6 operations.
MOST_VARIABLES = 16
# One round changes a width by at most this factor. The fit is done once none changes by a fifth.
_BOLDEST, _STEADY = 4.0, 0.2


def effective_share(log_weights: Floats) -> float:
    """The effective sample size, as a share of the points."""
    weights = special.softmax(log_weights)
    return float(np.nan_to_num(1 / (len(weights) * weights @ weights)))


def _share_of(proposal: Floats, logs: Floats, log_volumes: Floats) -> float:
    """The effective share that a proposal would have, from points that were not drawn from it."""
    terms = np.array([logs, proposal, 2 * logs - proposal])
    mass, own, squares = np.logaddexp.reduce(terms + log_volumes, axis=1)
    return float(np.exp(2 * mass - own - squares))


def fit_bulk(
    log_density: LogDensity,
    start: Peak,
    rng: np.random.Generator,
    least_share: float,
    rival: LogDensity | None = None,
) -> Peak | None:
    """None unless the fit settles, and keeps `least_share` of its points with mass effective.

    It must also be a better proposal than any `rival`. It is as high as the tops of ripples.
    """
    centre, factor, d = start.centre, start.factor, len(start.centre)
    i, j = np.triu_indices(d)
    size = 1 + d + len(i)
    for k in range(_ROUNDS if d <= MOST_VARIABLES else 0):
        v = rng.standard_normal((d, _POINTS * max(size, _POINTS)))
        logs = log_density(points := centre[:, None] + factor @ v)
        v, points, logs = (each[..., logs > -np.inf] for each in (v, points, logs))
        if len(logs) < 4 * size:
            factor = factor * _BOLDEST
            continue
        # Points at the bottom of a ripple or a hole say little of the mass.
        log_weights = logs + (v * v).sum(axis=0) / 2
        trust = np.exp(np.minimum(log_weights - np.quantile(log_weights, 0.75), 0) / 2)
        powers = np.vstack([np.ones(len(logs)), v, v[i] * v[j]]).T
        fitted = np.linalg.lstsq(powers * trust[:, None], (logs - logs.max()) * trust)[0]
        curvature = np.zeros((d, d))
        curvature[i, j] = -fitted[1 + d :]
        bends, axes = np.linalg.eigh(curvature + curvature.T)
        widths = bends.clip(_BOLDEST**-2, _BOLDEST**2) ** -0.5
        shift = (axes * widths**2) @ axes.T @ fitted[1 : 1 + d]
        if k > 1:  # about a ring the widths would swing to and fro
            widths, shift = np.sqrt(widths), shift / 2
        root = np.linalg.cholesky((axes * widths**2) @ axes.T)
        centre, factor = centre + factor @ shift, factor @ root
        if max(np.abs(np.log(widths)).max(), np.abs(shift).max() / 2) < _STEADY:
            heights = logs + (np.linalg.solve(root, v - shift[:, None]) ** 2).sum(axis=0) / 2
            if rival is not None:
                least_share = max(least_share, _share_of(rival(points), logs, log_weights - logs))
            is_fit = effective_share(heights) > least_share
            return Peak(centre, factor, float(np.quantile(heights, 0.9))) if is_fit else None
    return None

"""Fit a normal density to mass that no mode describes: a slab under a spike, a ring, or ripples.

Its logarithm is regressed on a quadratic at points drawn from the fit so far, as in efficient
importance sampling (Richard and Zhang, 2007).
"""

from dataclasses import replace

import numpy as np
from scipy import special

from ..._arrays import Floats
from .climbing import LogDensity, Peak

# Points in a round, for each coefficient of the quadratic. A fit needs a quarter to have mass.
_POINTS, _ROUNDS = 16, 6
# The regression takes d^6 operations.
_MOST_VARIABLES = 16
# One round changes a width by at most this factor. The fit is done once none changes by a third.
_BOLDEST, _STEADY = 4.0, 0.3


def effective_share(log_weights: Floats) -> float:
    """The effective sample size, as a share of the points."""
    weights = special.softmax(log_weights)
    return float(np.nan_to_num(1 / (len(weights) * weights @ weights)))


def fit_bulk(
    log_density: LogDensity, start: Peak, rng: np.random.Generator, least_share: float
) -> Peak | None:
    """None unless the fit settles, and keeps `least_share` of its points with mass effective.

    It is as high as the tops of ripples.
    """
    fit, d = start, len(start.centre)
    for k in range(_ROUNDS if d <= _MOST_VARIABLES else 0):
        v = rng.standard_normal((d, _POINTS * max(_coefficients(d), _POINTS)))
        logs = log_density(fit.place(v))
        v, logs = v[:, logs > -np.inf], logs[logs > -np.inf]
        if len(logs) < 4 * _coefficients(d):
            fit = replace(fit, factor=fit.factor * _BOLDEST)
            continue
        step = _regressed(v, logs)
        if np.abs([np.log(np.linalg.svdvals(step.factor)), step.centre / 2]).max() < _STEADY:
            heights = logs + step.distance(v) ** 2 / 2
            step = replace(step, log_height=float(np.quantile(heights, 0.9)))
            return _composed(fit, step) if effective_share(heights) > least_share else None
        # About a ring the widths would swing to and fro, so later rounds go half way.
        fit = _composed(
            fit, step if k < 2 else Peak(step.centre / 2, (step.factor + np.eye(d)) / 2, 0)
        )
    return None


def refitted(log_density: LogDensity, peak: Peak, rng: np.random.Generator) -> Peak | None:
    """The normal density through a few fresh points. None in too many variables."""
    if (d := len(peak.centre)) > _MOST_VARIABLES:
        return None
    v = rng.standard_normal((d, _coefficients(d) + d))
    logs = log_density(peak.place(v))
    return _composed(peak, _regressed(v, logs)) if np.isfinite(logs).all() else None


def _coefficients(d: int) -> int:
    return (d + 1) * (d + 2) // 2


def _regressed(v: Floats, logs: Floats) -> Peak:
    """The normal density that fits best at standard normal points v."""
    (i, j), d = np.triu_indices(len(v)), len(v)
    # Points at the bottom of a ripple or a hole say little of the mass.
    log_weights = logs + (v * v).sum(axis=0) / 2
    trust = np.exp(np.minimum(log_weights - np.quantile(log_weights, 0.75), 0) / 2)
    powers = np.vstack([np.ones(len(logs)), v, v[i] * v[j]]).T
    fitted = np.linalg.lstsq(powers * trust[:, None], (logs - logs.max()) * trust)[0]
    slope, curvature = fitted[1 : 1 + d], np.zeros((d, d))
    curvature[i, j] = -fitted[1 + d :]
    bends, axes = np.linalg.eigh(curvature + curvature.T)
    bends = bends.clip(_BOLDEST**-2, _BOLDEST**2)
    covariance = (axes / bends) @ axes.T
    top = covariance @ slope
    return Peak(top, np.linalg.cholesky(covariance), logs.max() + fitted[0] + slope @ top / 2)


def _composed(outer: Peak, inner: Peak) -> Peak:
    centre = outer.centre + outer.factor @ inner.centre
    return Peak(centre, outer.factor @ inner.factor, inner.log_height)

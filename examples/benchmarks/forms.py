"""A Problem rewritten in the form that a peer takes, as a careful user would rewrite it."""

import math
from dataclasses import replace

import numpy as np
import qmcpy
from scipy import special, stats

from .families.references import principal_factor, weight_about_mode

TINY = 2.0**-53


def as_expectation(problem):
    """Limits are mapped to the unit cube. Over all of R^d, a Laplace fit is the proposal."""
    d, f = problem.dimension, problem.g
    if problem.dist is not None:
        return problem
    if problem.limits is None:
        weight = weight_about_mode(lambda x: np.log(f(x)), d)
        return replace(problem, dist=[stats.norm()] * d, g=weight)

    def g(u):
        maps = map(from_unit_interval, u.clip(TINY, 1 - TINY).T, *limits_of(problem))
        columns, slopes = zip(*maps, strict=True)
        return np.ravel(f(np.column_stack(columns))) * math.prod(slopes)

    return replace(problem, dist=[stats.uniform()] * d, g=g, limits=None)


def limits_of(problem):
    return np.reshape(problem.limits, (2, problem.dimension))


def from_unit_interval(u, lower, upper):
    """x and dx/du."""
    if math.isinf(lower) and math.isinf(upper):
        return 1 / (1 - u) - 1 / u, (1 - u) ** -2 + u**-2
    if math.isinf(upper):
        return lower + u / (1 - u), (1 - u) ** -2
    if math.isinf(lower):
        return upper - u / (1 - u), (1 - u) ** -2
    return lower + (upper - lower) * u, upper - lower


def from_cube(dist, u):
    if isinstance(dist, list):
        return np.column_stack([each.ppf(row) for each, row in zip(dist, u.T, strict=True)])
    return from_normals(dist, special.ndtri(u))


def from_normals(dist, z):
    if not isinstance(dist, list):
        return dist.mean + z @ principal_factor(dist.cov).T
    tails = special.ndtr(-np.abs(z)).T
    lower, upper = (
        np.column_stack([getattr(each, side)(t) for each, t in zip(dist, tails, strict=True)])
        for side in ("ppf", "isf")
    )
    return np.where(z < 0, lower, upper)


def with_density(problem):
    """The integrand, and its lower and upper limits."""
    d, dist = problem.dimension, problem.dist
    whole = np.full(d, -np.inf), np.full(d, np.inf)
    if dist is None:
        return problem.g, *(whole if problem.limits is None else limits_of(problem))

    def f(x):
        if isinstance(dist, list):
            density = math.prod(each.pdf(row) for each, row in zip(dist, x.T, strict=True))
        else:
            density = dist.pdf(x)
        return np.where(density > 0, problem.g(x) * density, 0)

    return f, *(
        np.transpose([each.support() for each in dist]) if isinstance(dist, list) else whole
    )


def true_measure(sampler, dist):
    """qmcpy's own class where there is one, since it is quicker than the wrapper."""
    if not isinstance(dist, list):
        return qmcpy.Gaussian(sampler, dist.mean, dist.cov)
    families = {each.dist.name for each in dist}
    if families == {"norm"}:
        return qmcpy.Gaussian(sampler, [d.mean() for d in dist], [d.var() for d in dist])
    if families == {"uniform"}:
        return qmcpy.Uniform(sampler, *np.transpose([each.support() for each in dist]))
    return qmcpy.SciPyWrapper(sampler, dist)

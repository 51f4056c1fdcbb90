"""Probabilities of rectangles under a multivariate normal, against SciPy's `cdf`."""

import time

import numpy as np
from scipy import special, stats

import slr_plugin as slr

from .table import count, duration, geometric_mean, heading, row

# Variables and absolute tolerance. SciPy's default is 1e-5.
CASES = [(3, 1e-5), (3, 1e-7), (3, 1e-10), (5, 1e-5), (5, 1e-6), (10, 1e-4), (10, 1e-5)]
QUICK_CASES = [(3, 1e-5), (5, 1e-4)]
# SciPy's own limit is a million points for each variable, which takes seconds to reach.
MOST_POINTS = 2 * 10**6


def draw(d, rng, is_orthant):
    """One common factor, so that the probability is an integral in one variable."""
    loadings = rng.uniform(0.3, 0.9, d) * rng.choice([-1, 1], d, p=[0.25, 0.75])
    upper = rng.uniform(0.5, 2.5, d)
    lower = np.full(d, -np.inf) if is_orthant else -rng.uniform(0.5, 2.5, d)
    z, step = np.linspace(-10, 10, 401, retstep=True)
    below, above = (
        special.ndtr((end - np.outer(z, loadings)) / np.sqrt(1 - loadings**2))
        for end in (lower, upper)
    )
    exact = step * stats.norm.pdf(z) @ (above - below).prod(axis=1)
    return np.outer(loadings, loadings) + np.diag(1 - loadings**2), lower, upper, exact


def timed(function, *arguments, **options):
    start = time.process_time()
    return function(*arguments, **options), time.process_time() - start


def one(x):
    return np.ones(len(x))


def compare(d, atol, rng, is_orthant):
    covariance, lower, upper, exact = draw(d, rng, is_orthant)
    dist = stats.multivariate_normal(cov=covariance)
    result, ours = timed(slr.expect, dist, one, lb=lower, ub=upper, atol=atol, full_output=True)
    options = {"maxpts": MOST_POINTS, "abseps": atol, "releps": 0, "lower_limit": lower}
    value, theirs = timed(stats.multivariate_normal.cdf, upper, cov=covariance, **options)
    return result.n_evals, ours, theirs, abs(result.estimate - exact), abs(value - exact)


def rectangles(quick):
    columns = "evaluations", "time", "SciPy's time", "ratio", "worst error", "SciPy's worst error"
    heading("Normal rectangles and orthants", "variables", "atol", *columns)
    rng = np.random.default_rng(0)
    compare(3, 1e-3, rng, True)  # imports and tables are not part of the time
    for d, atol in QUICK_CASES if quick else CASES:
        runs = np.array([compare(d, atol, rng, k % 2) for k in range(2 if quick else 4)])
        evaluations, ours, theirs = (geometric_mean(runs[:, k]) for k in range(3))
        errors = (f"{error:.0e}" for error in runs[:, 3:].max(axis=0))
        times = duration(ours), duration(theirs), f"{ours / theirs:.2g}"
        row(d, f"{atol:.0e}", count(evaluations), *times, *errors)

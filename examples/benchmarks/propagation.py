"""`propagate`: how often its claims hold, and its runs beside chaospy's and SciPy's."""

import math
import statistics
import warnings
import zlib

import numpy as np

import slr_plugin as slr

from .propagation_problems import FAMILIES, KINDS, with_indices
from .table import count, heading, row

METHODS = "mean", "var", "std", "cdf", "sf", "ppf", "isf", "shortfall"
MOST_EVALS = 2**17


def draw_question(model, method, rng):
    """Its arguments, its tolerance and the true answer. NaN stands for none."""
    digits = 4 if len(model.dist) == 1 else 0
    if method in ("mean", "var", "std"):
        exact = model.mean() if method == "mean" else model.var() ** (0.5 if method == "std" else 1)
        return (), {"rtol": 10 ** -(digits + rng.uniform(1.5, 3.5))}, exact
    p = 10 ** -rng.uniform(0.3, 3 if method in ("cdf", "ppf", "shortfall") else 7)
    t = model.isf(1 - p if method in ("cdf", "ppf") else p)
    if method in ("cdf", "sf"):
        return (t,), {"rtol": 10 ** -(digits + rng.uniform(1, 2.7))}, getattr(model, method)(t)
    width = model.isf(0.01) - model.isf(0.99)
    if model.order < math.inf:
        width = max(abs(t), 1)
    options = {"atol": width * 10 ** -(digits + rng.uniform(2, 3.7))}
    return ((1 - p,), options, model.shortfall(1 - p)) if method == "shortfall" else ((p,), options, t)


def trial(family, method, seed):
    """The result, its true error, and the error that was allowed."""
    rng = np.random.default_rng([seed, zlib.crc32(f"{getattr(family, '__name__', family)} {method}".encode())])
    if method == "sobol_indices":
        dist, g, exact = with_indices(rng, family)
        arguments, options = (), {"atol": 10 ** -rng.uniform(1.3, 2.3)}
    else:
        model = family(rng)
        dist, g, (arguments, options, exact) = model.dist, model.g, draw_question(model, method, rng)
    ask = getattr(slr.propagate(dist, g, vectorized=True, rng=seed), method)
    with warnings.catch_warnings(action="ignore", category=slr.ConvergenceWarning):
        result = ask(*arguments, **options, max_evals=MOST_EVALS, full_output=True)
    allowed = options.get("atol") or options["rtol"] * abs(exact)
    return result, np.abs(result.estimate - exact), allowed

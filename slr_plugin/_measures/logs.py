"""Sums of numbers that are held as logarithms."""

import math
from collections.abc import Callable

import numpy as np

from .._arrays import Floats

# Points times terms in one array, which then stays in the cache.
CHUNK = 2**16


def log_sum(logs: Floats) -> float:
    """log Σ exp, in a tenth of the time that SciPy's `logsumexp` takes for a short array."""
    top = float(logs.max(initial=-np.inf))
    return top + math.log(np.exp(logs - top).sum()) if math.isfinite(top) else top


def log_sums(terms: Callable[[Floats], Floats], points: Floats, count: int) -> Floats:
    """log Σ exp over each row of terms(points), which has `count` columns, in bounded memory."""
    sums = []
    for chunk in np.array_split(points, 1 + len(points) * count // CHUNK):
        values = terms(chunk)
        top = values.max(axis=1, keepdims=True)
        values -= top
        # An exponential that underflows is many times slower than one that does not.
        np.exp(np.maximum(values, -60, out=values), out=values)
        sums.append(
            np.where(np.isfinite(top[:, 0]), top[:, 0] + np.log(values.sum(axis=1)), -np.inf)
        )
    return np.concatenate(sums)

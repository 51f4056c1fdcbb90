"""`scipy.stats.wishart` and `invwishart`, by Bartlett's decomposition.

A standard Wishart matrix is A·Aᵀ for a lower triangular A of independent entries: chi variables on
the diagonal, and standard normal ones below it.
"""

import math
from collections.abc import Callable
from typing import Any

import numpy as np
from scipy import stats

from ..._arrays import Floats
from ..._decay import Decay, ExponentialDecay, PolynomialDecay
from ..measure import Measure
from ..univariate.families import STANDARD_NORMAL
from .scipy_frozen import family_density


def wishart_measure(dist: Any) -> Measure:
    df, root = _parameters(dist)
    decay = ExponentialDecay(0.5 / np.linalg.norm(root, 2) ** 2, 1)
    return _bartlett(df, len(root), lambda a: root @ a, decay)


def inverse_wishart_measure(dist: Any) -> Measure:
    df, root = _parameters(dist)
    decay = PolynomialDecay((df - len(root) + 3) / 2)
    return _bartlett(df, len(root), lambda a: root @ _inverse(a).swapaxes(1, 2), decay)


def _parameters(dist: Any) -> tuple[float, Floats]:
    """The degrees of freedom, and the Cholesky factor of the scale matrix."""
    df, scale = float(dist.df), np.atleast_2d(dist.scale).astype(float)
    if not len(scale) - 1 < df < math.inf:
        raise ValueError(f"dist has df={df!r}; it must be finite and above {len(scale) - 1}.")
    sizes = np.sqrt(np.diag(scale))
    if not (np.abs(scale - scale.T) <= 1e-8 * np.outer(sizes, sizes)).all():
        raise ValueError(f"dist has a scale that is not symmetric and finite, {scale}; make it so.")
    return df, np.linalg.cholesky(scale)


def _bartlett(df: float, p: int, root_of: Callable[[Floats], Floats], decay: Decay) -> Measure:
    """The law of B·Bᵀ with B = root_of(A), for stacks of shape (n, p, p)."""
    diagonal, below = np.arange(p), np.tril_indices(p, -1)
    marginals = [(family_density(stats.chi, [df - k, 0.0, 1.0]),) for k in range(p)]
    marginals += [(STANDARD_NORMAL,)] * len(below[0])

    def transport(entries: Floats) -> Floats:
        a = np.zeros((entries.shape[1], p, p))
        a[:, diagonal, diagonal], a[:, *below] = entries[:p].T, entries[p:].T
        root = root_of(a)
        x = root @ root.swapaxes(1, 2)
        x[:, *below[::-1]] = x[:, *below]  # symmetric to the last bit
        return x.reshape(len(x), p * p).T

    return Measure(marginals).mapped(transport, p * p, decay, shape=(p, p))


def _inverse(a: Floats) -> Floats:
    """Forward substitution, which overflows on a nearly singular matrix where LAPACK raises."""
    inverse = np.zeros_like(a)
    for k in range(a.shape[1]):
        inverse[:, k] = -np.einsum("nj,njk->nk", a[:, k, :k], inverse[:, :k])
        inverse[:, k, k] = 1
        inverse[:, k] /= a[:, k, k, None]
    return inverse

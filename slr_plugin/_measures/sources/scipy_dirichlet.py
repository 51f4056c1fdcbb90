"""`scipy.stats.dirichlet`, by breaking a stick with independent beta variables."""

from dataclasses import replace
from typing import Any

import numpy as np
from scipy import stats

from ..._arrays import Floats
from ..measure import Measure
from ..univariate.families import NORMAL_DECAY
from ..univariate.tail_law import rescaled
from .scipy_frozen import family_density


def dirichlet_measure(dist: Any) -> Measure:
    alpha = np.asarray(dist.alpha, dtype=float)
    if len(alpha) < 2 or not np.isfinite(alpha).all():
        raise ValueError(f"dist=dirichlet has alpha={alpha}; give two or more finite numbers.")
    # The largest share is what is left at the end, since a small one would lose its digits there.
    whole = _broken(alpha, int(alpha.argmax()), 1.0)
    return replace(whole, make_steady=lambda: _broken(alpha, len(alpha) - 1, np.inf))


def _broken(alpha: Floats, last: int, odds_below: float) -> Measure:
    order = np.delete(np.arange(len(alpha)), last)
    rests = alpha[last] + np.append(np.cumsum(alpha[order][:0:-1])[::-1], 0)
    # Where the rest of the stick is singular at zero as well, the odds resolve both ends.
    families = [stats.beta if rest >= odds_below else stats.betaprime for rest in rests]
    marginals = [
        (family_density(family, [float(a), float(rest), 0.0, 1.0]),)
        for family, a, rest in zip(families, alpha[order], rests, strict=True)
    ]

    def transport(breaks: Floats) -> Floats:
        x, stick = np.empty((len(alpha), breaks.shape[1])), np.ones(breaks.shape[1])
        for row, family, b in zip(order, families, breaks, strict=True):
            share, rest = (b, 1 - b) if family is stats.beta else (b / (1 + b), 1 / (1 + b))
            x[row], stick = stick * share, stick * rest
        x[last] = stick
        # A product of tiny shares may underflow, and g may take its logarithm.
        return np.maximum(x, np.finfo(float).tiny)

    return Measure(marginals).mapped(transport, len(alpha), rescaled(NORMAL_DECAY, 0.25))

"""Two ways to put a multivariate t vector in a rectangle.

With few bounds, each variable is placed under its t distribution given the earlier ones. With many,
only a tilt keeps the weights even, and that takes a normal vector over a radius of its own.
"""

import math
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from scipy import optimize

from ..._arrays import LOG_SQRT_2PI, Floats
from ..univariate import formulas
from ..univariate.density import Density
from ..univariate.piece import pieces_of, total_mass
from . import truncated
from .separation import Separation

# The radius is sought down to this logarithm, and log(1 + t²/df) is kept below the second.
_LEAST_LOG_RADIUS, _MOST_LOG_SQUARE = -300.0, 600.0


def place_in_turn(
    box: Separation, df: float, y: Floats, is_elliptical: bool = True
) -> tuple[Floats, Floats]:
    """Take normal scores to t variables of df, df + 1, ... degrees, and give their log weights.

    Row k, times the scale that the earlier ones leave it, is z[k] of the rectangle. Unless
    `is_elliptical`, the z[k] are independent instead, and all have df degrees.
    """
    t, z, log_weight = np.empty_like(y), np.empty_like(y), np.zeros(y.shape[1])
    radius = np.full(y.shape[1], math.sqrt(df))
    for k, (upper, width) in enumerate(zip(box.upper, box.width, strict=True)):
        degrees, scale = (df + k, radius / math.sqrt(df + k)) if is_elliptical else (df, 1.0)
        room = upper - box.factor[k, :k] @ z[:k]
        top = _score(room / scale, degrees)
        span = width if width == np.inf else top - _score((room - width) / scale, degrees)
        score, log_mass = truncated.quantile(y[k], top, span)
        t[k], log_ratio = _from_score(score, degrees)
        z[k] = scale * t[k]
        radius = np.hypot(radius, z[k])
        log_weight += log_mass + log_ratio
    return t, log_weight


def largest_score(df: float) -> float:
    """Well short of where t stands still, which would pass for a g that has levelled off."""
    return math.sqrt(0.9 * _MOST_LOG_SQUARE * df)


def _score(t: Floats, df: float) -> Floats:
    """Nearly standard normal, and unlike the exact score it has an inverse in closed form."""
    return np.sign(t) * np.sqrt(df * np.logaddexp(0, 2 * np.log(np.abs(t) / math.sqrt(df))))


def _from_score(score: Floats, df: float) -> tuple[Floats, Floats]:
    """t, and the log of the true density of its score over the normal density."""
    square = np.maximum(score * score / df, 1e-300)
    t = np.sign(score) * np.sqrt(df * np.expm1(np.minimum(square, _MOST_LOG_SQUARE)))
    return t, _log_peak_ratio(df) + 0.5 * np.log(square / -np.expm1(-square))


@lru_cache
def _log_peak_ratio(df: float) -> float:
    return float(formulas.student(df)(np.zeros(1))[0]) + LOG_SQRT_2PI


@dataclass(frozen=True)
class Radius:
    """A proposal for r/r₀, where r₀ is the likeliest radius given the rectangle.

    Botev and L'Ecuyer (2015) tilt the radius along with z. Here it is the chi density itself that
    is tilted, which keeps the weight bounded for every df.
    """

    density: Density
    # r₀/sqrt(df), by which the rectangle is multiplied.
    size: float
    # The chi density over the proposal is exp(log_factor + slope·(r/r₀ - 1)).
    log_factor: float
    slope: float

    @classmethod
    def of(cls, box: Separation, df: float) -> "Radius":
        def drop(log_size: float) -> float:
            chi = df * (log_size - math.expm1(2 * log_size) / 2)
            return float(np.nan_to_num(-chi - box.tilt(math.exp(log_size))[1], nan=np.inf))

        # A bound far from the centre draws the radius in, and each narrow side pushes it out.
        distance = np.maximum(np.maximum(-box.upper, box.upper - box.width).max(), 0)
        start = max(-math.log1p(distance / math.sqrt(df)), _LEAST_LOG_RADIUS)
        step = 0.5 / math.sqrt(1 + df)
        found = optimize.minimize_scalar(
            lambda steps: drop(start + step * (steps - 10)), (10, 11), options={"xtol": 1e-3}
        )
        size = math.exp(start + step * (found.x - 10))
        square = df * size * size

        def shape(z: Floats) -> Floats:
            return (df - 1) * np.log(z) - (z - 1) * (df + square * (z - 1) / 2)

        log_mass, error = total_mass(pieces_of((Density(shape, (0.0, math.inf)),)))
        density = Density(lambda z: shape(z) - log_mass, (0.0, math.inf), defect=error)
        chi = formulas.gamma(df / 2, 2, df / 2)(np.array(size))
        return cls(density, size, float(chi) + math.log(size) + log_mass, df - square)

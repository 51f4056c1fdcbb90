"""The decay of a density: from the table where it is known, or else by probing."""

import math

import numpy as np

from ..._arrays import Floats
from ..._decay import Decay, ExponentialDecay, PolynomialDecay
from .density import Density, Marginal
from .piece import pieces_of


def marginal_decay(marginal: Marginal) -> Decay:
    """The slowest decay of a marginal, in the units of x."""
    return slowest([_density_decay(density) for density in marginal])


def slowest(decays: list[Decay]) -> Decay:
    return min(decays, key=lambda law: (getattr(law, "q", 0.0), law.beta))


def rescaled(decay: Decay, scale: float) -> Decay:
    """The decay in x = scale·z of what has this decay in z."""
    if isinstance(decay, PolynomialDecay):
        return decay
    # An extreme scale with a high power would leave the range of floats.
    beta = float(decay.beta / np.float64(scale) ** decay.q)
    return ExponentialDecay(min(max(beta, 1e-300), 1e300), decay.q)


def _density_decay(density: Density) -> Decay:
    lower, upper = density.span
    if math.isfinite(upper - lower):
        # No tail at all: every law holds, so give the normal one of about this width.
        return rescaled(ExponentialDecay(0.5, 2), max(upper - lower, 1e-100) / 4)
    if density.decay is not None:
        return rescaled(density.decay, density.scale)
    centre, width = bulk_of(density)
    distance = width * 2.0 ** np.arange(0, 60, 0.5)
    top = density.logpdf(centre + width * np.array([-0.25, 0.0, 0.25]))
    top = top[np.isfinite(top)]
    # Tails are written as powers of z itself, unless the mass is far from zero.
    origin = 0.0 if abs(centre) < 4 * width else centre
    laws = [
        fit_decay(distance, top.max(initial=-700) - density.logpdf(origin + side * distance))
        for side, end in ((-1, lower), (1, upper))
        if math.isinf(end)
    ]
    return rescaled(slowest(laws), density.scale)


def bulk_of(density: Density) -> tuple[float, float]:
    """The centre and the width of the mass, in z."""
    if density.bulk is not None:
        return density.bulk
    pieces = pieces_of((density,))
    if not pieces:
        return 0.0, 1.0
    z = np.array([p.z_chart.point(p.t_of(np.array([-0.5, 0.0, 0.5]))) for p in pieces])
    return float(z[:, 1].mean()), float(z.max() - z.min()) / 2


def fit_decay(distance: Floats, drop: Floats) -> Decay:
    """Fit a law to how far a log density has dropped at geometrically growing distances."""
    usable = np.flatnonzero(np.isfinite(drop) & (drop > 0) & (drop < 1e8))
    if len(usable) < 3:
        # It vanishes almost at once, so a normal tail of the last width seen bounds it.
        return ExponentialDecay(0.5 / float(distance[usable[-1] if len(usable) else 0]) ** 2, 2)
    stride = max(1, min(4, len(usable) // 4))
    rungs = usable[[-1 - 2 * stride, -1 - stride, -1]]
    r, (first, second, third) = distance[rungs], drop[rungs]
    log_step = math.log(r[2] / r[1])
    if second <= first or third <= second:
        return PolynomialDecay(max(_rounded(third / max(math.log(r[2] / distance[0]), 1)), 1e-3))
    # Equal drops per octave mean a power; drops that grow by a factor 2**q, an exponential.
    q = math.log((third - second) / (second - first)) / log_step
    if q < 0.15:
        return PolynomialDecay(_rounded((third - second) / log_step))
    q = min(round(q, 1) if abs(q - round(q, 1)) < 0.02 else round(q, 2), 8.0)
    return ExponentialDecay(_rounded((third - second) / (r[2] ** q - r[1] ** q)), q)


def _rounded(value: float) -> float:
    return float(f"{value:.4g}")

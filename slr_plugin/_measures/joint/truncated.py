"""The standard normal distribution on an interval, accurate however far out or narrow that is.

An interval is given by its upper end and its width, which is a number and may be infinite.
"""

import numpy as np
from scipy import special

from ..._arrays import LOG_SQRT_2PI, Floats

# Below this width times distance from zero, a difference of distribution functions is worse than
# the midpoint rule with one correction. Either is then good to about 1e-13.
_NARROW = 4e-3
# Between these, a probability keeps its digits without logarithms, which take twice as long.
_PLAIN = (1e-290, 0.999)


def quantile(y: Floats, upper: Floats, width: Floats | float) -> tuple[Floats, Floats]:
    """The points that have the normal scores y in their intervals, and the log of the masses."""
    if np.ndim(width) == 0 and width == np.inf:
        return _on_half_line(y, upper)
    sign, _, below, above, log_mass = _on_the_left(upper, width)
    level = special.log_ndtr(sign * y)
    # A sum of positive terms, whose logarithm keeps its digits at both ends.
    inside = np.logaddexp(below + np.log(-np.expm1(level)), above + level)
    return sign * special.ndtri_exp(inside), log_mass


def _on_half_line(y: Floats, upper: Floats) -> tuple[Floats, Floats]:
    mass = special.ndtr(upper)
    level = special.ndtr(y) * mass
    z, log_mass = special.ndtri(level), np.log(mass)
    if not (level.min(initial=1) > _PLAIN[0] and level.max(initial=0) < _PLAIN[1]):
        far = np.flatnonzero(~((level > _PLAIN[0]) & (level < _PLAIN[1])))
        where = far if np.ndim(upper) else ()
        log_mass = np.asarray(log_mass)
        log_mass[where] = special.log_ndtr(np.asarray(upper)[where])
        z[far] = special.ndtri_exp(special.log_ndtr(y[far]) + log_mass[where])
    return z, log_mass


def moments(upper: Floats, width: Floats) -> tuple[Floats, Floats, Floats]:
    """The log of the mass, the mean and roughly the variance."""
    sign, end, _, _, log_mass = _on_the_left(upper, width)
    start = np.maximum(end - width, -1e100)
    first, last = (np.exp(-0.5 * z * z - LOG_SQRT_2PI - log_mass) for z in (start, end))
    mean = np.clip(first - last, start, end)
    variance = 1 + first * (start - mean) - last * (end - mean)
    # The terms cancel where the law is nearly exponential or uniform, which bound its variance.
    most = np.minimum(np.minimum(width * width / 12, 1), 1 / np.minimum(end, -1) ** 2)
    return log_mass, sign * mean, np.clip(variance, most / 10, most)


def _on_the_left(upper: Floats, width: Floats | float) -> tuple[Floats, ...]:
    """Mirror intervals that lie mostly right of zero.

    Returns the signs, the new upper ends, log Φ at both ends, and the log of the masses.
    """
    middle = upper - width / 2
    sign = np.where(middle > 0, -1.0, 1.0)
    end = np.where(middle > 0, width - upper, upper)
    below, above = special.log_ndtr(end - width), special.log_ndtr(end)
    log_mass = above + np.log(-np.expm1(below - above))
    if np.min(width) < _NARROW:
        square = middle * middle
        midpoint = np.log(width) - 0.5 * square - LOG_SQRT_2PI + width * width * (square - 1) / 24
        log_mass = np.where(width * np.sqrt(1 + square) < _NARROW, midpoint, log_mass)
    return sign, end, below, above, log_mass

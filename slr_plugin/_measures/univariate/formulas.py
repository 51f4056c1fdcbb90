"""Log densities that keep their digits for extreme shapes and arguments, and are quick to call.

The shapes of the commonest may be columns, with a row for each row of z.
"""

import math
from typing import Any

import numpy as np
from scipy import special

from ..._arrays import LOG_SQRT_2PI, Floats
from .density import LogPdf

# Above this shape, the terms of the textbook formulas cancel to fewer than 14 digits.
_LARGE = 20.0


def normal(z: Floats) -> Floats:
    return -0.5 * z * z - LOG_SQRT_2PI


def laplace(z: Floats) -> Floats:
    return -np.abs(z) - math.log(2)


def lognormal(s: Any) -> LogPdf:
    def logpdf(z: Floats) -> Floats:
        log_z = np.log(z)
        return normal(log_z / s) - log_z - np.log(s)

    return logpdf


def student(df: Any) -> LogPdf:
    half, root = df / 2, np.sqrt(df)
    # Γ(half + 1/2) / Γ(half), without the factors that would cancel.
    log_ratio = half * np.log1p(1 / df) - 0.5 + _stirling(half + 0.5) - _stirling(half)

    def logpdf(z: Floats) -> Floats:
        size = np.abs(z) / root
        logs = np.log1p(size * size)
        if logs.max(initial=0) == np.inf:  # the square has overflowed
            logs = np.where(logs < np.inf, logs, 2 * np.log(size))
        return log_ratio - LOG_SQRT_2PI - (half + 0.5) * logs

    return logpdf


def gamma(a: Any, power: Any = 1, factor: float = 1) -> LogPdf:
    """The log density of z when factor·z**power is Gamma(a)."""
    if np.max(a) <= _LARGE:
        constant = np.log(np.abs(power)) + a * math.log(factor) - special.gammaln(a)
        return lambda z: (a * power - 1) * np.log(z) - factor * z**power + constant
    peak = np.log(np.abs(power)) + _log_peak(a)

    def logpdf(z: Floats) -> Floats:
        log_z = np.log(z)
        ratio = z**power * (factor / a)
        # The direct logarithm is the more exact, until the ratio underflows or overflows.
        direct = (ratio > 1e-290) & (ratio < np.inf)
        log_ratio = np.where(direct, np.log(ratio), power * log_z + np.log(factor / a))
        return peak - log_z - a * ((ratio - 1) - log_ratio)

    return logpdf


def beta(a: Any, b: Any) -> LogPdf:
    if np.max(a + b) > _LARGE:
        return lambda z: _beta_kernel(a, b, z, 1 - z) - np.log(z) - np.log1p(-z)
    constant = special.betaln(a, b)
    return lambda z: (a - 1) * np.log(z) + (b - 1) * np.log1p(-z) - constant


def beta_prime(a: float, b: float, factor: float) -> LogPdf:
    """The log density of z when w/(1 + w) is Beta(a, b), with w = factor·z."""

    def logpdf(z: Floats) -> Floats:
        odds = factor * z
        return _beta_kernel(a, b, odds / (1 + odds), 1 / (1 + odds)) - np.log(z)

    return logpdf


def symmetric_beta(a: float) -> LogPdf:
    """Beta(a, a), carried to (-1, 1)."""
    constant = _log_peak(a) * 2 - _log_peak(2 * a) + math.log(2)

    def logpdf(z: Floats) -> Floats:
        size = np.abs(z)
        inner = np.where(size < 0.5, np.log1p(-z * z), np.log1p(size) + np.log1p(-size))
        return constant + (a - 1) * inner

    return logpdf


def heavy_tukey(lam: float) -> LogPdf:
    """Tukey's lambda law for lam < 0, by bisection of its quantile in the logit of p."""

    def logs(position: Floats) -> tuple[Floats, Floats]:
        return special.log_expit(np.sinh(position)), special.log_expit(-np.sinh(position))

    def logpdf(z: Floats) -> Floats:
        position = np.full_like(z, 8.0)
        for step in 4 * 0.5 ** np.arange(58):
            log_p, log_q = logs(position)
            quantile = (np.expm1(lam * log_p) - np.expm1(lam * log_q)) / lam
            position += np.where(quantile < np.abs(z), step, -step)
        return -np.logaddexp(*((lam - 1) * log for log in logs(position)))

    return logpdf


def kolmogorov(z: Floats) -> Floats:
    """The limit law of the Kolmogorov-Smirnov statistic, from its two theta series."""
    k = np.arange(1.0, 7)[:, None]
    square = z * z
    right = (-1) ** (k - 1) * k * k * np.exp(-2 * (k * k - 1) * square)
    rate = ((2 * k - 1) * math.pi) ** 2 / 8
    left = (2 * rate - square) * np.exp((rate[0] - rate) / square)
    return np.where(
        z > 1,
        np.log(8 * z * right.sum(axis=0)) - 2 * square,
        np.log(left.sum(axis=0)) + LOG_SQRT_2PI - 4 * np.log(z) - rate[0] / square,
    )


def with_stable_tails(centre: LogPdf, alpha: float, beta: float, is_s0: bool) -> LogPdf:
    """A stable density with its tails from their series; SciPy's quadrature loses them."""
    if alpha == 1:
        skew, start = 0.0, 1e3
    else:
        skew = beta * math.tan(math.pi * alpha / 2)
        start = 20 * math.hypot(1, skew) ** (1 / alpha)
    k = np.arange(1.0, 2 if alpha == 1 else 25)[:, None]
    sizes = special.gamma(alpha * k + 1) / special.gamma(k + 1) / math.pi

    def logpdf(z: Floats) -> Floats:
        x = z + skew * is_s0
        far = np.abs(x) > start
        side, log_x = np.sign(x[far]), np.log(np.abs(x[far]))
        # Expand the characteristic function exp(-w·t**alpha) and invert it term by term.
        phases = ((1j * side * skew - 1) ** k * (-1j) ** (alpha * k + 1)).real
        phases = 1 + beta * side if alpha == 1 else phases * (beta * side > -1)
        series = (sizes * phases * np.exp(-alpha * (k - 1) * log_x)).sum(axis=0)
        value = np.empty_like(z)
        value[far], value[~far] = np.log(series) - (alpha + 1) * log_x, centre(z[~far])
        return value

    return logpdf


def _beta_kernel(a: Any, b: Any, p: Floats, q: Floats) -> Floats:
    """log(p**a·q**b / B(a, b)) for p + q = 1, expanded about its peak."""
    left, right = p * ((a + b) / a), q * ((a + b) / b)
    constant = _log_peak(a) + _log_peak(b) - _log_peak(a + b)
    return constant - a * ((left - 1) - np.log(left)) - b * ((right - 1) - np.log(right))


def poisson(mean: float) -> LogPdf:
    """The log probabilities, in the saddle-point form of Loader (2000)."""

    def logpmf(k: Floats) -> Floats:
        gap, ratio = k - mean, (k - mean) / (k + mean)
        square = ratio * ratio
        series = ratio * (gap + 2 * k * square * (1 / 3 + square * (1 / 5 + square / 7)))
        deviance = np.where(square < 1e-4, series, k * np.log1p(gap / np.float64(mean)) - gap)
        large = -deviance - 0.5 * np.log(k) - LOG_SQRT_2PI - _series(k)
        return np.where(k > _LARGE, large, special.xlogy(k, mean) - special.gammaln(k + 1) - mean)

    return logpmf


def _log_peak(a: Any) -> Any:
    """log(a**a·exp(-a) / Γ(a))."""
    return 0.5 * np.log(a) - LOG_SQRT_2PI - _stirling(a)


def _stirling(a: Any) -> Any:
    """What Stirling's formula leaves of log Γ(a)."""
    direct = special.gammaln(a) - (a - 0.5) * np.log(a) + a - LOG_SQRT_2PI
    return np.where(a > _LARGE, _series(a), direct)


def _series(a: Any) -> Any:
    """The same for large a."""
    square = 1 / np.square(a)
    return (1 / 12 - square * (1 / 360 - square * (1 / 1260 - square / 1680))) / a

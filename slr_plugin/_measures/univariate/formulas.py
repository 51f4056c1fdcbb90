"""Log densities that keep their digits for extreme shapes and arguments, and are quick to call."""

import math
from typing import Any

import numpy as np
from scipy import special

from ..._arrays import LOG_SQRT_2PI, Floats
from .density import LogPdf

# Above this shape, the terms of the textbook formulas cancel to fewer than 13 digits.
_LARGE = 100.0


def normal(z: Floats) -> Floats:
    return -0.5 * z * z - LOG_SQRT_2PI


def logistic(z: Floats) -> Floats:
    size = -np.abs(z)
    return size - 2 * np.log1p(np.exp(size))


def laplace(z: Floats) -> Floats:
    return -np.abs(z) - math.log(2)


def gumbel(z: Floats) -> Floats:
    return -z - np.exp(-z)


def lognormal(s: float) -> LogPdf:
    def logpdf(z: Floats) -> Floats:
        log_z = np.log(z)
        return normal(log_z / s) - log_z - math.log(s)

    return logpdf


def student(df: float) -> LogPdf:
    half = df / 2
    if half > _LARGE:
        log_ratio = half * math.log1p(1 / df) - 0.5 + _stirling(half + 0.5) - _stirling(half)
        constant = log_ratio - LOG_SQRT_2PI
    else:
        constant = math.lgamma(half + 0.5) - math.lgamma(half) - 0.5 * math.log(df * math.pi)

    def logpdf(z: Floats) -> Floats:
        size = np.abs(z) / math.sqrt(df)
        # log(1 + size²), without squaring a huge number.
        large = np.maximum(size, 1)
        small = np.minimum(size, 1 / large)
        return constant - (df + 1) * (np.log(large) + 0.5 * np.log1p(small * small))

    return logpdf


def gamma(a: float) -> LogPdf:
    if a > _LARGE:
        return gamma_power(a, 1, 1)
    constant = math.lgamma(a)
    return lambda z: (a - 1) * np.log(z) - z - constant


def gamma_power(a: float, power: float, factor: float) -> LogPdf:
    """The log density of z when factor·z**power is Gamma(a)."""
    constant = math.log(abs(power)) + _log_peak(a)

    def logpdf(z: Floats) -> Floats:
        log_z = np.log(z)
        ratio = z**power * (factor / a)
        # The direct logarithm is the more exact, until the ratio underflows or overflows.
        direct = (ratio > 1e-290) & (ratio < np.inf)
        log_ratio = np.where(direct, np.log(ratio), power * log_z + math.log(factor / a))
        return constant - log_z - a * ((ratio - 1) - log_ratio)

    return logpdf


def beta(a: float, b: float) -> LogPdf:
    if a + b > _LARGE:
        return lambda z: _beta_kernel(a, b, z, 1 - z) - np.log(z) - np.log1p(-z)
    constant = float(special.betaln(a, b))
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


def _beta_kernel(a: float, b: float, p: Floats, q: Floats) -> Floats:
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
        large = -deviance - 0.5 * np.log(k) - LOG_SQRT_2PI - _stirling(k)
        return np.where(k > _LARGE, large, special.xlogy(k, mean) - special.gammaln(k + 1) - mean)

    return logpmf


def _log_peak(a: float) -> float:
    """log(a**a·exp(-a) / Γ(a))."""
    if a > _LARGE:
        return 0.5 * math.log(a) - LOG_SQRT_2PI - _stirling(a)
    return a * math.log(a) - a - math.lgamma(a)


def _stirling(a: Any) -> Any:
    """What Stirling's formula leaves of log Γ(a), for large a."""
    square = 1 / (a * a)
    return (1 / 12 - square * (1 / 360 - square / 1260)) / a

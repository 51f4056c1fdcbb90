"""Log densities that keep their digits for extreme shapes and arguments, and are quick to call."""

import math

import numpy as np
from scipy import special

from .._arrays import LOG_SQRT_2PI, Floats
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


def _beta_kernel(a: float, b: float, p: Floats, q: Floats) -> Floats:
    """log(p**a·q**b / B(a, b)) for p + q = 1, expanded about its peak."""
    left, right = p * ((a + b) / a), q * ((a + b) / b)
    constant = _log_peak(a) + _log_peak(b) - _log_peak(a + b)
    return constant - a * ((left - 1) - np.log(left)) - b * ((right - 1) - np.log(right))


def _log_peak(a: float) -> float:
    """log(a**a·exp(-a) / Γ(a))."""
    if a > _LARGE:
        return 0.5 * math.log(a) - LOG_SQRT_2PI - _stirling(a)
    return a * math.log(a) - a - math.lgamma(a)


def _stirling(a: float) -> float:
    """What Stirling's formula leaves of log Γ(a), for large a."""
    square = 1 / (a * a)
    return (1 / 12 - square * (1 / 360 - square / 1260)) / a

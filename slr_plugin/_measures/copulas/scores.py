"""From independent normal variables to the normal scores of a copula's margins.

Each Archimedean map inverts the law of one variable given those before it. With the generator ψ,
and s the sum of ψ⁻¹(u) over k earlier u, that law is ψ⁽ᵏ⁾(s + ψ⁻¹(u)) / ψ⁽ᵏ⁾(s). A level q is held
as -log q, which has its digits near both 0 and 1.
"""

import math
from collections.abc import Callable

import numpy as np
from scipy import special

from ..._arrays import TINY, Floats


def student_scores(df: float, t: Floats) -> Floats:
    return np.copysign(special.ndtri(np.maximum(special.stdtr(df, -np.abs(t)), 1e-320)), t)


def clayton_scores(theta: float, z: Floats) -> Floats:
    """With s = 1 + Σ(u**-theta - 1), the next term of that sum is s·(q**-c - 1)."""
    log_u, log_sum = np.empty_like(z), np.zeros(z.shape[1])
    for k, depth in enumerate(_depths(z)):
        exponent = depth * (theta / (1 + k * theta))
        if theta > 0:
            log_power = np.logaddexp(0, log_sum + exponent + np.log(-np.expm1(-exponent)))
        else:
            term = np.exp(log_sum) * np.expm1(exponent)
            near_zero = np.logaddexp(np.log(-np.expm1(log_sum)), log_sum + exponent)
            log_power = np.where(term > -0.5, np.log1p(term), near_zero)
        log_u[k], log_sum = -log_power / theta, log_sum + exponent
    return _scores(log_u)


def gumbel_scores(theta: float, z: Floats) -> Floats:
    """With r = s**(1/theta), |ψ⁽ᵏ⁾| is exp(-r)·Σ a[j]·r**(j - k·theta). The step is in log r."""
    depths, log_u = _depths(z), np.empty_like(z)
    r, a = depths[0], np.array([1.0])
    log_u[0] = -r
    for k in range(1, len(z)):
        a = np.append(0, a) / theta + np.append(a, 0) * (k - 1 - np.arange(k + 1) / theta)
        a /= a.max()
        j: Floats = np.arange(1.0, k + 1)[:, None]
        log_shares = np.log(a[1:, None]) + j * np.log(r)

        def fall(step: Floats, r: Floats, logs: Floats, rates: Floats = k * theta - j) -> _Pair:
            mixed, slope = _fall_of_mixture(step, logs, rates)
            return r * np.expm1(step) + mixed, r * np.exp(step) + slope

        step = _solved(fall, depths[k], np.log1p(depths[k] / r), r, log_shares)
        r = r * np.exp(step)
        log_u[k] = -r * (-np.expm1(-theta * step)) ** (1 / theta)
    return _scores(log_u)


def frank_scores(theta: float, z: Floats) -> Floats:
    """With w = (1 - exp(-theta))·exp(-s), |ψ⁽ᵏ⁾| is w·Σ a[j]·w**j / (1 - w)**k, for Euler's a."""
    if theta < 0:  # of two variables, one of which is mirrored
        signs = np.array([[1], [-1]])
        return signs * frank_scores(-theta, signs * z)
    depths, scores, a = _depths(z), z.copy(), np.array([1.0])
    first = theta * np.exp(-depths[0])
    w, rest = -np.expm1(-first), np.exp(-first)
    for k in range(1, len(z)):
        if k == 1:
            t = np.logaddexp(0, depths[1] + np.log(-np.expm1(-depths[1])) - first)
        else:
            j: Floats = np.arange(k - 1.0)[:, None]

            def fall(t: Floats, odds: Floats, logs: Floats, k: int = k, j: Floats = j) -> _Pair:
                mixed, slope = _fall_of_mixture(t, logs, j + 1)
                grown = -odds * np.expm1(-t)
                return mixed + k * np.log1p(grown), slope + k * odds * np.exp(-t) / (1 + grown)

            log_shares = np.log(a[:, None]) + special.xlogy(j, w)
            t = _solved(fall, depths[k], depths[k], w / rest, log_shares)
            a = np.append(a, 0) * np.arange(1, k + 1) + np.append(0, a) * np.arange(k, 0, -1)
            a /= a.max()
        below = -np.log1p(math.expm1(-theta) * np.exp(-t)) / theta
        above = np.log1p(-math.expm1(theta) * np.expm1(-t)) / theta
        scores[k] = _scores(np.where(t > 1, np.log(np.maximum(below, 1e-320)), np.log1p(-above)))
        w, rest = w * np.exp(-t), rest - w * np.expm1(-t)
    return scores


# A value and its slope.
_Pair = tuple[Floats, Floats]


def _depths(z: Floats) -> Floats:
    return np.maximum(-special.log_ndtr(z), TINY)


def _scores(log_u: Floats) -> Floats:
    return special.ndtri_exp(np.minimum(log_u, -1e-320))


def _fall_of_mixture(x: Floats, log_shares: Floats, rates: Floats) -> _Pair:
    """-log of a mean of exp(-rate·x), with all its digits for small x too."""
    log_shares = log_shares - np.logaddexp.reduce(log_shares)
    logs = log_shares - rates * x
    total = np.logaddexp.reduce(logs)
    near = np.log1p((np.exp(log_shares) * np.expm1(-rates * x)).sum(axis=0))
    return -np.where(total > -0.5, near, total), (rates * np.exp(logs - total)).sum(axis=0)


def _solved(fall: Callable[..., _Pair], depth: Floats, upper: Floats, *args: Floats) -> Floats:
    """The x in (0, upper] at which `fall`, which rises from zero, reaches `depth`.

    This is Newton's method in log x and log fall, kept within a bracket.
    """
    lower, upper = np.full_like(upper, 1e-320), upper * (1 + 1e-9)
    x = np.clip(depth / fall(lower, *args)[1], lower, upper)
    left = np.arange(len(x))
    for _ in range(100):
        at = x[left]
        value, slope = fall(at, *(arg[..., left] for arg in args))
        is_past = value > depth[left]
        upper[left[is_past]], lower[left[~is_past]] = at[is_past], at[~is_past]
        step = np.log(depth[left] / value) * value / (at * slope)
        new = at * np.exp(step)
        is_inside = (new >= lower[left]) & (new <= upper[left])
        x[left] = np.where(is_inside, new, np.sqrt(lower[left]) * np.sqrt(upper[left]))
        # The error after a step is about its square.
        left = left[~(is_inside & (np.abs(step) < 1e-8)) & (x[left] != at)]
        if not len(left):
            break
    return x

"""Expectations with closed forms, for the benchmark and the tests.

f1 and f2 are the test integrands of Nuyens and Suzuki; Keister's and Ishigami's are classics.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy import integrate, special, stats

import slr_plugin as slr


@dataclass(frozen=True)
class Problem:
    """E[g] under `dist`. Without one, the integral of g between `limits`, or over all of R^d."""

    name: str
    dimension: int
    dist: Any
    g: Callable[[np.ndarray], np.ndarray]
    exact: float
    rtol: float = 1e-10
    # The base-2 logarithm of the most evaluations that reaching rtol should take.
    budget: int | None = None
    limits: tuple[Any, Any] | None = None

    def solve(self, **options: Any) -> slr.Result:
        if self.dist is not None:
            return slr.expect(self.dist, self.g, full_output=True, **options)
        if self.limits is not None:
            options["lb"], options["ub"] = self.limits
        return slr.integrate(self.g, self.dimension, full_output=True, **options)

    def at(self, rtol: float, budget: int | None = None) -> "Problem":
        return replace(self, rtol=rtol, budget=budget)


def independent(name, marginals, g, exact):
    return Problem(f"{name}, d={len(marginals)}", len(marginals), marginals, g, float(exact))


def gaussian(name, mean, cov, g, exact):
    dist = stats.multivariate_normal(mean, cov)
    return Problem(f"{name}, d={len(cov)}", len(cov), dist, g, float(exact))


def equal_correlation(d, rho):
    return rho + (1 - rho) * np.identity(d)


def brownian_covariance(d, volatility=0.2):
    times = np.linspace(1 / d, 1, d)
    return volatility**2 * np.minimum(times[:, None], times)


def f1(locations, scale, sigma):
    mu = np.array(locations, dtype=float)

    def g(x):
        odd = np.copysign(np.abs(x - mu) ** sigma, x - mu) / math.gamma(sigma + 1)
        return (1 + 4 * x + 10 * np.cos(x) ** 2 + odd).prod(axis=-1)

    wave = 10 * math.pi * scale / math.sinh(2 * math.pi * scale) * np.cos(2 * mu)
    marginals = [stats.logistic(m, scale) for m in mu]
    return independent(f"f1 σ={sigma}", marginals, g, (6 + 4 * mu + wave).prod())


def f2(d, sigma):
    moment = math.sqrt(2**sigma / math.pi) * math.gamma((sigma + 1) / 2)

    def g(x):
        return (1 + np.abs(x) ** sigma).prod(axis=-1)

    return independent(f"f2 σ={sigma}", [stats.norm()] * d, g, (1 + moment) ** d)


def keister(d):
    volume = math.pi ** (d / 2)

    def g(x):
        return volume * np.cos(np.sqrt((x * x).sum(axis=-1)))

    exact = volume * special.hyp1f1(d / 2, 1 / 2, -1 / 4)
    return independent("Keister", [stats.norm(scale=0.5**0.5)] * d, g, exact)


def lognormal(d, strength=1.0):
    mean, cov = np.linspace(-1, 2, d), equal_correlation(d, 0.6)
    a = strength * np.linspace(0.1, 0.5, d)
    exact = math.exp(a @ (mean + cov @ a / 2))
    return gaussian("lognormal mean", mean, cov, lambda x: np.exp(x @ a), exact)


def geometric_call(name, cov, strike=1.0):
    s, k = math.sqrt(cov.mean()), math.log(strike)
    exact = math.exp(s * s / 2) * special.ndtr(s - k / s) - strike * special.ndtr(-k / s)

    def payoff(x):
        return np.maximum(np.exp(x.mean(axis=-1)) - strike, 0)

    return gaussian(name, np.zeros(len(cov)), cov, payoff, exact)


def call_strip(d):
    """The mean of a call on each date: d kinks in d different directions."""
    cov = brownian_covariance(d)
    s = np.sqrt(np.diag(cov))
    exact = (np.exp(s * s / 2) * special.ndtr(s) - 0.5).mean()

    def payoff(x):
        return np.maximum(np.expm1(x), 0).mean(axis=-1)

    return gaussian("strip of calls", np.zeros(d), cov, payoff, exact)


def running_maximum(d):
    """The heart of a lookback option. Spitzer's identity gives its mean."""
    cov = brownian_covariance(d)
    exact = (np.sqrt(np.diag(cov) / math.tau) / np.arange(1, d + 1)).sum()
    return gaussian("running maximum", np.zeros(d), cov, lambda x: x.max(axis=-1).clip(0), exact)


def student_moments(d, df):
    exact = (1 + df / (df - 2)) ** d
    return independent(f"t({df})", [stats.t(df)] * d, lambda x: (1 + x * x).prod(axis=-1), exact)


def cauchy_peak(d, width=2.0):
    def g(x):
        return 1 / (width**2 + x * x).prod(axis=-1)

    return independent("Cauchy", [stats.cauchy()] * d, g, (width * (width + 1)) ** -d)


def joint_student(d, df):
    dist = stats.multivariate_t(np.zeros(d), np.identity(d), df=df)

    def g(x):
        return df / (df + (x * x).sum(axis=-1))

    return Problem(f"joint t, d={d}", d, dist, g, df / (df + d))


def mixed_families():
    marginals = [stats.gamma(2.5), stats.beta(0.5, 2), stats.lognorm(0.5)]

    def g(x):
        return x[..., 0] * x[..., 1] + x[..., 2] ** 2

    return independent("mixed families", marginals, g, 2.5 * 0.2 + math.exp(0.5))


def ishigami():
    def g(x):
        first, second, third = np.moveaxis(x, -1, 0)
        return np.sin(first) * (1 + third**4 / 10) + 7 * np.sin(second) ** 2

    return independent("Ishigami", [stats.uniform(-math.pi, math.tau)] * 3, g, 3.5)


def orthant(d):
    def g(x):
        return (x.min(axis=-1) > 0).astype(float)

    return gaussian("orthant", np.zeros(d), equal_correlation(d, 0.5), g, 1 / (d + 1))


def ball(d, probability=0.3):
    square = stats.chi2.ppf(probability, d)
    return independent(
        "ball", [stats.norm()] * d, lambda x: (x * x).sum(axis=-1) < square, probability
    )


def largest(d):
    """The largest of d exponentials: kinks along every diagonal."""
    exact = sum(1 / k for k in range(1, d + 1))
    return independent("maximum", [stats.expon()] * d, lambda x: x.max(axis=-1), exact)


def waves(d, frequency=1.0):
    exact = math.exp(-d * frequency**2 / 2)
    return independent(
        "waves", [stats.norm()] * d, lambda x: np.cos(frequency * x).prod(axis=-1), exact
    )


def quadratic_wave(d):
    """Like Keister's, but neither radial nor a ridge: every pair of variables interacts."""
    weights = np.linspace(0.2, 1.8, d) / d
    exact = np.prod((1 - 2j * weights) ** -0.5).real
    return independent(
        "cos of a quadratic", [stats.norm()] * d, lambda x: np.cos((x * x) @ weights), exact
    )


def likelihood(d, width, centre):
    variance = 1 + width**2
    exact = (width / math.sqrt(variance) * math.exp(-(centre**2) / (2 * variance))) ** d

    def g(x):
        return np.exp(-(((x - centre) / width) ** 2).sum(axis=-1) / 2)

    return independent("likelihood", [stats.norm()] * d, g, exact)


def gamma_root(d, shape=1.5):
    exact = special.poch(d * shape, 0.5)
    return independent(
        "root of a sum", [stats.gamma(shape)] * d, lambda x: np.sqrt(x.sum(axis=-1)), exact
    )


def fading_weights(d):
    return 0.6 / np.arange(1, d + 1) ** 2


def resistance(weights):
    """The reciprocal of a random conductivity, as in diffusion problems. Exact by quadrature."""

    def laplace_transform(t):
        return math.exp(-t / 2) * special.exprel(-t * weights).prod()

    exact, _ = integrate.quad(laplace_transform, 0, math.inf, epsabs=0, epsrel=1e-13)
    marginals = [stats.uniform()] * len(weights)
    return independent("resistance", marginals, lambda x: 1 / (0.5 + x @ weights), exact)


def squared_lognormals(d):
    """Unbounded in every variable, so that the error of a rule is skewed."""
    weights, square = fading_weights(d), math.exp(0.25)
    exact = square * (weights.sum() ** 2 + (square - 1) * weights @ weights)
    marginals = [stats.lognorm(0.5)] * d
    return independent("squared lognormals", marginals, lambda x: (x @ weights) ** 2, exact)


def student_sum(d, df, power):
    ratio = special.beta((power + 1) / 2, (df - power) / 2) / special.beta(1 / 2, df / 2)

    def g(x):
        return (np.abs(x) ** power).mean(axis=-1)

    return independent(f"moments of t({df})", [stats.t(df)] * d, g, df ** (power / 2) * ratio)


MULTIVARIATE = [
    f2(2, 2.6).at(1e-9, 16),
    f2(3, 1.6).at(1e-6, 17),
    f1([3, -3], 2, 2.6).at(1e-8, 17),
    f1([1, -1, 0], 1, 2.6).at(1e-5, 19),
    keister(3).at(1e-10, 16),
    keister(5).at(1e-5, 19),
    keister(8).at(1e-3, 18),
    lognormal(4).at(1e-7, 18),
    f2(6, 2.6).at(1e-3, 18),
    geometric_call("basket call", 0.04 * equal_correlation(3, 0.3)).at(1e-5, 17),
    geometric_call("Asian call", brownian_covariance(32)).at(1e-3, 15),
    student_moments(2, 5).at(1e-9, 14),
    cauchy_peak(2).at(1e-9, 13),
    joint_student(3, 4).at(1e-7, 18),
    mixed_families().at(1e-7, 17),
    ishigami().at(1e-7, 17),
    orthant(3).at(1e-3, 20),
]

UNIVARIATE = [
    Problem("normal, cos x", 1, stats.norm(), np.cos, math.exp(-0.5)),
    Problem("logistic, x²", 1, stats.logistic(1, 2), np.square, 1 + (2 * math.pi) ** 2 / 3),
    Problem("t(5), x²", 1, stats.t(5), np.square, 5 / 3),
    Problem("gamma, log x", 1, stats.gamma(2.5), np.log, special.psi(2.5)),
    Problem("beta, √x", 1, stats.beta(0.5, 2), np.sqrt, 3 / 8),
    Problem("lognormal, x²", 1, stats.lognorm(1), np.square, math.e**2),
    Problem("Laplace, cos x", 1, stats.laplace(), np.cos, 1 / 2),
    Problem("Gumbel, x", 1, stats.gumbel_r(), np.positive, np.euler_gamma),
]

HIGH_DIMENSIONAL = [
    keister(25).at(1e-3),
    keister(100).at(1e-3),
    geometric_call("Asian call", brownian_covariance(100)).at(1e-4),
    call_strip(16).at(1e-4),
    call_strip(100).at(1e-3),
    running_maximum(64).at(1e-3),
    quadratic_wave(25).at(1e-3),
    resistance(fading_weights(20)).at(1e-6),
]

# Further kinds, with kinks, jumps and moved mass, for the study of the error estimate.
AWKWARD = [
    Problem("kink, d=1", 1, stats.norm(0.3), np.abs, stats.foldnorm.mean(0.3), 1e-7),
    Problem("two jumps, d=1", 1, stats.norm(), lambda x: x * x > 1, 2 * special.ndtr(-1), 1e-3),
    Problem("cusp, d=1", 1, stats.uniform(-1, 2), lambda x: np.abs(x) ** 0.5, 2 / 3, 1e-5),
    Problem("t(3), cos x", 1, stats.t(3), np.cos, (1 + 3**0.5) * math.exp(-(3**0.5)), 1e-6),
    f2(2, 0.6).at(1e-5),
    ball(2).at(1e-3),
    ball(5).at(1e-2),
    orthant(2).at(1e-3),
    largest(2).at(1e-5),
    largest(4).at(1e-3),
    waves(2, 2).at(1e-8),
    waves(4).at(1e-5),
    likelihood(2, 0.05, 1.5).at(1e-8),
    likelihood(4, 0.5, 1).at(1e-5),
    gamma_root(3).at(1e-7),
    gamma_root(12).at(1e-4),
    student_moments(3, 3).at(1e-6),
    lognormal(20, 0.7).at(1e-4),
    geometric_call("far call", brownian_covariance(8), strike=1.5).at(1e-4),
    call_strip(8).at(1e-3),
    running_maximum(12).at(1e-3),
    keister(2).at(1e-6),
    keister(30).at(1e-3),
    resistance(np.full(8, 1 / 8)).at(1e-5),
]

# Unbounded in many variables: the hardest kind for the error estimate.
SKEWED = [
    squared_lognormals(8).at(1e-4),
    squared_lognormals(20).at(1e-3),
    student_sum(20, 3, 1).at(3e-3),
    student_sum(20, 6, 2).at(3e-3),
]

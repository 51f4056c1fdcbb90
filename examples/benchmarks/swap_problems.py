"""qmcpy's integrands, measures and options, with tolerances and independent values."""

import math
from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np
import qmcpy as qp
from scipy import special, stats

# The defaults of `FinancialOption`, which has no interest and runs for one year.
START, STRIKE, BARRIER, VOLATILITY = 30, 35, 38, 0.5
DATES = 16


class Problem(NamedTuple):
    dimension: int
    make: Callable
    abs_tol: float
    # Takes the integrand.
    exact: Callable
    # Takes the integrand, and returns further options of the criterion.
    options: Callable = lambda integrand: {}


def on_grid(integrand, nodes):
    grid = np.stack(np.meshgrid(*[nodes] * integrand.d, indexing="ij"), axis=-1)
    return integrand.g(grid)


def legendre(n, lower, upper):
    """Nodes, and weights for the mean."""
    nodes, weights = special.roots_legendre(n)
    return lower + (upper - lower) * (nodes + 1) / 2, weights / 2


def gauss_rule(measure, n):
    """For a measure whose variables are alike, and uniform or normal."""
    if isinstance(measure, qp.Uniform):
        return legendre(n, measure.a[0], measure.b[0])
    nodes, weights = special.roots_hermitenorm(n)
    return measure.mu[0] + math.sqrt(measure.sigma[0, 0]) * nodes, weights / weights.sum()


def by_gauss(integrand, n=60):
    nodes, weights = gauss_rule(integrand.true_measure, n)
    values = on_grid(integrand, nodes)
    for _ in range(integrand.d):
        values = values @ weights
    return values


def indices(sensitivity):
    """The closed and the total index of each of three variables."""
    nodes, w = gauss_rule(sensitivity.true_measure, 60)
    values = on_grid(sensitivity.integrand, nodes)
    values = values - values @ w @ w @ w
    turned = [np.moveaxis(values, j, 0) for j in range(3)]
    closed = [(each @ w @ w) ** 2 @ w for each in turned]
    variance = values**2 @ w @ w @ w
    total = [variance - np.tensordot(w, each, 1) ** 2 @ w @ w for each in turned]
    return np.array([closed, total]) / variance


def posterior_mean(integrand):
    moments, mass = by_gauss(integrand, 200)
    return moments / mass


def oscillatory(genz):
    return np.prod(np.expm1(1j * genz.c) / (1j * genz.c)).real


def corner_peak(genz):
    """A power of 1 + c·x is a gamma mixture of exponentials, which factorise."""
    nodes, weights = special.roots_genlaguerre(60, genz.d)
    return special.exprel(-nodes[:, None] * genz.c).prod(axis=1) @ weights / weights.sum()


def closed_form(option):
    return option.get_exact_value()


def call_price():
    return closed_form(qp.FinancialOption(qp.Lattice(1), "EUROPEAN"))


def lookback(sign, option):
    """Spitzer's identity gives the mean of the greatest price (sign 1) or of the least (-1)."""
    half = VOLATILITY * np.sqrt(np.arange(1, option.d + 1) / option.d) / 2
    steps, means = 2 * special.ndtr(sign * half), [1.0]
    for n in range(1, option.d + 1):
        means.append(steps[:n] @ means[::-1] / n)
    return sign * START * (means[-1] - 1)


def knock_in(option):
    """The call, less what it pays on the paths that stay under the barrier, date by date."""
    step = stats.norm(-(VOLATILITY**2) / 2 / option.d, VOLATILITY / option.d**0.5)
    strike, barrier = math.log(STRIKE / START), math.log(BARRIER / START)
    parts = [(-4, strike), (strike, barrier)]
    x = np.concatenate([legendre(150, *part)[0] for part in parts])
    w = np.concatenate([legendre(150, a, b)[1] * (b - a) for a, b in parts])
    mass, kernel = w * step.pdf(x), w[:, None] * step.pdf(x[:, None] - x)
    for _ in range(option.d - 1):
        mass = kernel @ mass
    return call_price() - mass @ np.maximum(START * np.exp(x) - STRIKE, 0)


def digital(option):
    return 10 * special.ndtr(math.log(START / STRIKE) / VOLATILITY - VOLATILITY / 2)


def by_sobol(make, dimension):
    """For the arithmetic Asian options, where 2^18 points err by about 2e-5."""
    return lambda _: make(qp.DigitalNetB2(dimension, seed=0))(2**18).mean()


def option(kind, call_put="CALL", **options):
    return partial(qp.FinancialOption, option=kind, call_put=call_put, **options)


def sensitivity(make):
    return lambda sampler: qp.SensitivityIndices(make(sampler))


def keister(integrand):
    return qp.Keister.get_exact_value(integrand.d)


def regression(sampler):
    return qp.BayesianLRCoeffs(sampler, [[0.3], [-1.2], [0.8], [2.0]], [0, 0, 1, 1])


def custom(measure, g, *parameters):
    return lambda sampler: qp.CustomFun(measure(sampler, *parameters), g)


def volume(proposal, g):
    return lambda sampler: qp.CustomFun(qp.Lebesgue(qp.SciPyWrapper(sampler, proposal)), g)


def square(t):
    return (t**2).sum(axis=-1)


def damped(t):
    return np.exp(-t.sum(axis=-1)) * np.cos(t.mean(axis=-1))


def bell(t):
    return np.exp(-square(t))


def noisy(sampler):
    rng = np.random.default_rng(sampler.entropy)
    return qp.CustomFun(qp.Gaussian(sampler), lambda t: rng.normal(np.cos(t[..., 0]), 0.05))


def geometric_control(option):
    control = GEOMETRIC()(option.discrete_distrib)
    return {"control_variates": [control], "control_variate_means": [closed_form(control)]}


MULTIMODAL = (407 / 33 + 4) * 1.5 / 20 + (math.cos(17.5) - math.cos(10)) / 27.5 - 2
GEOMETRIC = partial(option, "ASIAN", asian_mean="GEOMETRIC", asian_mean_quadrature_rule="RIGHT")

PROBLEMS = {
    "Keister, d=1": Problem(1, qp.Keister, 1e-5, keister),
    "Keister, d=3": Problem(3, qp.Keister, 1e-3, keister),
    "Keister, d=8": Problem(8, qp.Keister, 1e-1, keister),
    "Genz oscillatory, d=6": Problem(6, qp.Genz, 1e-5, oscillatory),
    "Genz corner peak, d=6": Problem(
        6, partial(qp.Genz, kind_func="CORNER PEAK"), 1e-6, corner_peak
    ),
    "BoxIntegral, d=3": Problem(3, partial(qp.BoxIntegral, s=[1, 3]), 1e-5, by_gauss),
    "Linear0, d=10": Problem(10, qp.Linear0, 1e-4, lambda _: 0),
    "Sin1d": Problem(1, partial(qp.Sin1d, k=2.5), 1e-6, lambda _: 0.4 / math.pi),
    "Ishigami": Problem(3, qp.Ishigami, 1e-3, lambda _: 3.5),
    "Multimodal2d": Problem(2, qp.Multimodal2d, 1e-4, lambda _: MULTIMODAL),
    "FourBranch2d": Problem(2, qp.FourBranch2d, 1e-3, partial(by_gauss, n=1000)),
    "BayesianLRCoeffs, d=2": Problem(2, regression, 1e-2, posterior_mean),
    "indices of Ishigami": Problem(3, sensitivity(qp.Ishigami), 1e-2, indices),
    "indices of Keister": Problem(3, sensitivity(qp.Keister), 1e-2, indices),
    "indices of BoxIntegral": Problem(3, sensitivity(qp.BoxIntegral), 1e-2, indices),
    "European call": Problem(DATES, option("EUROPEAN"), 1e-2, closed_form),
    "European put": Problem(DATES, option("EUROPEAN", "PUT"), 1e-2, closed_form),
    "Asian call": Problem(DATES, option("ASIAN"), 2e-3, by_sobol(option("ASIAN"), DATES)),
    "Asian put": Problem(
        DATES, option("ASIAN", "PUT"), 2e-3, by_sobol(option("ASIAN", "PUT"), DATES)
    ),
    "geometric Asian call": Problem(DATES, GEOMETRIC(), 2e-3, closed_form),
    "the same, Cholesky": Problem(DATES, GEOMETRIC(decomp_type="Cholesky"), 1e-2, closed_form),
    "the same, bridge": Problem(DATES, GEOMETRIC(decomp_type="BrownianBridge"), 2e-3, closed_form),
    "barrier call": Problem(DATES, option("BARRIER"), 1e-2, knock_in),
    "lookback call": Problem(DATES, option("LOOKBACK"), 1e-2, partial(lookback, -1)),
    "lookback put": Problem(DATES, option("LOOKBACK", "PUT"), 1e-2, partial(lookback, 1)),
    "digital call": Problem(DATES, option("DIGITAL"), 2e-2, digital),
    "Asian call, control variate": Problem(
        DATES, option("ASIAN"), 1e-3, by_sobol(option("ASIAN"), DATES), geometric_control
    ),
    "Keister, d=3, n_init=2**16": Problem(
        3, qp.Keister, 1e-3, keister, lambda _: {"n_init": 2**16}
    ),
    "Keister, Kumaraswamy proposal": Problem(
        2, lambda s: qp.Keister(qp.Gaussian(qp.Kumaraswamy(s, 0.8, 0.8))), 1e-3, keister
    ),
    "a constant, d=3": Problem(
        3, custom(qp.Gaussian, lambda t: np.ones(t.shape[:-1])), 1e-3, lambda _: 1
    ),
    "a noisy cosine, d=1": Problem(1, noisy, 1e-2, lambda _: math.exp(-0.5)),
    "a quarter disc": Problem(
        2, custom(qp.Uniform, lambda t: 1.0 * (square(t) < 1)), 1e-3, lambda _: math.pi / 4
    ),
    "binomial marginals, d=1": Problem(
        1, custom(qp.SciPyWrapper, square, stats.binom(10, 0.3)), 1e-2, lambda _: 11.1
    ),
    "binomial marginals, d=3": Problem(
        3, custom(qp.SciPyWrapper, square, stats.binom(10, 0.3)), 3e-2, lambda _: 33.3
    ),
    "Lebesgue, t proposal, d=3": Problem(3, volume(stats.t(5), bell), 1e-3, lambda _: math.pi**1.5),
    "Lebesgue, gamma proposal, d=3": Problem(
        3,
        volume(stats.gamma(2), lambda t: t.prod(axis=-1) * damped(t)),
        1e-3,
        lambda _: ((1 - 1j / 3) ** -6).real,
    ),
    "Lebesgue, exponential proposal, d=12": Problem(
        12, volume(stats.expon(), damped), 1e-3, lambda _: ((1 - 1j / 12) ** -12).real
    ),
}

"""CubScaledLattice on qmcpy's integrands and true measures, against values found another way."""

import math
import warnings
from itertools import pairwise

import numpy as np
import pytest
import qmcpy as qp
from hypothesis import given, settings
from hypothesis import strategies as st
from qmcpy.util import CubatureWarning, MaxSamplesWarning
from scipy import integrate, special, stats

from slr_plugin import CubScaledLattice, PolynomialDecay, ScaledBox, ScaledLattice

COVARIANCE = np.array([[2.0, 0.6], [0.6, 1.0]])
CORRELATION = np.array([[1.0, 0.5], [0.5, 1.0]])


def quad(function, lower, upper, **options):
    return integrate.quad(function, lower, upper, epsabs=1e-12, epsrel=1e-12, **options)[0]


def keister(d):
    sphere = 2 * math.pi ** (d / 2) / math.gamma(d / 2)
    return sphere * quad(lambda r: r ** (d - 1) * math.cos(r) * math.exp(-r * r), 0, 12)


def legendre(function, lower, upper, n=60):
    nodes, weights = np.polynomial.legendre.leggauss(n)
    half = (np.array(upper) - lower) / 2
    grid = np.stack(np.meshgrid(nodes, nodes, indexing="ij"), axis=-1)
    return function(lower + half * (grid + 1)) @ weights @ weights * half.prod()


def black(mean, variance, strike):
    """E max(exp(Z) - strike, 0) for a normal Z."""
    above = (mean - math.log(strike)) / math.sqrt(variance)
    forward = math.exp(mean + variance / 2)
    return forward * special.ndtr(above + math.sqrt(variance)) - strike * special.ndtr(above)


def geometric_asian(d):
    times = np.arange(1, d + 1) / d
    variance = 0.25 * np.minimum.outer(times, times).mean()
    return black(math.log(30) - 0.125 * times.mean(), variance, 35)


def two_dates(payoff_given_first, cuts):
    """The price of a default option on two dates, given its price after the first."""
    edges = [-12, *sorted((math.log(cut / 30) + 1 / 16) * 8**0.5 for cut in cuts), 12]

    def term(z):
        return payoff_given_first(30 * math.exp(z / 8**0.5 - 1 / 16)) * stats.norm.pdf(z)

    return sum(quad(term, a, b) for a, b in pairwise(edges))


def call_after(first, strike):
    return black(math.log(first) - 1 / 16, 1 / 8, strike) if strike > 0 else first - strike


def barrier_after(first):
    crossing = special.ndtr((math.log(first / 38) - 1 / 16) * 8**0.5)
    return call_after(first, 35) if first >= 38 else call_after(first, 38) + 3 * crossing


def four_branch():
    """In turned axes the minimum has a closed form along s, with the kink known."""

    def along(w):
        bowl, wall, reach = 3 + 0.2 * w * w, (7 - 2 * w) / 2**0.5, 8 * 2**0.5 - w
        kink = min(max(bowl - wall, 0), reach)
        return wall * kink + bowl * (reach - kink) - (reach**2 - kink**2) / 2

    kinks = [r for r in np.roots([0.2, 2**0.5, 3 - 7 / 2**0.5]) if r > 0]
    kinks += [r for r in np.roots([0.2, 2**0.5 + 1, 3 - 7 / 2**0.5 - 8 * 2**0.5]) if r > 0]
    return 4 * quad(along, 0, 8 * 2**0.5, points=kinks) / 256


def ishigami_indices():
    first, second = (5 + 0.1 * math.pi**4) ** 2 / 50, 49 / 8
    joint = 8 * math.pi**8 * 0.01 / 225
    return np.array([[first, second, 0], [first + joint, second, joint]]) / (first + second + joint)


FEATURES, RESPONSES = np.array([[0.3], [-1.2], [0.8], [2.0]]), np.array([0, 0, 1, 1])


def posterior_mean():
    def density(b):
        z = b[..., :1] * FEATURES[:, 0] + b[..., 1:]
        return np.exp((z * RESPONSES - np.logaddexp(0, z)).sum(-1) - (b * b).sum(-1) / 20)

    box = [-25, -25], [25, 25], 300
    moments = [legendre(lambda b, j=j: b[..., j] * density(b), *box) for j in (0, 1)]
    return np.array(moments) / legendre(density, *box)


def genz_oscillatory(d):
    c = np.arange(d) + 0.5
    c *= 4.5 / c.sum()
    return np.prod((np.exp(1j * c) - 1) / (1j * c)).real


def option(sampler, **options):
    return qp.FinancialOption(sampler, **options)


def geometric(sampler, **options):
    return option(sampler, asian_mean="GEOMETRIC", asian_mean_quadrature_rule="RIGHT", **options)


EUROPEAN = black(math.log(30) - 0.125, 0.25, 35)

# name: dimension, integrand from a sampler, exact value, absolute tolerance
INTEGRANDS = {
    "Keister 1": (1, qp.Keister, keister(1), 1e-11),
    "Keister 2": (2, qp.Keister, keister(2), 1e-11),
    "Keister 3": (3, qp.Keister, keister(3), 1e-8),
    "Keister 8": (8, qp.Keister, keister(8), 1e-1),
    "Ishigami": (3, qp.Ishigami, 3.5, 1e-6),
    "Linear0": (5, qp.Linear0, 0, 1e-4),
    "Sin1d": (1, lambda s: qp.Sin1d(s, k=2.5), 2 / (5 * math.pi), 1e-10),
    "Genz oscillatory": (4, qp.Genz, genz_oscillatory(4), 1e-6),
    "Genz corner peak": (
        2,
        lambda s: qp.Genz(s, "CORNER PEAK"),
        legendre(lambda t: (1 + t @ [1 / 16, 3 / 16]) ** -3, [0, 0], [1, 1]),
        1e-9,
    ),
    "BoxIntegral": (
        2,
        lambda s: qp.BoxIntegral(s, s=[-1, 1, 2]),
        [2 * math.asinh(1), (2**0.5 + math.asinh(1)) / 3, 2 / 3],
        1e-7,
    ),
    "FourBranch2d": (2, qp.FourBranch2d, four_branch(), 1e-4),
    "Multimodal2d": (
        2,
        qp.Multimodal2d,
        (407 / 33 + 4) * 1.5 / 20 + (math.cos(17.5) - math.cos(10)) / 27.5 - 2,
        1e-8,
    ),
    "BayesianLRCoeffs": (
        2,
        lambda s: qp.BayesianLRCoeffs(s, FEATURES, RESPONSES),
        posterior_mean(),
        1e-5,
    ),
    "SensitivityIndices": (
        3,
        lambda s: qp.SensitivityIndices(qp.Ishigami(s)),
        ishigami_indices(),
        1e-2,
    ),
    "geometric Asian": (16, geometric, geometric_asian(16), 1e-4),
    "Asian, Cholesky": (
        8,
        lambda s: geometric(s, decomp_type="Cholesky"),
        geometric_asian(8),
        1e-3,
    ),
    "Asian, bridge": (
        8,
        lambda s: geometric(s, decomp_type="BrownianBridge"),
        geometric_asian(8),
        1e-3,
    ),
    "arithmetic Asian": (
        2,
        lambda s: qp.AsianOption(s, asian_mean_quadrature_rule="RIGHT"),
        two_dates(lambda first: call_after(first, 70 - first) / 2, [70]),
        1e-4,
    ),
    "European": (4, qp.EuropeanOption, EUROPEAN, 1e-4),
    "European put": (1, lambda s: qp.EuropeanOption(s, call_put="PUT"), EUROPEAN + 5, 1e-6),
    "digital": (4, qp.DigitalOption, 10 * special.ndtr(2 * math.log(30 / 35) - 0.25), 1e-3),
    "barrier": (2, qp.BarrierOption, two_dates(barrier_after, [38]), 1e-3),
    "lookback": (
        2,
        qp.LookbackOption,
        two_dates(lambda first: call_after(first, min(first, 30)), [30]),
        1e-4,
    ),
    "coarsest level": (2, lambda s: geometric(s, level=0), [0, geometric_asian(2)], 1e-4),
    "next level": (
        4,
        lambda s: geometric(s, level=1),
        [geometric_asian(2), geometric_asian(4)],
        1e-3,
    ),
}


def square(t):
    return (t * t).sum(-1)


def product(t):
    return t.prod(-1)


def ends(t):
    return t[..., 0] * t[..., -1]


def lorentz(t):
    return (1 / (1 + t * t)).prod(-1)


def bell(t):
    return np.exp(-square(t - 1))


def one(t):
    return np.ones(t.shape[:-1])


class Exponential:
    """A marginal that has nothing but a quantile function."""

    def ppf(self, u):
        return -np.log1p(-u)


class Chain:
    """Two dependent variables: U, and a normal about it."""

    dim = 2

    def transform(self, u):
        return np.stack([u[..., 0], u[..., 0] + special.ndtri(u[..., 1])], axis=-1)

    def logpdf(self, x):
        return stats.norm.logpdf(x[..., 1] - x[..., 0]) + stats.uniform.logpdf(x[..., 0])


class Folded(qp.Gaussian):
    def _transform(self, x):
        return np.abs(super()._transform(x))


class Ramp(stats.rv_continuous):
    def _pdf(self, x):
        return 2 * x


def motion(kind, **options):
    return lambda s: qp.BrownianMotion(s, 2, 1, 0.5, 3, decomp_type=kind, **options)


def wrapped(dists):
    return lambda s: qp.SciPyWrapper(s, dists)


def lebesgue(proposal):
    return lambda s: qp.Lebesgue(proposal(s))


def copula(kind, *arguments):
    return lambda s: kind(s, [stats.uniform()] * 2, *arguments)


def product_moment(copula_function):
    """E UV is the integral of the copula."""
    return integrate.dblquad(copula_function, 0, 1, 0, 1, epsabs=1e-9)[0]


def gumbel_product_moment():
    return quad(lambda t: (1 + math.hypot(t, 1 - t)) ** -2, 0, 1)


def mixed_product(s):
    parts = [
        qp.StudentT(qp.Lattice(2), [1, 2], COVARIANCE, 5),
        qp.Kumaraswamy(qp.Lattice(1), 2, 1),
    ]
    return qp.ProductMeasure(s, parts)


# name: dimension, true measure from a sampler, g, exact value, absolute tolerance
MEASURES = {
    "Gaussian": (2, lambda s: qp.Gaussian(s, [1, 2], COVARIANCE), product, 2.6, 1e-9),
    "Cholesky": (2, lambda s: qp.Gaussian(s, [1, 2], COVARIANCE, "Cholesky"), product, 2.6, 1e-9),
    "diagonal": (2, lambda s: qp.Gaussian(s, 0, [1, 4]), lambda t: t[..., 1] ** 2, 4, 1e-9),
    "singular": (2, lambda s: qp.Gaussian(s, 0, np.ones((2, 2))), product, 1, 1e-8),
    "far tail": (1, qp.Gaussian, lambda t: np.exp(10 * t[..., 0] - 50), 1, 1e-9),
    "subclass": (1, Folded, product, math.sqrt(2 / math.pi), 1e-6),
    "motion, PCA": (4, motion("PCA"), ends, 1.25 * 2 + 1.5, 1e-4),
    "motion, Cholesky": (4, motion("Cholesky"), ends, 1.25 * 2 + 1.5, 1e-4),
    "motion, bridge": (4, motion("BrownianBridge"), ends, 1.25 * 2 + 1.5, 1e-4),
    "motion, own times": (
        4,
        motion("BrownianBridge", monitoring_times=[1, 0.2, 2, 0.6], bridge_output_order="input"),
        ends,
        1.5 * 1.3 + 1.8,
        1e-4,
    ),
    "geometric motion": (
        4,
        lambda s: qp.GeometricBrownianMotion(s, 2, 3, 0.1, 0.04),
        ends,
        9 * math.exp(0.25 + 0.02),
        1e-4,
    ),
    "MaternGP": (
        3,
        lambda s: qp.MaternGP(s, np.array([0.0, 0.5, 1.0]), nu=0.5, variance=2.0, mean=1.0),
        ends,
        1 + 2 / math.e,
        1e-6,
    ),
    "Uniform": (2, lambda s: qp.Uniform(s, [0, 1], [2, 5]), product, 3, 1e-9),
    "singular end": (1, qp.Uniform, lambda t: t[..., 0] ** -0.9, 10, 1e-7),
    "Kumaraswamy": (
        2,
        lambda s: qp.Kumaraswamy(s, 2, 3),
        product,
        (3 * special.beta(1.5, 3)) ** 2,
        1e-8,
    ),
    "JohnsonsSU": (
        2,
        qp.JohnsonsSU,
        product,
        (1 - 2 * math.exp(1 / 8) * math.sinh(0.5)) ** 2,
        1e-8,
    ),
    "BernoulliCont": (
        2,
        lambda s: qp.BernoulliCont(s, 0.25),
        product,
        (1 / math.log(3) - 0.5) ** 2,
        1e-8,
    ),
    "Triangular": (1, lambda s: qp.Triangular(s, 0.2, 1, 3), product, 2.2, 1e-7),
    "UniformTriangle": (2, qp.UniformTriangle, product, 0.25, 1e-8),
    "zero-inflated": (1, qp.ZeroInflatedExpUniform, product, 0.4, 1e-6),
    "StudentT": (2, lambda s: qp.StudentT(s, [1, 2], COVARIANCE, 3), product, 3.8, 1e-6),
    "t(3)": (1, wrapped(stats.t(3)), square, 3, 1e-6),
    "marginals": (2, wrapped([stats.gamma(0.5), stats.pareto(1.5)]), product, 1.5, 1e-6),
    "multivariate": (2, wrapped(stats.multivariate_normal([1, 2], COVARIANCE)), product, 2.6, 1e-9),
    "own family": (1, wrapped(Ramp(a=0, b=1)()), square, 0.5, 1e-9),
    "own quantile": (2, wrapped([Exponential(), stats.t(3)]), square, 5, 1e-6),
    "own joint": (2, wrapped(Chain()), product, 1 / 3, 1e-7),
    "discrete": (1, wrapped(stats.poisson(3)), square, 12, 1e-2),
    "ProductMeasure": (3, mixed_product, product, 2, 1e-5),
    "GaussianCopula": (
        2,
        copula(qp.GaussianCopula, CORRELATION),
        product,
        0.25 + math.asin(0.25) / (2 * math.pi),
        1e-7,
    ),
    "StudentTCopula": (2, copula(qp.StudentTCopula, CORRELATION, 4), square, 2 / 3, 1e-6),
    "ClaytonCopula": (
        2,
        copula(qp.ClaytonCopula, 1.0),
        product,
        product_moment(lambda u, v: u * v / (u + v - u * v)),
        1e-6,
    ),
    "FrankCopula": (
        2,
        copula(qp.FrankCopula, 2.0),
        product,
        product_moment(
            lambda u, v: -math.log1p(math.expm1(-2 * u) * math.expm1(-2 * v) / math.expm1(-2)) / 2
        ),
        1e-6,
    ),
    "GumbelCopula": (2, copula(qp.GumbelCopula, 2.0), product, gumbel_product_moment(), 1e-4),
    "volume": (1, lebesgue(qp.Gaussian), lorentz, math.pi, 1e-6),
    "volume 2": (2, lebesgue(qp.Gaussian), lorentz, math.pi**2, 1e-6),
    "volume, far": (
        2,
        lebesgue(lambda s: qp.Gaussian(s, 1e3)),
        lambda t: bell(t - 1e3),
        math.pi,
        1e-8,
    ),
    "volume, two peaks": (
        2,
        lebesgue(lambda s: qp.Gaussian(s, 0, 36)),
        lambda t: bell(t + 1) + bell(t - 7),
        2 * math.pi,
        1e-3,
    ),
    "volume, turned": (2, lebesgue(lambda s: qp.Gaussian(s, 0, COVARIANCE)), bell, math.pi, 1e-8),
    "volume, motion": (3, lebesgue(qp.BrownianMotion), bell, math.pi**1.5, 1e-3),
    "volume, 10": (10, lebesgue(lambda s: qp.Gaussian(s, 1, 0.5)), bell, math.pi**5, 1),
    "volume, t": (
        2,
        lebesgue(lambda s: qp.StudentT(s, [0, 0], COVARIANCE, 3)),
        bell,
        math.pi,
        1e-8,
    ),
    "volume, Johnson": (1, lebesgue(qp.JohnsonsSU), lorentz, math.pi, 1e-8),
    "volume, logistic": (1, lebesgue(wrapped(stats.logistic())), lorentz, math.pi, 1e-8),
    "volume, box": (
        1,
        lebesgue(lambda s: ScaledBox(s, 64, 1, PolynomialDecay(2))),
        lorentz,
        math.pi,
        1e-8,
    ),
    "rectangle": (2, lebesgue(lambda s: qp.Uniform(s, [0, 1], [2, 5])), product, 24, 1e-8),
    "half-line": (1, lebesgue(wrapped(stats.expon(1))), lorentz, math.pi / 4, 1e-8),
    "left half-line": (1, lebesgue(wrapped(stats.weibull_max(2))), lorentz, math.pi / 2, 1e-8),
    "strip": (
        2,
        lebesgue(wrapped([stats.norm(), stats.beta(2, 2)])),
        lorentz,
        math.pi**2 / 4,
        1e-6,
    ),
    "triangle": (2, lebesgue(qp.UniformTriangle), one, 0.5, 1e-4),
    "normal by normal": (
        2,
        lambda s: qp.Gaussian(qp.Gaussian(s, 1, 3), [1, 2], COVARIANCE),
        product,
        2.6,
        1e-8,
    ),
    "rare event": (
        1,
        lambda s: qp.Gaussian(qp.Gaussian(s, 12)),
        lambda t: (t[..., 0] > 12) / special.ndtr(-12),
        1,
        1e-3,
    ),
    "drift": (
        16,
        lambda s: qp.BrownianMotion(qp.BrownianMotion(s, drift=1)),
        lambda t: np.exp(t[..., -1]),
        math.exp(0.5),
        1e-4,
    ),
    "geometric drift": (
        4,
        lambda s: qp.GeometricBrownianMotion(qp.GeometricBrownianMotion(s, 1, 2, 0.5), 1, 3, 0.1),
        lambda t: t[..., -1],
        3 * math.exp(0.1),
        1e-3,
    ),
    "heavy by normal": (
        1,
        lambda s: qp.JohnsonsSU(qp.Gaussian(s), 0, 0, 1, 1),
        square,
        (math.e**2 - 1) / 2,
        1e-8,
    ),
    "normal by t": (1, lambda s: qp.Gaussian(qp.SciPyWrapper(s, stats.t(3))), square, 1, 1e-9),
    "uniform by Kumaraswamy": (2, lambda s: qp.Uniform(qp.Kumaraswamy(s)), product, 0.25, 1e-5),
    "three in a chain": (
        1,
        lambda s: qp.Gaussian(qp.Gaussian(qp.Kumaraswamy(s, 0.8, 0.9), 0, 2)),
        square,
        1,
        1e-7,
    ),
}


def check(integrand, exact, tolerance):
    solution, data = CubScaledLattice(integrand, abs_tol=tolerance).integrate()
    assert data.status == "converged"
    assert solution.shape == np.shape(exact)
    assert np.abs(solution - exact).max() <= tolerance


@pytest.mark.parametrize("name", INTEGRANDS)
def test_built_in_integrands(name):
    d, make, exact, tolerance = INTEGRANDS[name]
    check(make(ScaledLattice(d, seed=7)), exact, tolerance)


@pytest.mark.parametrize("name", MEASURES)
def test_true_measures(name):
    d, make, g, exact, tolerance = MEASURES[name]
    check(qp.CustomFun(make(qp.Lattice(d, seed=7)), g), exact, tolerance)


class Reflected:
    """A heavy lower tail that is known only through a quantile function, clipped as qmcpy does."""

    def ppf(self, u):
        return -(np.maximum(u, np.finfo(float).eps) ** -0.45)


def heavy_copula(s):
    return qp.GaussianCopula(s, [Reflected(), stats.norm()], np.eye(2))


# Much of each lies beyond what its transform resolves, so giving up is allowed.
HARD = {
    "clipped tail": (1, wrapped(Reflected()), square, 10),
    "clipped copula": (2, heavy_copula, square, 11),
    "light chain": (1, lebesgue(lambda s: qp.Gaussian(qp.Kumaraswamy(s))), lorentz, math.pi),
    "light chain 2": (2, lebesgue(lambda s: qp.Gaussian(qp.Uniform(s))), lorentz, math.pi**2),
    "narrow proposal": (1, lambda s: qp.Gaussian(qp.Gaussian(s, 0, 1e-4)), square, 1),
    "narrow proposal 2": (2, lambda s: qp.Gaussian(qp.Gaussian(s, 0, 1e-4)), square, 2),
    "two heavy peaks": (
        2,
        lebesgue(lambda s: qp.Gaussian(s, 0, 25)),
        lambda t: lorentz(t - [9, -4]) ** 2 + lorentz(t - [-6, 8]) ** 2,
        math.pi**2 / 2,
    ),
    "folded far tail": (1, Folded, lambda t: np.exp(8 * t[..., 0] - 32), 2),
}


@pytest.mark.parametrize("name", HARD)
def test_right_or_warned(name):
    d, make, g, exact = HARD[name]
    integrand = qp.CustomFun(make(ScaledLattice(d, seed=7)), g)
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        solution, data = CubScaledLattice(integrand, abs_tol=1e-3, n_limit=2**16).integrate()
    if caught:
        assert [w.category in (CubatureWarning, MaxSamplesWarning) for w in caught] == [True]
        assert data.status != "converged"
        assert not data.comb_flags
    else:
        assert abs(solution - exact) <= 1e-3


@pytest.mark.parametrize(
    ("d", "make", "g"),
    [
        (1, wrapped(stats.cauchy()), product),
        (2, lambda s: qp.StudentT(s, [0, 0], COVARIANCE, 2), square),
        (1, lebesgue(qp.Gaussian), one),
        (2, lebesgue(qp.Gaussian), lambda t: np.sqrt(lorentz(t))),
        (1, lebesgue(wrapped(stats.expon())), lambda t: 1 / (1 + t[..., 0])),
        (1, qp.Uniform, lambda t: 1 / t[..., 0]),
    ],
)
def test_divergent_integrals_get_no_number(d, make, g):
    criterion = CubScaledLattice(qp.CustomFun(make(ScaledLattice(d, seed=7)), g), n_limit=2**16)
    with pytest.warns(CubatureWarning, match="divergent") as caught:
        solution, data = criterion.integrate()
    assert np.isnan(solution)
    assert data.status == "divergent"
    assert "lb and ub" not in str(caught[0].message)


@settings(max_examples=10)
@given(
    mean=st.floats(-1e3, 1e3),
    spread=st.floats(1e-2, 1e2),
    correlation=st.floats(-0.95, 0.95),
    seed=st.integers(0, 2**32),
)
def test_any_normal_has_its_generating_function(mean, spread, correlation, seed):
    covariance = spread**2 * np.array([[1, correlation], [correlation, 1]])
    measure = qp.Gaussian(ScaledLattice(2, seed=seed), mean, covariance)
    integrand = qp.CustomFun(measure, lambda t: np.exp((t - mean).sum(-1) / spread))
    check(integrand, math.exp(1 + correlation), 1e-7)


@pytest.mark.parametrize("seed", range(4))
def test_a_pilot_that_a_trial_cut_short_is_made_up_for(seed):
    volume = qp.Lebesgue(qp.Gaussian(qp.DigitalNetB2(3, seed=seed), covariance=0.1))
    integrand = qp.CustomFun(volume, lambda t: np.exp(-(t * t).sum(axis=-1)))
    solution, data = CubScaledLattice(integrand, abs_tol=1e-3, n_limit=2**18).integrate()
    assert data.status == "converged"
    assert solution == pytest.approx(math.pi**1.5, abs=1e-3)

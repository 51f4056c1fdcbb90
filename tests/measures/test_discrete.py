"""Discrete distributions, alone and beside others."""

import math

import chaospy
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import special, stats
from scipy.stats._distr_params import distdiscrete

from slr_plugin import ConvergenceWarning, PolynomialDecay, decay_of, expect

POISSON, NORMAL, zeta = stats.poisson(3), stats.norm(), special.zeta
SOIL = stats.rv_discrete(values=([0.5, 1, 4, 9], [0.2, 0.3, 0.5, 0]))
K = np.arange(200)


def check(dist, g, exact, within=None, most=math.inf, **options):
    result = expect(dist, g, full_output=True, **options)
    assert result.status == "converged" and result.n_evals <= most
    np.testing.assert_allclose(result.estimate, exact, rtol=within or options.get("rtol", 1e-9))
    return result


def one(x):
    return np.ones(len(x))


@pytest.mark.parametrize(("name", "shapes"), [row for row in distdiscrete if type(row[0]) is str])
def test_scipys_catalogue(name, shapes):
    dist = getattr(stats, name)(*shapes, loc=-30)

    def powers(k):
        assert k.dtype == float and (k == np.floor(k)).all() and (k >= dist.support()[0]).all()
        return np.stack([k, k * k], -1)

    assert check(dist, powers, [dist.mean(), dist.moment(2)], 1e-8).method == "sum"
    middle = dist.median()
    check(dist, one, dist.cdf(middle + 2) - dist.cdf(middle - 1), lb=middle, ub=middle + 2)


@pytest.mark.parametrize(
    "dist",
    [
        stats.poisson(1e6),
        stats.poisson(1e12),
        stats.poisson(0),
        stats.nbinom(0.5, 0.001),
        stats.geom(1e-9),
        stats.binom(10**9, 0.3),
        stats.binom(10, 1),
        stats.randint(-5, 10**12),
        stats.betabinom(10**6, 0.5, 0.5),
        stats.zipf(2.01),
        stats.yulesimon(1.5),
    ],
    ids=lambda dist: f"{dist.dist.name}{dist.args}",
)
def test_wide_narrow_and_heavy_laws(dist):
    with np.errstate(invalid="ignore"):  # SciPy works out the skewness too
        mean = dist.mean()
    check(dist, None, mean, rtol=1e-6, most=2**20)


@pytest.mark.parametrize(
    ("dist", "g", "exact", "rtol"),
    [
        (stats.binom(2001, 0.3), lambda k: k % 2, 0.5, 1e-9),
        (stats.poisson(1e6), lambda k: k == 1000003, stats.poisson(1e6).pmf(1000003), 1e-8),
        (POISSON, lambda k: k == 50, POISSON.pmf(50), 1e-9),
        (POISSON, lambda k: np.exp(3 * k), math.exp(3 * math.expm1(3)), 1e-9),
        (POISSON, lambda k: np.exp(1j * k), np.exp(3 * np.expm1(1j)), 1e-9),
        (POISSON, lambda k: np.arange(26)[k.astype(int)], 3, 1e-9),
        (POISSON, lambda k: 1 / math.factorial(int(k)), special.i0(12**0.5) / math.e**3, 1e-9),
        (stats.zipf(3), lambda k: (-1) ** k * k, -(math.pi**2) / 12 / zeta(3), 1e-5),
        # A part of the mass lies where all floats are even.
        (stats.zipf(1.2), lambda k: k % 2, 1 - 2**-1.2, 1e-2),
    ],
)
def test_nothing_is_assumed_of_g_between_whole_numbers(dist, g, exact, rtol):
    check(dist, g, exact, rtol=rtol)


def test_a_whole_sum_of_zeros_is_zero():
    check(stats.binom(100, 0.5), lambda k: k > 100, 0, rtol=1e-3)
    check(stats.bernoulli(0), None, 0)


@settings(max_examples=15, deadline=None, derandomize=True)
@given(st.floats(0.5, 6), st.integers(1, 12), st.floats(0, 3), st.integers(0, 99))
def test_the_error_covers_a_comb_beyond_a_threshold(digits, period, means, seed):
    q, first = 1 - 10**-digits, period * (1 + int(means * 10**digits / period))
    result = expect(
        stats.geom(1 - q),
        lambda k: (k >= first) & (k % period == 0),
        rtol=0.03,
        rng=seed,
        full_output=True,
    )
    exact = (1 - q) * q ** (first - 1) / -math.expm1(period * math.log(q))
    assert abs(result.estimate - exact) <= result.error + 1e-9 * exact


@pytest.mark.parametrize(
    ("dist", "g"),
    [
        (stats.zipf(2), None),
        (stats.zipf(1.8), lambda k: k * (k % 2)),
        (stats.geom(0.5), lambda k: 2**k),
        (POISSON, lambda k: np.exp(0.05 * k * k)),
        ([stats.zipf(1.8), stats.norm(1)], np.multiply),
    ],
)
def test_divergence(dist, g):
    with pytest.warns(ConvergenceWarning, match="divergent"):
        assert np.isnan(expect(dist, g, rtol=1e-2))


def test_one_output_may_diverge_and_a_pole_is_an_error():
    with pytest.warns(ConvergenceWarning, match="divergent"):
        found = expect(stats.geom(0.01), lambda k: np.stack([k, np.exp(k)], -1))
    np.testing.assert_allclose(found, [100, np.nan])
    with pytest.raises(ValueError, match=r"inf at \w = 0\.0"):
        expect(POISSON, lambda k: 1 / k)


def test_bounds_include_their_ends():
    check(POISSON, one, POISSON.pmf([2, 3]), lb=[2, 2.5], ub=[2, 3])
    check(POISSON, None, [2, 3], lb=[2, 3], ub=[2, 3], conditional=True)
    check(stats.binom(3, 0.5, loc=0.1), one, 0.75, lb=1.1, ub=2.1)
    check(SOIL(loc=1), None, 0.6 + 2.5, lb=2)
    check(POISSON, None, 0, lb=2.2, ub=2.7)
    check(stats.geom(1e-4), None, 1e6 - 1 + 1e4, lb=1e6, conditional=True)
    check(stats.zipf(3.5), None, zeta(2.5, 10) / zeta(3.5, 10), lb=10, conditional=True)
    far = special.softmax(POISSON.logpmf(500 + K))
    check(POISSON, None, 500 + far @ K, lb=500, conditional=True)
    with pytest.raises(ValueError, match="Cannot condition"):
        expect(POISSON, lb=2.2, ub=2.7, conditional=True)


class TwoHumps(stats.rv_discrete):
    def _pmf(self, k):
        return (k % 2 == 0) * (POISSON.pmf(k // 2) + stats.poisson.pmf(k // 2, 5000)) / 2


class Unnormalised(stats.rv_discrete):
    def _pmf(self, k):
        return 0.5**k


def test_tables_own_classes_and_array_parameters():
    check(SOIL, None, 2.4, most=12)
    data = np.random.default_rng(0).pareto(1, 5000)
    check(stats.rv_discrete(values=(data, np.full(5000, 2e-4))), None, data.mean(), 1e-14, rtol=0.1)
    check(TwoHumps(name="humps"), lambda k: np.where(k % 2, np.nan, k), 5003)
    check(stats.poisson([[1], [300]], loc=[0, 1]), None, [[1, 2], [300, 301]])
    check(stats.poisson_binom([[0.1, 0.2], [0.5, 0.9]]), None, [0.3, 1.4])
    check(POISSON, np.multiply, [3, 6], args=([1, 2],))
    assert decay_of(stats.zipf(2.5)) == PolynomialDecay(2.5)
    with pytest.warns(ConvergenceWarning, match="mass is off by 1"):
        expect(Unnormalised(name="twice"))


@pytest.mark.skipif(not hasattr(stats, "Binomial"), reason="SciPy has it from 1.16 on")
def test_the_newer_variables():
    check(stats.Binomial(n=[1, 10, 10**6], p=0.3), None, [0.3, 3, 3e5])
    check([stats.make_distribution(stats.poisson)(mu=2), 4], np.multiply, 8)


def test_vectors_of_counts_and_chaospys_families():
    shares = np.array([0.2, 0.3, 0.5])
    check(stats.multinomial(40, shares), lambda a, b, c: a * b, 40 * 39 * 0.06)
    check(stats.multinomial(4, shares), one, 1 - 0.8**4, lb=[1, None, None])
    check(stats.multivariate_hypergeom([2, 3, 5], 4), None, 4 * shares)
    check(stats.dirichlet_multinomial([2, 3, 5], 4), None, 4 * shares)
    joint = chaospy.J(chaospy.Binomial(5, 0.2), chaospy.DiscreteUniform(-1, 4), chaospy.Normal(2))
    check(joint, None, [1, 1.5, 2], 1e-6)
    check(chaospy.Iid(chaospy.Binomial(5, 0.2), 2), np.add, 2)
    with pytest.raises(ValueError, match="too many ways"):
        expect(stats.multinomial(1000, [0.25] * 4))


def test_a_category_costs_about_a_model_for_each_level():
    def model(x):
        return np.exp(x[:, :4].sum(axis=1) / 4)

    inputs, exact = [stats.uniform()] * 4, (4 * math.expm1(0.25)) ** 4
    alone = check(inputs, model, exact, rtol=1e-6).n_evals
    check([*inputs, SOIL], lambda x: model(x) * x[:, 4], 2.4 * exact, most=3.5 * alone, rtol=1e-6)


def test_several_variables():
    check([stats.randint(1, 7)] * 3, lambda k: k.max(axis=1), 119 / 24, most=230)
    check([POISSON] * 2, np.equal, stats.skellam(3, 3).pmf(0), rtol=1e-9)
    check([POISSON, NORMAL], lambda k, z: k + z > 20, POISSON.pmf(K) @ NORMAL.sf(20 - K), rtol=1e-5)
    check([POISSON] * 20, lambda k: np.exp(k.mean(1) / 4), math.exp(60 * math.expm1(1 / 80)), 1e-3)
    check([stats.poisson(1e9), NORMAL], lambda k, z: (k - 1e9) ** 2 / 1e9 + z * z, 2, rtol=1e-3)
    check([stats.poisson(200), NORMAL], lambda k, z: k + z * z, 201, 1e-8, most=2**18)
    check([stats.randint(0, 2**30), NORMAL], lambda k, z: k % 4 == 0, 0.25, rtol=0.05)
    pair = stats.multivariate_normal(cov=[[1, 0.5], [0.5, 1]])
    check([SOIL, pair], lambda k, v: k, 0.8, lb=[None, 0, 0], rtol=1e-5)


def test_logarithms_and_likelihoods():
    check(POISSON, lambda k: 3 * k, 3 * math.expm1(3), log=True)
    check(stats.poisson(1000), np.positive, 1000 * math.expm1(1), log=True)
    check(stats.poisson(100), None, 220, log_likelihood=lambda n: stats.binom.logpmf(150, n, 0.3))
    check(stats.randint(1, 10**9), None, 123456, log_likelihood=lambda n: -((n - 123456) ** 2) / 99)
    check([SOIL, NORMAL], np.add, math.log(np.exp(SOIL.xk) @ SOIL.pk) + 0.5, 1e-8, log=True)
    check([SOIL, NORMAL], np.add, 1 + 2.4, 1e-7, log_likelihood=lambda s, z: z)

    def sharp(shift, z):
        return NORMAL.logpdf((2 - shift - z) / 1e-3)

    for prior in (stats.bernoulli(0.3), POISSON):
        weights = prior.pmf(K) * NORMAL.pdf((2 - K) / math.hypot(1, 1e-3))
        exact = K @ weights / weights.sum()
        check([prior, NORMAL], lambda shift, z: shift, exact, log_likelihood=sharp, rtol=1e-3)

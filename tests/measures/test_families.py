"""Every kind of continuous SciPy distribution in one variable."""

import math
import warnings

import numpy as np
import problems
import pytest
from outcomes import assert_divergent, assert_right
from scipy import integrate, special, stats
from scipy.stats import _distr_params

from slr_plugin import ConvergenceWarning, expect

# SciPy's own densities hold too few digits for the default tolerance. The manual lists these.
OPTIONS = {"kstwo": {"rtol": 1e-5}, "levy_stable": {"rtol": 1e-5}}
# A single value of these densities takes milliseconds.
SLOW = {"studentized_range", "levy_stable", "ksone", "kstwo"}
# For these SciPy may return a number for a mean that does not exist.
NO_MEAN = {"alpha", "kappa3"}
# SciPy's example, with 1000 observations, takes seconds.
distcont = [(name, (30,) if name == "ksone" else shapes) for name, shapes in _distr_params.distcont]
SWEEP = [pytest.param(name, shapes, id=f"{name}{list(shapes)}") for name, shapes in distcont]


def quietly(function, *arguments):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        return function(*arguments)


@pytest.mark.parametrize(("name", "shapes"), SWEEP)
def test_probabilities_of_every_family(name, shapes):
    dist = getattr(stats, name)(*shapes, loc=-3, scale=2)
    cut = quietly(dist.ppf, 0.4)
    exact = quietly(dist.cdf, cut)
    result = expect(dist, np.ones_like, ub=cut, full_output=True, **OPTIONS.get(name, {}))
    # Where SciPy has no formula, it integrates the density to about eight digits.
    has_formula = type(dist.dist)._cdf is not stats.rv_continuous._cdf and name not in SLOW
    assert result.estimate == pytest.approx(exact, rel=2e-9 if has_formula else 1e-6)


@pytest.mark.parametrize(("name", "shapes"), [row for row in SWEEP if row.values[0] not in SLOW])
def test_means_of_every_family(name, shapes):
    family = getattr(stats, name)
    dist = family(*shapes, loc=7, scale=0.5)
    if name == "kappa4":  # SciPy takes seconds, or says NaN for a mean that exists
        assert_right(expect, dist, exact=integrate.tanhsinh(dist.ppf, 0, 1).integral, within=1e-7)
    elif name == "recipinvgauss":  # SciPy takes seconds
        assert_right(expect, dist, exact=7 + 0.5 * (1 + 1 / shapes[0]), within=2e-9)
    elif name in NO_MEAN or not np.isfinite(exact := quietly(dist.mean)):
        assert_divergent(expect, dist)
    else:
        stated = quietly(
            family._stats, *map(np.asarray, shapes), *["m"][: family._stats_has_moments]
        )
        assert_right(expect, dist, exact=exact, within=1e-6 if stated[0] is None else 2e-9)


@pytest.mark.parametrize("problem", problems.UNIVARIATE, ids=lambda problem: problem.name)
def test_benchmark_problems(problem):
    assert_right(expect, problem.dist, problem.g, exact=problem.exact, rtol=1e-12)


@pytest.mark.parametrize(
    ("dist", "g", "exact"),
    [
        (stats.norm(1, 1e-4), None, 1),
        (stats.norm(1e6, 1e6), None, 1e6),
        (stats.norm(0, 1e-150), np.square, 1e-300),
        (stats.expon(scale=1e200), None, 1e200),
        (stats.t(3), np.square, 3),
        (stats.burr(3, 2), None, 2 * special.beta(7 / 3, 2 / 3)),
        (stats.gamma(0.01), None, 0.01),
        (stats.gamma(1e6), np.log, special.psi(1e6)),
        (stats.beta(0.01, 0.02), None, 1 / 3),
        (stats.beta(2, 0.1), lambda x: 1 - x, 0.1 / 2.1),
        (stats.beta(1e5, 3e5), None, 0.25),
        (stats.arcsine(), np.square, 3 / 8),
        (stats.lognorm(5), None, math.exp(12.5)),
        (stats.lognorm(1e-5), None, math.exp(5e-11)),
        (stats.weibull_min(0.1), None, math.factorial(10)),
        (stats.weibull_min(500), None, math.gamma(1.002)),
        (stats.t(0.1), lambda x: 1 / (1 + x * x / 0.1), 1 / 11),
        (stats.t(1e9), np.square, 1 + 2e-9),
        (stats.triang(0.2, 1, 5), None, 3),
        (stats.laplace(2), np.square, 6),
        (stats.truncnorm(30, 31), None, stats.truncnorm.mean(30, 31)),
        (stats.rv_histogram(([1, 3], [0, 1, 2]), density=False), None, 1.25),
    ],
)
def test_extreme_places_scales_and_shapes(dist, g, exact):
    assert_right(expect, dist, g, exact=exact)


class Tent(stats.rv_continuous):
    def _pdf(self, x):
        return np.maximum(1 - np.abs(x - 0.37), 0)


class ScalarOnly(stats.rv_continuous):
    def _pdf(self, x, rate):
        return rate * math.exp(-rate * x) if np.ndim(x) == 0 else np.vectorize(self._pdf)(x, rate)


class TwoBumps(stats.rv_continuous):
    def _pdf(self, x):
        return (stats.norm.pdf(x) + stats.norm.pdf(x, 300, 2)) / 2


class OnlyCdf(stats.rv_continuous):
    def _cdf(self, x):
        return special.expit(x - 1)


@pytest.mark.parametrize(
    ("dist", "exact"),
    [(Tent()(), 0.37), (ScalarOnly(a=0)(4, loc=1), 1.25), (TwoBumps()(), 150), (OnlyCdf()(), 1)],
)
def test_users_own_families(dist, exact):
    assert_right(expect, dist, exact=exact, rtol=1e-7)


def test_a_density_that_is_not_normalised_is_reported():
    class Half(stats.rv_continuous):
        def _pdf(self, x):
            return stats.norm.pdf(x) / 2

    with pytest.warns(ConvergenceWarning, match="mass is off by 0.5"):
        expect(Half()(), np.square)


def test_no_quantile_is_searched_for():
    class Counting(Tent):
        def _ppf(self, p):
            raise AssertionError("a root search")

    assert_right(expect, [Counting()(), stats.norm(1)], exact=[0.37, 1], rtol=1e-6)


@pytest.mark.parametrize(
    ("variable", "exact"),
    [
        (stats.Normal(mu=3, sigma=2), 3),
        (stats.Uniform(a=1, b=4), 2.5),
        (3 - 2 * stats.Normal(), 3),
        (stats.exp(stats.Normal()), math.exp(0.5)),
        (stats.log(stats.Uniform(a=0, b=1)), -1),
        (stats.abs(stats.Normal(mu=1)), stats.foldnorm.mean(1)),
        (stats.Normal() ** 2, 1),
        (stats.truncate(stats.Normal(mu=1000), lb=0), 1000),
        (stats.truncate(stats.Normal(), lb=1, ub=3), stats.truncnorm.mean(1, 3)),
        (stats.Mixture([stats.Normal(), stats.Normal(mu=1000)]), 500),
        (stats.Mixture([stats.Uniform(a=0, b=1), stats.Normal(mu=9)], weights=[0.9, 0.1]), 1.35),
        (stats.make_distribution(stats.gamma)(a=0.3), 0.3),
        (stats.order_statistic(stats.Uniform(a=0, b=1), r=2, n=5), 1 / 3),
    ],
    ids=str,
)
def test_scipys_newer_variables(variable, exact):
    assert_right(expect, variable, exact=exact)


@pytest.mark.skipif(not hasattr(stats, "Logistic"), reason="new in SciPy 1.17")
def test_scipys_newer_logistic():
    assert_right(expect, stats.Logistic(), np.square, exact=math.pi**2 / 3)


def test_a_symmetric_beta_keeps_its_digits_at_the_centre():
    assert_right(expect, stats.rdist(3), np.ones_like, lb=0, ub=1e-16, exact=2e-16 / math.pi)


def test_a_bound_that_overflows_for_one_element_leaves_the_others_alone():
    assert_right(expect, stats.norm(0, [1e-10, 1]), np.ones_like, lb=-1e300, ub=1e300, exact=[1, 1])

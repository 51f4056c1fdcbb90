"""chaospy's distributions of one variable, against chaospy's own quantiles and closed forms."""

import math

import chaospy as cp
import numpy as np
import pytest
from outcomes import label
from scipy import integrate, special, stats

import slr_plugin as slr

# No two parameters are equal and none is a default, so that a swap or a missed one shows.
PLACE = {"scale": 1.7, "shift": 0.4}
COLLECTION = [
    cp.Alpha(2.3, **PLACE),
    cp.Anglit(**PLACE),
    cp.ArcSinus(0.3, -1, 2),
    cp.Beta(2.5, 0.7, -1, 2),
    cp.Bradford(2.5, -1, 2),
    cp.Burr(2.5, 1.5, **PLACE),
    cp.Cauchy(**PLACE),
    cp.Chi(2.5, **PLACE),
    cp.ChiSquared(3.5, 1.5, **PLACE),
    cp.ChiSquared(3.5, 0, **PLACE),
    cp.DoubleGamma(2.5, **PLACE),
    cp.DoubleWeibull(2.5, **PLACE),
    cp.Exponential(**PLACE),
    cp.ExponentialPower(2.5, **PLACE),
    cp.ExponentialWeibull(2.5, 1.5, **PLACE),
    cp.F(5, 9, 1.5, **PLACE),
    cp.F(5, 9, 0, **PLACE),
    cp.FatigueLife(0.6, **PLACE),
    cp.Fisk(2.5, **PLACE),
    cp.FoldedCauchy(1.5, **PLACE),
    cp.FoldedNormal(1.5, **PLACE),
    cp.Frechet(2.5, **PLACE),
    cp.Gamma(2.5, **PLACE),
    cp.GeneralizedExponential(1.5, 2.5, 0.7, **PLACE),
    cp.GeneralizedExtreme(0.3, **PLACE),
    cp.GeneralizedExtreme(-0.3, **PLACE),
    cp.GeneralizedExtreme(0, **PLACE),
    cp.GeneralizedGamma(2.5, 1.5, **PLACE),
    cp.GeneralizedGamma(2.5, -1.5, **PLACE),
    cp.GeneralizedHalfLogistic(0.6, **PLACE),
    cp.Gilbrat(**PLACE),
    cp.Gompertz(2.5, **PLACE),
    cp.HyperbolicSecant(**PLACE),
    cp.InverseGamma(2.5, **PLACE),
    cp.Kumaraswamy(2.5, 0.7, -1, 2),
    cp.Laplace(0.4, 1.7),
    cp.Levy(**PLACE),
    cp.LogGamma(2.5, **PLACE),
    cp.LogLaplace(2.5, **PLACE),
    cp.LogNormal(0.3, 0.6, **PLACE),
    cp.LogUniform(-0.5, 1.5, **PLACE),
    cp.LogWeibull(**PLACE),
    cp.Logistic(1, **PLACE),
    cp.Logistic(2.5, **PLACE),
    cp.Maxwell(**PLACE),
    cp.Mielke(2.5, 3.5, **PLACE),
    cp.Nakagami(2.5, **PLACE),
    cp.Normal(0.4, 1.7),
    cp.PERT(-1, 0.5, 3, 3),
    cp.Pareto1(2.5, **PLACE),
    cp.Pareto2(2.5, **PLACE),
    cp.PowerLaw(2.5, -1, 2),
    cp.PowerLogNormal(2.5, 0.3, 0.6, **PLACE),
    cp.PowerNormal(2.5, 0.4, 1.7),
    cp.Rayleigh(**PLACE),
    cp.Reciprocal(0.5, 3, **PLACE),
    cp.StudentT(2.5, 0.4, 1.7),
    cp.Triangle(-1, 0.5, 3),
    cp.TruncExponential(3, **PLACE),
    cp.TruncNormal(-1, 3, 0.4, 1.7),
    cp.TukeyLambda(0.3, **PLACE),
    cp.TukeyLambda(-0.1, **PLACE),
    cp.Uniform(-1, 2),
    cp.Wald(0.6, **PLACE),
    cp.Weibull(2.5, **PLACE),
    cp.Wigner(2.5, 0.4),
    cp.WrappedCauchy(0.3, **PLACE),
]


def check(dist, g, exact, rtol=1e-9, **options):
    result = slr.expect(dist, g, full_output=True, **options)
    assert result.status == "converged"
    assert result.estimate == pytest.approx(exact, rel=rtol, abs=0)


def test_the_sweep_covers_the_whole_collection():
    names = {name for name in dir(cp.distributions.collection) if name[0].isupper()}
    left_out = names - {type(dist).__name__ for dist in COLLECTION}
    assert left_out == {"Binomial", "DiscreteUniform", "MvLogNormal", "MvNormal", "MvStudentT"}


@pytest.mark.parametrize("dist", COLLECTION, ids=str)
def test_probabilities_agree_with_chaospys_distribution_function(dist):
    with np.errstate(all="ignore"):
        x = dist.inv([0.07, 0.45, 0.9])
        exact = dist.fwd(x)
    check(dist, np.ones_like, exact, ub=x)


@pytest.mark.parametrize(
    ("dist", "g", "exact"),
    [
        (cp.StudentT(3), np.square, 3),
        (cp.StudentT(2.2), np.square, 11),
        (cp.LogNormal(1, 1), np.log, 1),
        (cp.LogNormal(0, 2), lambda x: x**4, math.exp(32)),
        (cp.Normal(), lambda x: np.exp(9 * x), math.exp(40.5)),
        (cp.Laplace(), lambda x: np.cosh(0.9 * x), 1 / 0.19),
        (cp.Pareto1(1.1), None, 11),
        (cp.Trunc(cp.StudentT(2.2), lower=0), np.square, 11),
        (cp.Trunc(cp.Normal(), upper=0), lambda x: np.exp(-9 * x), 2 * math.exp(40.5)),
    ],
    ids=label,
)
def test_known_families_keep_the_tails_that_chaospy_cuts(dist, g, exact):
    check(dist, g, exact)


def test_a_moment_that_exists_only_because_of_the_cut_is_divergent():
    with pytest.warns(slr.ConvergenceWarning, match="divergent"):
        assert math.isnan(slr.expect(cp.Cauchy(), np.abs))


@pytest.mark.parametrize(
    ("dist", "mean", "square"),
    [
        (3 - 2 * cp.Gamma(2), -1, 9),
        (-cp.Exponential(2) / 4 + 1, 0.5, 0.5),
        (cp.J(cp.Uniform(1, 3)), 2, 13 / 3),
        (cp.MvNormal([1, 2], [[1, 0.5], [0.5, 3]])[1], 2, 7),
        (cp.Trunc(cp.Normal(), -1, 2), *(stats.truncnorm(-1, 2).moment(k) for k in (1, 2))),
        (cp.Trunc(cp.Trunc(-cp.Uniform(0, 8), upper=-1), lower=-3), -2, 13 / 3),
        (cp.Normal() ** 2, 1, 3),
        (cp.Uniform(-1, 2) ** 3, 5 / 4, 129 / 21),
        (cp.Gamma(2) ** 0.5, special.gamma(2.5), 2),
        (1 / cp.Uniform(1, 2), math.log(2), 0.5),
        (math.e ** cp.Normal(1, 0.5), math.exp(1.125), math.exp(2.5)),
        (0.5 ** cp.Exponential(), 1 / (1 + math.log(2)), 1 / (1 + math.log(4))),
        (cp.Log(cp.Pareto1(2)), 0.5, 0.5),
        (cp.Log10(cp.Reciprocal(10, 1000)), 2, 13 / 3),
        (cp.GaussianMixture([[-50], [2]], [[[1]], [[4]]], [0.25, 0.75]), -11, 631.25),
        (cp.Kumaraswamy(0.5, 0.3), 0.3 * special.beta(3, 0.3), 0.3 * special.beta(5, 0.3)),
    ],
    ids=label,
)
def test_operators_and_mixtures(dist, mean, square):
    check(dist, lambda x: np.stack([x, x * x], axis=-1), [mean, square])


def test_kernel_density_estimate():
    samples = np.random.default_rng(1).gamma(3, size=60)
    check(cp.GaussianKDE(samples, h_mat=0.25), np.square, np.mean(samples**2) + 0.25)


def test_a_users_own_distribution_with_and_without_a_density():
    law = {"cdf": lambda x, k: x**k, "lower": lambda k: 0, "upper": lambda k: 1}
    law["parameters"] = {"k": 2.5}
    exact = integrate.quad(lambda x: math.cos(x) * 2.5 * x**1.5, 0, 1, epsabs=1e-13)[0]
    check(cp.UserDistribution(pdf=lambda x, k: k * x ** (k - 1), **law), np.cos, exact)
    check(cp.UserDistribution(**law), np.cos, exact, rtol=1e-8)


def test_a_users_class_is_not_taken_for_the_family_of_its_name():
    class normal(cp.SimpleDistribution):
        _cdf = staticmethod(lambda x: x * x)
        _pdf = staticmethod(lambda x: 2 * x)
        _lower = staticmethod(lambda: 0.0)
        _upper = staticmethod(lambda: 1.0)

    check(normal(), None, 2 / 3)


def test_bounds_of_a_users_own_that_cut_off_mass_are_reported():
    cut = cp.UserDistribution(stats.norm.cdf, stats.norm.pdf, lambda: -4, lambda: 4)
    with pytest.warns(slr.ConvergenceWarning, match="mass is off by 6.3e-05"):
        slr.expect(cut, np.square)


def test_lists_bounds_and_decays():
    mixed = [cp.Gamma(2), stats.norm(3), cp.Uniform(0, 2) ** 2]
    check(mixed, lambda x: x.prod(axis=1), 8, rtol=1e-6)
    check(cp.Normal(), None, stats.norm.pdf(12) / stats.norm.sf(12), lb=12, conditional=True)
    pair = cp.J(cp.Exponential(), cp.Uniform(0, 2))
    check(pair, lambda x: x[:, 1], math.exp(-40) / 4, rtol=1e-8, lb=[40, 0], ub=[None, 1])
    assert slr.decay_of(cp.Normal(1, 2)) == slr.ExponentialDecay(0.125, 2)
    assert slr.decay_of(cp.J(cp.Logistic(scale=2), -cp.StudentT(5))) == [
        slr.ExponentialDecay(0.5, 1),
        slr.PolynomialDecay(6),
    ]


@pytest.mark.parametrize(
    ("dist", "error", "words"),
    [
        (2.5 * cp.DiscreteUniform(1, 6), TypeError, "discrete"),
        (cp.Normal, TypeError, "not frozen"),
        (cp.Normal(0, -1), ValueError, "scale or width -1"),
        (cp.Normal(np.nan), ValueError, "location nan"),
        (cp.Uniform(2, 1), ValueError, "scale or width -1"),
        (cp.Gamma(-1), ValueError, "invalid shape"),
        (0 * cp.Normal(), ValueError, "no density"),
        (cp.Normal() + np.inf, ValueError, "must be finite"),
        (cp.Uniform(-2, -1) ** 0.5, ValueError, "never positive"),
        (cp.GaussianMixture([[0], [1]], [[[1]], [[1]]], [1, 2]), ValueError, "weights"),
    ],
    ids=label,
)
def test_bad_distributions_get_a_clear_error(dist, error, words):
    with pytest.raises(error, match=words):
        slr.expect(dist)

"""statsmodels' copulas, against their distribution functions and against mpmath."""

import math

import mpmath as mp
import numpy as np
import pytest
from scipy import special, stats
from statsmodels.distributions.copula import api

from slr_plugin import ConvergenceWarning, expect, generate_quadrature
from slr_plugin._measures.copulas import scores

Joint, UNIFORM, NORMAL = api.CopulaDistribution, stats.uniform(), stats.norm()
CORR = np.array([[1, 0.5, 0.2], [0.5, 1, -0.3], [0.2, -0.3, 1]])
COPULAS = [
    api.GaussianCopula(0.7),
    api.StudentTCopula(-0.4, df=3),
    api.ClaytonCopula(2),
    api.ClaytonCopula(-0.4),
    api.GumbelCopula(2.5),
    api.FrankCopula(6),
    api.FrankCopula(-3),
    api.IndependenceCopula(),
]


def name(value):
    return type(value).__name__


@pytest.mark.parametrize("copula", COPULAS, ids=name)
def test_the_margins_keep_both_tails(copula):
    joint = Joint(copula, [stats.lognorm(1), stats.t(3)])
    found = expect(joint, lambda a, b: np.stack([1 / a, a * a, b * b], -1), rtol=1e-6)
    np.testing.assert_allclose(found, [math.exp(0.5), math.exp(2), 3], rtol=1e-6)


@pytest.mark.parametrize(
    "copula",
    [*COPULAS[2:7], api.ClaytonCopula(1.5, 3), api.GumbelCopula(1.7, 3), api.FrankCopula(4, 3)],
    ids=name,
)
def test_a_mixed_moment_is_the_integral_of_the_distribution_function(copula):
    nodes, weights = np.polynomial.legendre.leggauss(200 if copula.k_dim == 2 else 50)
    grid = np.stack(np.meshgrid(*[(nodes + 1) / 2] * copula.k_dim), -1)
    with np.errstate(invalid="ignore"):
        exact = np.nan_to_num(copula.cdf(grid))
    for _ in range(copula.k_dim):
        exact = exact @ weights / 2
    found = expect(Joint(copula, [UNIFORM] * copula.k_dim), lambda u: (1 - u).prod(1), rtol=1e-5)
    assert found == pytest.approx(exact, rel=2e-5)


# ψ and its inverse.
GENERATORS = {
    scores.clayton_scores: (lambda s, a: (1 + a * s) ** (-1 / a), lambda u, a: (u**-a - 1) / a),
    scores.gumbel_scores: (lambda s, a: mp.exp(-(s ** (1 / a))), lambda u, a: (-mp.log(u)) ** a),
    scores.frank_scores: (
        lambda s, a: -mp.log1p(mp.expm1(-a) * mp.exp(-s)) / a,
        lambda u, a: -mp.log(mp.expm1(-a * u) / mp.expm1(-a)),
    ),
}


@pytest.mark.parametrize("to_scores", GENERATORS, ids=lambda f: f.__name__)
@pytest.mark.parametrize("theta", [1.001, 3, 12])
def test_the_maps_invert_the_conditional_laws_far_out(to_scores, theta):
    psi, inverse = GENERATORS[to_scores]
    z = np.random.default_rng(1).choice([-11, -3, 0.2, 3, 11], (4, 6)).astype(float)
    with np.errstate(all="ignore"):
        found = to_scores(theta, z)
    with mp.workdps(120):
        a = mp.mpf(theta)
        for given, row in zip(z.T, found.T, strict=True):
            sums = np.cumsum([inverse(mp.ncdf(y), a) for y in row])
            for k in range(1, 4):
                slopes = [
                    mp.diff(lambda s: psi(s, a), s, k, h=s / 10**25) for s in sums[k - 1 :][:2]
                ]
                level = slopes[1] / slopes[0]
                tail = float(level if given[k] < 0 else 1 - level)
                assert tail == pytest.approx(special.ndtr(-abs(given[k])), rel=1e-6, abs=0)


def test_elliptical_copulas_of_their_own_margins_are_the_joint_laws():
    def second(x):
        return x[:, 0, None] * x

    normal = Joint(api.GaussianCopula(CORR), [stats.norm] * 3)
    np.testing.assert_allclose(expect(normal, second), CORR[0], rtol=1e-5)
    student = Joint(api.StudentTCopula(CORR, df=6, k_dim=3), [stats.t(6)] * 3)
    np.testing.assert_allclose(expect(student, second, rtol=1e-4), 1.5 * CORR[0], rtol=1e-4)
    same = Joint(api.GaussianCopula(1.0, allow_singular=True), [UNIFORM, stats.expon()])
    assert expect(same, np.multiply) == pytest.approx(0.75)


def test_bounds_under_an_elliptical_copula():
    joint = Joint(api.GaussianCopula(0.5), [stats.pareto(3), stats.poisson(4)])
    z = [stats.norm.isf(1e-12), stats.norm.isf(stats.poisson(4).sf(19))]
    exact = expect(stats.multivariate_normal(cov=CORR[:2, :2]), lambda a, b: a**0, lb=z)
    assert expect(joint, lambda a, k: a**0, lb=[1e4, 20]) == pytest.approx(exact, rel=1e-7, abs=0)
    assert expect(joint, lambda a, k: a, lb=[0, 2.2], ub=[None, 2.8]) == 0
    student = Joint(api.StudentTCopula(0.5, df=4), [stats.expon(), NORMAL])
    assert expect(student, lambda a, b: a, lb=[30, None], conditional=True) == pytest.approx(31)
    with pytest.raises(ValueError, match="indicator"):
        expect(Joint(COPULAS[2], [NORMAL] * 2), lb=0)


@pytest.mark.parametrize("heavy", [stats.pareto(1), stats.cauchy(), stats.zipf(1.8)])
def test_a_margin_without_a_mean_is_not_taken_to_end_with_its_table(heavy):
    with pytest.warns(ConvergenceWarning):
        expect(Joint(COPULAS[2], [heavy, NORMAL]), lambda a, b: abs(a), rtol=0.01, max_evals=2**15)


def test_other_options():
    joint = Joint(api.ClaytonCopula(), [stats.gamma(2), stats.binom(3, 0.5)], cop_args=(2,))
    np.testing.assert_allclose(expect(joint, rtol=1e-4), [2, 1.5], rtol=1e-4)
    joint = Joint(api.GaussianCopula(0.5), [stats.lognorm(0.5)] * 2)
    nodes, weights = generate_quadrature(1024, joint)
    assert nodes.prod(axis=0) @ weights == pytest.approx(math.exp(0.375), rel=1e-5)
    found = expect({"x": joint, "c": 2}, lambda x, c: c * np.log(x[:, 1]), log=True)
    assert found == pytest.approx(0.5)


class Own(api.ClaytonCopula):
    def cdf(self, u, args=()):
        return u.prod(-1)


@pytest.mark.parametrize(
    ("joint", "words"),
    [
        (Joint(api.ClaytonCopula(), [NORMAL] * 2), r"parameters \[\].*cop_args"),
        (Joint(api.ClaytonCopula(2), [NORMAL] * 3), "k_dim=3"),
        (Joint(api.FrankCopula(-2, 3), [NORMAL] * 3), "only for two"),
        (Joint(api.GaussianCopula(2 * np.eye(2)), [NORMAL] * 2), "correlation matrix"),
        (Joint(api.GaussianCopula(), [NORMAL] * 2, (0.5,)), "takes none"),
        (Joint(api.StudentTCopula(0.5), [NORMAL] * 2), "df=None"),
        (Joint(api.GaussianCopula(), [NORMAL, stats.gamma]), "not frozen"),
        (Joint(api.GaussianCopula(), [NORMAL, stats.dirichlet([1, 1])]), "one variable"),
        (Joint(api.ExtremeValueCopula(api.depfunc_ev.HR(), (2,)), [NORMAL] * 2), "no map"),
        (Joint(Own(2), [NORMAL] * 2), "cdf of its own"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_what_is_refused(joint, words):
    with pytest.raises((TypeError, ValueError), match=words):
        expect(joint)

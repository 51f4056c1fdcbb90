"""chaospy's distributions of several variables, against closed forms and chaospy's own maps."""

import math

import chaospy as cp
import numpy as np
import pytest
from outcomes import label
from scipy import integrate, special, stats

import slr_plugin as slr

COVARIANCE = np.array([[1, 0.6], [0.6, 2]])
CORRELATION = [[1, 0.6], [0.6, 1]]
THREE = np.array([[1, 0.6, -0.3], [0.6, 2, 0.2], [-0.3, 0.2, 0.5]])


def product(x):
    return x.prod(axis=1)


def last(x):
    return x[:, -1]


def last_squared(x):
    return x[:, -1] ** 2


def check(dist, g, exact, rtol=1e-7, **options):
    result = slr.expect(dist, g, rtol=rtol, full_output=True, **options)
    assert result.status == "converged"
    assert result.estimate == pytest.approx(exact, rel=rtol, abs=0)


def through_chaospy(dist, g):
    """A grid of normal scores sent through chaospy's own inverse, for two variables."""
    y, step = np.linspace(-6, 6, 25, retstep=True)
    w = step * stats.norm.pdf(y)
    with np.errstate(all="ignore"):
        x = dist.inv(special.ndtr([np.repeat(y, len(y)), np.tile(y, len(y))]))
    return np.outer(w, w).ravel() @ g(x.T)


def uniforms(d=2):
    return cp.Iid(cp.Uniform(), d)


@pytest.mark.parametrize(
    ("dist", "g", "exact"),
    [
        (cp.J(cp.Gamma(2), cp.Normal(3), cp.Beta(1, 3)), product, 1.5),
        (cp.Iid(cp.StudentT(2.5), 2), lambda x: product(x) ** 2, 25),
        (cp.J(cp.Iid(cp.Uniform(1, 3), 2), cp.Exponential(3)), product, 12),
        (cp.Iid(cp.Exponential(), 2) * [2, -3] + [1, 5], product, 6),
        (cp.Trunc(cp.Iid(cp.Exponential(), 2), lower=[1, 3]), product, 8),
        (cp.MvNormal([1, 2], COVARIANCE), product, 2.6),
        (cp.MvNormal([0, 0], COVARIANCE), lambda x: np.exp(4 * x.sum(axis=1)), math.exp(33.6)),
        (cp.J(cp.Uniform(1, 3), cp.MvNormal([1, 2], COVARIANCE)), product, 5.2),
        (cp.MvStudentT(2.5, [1, 2], COVARIANCE), product, 5),
        (cp.MvStudentT(3, [1, 2], [1, 4]), last_squared, 16),
        (cp.MvLogNormal([1, 2], COVARIANCE), product, math.exp(5.1)),
        (cp.MvLogNormal([1, 2], np.diag([1, 3])), last, math.exp(3.5)),
        (
            cp.GaussianMixture([[0, 1], [30, -1]], [COVARIANCE, CORRELATION], [0.3, 0.7]),
            product,
            -20.4,
        ),
        (cp.Normal(1) + cp.Gamma(2), np.square, 12),
    ],
    ids=label,
)
def test_joint_distributions(dist, g, exact):
    check(dist, g, exact)


@pytest.mark.parametrize(
    ("dist", "variance"),
    [
        (cp.MvNormal([1, 2, 3], THREE, rotation=[2, 0, 1]), 1),
        (cp.MvStudentT(6, [1, 2, 3], THREE, rotation=[2, 0, 1]), 1.5),
        (cp.GaussianMixture([[1, 2, 3]], [THREE], rotation=[2, 0, 1]), 1),
    ],
    ids=["normal", "t", "mixture"],
)
def test_the_order_of_conditioning_leaves_the_variables_in_place(dist, variance):
    exact = variance * THREE + np.outer([1, 2, 3], [1, 2, 3])
    check(dist, lambda x: x[:, :, None] * x[:, None, :], exact, rtol=1e-5)


def test_mv_student_t_is_chaospys_law_and_not_the_elliptical_one():
    dist = cp.MvStudentT(7, [0, 0], np.eye(2))
    check(dist, lambda x: product(x) ** 2, 1.4**2)
    correlated = cp.MvStudentT(4, [1, 2], COVARIANCE, rotation=[1, 0])

    def g(x):  # vanishes before chaospy clips its samples, at 7.5 scales
        return np.exp(-0.5 * (x[:, 0] - 1) ** 2 - 0.25 * (x[:, 1] - 2) ** 2)

    check(correlated, g, through_chaospy(correlated, g), rtol=1e-6)


@pytest.mark.parametrize(
    ("given", "g", "exact"),
    [
        (lambda a: cp.Normal(a, a), last_squared, 26 / 3),
        (lambda a: cp.Normal(a, 1), product, 13 / 3),
        (lambda a: 2 * a + cp.Exponential(), product, 32 / 3),
        (lambda a: cp.Uniform(0, a), last_squared, 13 / 9),
        (lambda a: cp.Gamma(a), last_squared, 19 / 3),
        (lambda a: cp.Beta(a, 2), last, 1 - math.log(5 / 3)),
        (lambda a: cp.Kumaraswamy(1, a), last, math.log(2) / 2),
        (lambda a: cp.StudentT(a + 1.5), last_squared, 1 + math.log(5)),
        (lambda a: cp.Triangle(0, a, 4), last, 2),
        (lambda a: cp.LogNormal(a, 0.5), last, math.exp(2.125) * math.sinh(1)),
        (lambda a: cp.Trunc(cp.Exponential(), lower=a), last, 3),
    ],
)
def test_random_parameters(given, g, exact):
    a = cp.Uniform(1, 3)
    check(cp.J(a, given(a)), g, exact)


def test_a_random_parameter_may_come_last_or_be_left_out():
    a = cp.Uniform(1, 3)
    check(cp.J(cp.Normal(2 * a, 1), a), lambda x: x, [4, 2])
    check(cp.Normal(a, a), np.square, 26 / 3)
    mean = cp.J(cp.Uniform(0, 2), cp.Gamma(3))
    check(cp.MvNormal(mean, COVARIANCE), product, 3.6, rtol=1e-4)


@pytest.mark.parametrize("copula", [lambda m: cp.Nataf(m, CORRELATION), cp.Clayton])
@pytest.mark.parametrize(
    ("margin", "square"),
    [
        (cp.Gamma(2.5), 8.75),
        (cp.StudentT(2.5), 5),
        (cp.Laplace(), 2),
        (cp.Beta(0.5, 0.3), 0.75 / 1.44),
        (cp.Trunc(cp.Normal(), lower=0), 1),
        (cp.GaussianMixture([[-1], [2]], [[[1]], [[1]]]), 3.5),
    ],
    ids=label,
)
def test_copulas_keep_their_margins_tails_included(copula, margin, square):
    check(copula(cp.J(cp.Uniform(), margin)), last_squared, square)


def test_copulas_have_their_dependence():
    check(cp.Nataf(uniforms(), CORRELATION), product, 0.25 + math.asin(0.3) / (2 * math.pi))
    check(cp.Nataf(cp.Iid(cp.LogNormal(), 2), COVARIANCE), product, math.exp(1 + 0.6 / 2**0.5))
    # E[(1 - U)(1 - V)] is the integral of the copula, for any two of the variables.
    exact = integrate.dblquad(lambda u, v: (u**-2 + v**-2 - 1) ** -0.5, 0, 1, 0, 1)[0]
    check(cp.Clayton(uniforms(3), 2), lambda x: product(1 - x[:, 1:]), exact, rtol=1e-6)


@pytest.mark.parametrize(
    "dist", [cp.Gumbel(uniforms(), 1.5), cp.TCopula(uniforms(), 8, CORRELATION)], ids=str
)
def test_other_copulas_follow_chaospys_inverse(dist):
    """Each round of nodes costs a root search, and the lattice takes the fewest rounds."""
    with pytest.warns(UserWarning, match="not the textbook.*statsmodels") as heard:
        found = slr.expect(dist, product, rtol=1e-6, method="graded")
    assert found == pytest.approx(through_chaospy(dist, product), rel=1e-6)
    assert [warning.filename for warning in heard] == [__file__]


def test_kernel_density_estimate_in_two_variables():
    samples = np.random.default_rng(0).normal(1, size=(2, 8))
    check(cp.GaussianKDE(samples, h_mat=COVARIANCE), product, product(samples.T).mean() + 0.6, 1e-6)


def test_a_margin_that_is_also_a_parameter():
    a = cp.Uniform(1, 3)
    dist = cp.J(cp.Normal(a, 1), cp.Nataf(cp.J(a, cp.Uniform()), CORRELATION))
    check(dist, lambda x: x[:, 0] * x[:, 1], 13 / 3, rtol=1e-5)


def test_a_tail_that_chaospys_inverse_cuts_is_in_the_error():
    a = cp.Uniform(1, 3)
    dist = cp.J(a, cp.Trunc(cp.Pareto1(1.5), lower=a))
    with pytest.warns(slr.ConvergenceWarning):
        result = slr.expect(dist, last, rtol=1e-5, full_output=True)
    assert abs(result.estimate - 6) < result.error < 0.1


def test_an_inverse_that_does_not_undo_the_forward_map_is_in_the_error():
    a = cp.Uniform(1, 3)
    with pytest.warns(slr.ConvergenceWarning, match="mass is off"):
        result = slr.expect(
            cp.J(a, cp.Trunc(cp.Uniform(0, 8), a, 5)), last, rtol=1e-3, full_output=True
        )
    assert abs(result.estimate - 3.5) < result.error
    with pytest.warns(slr.ConvergenceWarning, match="mass is off"):
        slr.expect(cp.Joe(uniforms(), 2), product, rtol=1e-3)


def test_chaospys_random_root_search_neither_moves_the_bits_nor_the_global_generator():
    a = cp.Uniform(1, 3)
    power = cp.UserDistribution(
        lambda x, k: x**k, lower=lambda k: 0.0, upper=lambda k: 1.0, parameters={"k": a}
    )
    before = np.random.get_state()  # noqa: NPY002
    first, second = (slr.expect(cp.J(a, power), last, n=512) for _ in range(2))
    np.testing.assert_equal(np.random.get_state(), before)  # noqa: NPY002
    assert first == second == pytest.approx(1 - math.log(2) / 2, rel=1e-7)


@pytest.mark.parametrize("method", ["auto", "box", "graded"])
def test_fixed_rules(method):
    dist = cp.Nataf(cp.J(cp.Normal(1), cp.Normal(2, 2**0.5)), COVARIANCE)
    assert slr.expect(dist, product, n=2**12, method=method) == pytest.approx(2.6, rel=1e-8)


def test_decay_and_bounds_of_joint_distributions():
    law = stats.multivariate_normal([0, 0], COVARIANCE)
    assert slr.decay_of(cp.MvNormal([0, 0], COVARIANCE)) == slr.decay_of(law)
    assert slr.decay_of(cp.MvStudentT(4, [0, 0], COVARIANCE)) == slr.PolynomialDecay(5)
    with pytest.raises(ValueError, match="dependent"):
        slr.expect(cp.Clayton(uniforms()), product, lb=0.5)


@pytest.mark.parametrize(
    ("dist", "words"),
    [
        (cp.J(cp.MvNormal([0, 0], COVARIANCE), cp.Normal()), "Put that distribution last"),
        (cp.Trunc(cp.Normal(), lower=cp.Uniform()), "same chaospy.J"),
        (cp.MvLogNormal([0, np.nan], COVARIANCE), "NaN"),
        (cp.Gumbel(uniforms(), 0.5), "theta >= 1"),
    ],
    ids=["order", "dangling", "nan", "theta"],
)
@pytest.mark.filterwarnings("ignore:chaospy's Gumbel")
def test_bad_joint_distributions_get_a_clear_error(dist, words):
    with pytest.raises(ValueError, match=words):
        slr.expect(dist)


def test_variables_that_nothing_couples_take_bounds_whatever_made_them():
    dist = 2 * cp.MvNormal([0, 1], np.diag([1, 4])) + 1
    check(dist, lambda x: x[:, 0], 0.25 + stats.norm.pdf(0), lb=[1, 3])

"""`generate_quadrature` for every kind of distribution, and inside chaospy's `fit_quadrature`."""

import math

import chaospy as cp
import numpy as np
import pytest
from scipy import stats

import slr_plugin as slr

COVARIANCE = [[1, 0.6], [0.6, 2]]


class Ramp(stats.rv_continuous):
    def _pdf(self, x):
        return 2 * x


def hierarchical():
    mean = cp.Uniform(1, 3)
    return cp.J(mean, cp.Normal(2 * mean, 1))


KINDS = {
    "frozen": (stats.gamma(3, 1), [4]),
    "singular ends": (stats.beta(0.2, 0.6), [0.25]),
    "corner": (stats.laplace(2), [2]),
    "heavy tail": (stats.pareto(2), [2]),
    "own class": (Ramp(a=0, b=1, name="ramp"), [2 / 3]),
    "histogram": (stats.rv_histogram(([1, 3], [0, 1, 2])), [1.25]),
    "list": ([stats.logistic(1), stats.t(4, 2), cp.Exponential(3)], [1, 2, 3]),
    "normal": (stats.multivariate_normal([1, 2], COVARIANCE), [1, 2]),
    "singular": (stats.multivariate_normal([1, 2], np.ones((2, 2)), allow_singular=True), [1, 2]),
    "t": (stats.multivariate_t([1, 2], COVARIANCE, df=3), [1, 2]),
    "variable": (2 * stats.Normal(mu=1, sigma=2) + 1, [3]),
    "truncated": (stats.truncate(stats.Normal(), lb=0), [math.sqrt(2 / math.pi)]),
    "mixture": (stats.Mixture([stats.Normal(mu=-9), stats.Uniform(a=0, b=2)]), [-4]),
    "made": (stats.make_distribution(stats.gamma)(a=2), [2]),
    "chaospy": (cp.LogNormal(0, 1), [math.exp(0.5)]),
    "chaospy J": (cp.J(cp.Triangle(0, 1, 5), cp.Weibull(1, 3)), [2, 3]),
    "chaospy t": (cp.MvStudentT(3, [1, 2], COVARIANCE), [1, 2]),
    "chaospy copula": (cp.Clayton(cp.J(cp.Gamma(2), cp.Normal(1))), [2, 1]),
    "chaospy conditional": (hierarchical(), [2, 4]),
}


@pytest.mark.parametrize(("dist", "mean"), KINDS.values(), ids=KINDS)
def test_every_kind_of_distribution(dist, mean):
    n, d = 2**14, len(mean)
    nodes, weights = slr.generate_quadrature(n, dist)
    assert nodes.shape == (d, len(weights))
    assert len(weights) <= n
    assert (weights > 0).all()
    assert weights.sum() == pytest.approx(1, rel=1e-13)
    assert nodes @ weights == pytest.approx(mean, rel=1e-6)
    assert nodes @ weights == pytest.approx(np.ravel(slr.expect(dist, n=n)), rel=1e-12)
    # Projected on the centred first variable, that variable has the coefficient one.
    first = cp.variable(d, asarray=True).ravel()
    basis = cp.polynomial([1, *(first - mean)])
    coefficients = cp.fit_quadrature(basis, nodes, weights, nodes[0] - mean[0], retall=1)[1]
    assert coefficients[:2] == pytest.approx([0, 1], abs=1e-5)


def test_expansion_of_order_six():
    dist = cp.Iid(cp.Normal(), 2)
    nodes, weights = slr.generate_quadrature(2**12, dist)
    np.testing.assert_equal(slr.generate_quadrature(2**12, [stats.norm()] * 2), (nodes, weights))
    values = np.exp(nodes.sum(axis=0) / 2)
    model = cp.fit_quadrature(cp.generate_expansion(6, dist), nodes, weights, values)
    assert cp.E(model, dist) == pytest.approx(math.exp(0.25), abs=1e-7)
    assert cp.Var(model, dist) == pytest.approx(math.e - math.exp(0.5), abs=1e-5)


def test_expansion_under_a_heavy_tail():
    # The orthogonal polynomials of Student's t with 9 degrees of freedom, whose moments end at 8.
    q = cp.variable()
    basis = cp.polynomial([1, q, q**2 - 9 / 7, q**3 - 27 / 5 * q])
    nodes, weights = slr.generate_quadrature(2**10, cp.StudentT(9))
    model = cp.fit_quadrature(basis, nodes, weights, (nodes[0] + 1) ** 3)
    assert model(np.array([-3.0, 0.0, 2.0])) == pytest.approx([-8, 1, 27], rel=1e-6)


@pytest.mark.parametrize("dist", [stats.cauchy(), stats.levy(), [stats.cauchy()] * 2])
def test_polynomials_stay_finite_where_no_moment_exists(dist):
    nodes, weights = slr.generate_quadrature(2**16, dist)
    assert np.isfinite(nodes**12).all()
    assert weights.sum() == pytest.approx(1, abs=1e-12)


def test_far_nodes_stay_if_they_carry_weight_or_are_typical():
    for dist in (stats.t(0.1), stats.norm(1e40, 1e30)):
        nodes, weights = slr.generate_quadrature(2**12, dist)
        assert np.isfinite(nodes).all()
        assert weights.sum() == pytest.approx(1, abs=1e-10)


def test_options_reach_the_rule():
    dist = [stats.norm()] * 2
    nodes, weights = slr.generate_quadrature(
        5, dist, generating_vector=[1, 2], smoothness=2, method="box"
    )
    half_width = math.sqrt(4 * math.log(5))
    lattice = half_width * (2 * (np.outer([1, 2], range(5)) % 5) / 5 - 1)
    assert nodes == pytest.approx(lattice)
    assert weights == pytest.approx(stats.norm.pdf(lattice).prod(axis=0) * 4 * half_width**2 / 5)
    first, again, other = (slr.generate_quadrature(64, dist, rng=seed)[0] for seed in (1, 1, 2))
    assert np.array_equal(first, again)
    assert not np.array_equal(first, other)


def test_a_faulty_distribution_is_reported():
    with pytest.warns(slr.ConvergenceWarning, match="off by 3"):
        slr.generate_quadrature(256, Ramp(a=0, b=2, name="ramp"))
    shape = cp.Normal(1, 1)
    with pytest.raises(ValueError, match="random parameters"):
        slr.generate_quadrature(256, cp.J(shape, cp.Gamma(shape)))


@pytest.mark.parametrize(
    ("n", "dist", "error", "words"),
    [
        (1, stats.norm(), ValueError, "n=1 "),
        (2.5, stats.norm(), ValueError, "n=2.5"),
        (stats.norm(), 64, TypeError, "not a number"),
        (64, stats.norm([1, 2]), ValueError, "one distribution"),
        (2**30, [stats.norm()] * 50, ValueError, "408 GiB.*n <= 5263440"),
    ],
)
def test_bad_input(n, dist, error, words):
    with pytest.raises(error, match=words):
        slr.generate_quadrature(n, dist)

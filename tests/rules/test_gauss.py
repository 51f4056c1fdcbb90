"""`method="gauss"`: each distribution's own Gauss rule."""

import math

import chaospy as cp
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import special, stats

from slr_plugin import expect, generate_quadrature, integrate
from slr_plugin._rules.gauss import orders_within


def gauss(n, dist):
    return generate_quadrature(n, dist, method="gauss")


@settings(max_examples=50, deadline=None, derandomize=True)
@given(st.integers(1, 20000), st.integers(1, 4))
def test_the_orders_are_even_and_use_up_the_nodes(n, d):
    orders = orders_within(n, d)
    assert max(orders) - min(orders) <= 1
    assert math.prod(orders) <= n < math.prod(orders) // min(orders) * (min(orders) + 1)


@settings(max_examples=15, deadline=None, derandomize=True)
@given(st.integers(1, 128), st.floats(0.1, 30), st.floats(0.3, 30))
def test_the_classical_rules_come_out(n, a, b):
    x, w = special.roots_genlaguerre(n, a - 1)
    (nodes,), weights = gauss(n, stats.gamma(a))
    np.testing.assert_allclose([nodes, weights], [x, w / w.sum()], rtol=1e-8)
    x, w = special.roots_jacobi(n, b - 1, a - 1)
    (nodes,), weights = gauss(n, stats.beta(a, b, -1, 2))
    np.testing.assert_allclose(nodes, x, atol=1e-10)
    np.testing.assert_allclose(weights, w / w.sum(), rtol=1e-7)


K = np.arange(10)
MOMENTS = {
    "weibull": (stats.weibull_min(0.7), special.gamma(1 + K / 0.7)),
    "lognormal": (stats.lognorm(1), np.exp(K * K / 2)),
    "pareto": (stats.pareto(9.5), 9.5 / (9.5 - K)),
    "corner": (stats.laplace(), special.factorial(K) * (1 - K % 2)),
    "mixture": (
        stats.Mixture([stats.Uniform(a=0, b=1), stats.Uniform(a=2, b=3)]),
        (1 + 3 ** (K + 1) - 2 ** (K + 1)) / (2 * K + 2),
    ),
    "chaospy": (cp.Exponential(2), special.factorial(K) * 2**K),
}


@pytest.mark.parametrize(("dist", "moments"), MOMENTS.values(), ids=MOMENTS)
def test_five_nodes_give_the_moments_up_to_the_ninth(dist, moments):
    (nodes,), weights = gauss(5, dist)
    assert len(nodes) == 5
    np.testing.assert_allclose(nodes ** K[:, None] @ weights, moments, rtol=1e-10, atol=1e-9)


def test_a_lognormal_rule_ends_where_its_weights_do():
    (nodes,), weights = gauss(100, stats.lognorm(1))
    np.testing.assert_allclose(nodes ** K[:, None] @ weights, np.exp(K * K / 2), rtol=1e-10)


def test_joint_normals_beside_other_variables():
    pair = stats.multivariate_normal([1, 2], [[1, 0.6], [0.6, 2]])
    value = expect([pair, 7, stats.gamma(3)], lambda x: x.prod(axis=1), n=8, method="gauss")
    assert value == pytest.approx(2.6 * 7 * 3, rel=1e-13)


def test_bounds_points_and_volumes():
    options = {"n": 8, "method": "gauss"}
    assert expect(stats.norm(), lb=0, **options) == pytest.approx(math.tau**-0.5, rel=1e-12)
    mean = expect(stats.norm(), lb=9, conditional=True, **options)
    assert mean == pytest.approx(stats.norm.pdf(9) / stats.norm.sf(9), rel=1e-12)
    kinked = expect(stats.norm(), np.abs, points=[0], **options)
    assert kinked == pytest.approx((2 / math.pi) ** 0.5, rel=1e-12)
    cubic = integrate(lambda x: x.prod(axis=1) ** 3, 2, lb=0, ub=[1, 2], **options)
    assert cubic == pytest.approx(1, rel=1e-13)


def test_a_projection_is_exact_beside_a_large_mean():
    joint = cp.J(cp.Normal(), cp.Uniform(0, 1), cp.Gamma(2))
    nodes, weights = gauss(27, joint)
    values = 300 + nodes[0] + nodes[1] * nodes[2]
    model = cp.fit_quadrature(cp.generate_expansion(2, joint), nodes, weights, values)
    assert cp.Var(model, joint) == pytest.approx(2, rel=1e-8)


@pytest.mark.parametrize("n", [3, 5, 9, 14])
def test_the_error_covers_and_is_of_use(n):
    a = np.linspace(1, 2.5, 20)
    options = {"args": (a,), "n": n, "method": "gauss", "full_output": True}
    result = expect(stats.norm(), lambda x, a: np.cos(a * x), **options)
    miss = np.abs(result.estimate - np.exp(-a * a / 2))
    assert (result.status, result.method) == ("fixed", "gauss")
    assert (miss <= result.error).all()
    # It vouches for at least half of the digits that there are.
    assert result.error.max() < 8 * miss.max() ** 0.5


def test_only_an_error_that_is_asked_for_costs_evaluations():
    sizes = []

    def g(x):
        sizes.append(len(x))
        return np.exp(x)

    expect(stats.norm(), g, n=9, method="gauss", vectorized=True)
    assert sizes == [9]
    assert expect(stats.norm(), g, n=1, method="gauss", full_output=True).error == np.inf


@pytest.mark.parametrize(
    ("dist", "options", "words"),
    [
        (stats.t(5), {}, "from moment 5 on.*n <= 2"),
        (stats.cauchy(), {}, "from moment 1 on"),
        ([stats.norm(), stats.pareto(4.5)], {}, "variable 1 of dist.*n <= 4"),
        (stats.dirichlet([1, 2, 3]), {}, "independent variables"),
        (stats.multivariate_t([0, 0], df=50), {}, "independent variables"),
        (stats.multivariate_normal(cov=[[1, 0.5], [0.5, 1]]), {"ub": 1}, "without bounds"),
        (stats.poisson(50), {}, "discrete"),
        (stats.norm(), {"rng": 1}, "rng shapes a lattice"),
    ],
)
def test_refusals(dist, options, words):
    with pytest.raises(ValueError, match=words):
        expect(dist, n=9, method="gauss", **options)


def test_an_endless_volume_is_refused():
    with pytest.raises(ValueError, match="finite lb and ub"):
        integrate(np.cos, 1, lb=0, n=9, method="gauss")

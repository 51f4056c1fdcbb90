"""A fixed `n`: which rule it gets, and that an optimiser can rely on the value."""

import math
import sys
import tracemalloc

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

import slr_plugin as slr


def squares(x):
    return (x * x).reshape(len(x), -1).sum(axis=1)


@pytest.mark.parametrize(
    ("dist", "n", "method", "exact"),
    [
        (stats.norm(), 256, "box", 1),
        ([stats.norm()] * 2, 2**12, "box", 2),
        ([stats.logistic()] * 2, 2**16, "box", 2 * math.pi**2 / 3),
        ([stats.logistic()] * 3, 2**12, "graded", math.pi**2),
    ],
)
def test_the_box_is_kept_where_it_resolves_the_density(dist, n, method, exact):
    result = slr.expect(dist, squares, n=n, full_output=True)
    assert result.method == method
    assert result.estimate == pytest.approx(exact, rel=1e-5)


def one(x):
    return np.ones(len(x))


FAMILIES = [
    stats.norm(),
    stats.logistic(),
    stats.gamma(2),
    stats.t(2),
    stats.laplace(),
    stats.poisson(2),
]


@settings(max_examples=30, deadline=None, derandomize=True)
@given(st.lists(st.sampled_from(FAMILIES), min_size=1, max_size=6), st.integers(32, 5000))
def test_a_constant_is_exact(dist, n):
    result = slr.expect(dist, one, n=n, full_output=True)
    assert abs(result.estimate - 1) < 1e-14
    assert slr.generate_quadrature(n, dist)[1].sum() == pytest.approx(1, abs=1e-14)


def test_the_weights_sum_to_the_mass_between_bounds():
    assert slr.expect([stats.norm()] * 4, one, lb=0, n=64) == pytest.approx(1 / 16, rel=1e-12)
    assert slr.integrate(one, 4, lb=0, ub=2, n=64) == pytest.approx(16, rel=1e-14)
    joint = stats.multivariate_normal(cov=equicorrelated(3, 0.5))
    assert slr.expect(joint, one, lb=0, conditional=True, n=64) == pytest.approx(1, rel=1e-14)


def test_a_constant_is_exact_under_an_importance_weight():
    kde = stats.gaussian_kde(np.random.default_rng(0).normal(size=(2, 9)))
    assert slr.expect([kde, stats.norm()], one, n=256) == pytest.approx(1, rel=1e-14)


def test_an_offset_changes_neither_the_rest_nor_its_error():
    def result(offset):
        return slr.expect([stats.norm()] * 5, lambda x: offset + x[:, 0], n=256, full_output=True)

    plain, offset = result(0), result(100)
    assert offset.estimate - 100 == pytest.approx(plain.estimate, abs=1e-12)
    assert abs(plain.estimate) < offset.error < 1.01 * plain.error


def equicorrelated(d, rho):
    return (1 - rho) * np.eye(d) + rho


def lopsided(x):
    return np.exp(np.tanh(x[:, 0]) + np.cos(x[:, 1:]).prod(axis=1) + np.sin(x[:, -1]))


def normal(rho):
    return stats.multivariate_normal(cov=equicorrelated(3, rho))


def student(rho):
    return stats.multivariate_t(shape=equicorrelated(3, rho), df=4)


def rank_two(p):
    factor = np.array([[1, 0], [p, 1], [1, -1]])
    return stats.multivariate_normal(cov=factor @ factor.T, allow_singular=True)


# Each takes p to the arguments of `expect`. At p = 0 eigenvalues cross, or pivots tie.
FAMILIES_OF_CALLS = {
    "diagonal": lambda p: {"dist": normal(p)},
    "equal eigenvalues": lambda p: {"dist": normal(0.5 + p)},
    "variances that cross": lambda p: {
        "dist": stats.multivariate_normal(cov=[[1 + p, 1e-3], [1e-3, 1]])
    },
    "singular": lambda p: {"dist": rank_two(p)},
    "t": lambda p: {"dist": student(p)},
    "in a list": lambda p: {"dist": [stats.gamma(2 + p), normal(p)]},
    "bounded diagonal": lambda p: {"dist": normal(p), "ub": [1, 0, 2]},
    "bounds that cross": lambda p: {"dist": normal(0.4), "ub": [1 + p, 1, 1 - p]},
    "one bound": lambda p: {"dist": normal(p), "lb": [None, 0, None]},
    "conditional": lambda p: {"dist": normal(p), "lb": [0, None, p], "conditional": True},
    "bounded t": lambda p: {"dist": student(p), "ub": [p, 0, -p]},
    "logarithms": lambda p: {"dist": normal(p), "log": True},
    "gauss": lambda p: {"dist": normal(p), "method": "gauss"},
}


@pytest.mark.parametrize("call", FAMILIES_OF_CALLS.values(), ids=FAMILIES_OF_CALLS)
def test_the_value_is_continuous_in_the_parameters(call):
    values = [slr.expect(g=lopsided, n=64, **call(p)) for p in (-1e-9, 0, 1e-11, 1e-9)]
    assert np.ptp(values) < 2e-8


def test_a_given_decay_makes_no_jump_and_loses_no_mass():
    scales = np.linspace(0.2, 3, 30)
    decay = slr.ExponentialDecay(0.5, 2)
    results = [
        slr.expect(stats.norm(0, s), np.square, n=256, decay=decay, full_output=True)
        for s in scales
    ]
    assert {each.method for each in results} == {"box"}
    np.testing.assert_allclose([each.estimate for each in results], scales**2, rtol=1e-4)


def test_a_brownian_path_keeps_the_accuracy_of_its_principal_components():
    t = np.arange(1, 17) / 16
    path = stats.multivariate_normal(cov=np.minimum.outer(t, t))
    spread = math.sqrt(path.cov.mean())
    values = [slr.expect(path, lambda x: np.abs(x.mean(axis=1)), n=1024, rng=k) for k in range(8)]
    # Cholesky's factor misses by 6e-3.
    assert np.sqrt(np.mean((np.array(values) / spread - (2 / math.pi) ** 0.5) ** 2)) < 1e-3


def test_discrete_variables_are_summed_over():
    nodes, weights = slr.generate_quadrature(100, stats.binom(10, 0.3))
    np.testing.assert_allclose(
        [nodes[0], weights], [range(11), stats.binom.pmf(range(11), 10, 0.3)]
    )
    result = slr.expect(stats.poisson(3), n=64, full_output=True)
    assert result.method == "sum" and abs(result.estimate - 3) <= result.error < 1e-13
    mixed = [stats.poisson(3), stats.norm(1)]
    for options in ({}, {"method": "gauss"}):
        value = slr.expect(mixed, lambda k, x: k * np.cos(x), n=1024, **options)
        assert value == pytest.approx(3 * math.cos(1) * math.exp(-0.5), rel=1e-5)


def test_a_discrete_tail_that_is_left_out_counts_as_error():
    result = slr.expect(stats.zipf(5), np.square, n=256, full_output=True)
    assert 1e-7 < abs(result.estimate - stats.zipf(5).moment(2)) <= result.error < 1e-2


def test_a_repeated_call_keeps_its_rule():
    calls = []

    def count_calls(frame, event, _):
        calls.append(frame.f_code.co_name)

    slr.expect([stats.gamma(2), stats.norm()], n=128)
    sys.setprofile(count_calls)
    try:
        slr.expect([stats.gamma(2), stats.norm()], n=128)
    finally:
        sys.setprofile(None)
    assert "fixed_rule" in calls and "node_blocks" not in calls


def test_memory_is_bounded_for_many_elements():
    states = np.linspace(-2, 2, 100_000)
    tracemalloc.start()
    result = slr.expect(
        [stats.norm()] * 2, lambda x, s: s + x[:, 0] ** 2, args=(states,), n=64, full_output=True
    )
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    np.testing.assert_allclose(result.estimate, states + 1, atol=1e-2)
    assert peak < 32 * 2**20


def test_a_budget_too_small_to_meet_a_peak_claims_no_accuracy():
    def peak(x):
        return stats.norm.pdf(x, 0.3, 0.03).prod(axis=1)

    with pytest.warns(slr.ConvergenceWarning, match="max_evals"):
        result = slr.expect([stats.norm()] * 4, peak, max_evals=300, full_output=True)
    assert result.error >= abs(result.estimate - stats.norm.pdf(0.3, 0, np.hypot(1, 0.03)) ** 4)

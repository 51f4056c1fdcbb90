"""Dirichlet, Wishart, kernel density estimates, and joint distributions in a list."""

import chaospy
import numpy as np
import pytest
from outcomes import assert_divergent, assert_right
from scipy import special, stats

from slr_plugin import ExponentialDecay, decay_of, expect, generate_quadrature

SCALE = np.array([[100.0, 50], [50, 80]])
PAIR = stats.multivariate_normal(cov=[[1, 0.5], [0.5, 1]])


def one(x):
    return np.ones(len(x))


def kernel_estimate(d, n, bandwidth=None, draw="normal"):
    rng = np.random.default_rng([d, n])
    return stats.gaussian_kde(1 + getattr(rng, draw)(size=(d, n)), bandwidth, rng.random(n))


@pytest.mark.parametrize(
    "alpha", [[2, 3], [2, 3, 5], [9, 0.3, 1, 2], [0.2, 0.4, 0.3], [1e4, 2e4, 3]]
)
def test_dirichlet(alpha):
    dist, total = stats.dirichlet(alpha), sum(alpha)
    exact = np.append(dist.var() + dist.mean() ** 2, special.psi(alpha) - special.psi(total))
    assert_right(expect, dist, lambda x: np.hstack([x * x, np.log(x)]), exact=exact, rtol=1e-5)


def test_dirichlet_at_the_default_tolerance():
    dist = stats.dirichlet([2, 3, 5])
    assert_right(expect, dist, lambda x: (x * x).sum(axis=1), exact=48 / 110, within=1e-6)


def test_wishart():
    assert_right(expect, stats.wishart(4, np.eye(2)), np.linalg.det, exact=12, within=1e-6)
    dist = stats.wishart(2.5, [[2, 1, 0.5], [1, 3, -1], [0.5, -1, 1.5]])
    assert_right(expect, dist, np.square, exact=dist.var() + dist.mean() ** 2, rtol=1e-4)
    assert_right(expect, stats.wishart(3, 2), exact=[[6]])


def test_inverse_wishart():
    dist = stats.invwishart(40, SCALE)
    assert_right(expect, dist, exact=SCALE / 37, within=1e-6)
    assert_right(expect, dist, np.linalg.inv, exact=40 * np.linalg.inv(SCALE), within=1e-6)
    assert_divergent(expect, stats.invwishart(2.5, SCALE), lambda x: x[:, 0, 0])


def test_a_function_of_one_matrix():
    trace = lambda w: w[0, 0] + w[1, 1]  # noqa: E731
    assert_right(expect, stats.wishart(4, SCALE), trace, exact=720, rtol=1e-3)


@pytest.mark.parametrize(
    ("kde", "rtol"),
    [
        (kernel_estimate(1, 3000), 1e-9),
        (kernel_estimate(1, 2000, 0.003, "standard_cauchy"), 1e-9),
        (kernel_estimate(1, 3), 1e-9),
        (kernel_estimate(2, 150), 1e-8),
        (kernel_estimate(2, 3000, 0.01), 1e-3),
        (kernel_estimate(5, 2000), 1e-3),
    ],
    ids=lambda value: str(getattr(value, "dataset", np.ones(0)).shape),
)
def test_kernel_estimates(kde, rtol):
    slope = np.full(kde.d, 0.5 / kde.d)
    exact = kde.weights @ np.cos(slope @ kde.dataset) * np.exp(-slope @ kde.covariance @ slope / 2)
    assert_right(
        expect, kde, lambda x: np.cos(x.reshape(len(x), -1) @ slope), exact=exact, rtol=rtol
    )


def test_kernel_estimate_of_spread_out_data():
    assert_right(expect, stats.gaussian_kde(np.arange(200.0) ** 2), exact=13233.5, within=1e-9)


def test_bounds_on_kernel_estimates():
    for d, low in ((1, 7.0), (2, 2.0)):
        kde = kernel_estimate(d, 200 // d**2)
        width, centres = kde.covariance[0, 0] ** 0.5, kde.dataset[0]
        beyond = stats.norm.sf(low, centres, width)
        moment = centres * beyond + width**2 * stats.norm.pdf(low, centres, width)
        options = {"lb": [low, None] if d > 1 else low, "rtol": 1e-6}
        assert_right(expect, kde, one, exact=kde.weights @ beyond, **options)
        mean = kde.weights @ moment / (kde.weights @ beyond)
        first = lambda x: x.reshape(len(x), -1)[:, 0]  # noqa: E731
        assert_right(expect, kde, first, exact=mean, conditional=True, **options)


def test_joint_distributions_in_a_list():
    assert_right(expect, [PAIR, stats.gamma(2)], lambda x: x.prod(axis=1), exact=1, within=2e-6)
    blocks = [stats.norm([1, 2]), stats.dirichlet([1, 3]), chaospy.Iid(chaospy.Uniform(), 2)]
    means = [[mean, 0.25, 0.75, 0.5, 0.5] for mean in (1, 2)]
    assert_right(expect, blocks, exact=means, rtol=1e-4)
    assert decay_of([PAIR, stats.expon()])[2] == ExponentialDecay(1, 1)


@pytest.mark.parametrize("others", [1, 3])
def test_a_kernel_estimate_with_two_modes_in_a_list(others):
    data = np.random.default_rng(others).normal(size=400) + np.repeat([0, 7], 200)
    dist, exact = [stats.gaussian_kde(data)] + [stats.norm(1)] * others, data.mean()
    assert (
        assert_right(expect, dist, lambda x: x.prod(axis=1), exact=exact, rtol=1e-6).n_evals < 2**14
    )


def test_the_same_block_twice_is_independent():
    assert_right(
        expect, [PAIR, PAIR], lambda x: x[:, 0] * (x[:, 1] + x[:, 2]), exact=0.5, rtol=1e-4
    )


@pytest.mark.parametrize(
    "dist",
    [[stats.expon(), PAIR], chaospy.J(chaospy.Exponential(), chaospy.MvNormal([0, 0], PAIR.cov))],
    ids=["list", "J"],
)
def test_each_block_takes_its_own_bounds(dist):
    assert_right(expect, dist, one, lb=[1, 0, 0], exact=np.exp(-1) / 3, rtol=1e-6)
    means = [2, *[2.25 / np.sqrt(2 * np.pi)] * 2]
    assert_right(expect, dist, lb=[1, 0, 0], conditional=True, exact=means, rtol=1e-5)


def test_bounds_pass_over_a_block_that_takes_none():
    blocks = [stats.dirichlet([1, 3]), stats.norm()]
    assert_right(expect, blocks, lambda x: x[:, 0], lb=[None, None, 0], exact=1 / 8)
    with pytest.raises(ValueError, match="cannot be honoured"):
        expect(blocks, lb=0.1)


@pytest.mark.parametrize(
    ("dist", "mean"),
    [
        (stats.dirichlet([2, 3, 5]), [0.2, 0.3, 0.5]),
        (stats.wishart(4, SCALE), 4 * SCALE),
        (stats.invwishart(40, SCALE), SCALE / 37),
        ([stats.dirichlet([1, 3]), stats.gamma(2)], [0.25, 0.75, 2]),
        *((kde, kde.dataset @ kde.weights) for kde in map(kernel_estimate, (1, 2), [500] * 2)),
    ],
    ids=lambda value: type(value).__name__,
)
def test_quadrature(dist, mean):
    nodes, weights = generate_quadrature(2**13, dist)
    assert nodes.shape == (*np.shape(mean), len(weights))
    np.testing.assert_allclose(nodes @ weights, mean, rtol=3e-3)


def test_quadrature_that_draws_its_kernels_is_as_good_as_a_sample():
    kde, n = kernel_estimate(6, 500), 2**13
    nodes, weights = generate_quadrature(n, kde)
    standard_error = np.sqrt((kde.dataset.var(axis=1) + np.diag(kde.covariance)) / n)
    assert np.linalg.norm(nodes @ weights - kde.dataset @ kde.weights) < np.linalg.norm(
        standard_error
    )


@pytest.mark.parametrize(
    ("dist", "options", "message"),
    [
        ([stats.norm(), stats.wishart(3, SCALE)], {}, r"dist\[1\] is a random matrix"),
        (stats.wishart(3, SCALE), {"lb": 0}, "do not apply to a random matrix"),
        (stats.wishart(3, [[2, 0], [1, 2]]), {}, "not symmetric"),
        (stats.wishart(np.inf, SCALE), {}, "df=inf"),
        (stats.dirichlet([2]), {}, "two or more"),
        (stats.dirichlet, {}, "not frozen"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_bad_input(dist, options, message):
    with pytest.raises((TypeError, ValueError), match=message):
        expect(dist, lambda x: pytest.fail("g was called"), **options)

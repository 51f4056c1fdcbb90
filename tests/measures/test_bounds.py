"""SciPy's arguments: lb, ub, conditional, points, and arrays of parameters."""

import math

import numpy as np
import pytest
from outcomes import assert_right
from scipy import stats

from slr_plugin import ConvergenceWarning, expect

NORMAL, Q, phi = stats.norm(), stats.norm.sf, stats.norm.pdf


def one(x):
    return 1


@pytest.mark.parametrize(
    ("dist", "g", "options", "exact"),
    [
        (stats.norm(1), one, {"ub": 0}, Q(1)),
        (stats.norm(0, 5e-4), one, {"lb": 0.0015}, Q(3)),
        (NORMAL, one, {"lb": 30}, Q(30)),
        (NORMAL, one, {"lb": -31, "ub": -30}, Q(30) - Q(31)),
        (NORMAL, None, {"lb": 8, "conditional": True}, phi(8) / Q(8)),
        (NORMAL, None, {"ub": -1000, "conditional": True}, -1000.000999998),
        (NORMAL, np.square, {"lb": -1e9, "ub": 1e9}, 1),
        (stats.lognorm(0.194, scale=0.066), None, {"ub": 201}, 0.066 * math.exp(0.194**2 / 2)),
        (stats.pareto(3), None, {"lb": 1e20, "conditional": True}, 1.5e20),
        (stats.gamma(2), one, {"ub": 1e-50}, 5e-101),
        (stats.cauchy(), None, {"lb": 0, "ub": 1e6}, math.log1p(1e12) / math.tau),
        (stats.uniform(), None, {"lb": -5, "ub": 0.5, "conditional": True}, 0.25),
    ],
)
def test_bounds_keep_relative_accuracy(dist, g, options, exact):
    assert_right(expect, dist, g, exact=exact, **options)


@pytest.mark.parametrize("conditional", [False, True])
def test_bounds_mean_what_they_mean_in_scipy(conditional):
    dist, options = stats.gamma(3, 1, 2), {"lb": 2, "ub": 9, "conditional": conditional}
    assert_right(expect, dist, np.log, exact=dist.expect(np.log, **options), **options)


def test_declared_jumps_and_kinks():
    exact = 100 * Q(0.3) + 10 * phi(0.3)
    assert_right(expect, stats.norm(100, 10), lambda x: x * (x > 103), points=[103], exact=exact)
    result = assert_right(
        expect, stats.uniform(0, 3), np.floor, points=[2, 1, 1, 50], exact=1, rtol=1e-13
    )
    assert result.n_evals < 5000


@pytest.mark.parametrize("options", [{"lb": 1, "ub": 1}, {"lb": 2}, {"ub": -np.inf}])
def test_an_empty_set_has_no_mass_and_cannot_be_conditioned_on(options):
    assert expect(stats.uniform(0, 2), **options) == 0
    with pytest.raises(ValueError, match="Cannot condition"):
        expect(stats.uniform(0, 2), conditional=True, **options)


def test_bounds_for_each_coordinate():
    options = {"lb": [8, None], "ub": [np.inf, 0], "conditional": True}
    assert_right(expect, [NORMAL] * 2, exact=[phi(8) / Q(8), -2 * phi(0)], within=1e-7, **options)
    assert_right(expect, [NORMAL] * 3, one, lb=1, exact=Q(1) ** 3, rtol=1e-6)


def test_a_bounded_variable_that_g_ignores_costs_little():
    marginals = [stats.weibull_min(2), stats.norm(1)]
    options = {"ub": [1e-6, None], "conditional": True, "max_evals": 2**15}
    assert_right(expect, marginals, lambda x: x[:, 1], exact=1, **options)


def test_bounds_that_cannot_be_honoured_are_refused():
    with pytest.raises(ValueError, match="dependent variables"):
        expect(stats.dirichlet([1, 2, 3]), lb=0.1)
    with pytest.raises(ValueError, match="is for one variable"):
        expect([NORMAL] * 2, points=[0])
    with pytest.raises(ValueError, match="lb=2 is above ub=1"):
        expect(stats.multivariate_normal([0, 0]), lb=2, ub=1)


def test_array_parameters_give_an_array():
    assert_right(expect, stats.norm([1, 2, 3]), exact=[1, 2, 3])
    assert_right(
        expect, stats.Normal(mu=[1, 2], sigma=[[1], [3]]), np.square, exact=[[2, 5], [10, 13]]
    )
    assert_right(expect, NORMAL, one, lb=[0, 5], exact=[0.5, Q(5)])
    assert_right(expect, stats.gamma([1, 2]), lambda x: [x, x * x], exact=[[1, 2], [2, 6]])
    assert_right(expect, [stats.norm([1, 2]), stats.expon()], np.prod, exact=[1, 2], rtol=1e-7)


def test_one_divergent_element_spares_the_rest():
    with pytest.warns(ConvergenceWarning, match=r"index \(1,\).*divergent"):
        values = expect(stats.t([4, 2]), np.square)
    np.testing.assert_allclose(values, [2, np.nan])


@pytest.mark.parametrize("scale", [1e-10, 1, [1e-10] * 8])
def test_a_huge_bound_stands_for_none(scale):
    dist, huge = stats.norm(0, scale), np.finfo(float).max
    assert_right(expect, dist, np.ones_like, lb=-huge, ub=huge, exact=np.ones_like(scale))
    assert_right(expect, dist, np.ones_like, lb=0, ub=1e300, exact=np.ones_like(scale) / 2)


def test_a_huge_bound_counts_under_a_tail_that_reaches_it():
    with pytest.warns(ConvergenceWarning):
        expect(stats.t(0.01), np.ones_like, lb=0, ub=1e305)


def test_an_array_of_shapes_in_which_one_element_has_a_piece_of_its_own():
    n = np.arange(2, 11)
    assert_right(expect, stats.irwinhall(n), exact=n / 2)
    assert_right(expect, stats.rice([2] * 9, n), exact=n + stats.rice.mean(2))

"""lb, ub and conditional under a multivariate normal or t."""

import math

import chaospy
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from outcomes import assert_divergent, assert_honest, assert_right
from scipy import integrate, special, stats

from slr_plugin import expect
from slr_plugin._measures.joint import truncated
from slr_plugin._measures.sources.reading import read_one

INF = math.inf
NORMAL = stats.norm()


def one(x):
    return np.ones(len(x))


def equicorrelated(d, rho):
    return (1 - rho) * np.eye(d) + rho


def elliptical(covariance, df=INF):
    if df == INF:
        return stats.multivariate_normal(cov=covariance, allow_singular=True)
    return stats.multivariate_t(shape=covariance, df=df, allow_singular=True)


def probability(d, rho, lower, upper, df=INF):
    """Given a common factor, and for a t its radius too, the variables are independent."""
    sizes, weights = np.ones(1), np.ones(1)
    if df < INF:
        centre = -math.log(max(lower, 1))
        logs, step = np.linspace(centre - 30 / df - 2, centre + 5, 300, retstep=True)
        sizes = np.exp(logs)
        weights = step * sizes * stats.chi.pdf(sizes, df, scale=df**-0.5)
    z, step = np.linspace(-20, 20, 801, retstep=True)
    a, b = ((end * sizes - rho**0.5 * z[:, None]) / (1 - rho) ** 0.5 for end in (lower, upper))
    inside = np.where(a > 0, special.ndtr(-a) - special.ndtr(-b), special.ndtr(b) - special.ndtr(a))
    return step * NORMAL.pdf(z) @ inside**d @ weights


def quad(f, lower, upper):
    return integrate.quad(f, lower, upper, epsabs=0, epsrel=1e-12)[0]


@pytest.mark.parametrize(
    ("d", "rho", "lower", "upper", "df", "rtol", "most"),
    [
        (3, 0.5, -INF, 0.7, INF, 1e-10, 2**15),
        (3, 0.5, -1, 2, INF, 1e-10, 2**16),
        (3, 0.5, 9, INF, INF, 1e-6, 2**15),  # 4e-30
        (20, 0.3, -INF, -1, INF, 1e-3, 2**19),
        (100, 0.5, 7, INF, INF, 5e-2, 2**14),  # 2e-32
        (2, 0.7, 0, INF, 4, 1e-8, 2**13),
        (3, 0.5, -1, 2, 1, 1e-4, 2**15),
        (3, 0.5, 1e6, INF, 5, 1e-4, 2**15),  # 8e-31
        (12, 0.3, -0.5, 0.5, 4, 3e-3, 2**15),
        (50, 0.3, 3, INF, 5, 2e-2, 2**14),
    ],
)
def test_probabilities(d, rho, lower, upper, df, rtol, most):
    dist, exact = elliptical(equicorrelated(d, rho), df), probability(d, rho, lower, upper, df)
    result = assert_right(expect, dist, one, lb=lower, ub=upper, exact=exact, rtol=rtol)
    assert result.n_evals <= most


def test_quadrant_of_a_t_at_the_default_tolerance():
    dist = stats.multivariate_t([0, 1], [[0.25, 0.125], [0.125, 1]], df=7.5)
    angle = math.asin(0.25) / (2 * math.pi)
    assert assert_right(expect, dist, one, ub=[0, 1], exact=0.25 + angle).n_evals <= 2**15
    assert_right(expect, dist, one, lb=[0, None], ub=[None, 1], exact=0.25 - angle)


@pytest.mark.parametrize("dist", [stats.multivariate_normal, chaospy.MvNormal])
@pytest.mark.parametrize("low", [6, 40])  # the second has a probability of 1e-500
def test_mean_in_a_joint_tail(dist, low):
    def mass(x):
        beyond = special.log_ndtr((0.4 * x - low) / 0.84**0.5)
        return math.exp(beyond - x * x / 2 + low * low / 1.4)

    exact = quad(lambda x: x * mass(x), low, low + 8) / quad(mass, low, low + 8)
    joint = dist([0, 0], equicorrelated(2, 0.4))
    result = assert_right(expect, joint, lb=low, conditional=True, exact=[exact] * 2)
    assert result.n_evals <= 2**15


@pytest.mark.parametrize(
    ("df", "lb"),
    [(INF, [None, 1, None]), (6, [None, 1, None]), (INF, [1, None, 0]), (6, [2.5, None, 2.5])],
)
def test_free_variables_follow_their_regression(df, lb):
    covariance = np.array([[1, 0.6, -0.3], [0.6, 2, 0.5], [-0.3, 0.5, 1.5]])
    mean = expect(elliptical(covariance, df), lb=lb, conditional=True, rtol=1e-5)
    cut = np.array([end is not None for end in lb])
    slopes = np.linalg.solve(covariance[cut][:, cut], covariance[cut][:, ~cut])
    np.testing.assert_allclose(mean[~cut], mean[cut] @ slopes, rtol=1e-4)
    assert (mean[cut] > [end for end in lb if end is not None]).all()


def test_a_narrow_rectangle_keeps_its_digits():
    dist, corner, side = elliptical(equicorrelated(3, 0.3)), np.array([1, -2, 0.5]), 2.0**-30
    exact = dist.pdf(corner + side / 2) * side**3
    assert_right(expect, dist, one, lb=corner, ub=corner + side, exact=exact, rtol=1e-10)


def test_g_is_called_strictly_inside_and_a_singular_end_is_not_lost():
    dist = elliptical(equicorrelated(2, 0.5))

    def exact(g):
        return quad(
            lambda u: 10 * u**9 * g(u**10) * NORMAL.pdf(u**10) * NORMAL.cdf(u**10 / 3**0.5), 0, 1.3
        )

    assert_right(expect, dist, lambda x: np.log(x[:, 0]), lb=0, exact=exact(math.log), rtol=1e-6)
    options = {"lb": 0, "exact": exact(lambda x: x**-0.9), "rtol": 1e-3, "max_evals": 2**14}
    assert_honest(expect, dist, lambda x: x[:, 0] ** -0.9, **options)


@pytest.mark.parametrize("lb", [0, 50])
@pytest.mark.parametrize(("d", "df"), [(2, 1.5), (2, 2), (6, 2)])
def test_a_missing_moment_is_reported(d, df, lb):
    dist = elliptical(equicorrelated(d, 0.5), df)
    assert_divergent(expect, dist, np.square, lb=lb, rtol=1e-2, max_evals=2**15)


def test_singular_covariances():
    line = stats.multivariate_normal([1, 0], [[1, -2], [-2, 4]], allow_singular=True)
    assert_right(expect, line, one, lb=[0, -1], exact=NORMAL.cdf(0.5) - NORMAL.cdf(-1))
    assert expect(line, one, lb=[2, 0]) == 0
    # The third variable is the sum of the others, and the fourth is constant.
    factor = np.array([[1, 0], [0, 1], [1, 1], [0, 0]])
    plane = elliptical(factor @ factor.T)
    assert_right(expect, plane, one, lb=[0, None, 0, -1], exact=3 / 8)
    assert expect(plane, one, lb=[None, None, None, 1]) == 0
    with pytest.raises(ValueError, match=r"variables \[0, 1, 2\].*singular"):
        expect(plane, one, ub=1)


def test_arrays_of_bounds_and_empty_sets():
    dist = elliptical(equicorrelated(2, 0.5))
    lb, ub = [[0, 0], [0, -INF], [-INF, -INF], [1, 1]], [[INF, INF]] * 3 + [[1, 2]]
    assert_right(expect, dist, one, lb=lb, ub=ub, exact=[1 / 3, 1 / 2, 1, 0])
    with pytest.raises(ValueError, match="Cannot condition"):
        expect(dist, lambda x: pytest.fail("g was called"), lb=lb, ub=ub, conditional=True)


@pytest.mark.parametrize("method", ["auto", "box"])
@pytest.mark.parametrize("conditional", [False, True])
def test_a_fixed_rule_knows_its_error(method, conditional):
    options = {"lb": 0, "n": 2**12, "method": method, "conditional": conditional}
    result = expect(elliptical(equicorrelated(2, 0.5)), full_output=True, **options)
    exact = 0.75 / math.sqrt(2 * math.pi) * (3 if conditional else 1)
    assert (np.abs(result.estimate - exact) <= result.error + 1e-9).all()
    assert (result.error < 1e-4).all()


@pytest.mark.parametrize(("lb", "ub"), [([-1, 0.5], [2, None]), ([None, 1], None), (1e8, None)])
def test_chaospys_t_keeps_its_own_law(lb, ub):
    dist, t = chaospy.MvStudentT(3, [0, 0], equicorrelated(2, 0.6)), stats.t(3)
    (start, low), stop = np.broadcast_to(lb, 2), 2 if ub else 1e15
    u, step = np.linspace(math.asinh(start or -1e15), math.asinh(stop), 20001, retstep=True)
    values = t.pdf(np.sinh(u)) * np.cosh(u) * t.cdf((0.6 * np.sinh(u) - low) / 0.8)
    assert_right(
        expect, dist, one, lb=lb, ub=ub, exact=integrate.simpson(values, dx=step), rtol=2e-3
    )
    with pytest.raises(ValueError, match="too far out"):
        expect(dist, one, lb=[None, 1e3])


@settings(max_examples=16, derandomize=True, deadline=None)
@given(st.integers(0, 2**32), st.integers(5, 12), st.sampled_from([INF, 0.7, 4, 300]))
def test_the_tilt_keeps_weights_even_on_any_rectangle(seed, d, df):
    rng = np.random.default_rng(seed)
    factor = rng.normal(size=(d, d + 1))
    lower = 3 * np.linalg.norm(factor, axis=1) * rng.normal(size=d)
    upper, sides = lower + 10 ** rng.uniform(-3, 1, d), rng.integers(3, size=d)
    lower[sides == 0], upper[sides == 1] = -INF, INF
    with np.errstate(all="ignore"):
        whole = read_one(elliptical(factor @ factor.T, df), "a test")
        (cell,) = whole.bounded(lower, upper, True).normal_cells
        y = rng.normal(size=(cell.dimension, 200))
        x, log_density = cell(y)
    weights = np.exp(log_density - NORMAL.logpdf(y).sum(axis=0))
    assert ((lower < x.T) & (upper > x.T)).all()
    assert 0.05 < weights.mean() <= weights.max() < 1.01


@settings(max_examples=25, derandomize=True, deadline=None)
@given(st.floats(-30, 30), st.floats(-2, 2) | st.just(INF), st.floats(-5, 5))
def test_truncated_quantiles_against_scipy(upper, log_width, y):
    width = 10**log_width
    law = stats.truncnorm(upper - width, upper)
    with np.errstate(all="ignore"):
        z, log_mass = truncated.quantile(np.array([y]), np.array([upper]), width)
    assert z[0] == pytest.approx(law.ppf(NORMAL.cdf(y)), abs=1e-8)
    middle = law.median()
    assert log_mass[0] == pytest.approx(NORMAL.logpdf(middle) - law.logpdf(middle), abs=1e-9)

"""`log=True`, refined to a tolerance."""

import math

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import integrate as quadpack
from scipy import special, stats

from slr_plugin import ConvergenceWarning, expect, integrate

NORMAL = stats.norm()


def log_peak(at, sd):
    return lambda x: stats.norm.logpdf(x, at, sd).reshape(len(x), -1).sum(axis=1)


def log_evidence(at, sd, d):
    return d * stats.norm.logpdf(at, 0, math.hypot(1, sd))


def assert_log(function, *arguments, exact, rtol=1e-7, **options):
    result = function(*arguments, log=True, rtol=rtol, rng=1, full_output=True, **options)
    assert result.status == "converged"
    assert np.shape(result.estimate) == np.shape(exact)
    np.testing.assert_allclose(result.estimate, exact, rtol=0, atol=rtol)
    assert np.all(result.error <= rtol)
    return result


def test_a_cluster_that_underflows():
    def log_likelihood(b):
        return 600 * (special.log_expit(b) + special.log_expit(-b))

    top = log_likelihood(0.0)
    rest = quadpack.quad(lambda b: NORMAL.pdf(b) * math.exp(log_likelihood(b) - top), -1, 1)[0]
    assert top < -745
    assert_log(expect, NORMAL, log_likelihood, exact=top + math.log(rest))


def test_an_integral_that_overflows():
    exact = 2680 + 1.5 * math.log(math.pi / 200)
    assert_log(integrate, lambda x: 2680 - 200 * (x * x).sum(axis=1), 3, exact=exact)


@settings(max_examples=10, deadline=None, derandomize=True)
@given(st.integers(1, 4), st.floats(-80, 80), st.floats(-5, 0.5), st.floats(-1e4, 1e4))
def test_a_normal_peak_of_any_place_width_and_height(d, at, power, height):
    peak, prior = log_peak(at, 10**power), [NORMAL] * d if d > 1 else NORMAL
    exact = height + log_evidence(at, 10**power, d)
    assert_log(expect, prior, lambda x: height + peak(x), exact=exact, rtol=1e-5)


def test_a_peak_whose_own_density_overflows():
    assert stats.norm.logpdf(0, 0, 1e-7) * 50 > 709
    exact = log_evidence(3, 1e-7, 50)
    assert_log(expect, [NORMAL] * 50, log_peak(3, 1e-7), exact=exact, rtol=1e-3)


def test_a_mode_beyond_the_normal_scores_of_its_prior():
    exact = special.gammaln(5001) - 5001 * math.log(2)
    assert_log(expect, stats.expon(), lambda x: 5000 * np.log(x) - x, exact=exact)


@pytest.mark.parametrize("options", [{"rtol": 1e-7}, {"n": 32}], ids=str)
def test_a_mode_on_either_side_of_where_the_normal_scores_end(options):
    """Just inside, the peak's flank is cut off although the climb never reaches the end."""
    for rate in np.geomspace(200, 400, 8):
        exact = math.log(140 * 141) - 142 * math.log1p(rate)
        prior = stats.gamma(140)
        found = expect(prior, lambda x, t: 2 * np.log(x) - t * x, args=rate, log=True, **options)
        assert found == pytest.approx(exact, abs=1e-7)


def test_the_evidence_of_a_regression_with_unknown_noise():
    """Under a normal-inverse-gamma prior the data are multivariate t."""
    rng = np.random.default_rng(0)
    design = rng.normal(size=(50, 5))
    y = design @ rng.normal(0, 2, 5) + rng.normal(size=50)

    def log_likelihood(t):
        squares = ((y - (10 * np.sqrt(t[:, :1]) * t[:, 1:]) @ design.T) ** 2).sum(axis=1)
        return -squares / (2 * t[:, 0]) - 25 * np.log(math.tau * t[:, 0])

    exact = stats.multivariate_t(shape=np.eye(50) + 100 * design @ design.T, df=4).logpdf(y)
    prior = [stats.invgamma(2, scale=2)] + [NORMAL] * 5
    assert assert_log(expect, prior, log_likelihood, exact=exact, rtol=1e-3).n_evals <= 2**19


def test_a_constant_on_a_set_whose_probability_underflows():
    assert_log(expect, NORMAL, np.zeros_like, lb=40, exact=NORMAL.logsf(40))


def test_a_prior_with_a_corner():
    exact = 2 * (math.log(0.5) - 1 + 0.1**2 / 2)
    assert_log(expect, [stats.laplace()] * 2, log_peak(1, 0.1), exact=exact, rtol=1e-5)


def test_each_output_has_its_own_size_and_mode():
    t = np.array([0, 50, 900])
    assert_log(expect, NORMAL, lambda x: x[:, None] * t, exact=t * t / 2)


def test_each_element_has_its_own_arguments():
    def f(x, a):
        return (a - 1) * np.log(x) - x

    shapes = np.array([0.5, 500, 5e5])
    assert_log(integrate, f, 1, lb=0, args=(shapes,), exact=special.gammaln(shapes))


def test_minus_infinity_is_no_mass():
    exact = math.log(0.5) - 2000
    assert_log(expect, NORMAL, lambda x: np.where(x > 0, -2000, -np.inf), exact=exact)


@pytest.mark.parametrize("bad", [np.nan, np.inf])
@pytest.mark.parametrize("options", [{}, {"n": 64}])
def test_nan_and_infinity_are_errors(bad, options):
    with pytest.raises(ValueError, match=f"g returned {bad} at x"):
        expect(NORMAL, lambda x: np.where(x > 0.1, bad, 0), log=True, **options)


def test_minus_infinity_throughout_does_not_advise_logarithms():
    with pytest.warns(ConvergenceWarning, match="-inf at every node") as caught:
        result = expect(NORMAL, lambda x: x - np.inf, log=True, max_evals=4000, full_output=True)
    assert "log=True" not in str(caught[0].message)
    assert (result.estimate, result.error) == (-np.inf, np.inf)


@pytest.mark.parametrize(
    ("function", "arguments"),
    [
        (expect, (NORMAL, np.square)),
        (integrate, (lambda x: -np.log1p((x * x).sum(axis=1)), 2)),
    ],
)
def test_divergence_is_reported(function, arguments):
    with pytest.warns(ConvergenceWarning, match="divergent"):
        assert math.isnan(function(*arguments, log=True))


def test_a_missed_tolerance_is_told_in_the_units_of_the_logarithm():
    def g(x):
        return log_peak(1, 0.01)(x) + np.sin(1e6 * x[:, 0]) - 5000

    with pytest.warns(ConvergenceWarning, match="Raise max_evals"):
        result = expect([NORMAL] * 3, g, log=True, rtol=1e-6, max_evals=8000, full_output=True)
    assert f"error {result.error:.2g} is above the tolerance 1e-06" in result.message
    assert f"after {result.n_evals} evaluations" in result.message
    assert result.n_evals <= 8000
    exact = log_evidence(1, 0.01, 3) + math.log(special.i0(1)) - 5000
    assert abs(result.estimate - exact) <= result.error


def test_a_budget_too_small_for_the_peak_leaves_the_error_unknown():
    with pytest.warns(ConvergenceWarning, match="max_evals"):
        result = expect([NORMAL] * 5, log_peak(1, 1e-3), log=True, max_evals=300, full_output=True)
    assert result.error == np.inf
    assert result.n_evals <= 300

import math

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import integrate, special, stats

import slr_plugin as slr

N, Phi = stats.norm(), special.ndtr
MIXTURE = stats.Mixture([stats.Normal(sigma=5), stats.Normal(mu=1)], weights=[0.1, 0.9])


def over(law, f, *ends):
    return integrate.quad(lambda v: law.pdf(v) * f(v), *ends, epsabs=0)[0]


def four_branches(a, b):
    return np.minimum(3 + 0.1 * (a - b) ** 2 - abs(a + b) / 2**0.5, 7 / 2**0.5 - abs(a - b))


# Marginals, a margin, its failure probability, the tolerance, and the most runs.
FAILURES = {
    "plane": ([N] * 10, lambda x: 5 * 10**0.5 - x.sum(1), Phi(-5), 0.01, 2700),
    "four branches": (
        [N] * 2, four_branches,
        2 * Phi(-3.5) + over(N, lambda v: 2 * Phi(-3 - 0.2 * v * v), -3.5, 3.5), 0.01, 6000,
    ),
    "long series": ([N] * 24, lambda x: 4.5 - x.max(1), 1 - Phi(4.5) ** 24, 0.02, 20_000),
    "plane or corner": (
        [N] * 4, lambda x: np.minimum(4.2 - x[:, 0], 2 - x[:, 1:].min(1)),
        Phi(-4.2) + Phi(-2) ** 3, 0.1, 30_000,
    ),
    "thin band": (
        [N] * 3, lambda a, b, c: abs((a + b) / 2**0.5 - 3) - 0.01, Phi(3.01) - Phi(2.99),
        0.02, 30_000,
    ),
    "hidden jump": (
        [N] * 3, lambda a, b, c: 4 - a - 50 * (b > 3.8), Phi(-4) + Phi(-3.8), 0.05, 30_000
    ),
    "only a sign": ([N] * 5, lambda x: 1 - 2.0 * (x.sum(1) > 4 * 5**0.5), Phi(-4), 0.1, 20_000),
    "shell": ([N] * 10, lambda x: 45 - (x * x).sum(1), stats.chi2(10).sf(45), 0.1, 2**15),
    "20 variables": (
        [stats.expon()] * 20, lambda x: x.sum(1) - 4, stats.gamma(20).cdf(4), 0.1, 2**15
    ),
    "origin fails": (
        [N] * 100, lambda x: 0.1 * (x[:, 1:] ** 2).sum(1) - 4.5 - x[:, 0],
        over(stats.chi2(99), lambda c: Phi(4.5 - c / 10), 10, 300), 0.1, 2**17,
    ),
    "many digits": (
        [N] * 4, lambda x: 3 - x[:, 0] + 0.05 * (x[:, 1:] ** 2).sum(1) + 0.3 * (x[:, 0] < 0),
        over(stats.chi2(3), lambda c: Phi(-3 - 0.05 * c), 0, 99),
        1e-6, 30_000,
    ),
    "mixture": ([MIXTURE, N], lambda a, b: 20 - a - b, 0.1 * Phi(-20 / 26**0.5), 0.05, 20_000),
    "student": (
        stats.multivariate_t([0, 0], df=4), lambda x: 20 - x.sum(1), stats.t(4).sf(200**0.5),
        0.02, 20_000,
    ),
    "NaN far out": ([N] * 2, lambda a, b: np.where(b > 7, np.nan, 3 - a), Phi(-3), 0.01, 8000),
}  # fmt: skip


@pytest.mark.parametrize("name", FAILURES)
def test_failure_probabilities(name):
    dist, margin, exact, rtol, most = FAILURES[name]
    y = slr.propagate(dist, margin, vectorized=True)
    assert y.cdf(0, rtol=rtol) == pytest.approx(exact, rel=rtol)
    assert y.n_evals <= most


@pytest.mark.parametrize("dist", [N, [N, N]])
def test_nan_never_counts_as_safe(dist):
    def margin(x):
        x = x.reshape(len(x), -1)
        return np.where(x[:, -1] < -3.2, np.nan, 3 - x[:, 0])

    with pytest.raises(ValueError, match="g returned nan at x = "):
        slr.propagate(dist, margin).cdf(0, rtol=0.1)


def test_an_exception_in_the_tail_reaches_the_caller():
    with pytest.raises(ValueError, match=r"domain|positive"):
        slr.propagate([N, N], lambda a, b: 3 - a + 0 * math.log(b + 3)).cdf(0, rtol=0.1)


def test_an_impossible_tail_needs_atol():
    y = slr.propagate([N, N], lambda a, b: np.exp(a + b))
    assert y.cdf(-1, atol=1e-2) == 0
    with pytest.warns(slr.ConvergenceWarning, match="pass atol"):
        assert y.cdf(-1, max_evals=10_000) == 0


@pytest.mark.parametrize(
    "law", [stats.gamma(2.5), stats.cauchy(), stats.laplace(), stats.poisson(4)]
)
def test_one_variable_has_nine_digits(law):
    y, q = slr.propagate(law), np.array([1e-12, 0.3, 0.9])
    np.testing.assert_allclose(y.ppf(q), law.ppf(q), rtol=2e-9, atol=1e-9)
    np.testing.assert_allclose(y.sf(t := law.isf(q)), law.sf(t), rtol=1e-9)
    assert y.n_evals < 1500


@settings(max_examples=15, derandomize=True, deadline=None)
@given(st.floats(-4, 4), st.floats(-5, 0.5))
def test_two_roots_between_two_nodes_are_found(centre, digits):
    y, width = slr.propagate(N, lambda x: (x - centre) ** 2), 10**digits
    exact = Phi(width - abs(centre)) - Phi(-width - abs(centre))
    assert y.cdf(width**2, rtol=1e-7) == pytest.approx(exact, rel=1e-7)


def test_an_array_of_thresholds_shares_its_runs_and_keeps_its_shape():
    y, t = slr.propagate([N] * 6, lambda x: x.max(axis=1)), np.linspace(-1, 4, 50).reshape(5, 10)
    found = y.cdf(t, atol=4e-3)
    np.testing.assert_allclose(found, Phi(t) ** 6, atol=4e-3)
    assert (np.diff(found.ravel()) >= 0).all() and y.n_evals < 2**16
    assert y.sf([-np.inf, np.inf]).tolist() == [1, 0]


def test_a_quantile_that_the_budget_misses_spoils_no_other():
    y, p = slr.propagate([N] * 3, lambda a, b, c: a.clip(0, 3.5)), np.array([2e-3, 5e-4, 1e-6])
    with pytest.warns(slr.ConvergenceWarning):
        result = y.isf(p, rtol=0.05, max_evals=2500, full_output=True)
    assert (abs(result.estimate - N.isf(p).clip(0, 3.5)) <= result.error).all()


def test_quantiles_of_a_rough_model():
    q = np.array([0.5, 0.99])
    found = slr.propagate([N] * 6, lambda x: x.max(axis=1)).ppf(q, rtol=5e-3)
    np.testing.assert_allclose(found, special.ndtri(q ** (1 / 6)), rtol=5e-3)


def test_a_quantile_at_the_bottom_of_a_bowl():
    y = slr.propagate([N] * 3, lambda x: np.sqrt((x * x).sum(axis=1)))
    assert y.ppf(1e-5, rtol=0.02) == pytest.approx(stats.chi(3).ppf(1e-5), rel=0.02)
    assert y.n_evals < 2**15


@pytest.mark.parametrize("d", [1, 2])
def test_an_atom_is_met_exactly(d):
    y = slr.propagate([N] * d, lambda x: np.maximum(x.reshape(len(x), -1).sum(axis=1), 0))
    worthless, upper = y.ppf([0.3, 0.9], atol=1e-3)
    assert worthless == 0 and upper == pytest.approx(d**0.5 * special.ndtri(0.9), abs=1e-3)
    assert y.cdf(0, rtol=1e-3) == pytest.approx(0.5, rel=1e-3)
    assert y.shortfall(0.2, rtol=1e-3) == pytest.approx(d**0.5 * N.pdf(0) / 0.8, rel=1e-3)


def test_dice_are_summed():
    y = slr.propagate([stats.randint(1, 7)] * 3, lambda x: x.sum(axis=1))
    np.testing.assert_allclose(y.cdf([3, 10.5]), [1 / 216, 0.5], rtol=1e-14)
    assert y.isf([0.001, 0.7]).tolist() == [18, 9] and y.n_evals < 230


def test_value_at_risk_and_shortfall_of_a_smooth_sum():
    y, whole = slr.propagate([stats.gamma(2), stats.gamma(3)], lambda a, b: a + b), stats.gamma(5)
    assert y.ppf(0.99, rtol=1e-4) == pytest.approx(t := whole.ppf(0.99), rel=1e-4)
    assert y.shortfall(0.99, rtol=1e-4) == pytest.approx(500 * stats.gamma(6).sf(t), rel=1e-4)
    assert y.n_evals < 4000


def test_a_shortfall_counts_every_mode():
    def sf(t):
        return Phi(-t / 0.8) + Phi(t / 0.8) * Phi(1.3 - t) ** 4

    y = slr.propagate([N] * 5, lambda x: np.maximum(0.8 * x[:, 0], 1.3 + x[:, 1:].min(axis=1)))
    exact = 2.2 + integrate.quad(sf, 2.2, 9)[0] / sf(2.2)
    assert y.shortfall(1 - sf(2.2), rtol=0.01) == pytest.approx(exact, rel=0.01)


def test_the_shortfall_of_a_capped_loss_is_its_cap():
    y = slr.propagate([N, N], lambda a, b: np.minimum(a + b, 1))
    assert y.shortfall(0.95) == pytest.approx(1, rel=1e-9)


def test_a_shortfall_may_diverge_where_the_quantile_exists():
    with pytest.warns(slr.ConvergenceWarning, match="divergent"):
        assert math.isnan(slr.propagate(stats.cauchy()).shortfall(0.9))


def test_a_surrogate_does_not_answer_for_a_rare_jump():
    y = slr.propagate([N] * 3, lambda a, b, c: a + 20 * (b > 3.3))
    exact = Phi(3.3) * Phi(-1.5) + Phi(-3.3)
    assert y.sf(1.5, rtol=2e-3) == pytest.approx(exact, rel=2e-3)


def test_the_quantile_of_a_tail_that_lies_all_around():
    squares = slr.propagate([stats.norm()] * 3, lambda x: (x * x).sum(axis=1), rng=0)
    assert squares.isf(0.04, rtol=0.01) == pytest.approx(stats.chi2.isf(0.04, 3), rel=0.01)

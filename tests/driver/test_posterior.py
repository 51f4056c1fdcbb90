"""`log_likelihood=`, against conjugate posteriors."""

import math

import numpy as np
import pytest
from outcomes import assert_right
from scipy import special, stats

from slr_plugin import ConvergenceWarning, expect

NORMAL = stats.norm()


def observed(at, sd):
    return lambda x: stats.norm.logpdf(x, at, sd).reshape(len(x), -1).sum(axis=1)


def test_poisson_rates_under_gamma_priors():
    counts, exposure = np.array([3000, 120, 9000, 0]), 500

    def log_likelihood(x):
        return stats.poisson.logpmf(counts, exposure * x).sum(axis=1)

    exact, prior = (2 + counts) / (1 + exposure), [stats.gamma(2)] * 4
    result = assert_right(expect, prior, log_likelihood=log_likelihood, exact=exact, rtol=1e-5)
    assert (np.abs(result.estimate - exact) <= result.error).all()
    assert result.n_evals < 2**18
    evidence = stats.nbinom.logpmf(counts, 2, 1 / (1 + exposure)).sum()
    assert result.log_evidence == pytest.approx(evidence, abs=1e-4)


@pytest.mark.parametrize(("yes", "no"), [(3, 4), (300, 700), (0, 5000)])
def test_moments_of_a_beta_posterior(yes, no):
    def log_likelihood(p):
        return special.xlogy(yes, p) + no * np.log1p(-p)

    exact = [stats.beta(yes + 1, no + 1).moment(k) for k in (1, 2)]
    result = assert_right(
        expect, stats.uniform(), lambda p: p[:, None] ** [1, 2],
        log_likelihood=log_likelihood, exact=exact,
    )  # fmt: skip
    assert result.log_evidence == pytest.approx(special.betaln(yes + 1, no + 1), abs=1e-8)


def test_a_dirichlet_prior():
    counts, prior = np.array([300, 500, 200]), stats.dirichlet([1, 1, 1])
    exact = (counts + 1) / 1003
    assert_right(expect, prior, log_likelihood=lambda p: np.log(p) @ counts, exact=exact, rtol=1e-6)


@pytest.mark.parametrize(("prior", "rtol"), [(NORMAL, 1e-8), ([NORMAL] * 2, 1e-3)])
def test_a_posterior_tail_probability(prior, rtol):
    def g(x):
        return x.reshape(len(x), -1)[:, 0] > 1.02

    exact = stats.norm.sf(1.02, 1 / 1.0001, 0.01 / math.sqrt(1.0001))
    assert_right(expect, prior, g, log_likelihood=observed(1, 0.01), exact=exact, rtol=rtol)


@pytest.mark.parametrize("d", [1, 2])
def test_a_second_mode_counts_though_the_likelihood_underflows_between(d):
    def log_likelihood(x):
        return np.logaddexp(observed(1, 1e-3)(x) + math.log(3), observed(-1, 1e-3)(x))

    prior, exact = ([NORMAL] * d, np.full(d, 0.5)) if d > 1 else (NORMAL, 0.5)
    assert_right(expect, prior, log_likelihood=log_likelihood, exact=exact, rtol=1e-4)


def test_the_logarithm_of_a_posterior_mean_that_overflows():
    result = expect(
        NORMAL, lambda x: 2000 * x, log=True, log_likelihood=observed(1, 0.01), full_output=True
    )
    assert result.estimate == pytest.approx((2000 + 200) / 1.0001, abs=1e-8)
    assert result.log_evidence == pytest.approx(stats.norm.logpdf(1, 0, 1.0001**0.5), abs=1e-8)


def test_a_hard_evidence_leaves_evaluations_for_a_logarithmic_mean():
    def log_likelihood(x):
        return np.sign(np.sin(1e4 * x))

    options = {"log": True, "max_evals": 4000, "full_output": True}
    with pytest.warns(ConvergenceWarning, match="max_evals"):
        result = expect(NORMAL, lambda x: x, log_likelihood=log_likelihood, **options)
    assert abs(result.estimate - 0.5) <= result.error < 1
    assert result.n_evals <= 4000


def test_each_data_set_has_its_own_mean_and_evidence():
    def log_likelihood(x, y):
        return stats.norm.logpdf(y, x, 0.1)

    y = np.array([-30, 0.5, 2])
    result = assert_right(expect, NORMAL, log_likelihood=log_likelihood, args=(y,), exact=y / 1.01)
    np.testing.assert_allclose(result.log_evidence, stats.norm.logpdf(y, 0, 1.01**0.5), atol=1e-8)


def test_the_tolerance_is_for_the_ratio():
    """A mean of zero meets no relative tolerance, however well both integrals are known."""
    with pytest.warns(ConvergenceWarning, match="Pass atol"):
        expect(NORMAL, log_likelihood=observed(0, 0.01), rtol=1e-6)
    assert abs(expect(NORMAL, log_likelihood=observed(0, 0.01), atol=1e-12)) < 1e-12


def test_there_is_no_evidence_without_a_likelihood():
    assert expect(NORMAL, np.cos, log=True, full_output=True).log_evidence is None


@pytest.mark.parametrize("options", [{}, {"n": 16}, {"log": True}])
def test_a_likelihood_that_was_not_summed_is_refused(options):
    with pytest.raises(ValueError, match=r"returned shape \(2,\).*Sum it"):
        expect(NORMAL, np.cos, log_likelihood=lambda x: -((x[:, None] - [1, 2]) ** 2), **options)

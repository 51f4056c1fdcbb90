"""`max_evals` and `min_evals` in several variables."""

import math

import numpy as np
import pytest
from circuit import CIRCUIT, gauss_mean
from outcomes import assert_honest, assert_right
from scipy import integrate, special, stats

from slr_plugin import ConvergenceWarning, expect

NORMAL, UNIFORM = stats.norm(), stats.uniform()


@pytest.mark.parametrize("method", ["auto", "graded", "box"])
@pytest.mark.parametrize(("d", "budget"), [(2, 2**12), (12, 2**14), (5, 20_000)])
def test_a_run_that_cannot_converge_uses_its_budget(d, budget, method):
    options = {"rtol": 1e-12, "max_evals": budget, "method": method}
    with pytest.warns(ConvergenceWarning, match="max_evals"):
        result = expect(
            [NORMAL] * d, lambda x: np.abs(np.sin(3 * x)).sum(1), **options, full_output=True
        )
    assert 0.7 * budget <= result.n_evals <= budget


def test_a_nearly_constant_g_pays_for_no_survey():
    exact = (6 * math.expm1(1 / 6)) ** 6
    result = assert_right(
        expect, [UNIFORM] * 6, lambda x: np.exp(x.mean(1)), exact=exact, rtol=1e-3
    )
    assert result.n_evals <= 1500


@pytest.mark.parametrize("method", ["auto", "graded", "sparse", "sliced"])
@pytest.mark.parametrize("d", [2, 4])
def test_min_evals_meets_a_narrow_feature(d, method):
    half = 1e-3 ** (1 / d) / 2

    def g(x):
        return np.exp(x[:, 0]) + 50 * (np.abs(x - 0.37).max(axis=1) < half)

    options = {"rtol": 1e-2, "min_evals": 2**14, "method": method}
    result = assert_right(expect, [UNIFORM] * d, g, exact=math.e - 0.95, **options)
    assert result.n_evals >= 2**14


def test_a_constant_is_searched_before_it_is_believed():
    def g(x):
        return 1 + (np.abs(x - 0.5).max(axis=1) < 0.04)

    exact = 1 + (special.ndtr(0.54) - special.ndtr(0.46)) ** 2
    for seed in range(2):
        assert_right(expect, [NORMAL] * 2, g, exact=exact, rtol=3e-4, rng=seed)


def test_min_evals_above_max_evals_is_refused():
    with pytest.raises(ValueError, match="min_evals=5000 is above max_evals=1000"):
        expect([NORMAL] * 2, min_evals=5000, max_evals=1000)


@pytest.mark.parametrize("seed", range(4))
def test_a_step_that_is_cut_short_is_judged_by_its_own_estimate(seed):
    options = {"rtol": 1e-2, "method": "sliced", "max_evals": 2**15, "rng": seed}
    assert_honest(expect, [NORMAL] * 3, lambda x: np.exp(8 * x.sum(1)), exact=np.exp(96), **options)


def estimate_within(max_evals, dist, g, **options):
    with pytest.warns(ConvergenceWarning, match="max_evals"):
        result = expect(dist, g, max_evals=max_evals, full_output=True, **options)
    assert result.status == "not_converged" and result.n_evals <= max_evals
    return result.estimate


def test_a_tolerance_out_of_reach_ends_on_the_best_estimate_so_far():
    def g(x):
        return x.prod(axis=1) / x.sum(axis=1)

    found = estimate_within(1000, [stats.uniform(1)] * 6, g, rtol=1e-8, method="sparse")
    assert found == pytest.approx(gauss_mean(g, [(1, 2)] * 6), rel=3e-5)


def test_a_small_budget_goes_to_the_rule_that_makes_most_of_it():
    found = estimate_within(500, CIRCUIT.dist, CIRCUIT.g, rtol=1e-6)
    assert found == pytest.approx(CIRCUIT.exact, rel=2e-5)


def test_failures_that_only_probes_have_met_are_not_reported_as_zero():
    found = estimate_within(2000, [NORMAL] * 10, lambda x: x.sum(axis=1) > 5 * 10**0.5, rtol=0.1)
    assert found == pytest.approx(special.ndtr(-5), rel=0.7)


def test_a_box_whose_nodes_call_no_g_still_ends():
    found = estimate_within(2**14, [NORMAL] * 30, lambda x: 1 + x[:, 0] ** 2, method="box")
    assert math.isfinite(found)


@pytest.mark.parametrize("seed", range(2))
def test_a_rough_g_ends_no_worse_for_a_tolerance_out_of_reach(seed):
    def g(x):
        return np.abs(x[:, ::2] - x[:, 1::2]).max(axis=1)

    exact = integrate.quad(lambda t: 1 - special.erf(t / 2) ** 4, 0, 30)[0]
    options = {"max_evals": 2**15, "rng": seed}
    reached = assert_right(expect, [NORMAL] * 8, g, exact=exact, rtol=5e-3, **options)
    with pytest.warns(ConvergenceWarning, match="max_evals"):
        result = expect([NORMAL] * 8, g, rtol=1e-9, full_output=True, **options)
    assert abs(result.estimate - exact) <= result.error <= 5e-3 * reached.estimate

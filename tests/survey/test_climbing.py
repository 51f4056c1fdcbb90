import math

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import special

from slr_plugin._survey.peaks.climbing import climb, find_peak


def origin(d):
    return np.zeros((d, 1))


@settings(max_examples=25, deadline=None, derandomize=True)
@given(st.integers(1, 6), st.integers(-4, 4), st.integers(0, 999))
def test_a_normal_peak_of_any_width_and_slant_is_found_exactly(d, power, seed):
    rng = np.random.default_rng(seed)
    factor = 10.0**power * (np.tril(rng.normal(size=(d, d)), -1) + np.eye(d))
    centre, calls = rng.normal(size=(d, 1)), []

    def log_density(x):
        calls.append(x.shape[1])
        return 2000 - (np.linalg.solve(factor, x - centre) ** 2).sum(axis=0) / 2

    peak = find_peak(log_density, origin(d))
    assert peak.is_settled
    assert peak.distance(centre) < 1e-3
    np.testing.assert_allclose(np.linalg.solve(factor, peak.factor), np.eye(d), atol=1e-3)
    assert peak.log_mass == pytest.approx(2000 + d * math.log(10.0**power * math.tau**0.5))
    assert len(calls) < 30


def test_steps_shrink_until_the_density_no_longer_underflows():
    def log_density(x):
        logs = -((x - 1e-3) ** 2).sum(axis=0) / 2e-8
        return np.where(logs > -745, logs, -np.inf)

    peak = find_peak(log_density, np.array([[5.0, 0], [5, 0]]))
    np.testing.assert_allclose(peak.centre, 1e-3)
    np.testing.assert_allclose(peak.factor, 1e-4 * np.eye(2), atol=1e-9)


@pytest.mark.parametrize(
    "log_density",
    [
        lambda x: -np.abs(x - 30).sum(axis=0),
        lambda x: -((x - 30) ** 4).sum(axis=0),
        lambda x: -2 * np.log1p(((x - 30) ** 2).sum(axis=0)),
        lambda x: np.where((x < 30).all(axis=0), x.sum(axis=0), np.nan),
    ],
    ids=["kink", "flat top", "heavy tail", "edge"],
)
def test_peaks_that_are_not_quadratic_get_a_fair_width(log_density):
    peak = find_peak(log_density, origin(3))
    np.testing.assert_allclose(peak.centre, 30, atol=0.3)
    assert (np.abs(np.log(np.diag(peak.factor))) < 1.5).all()


@pytest.mark.parametrize("count", [1e3, 1e6, 1e9])
def test_a_step_that_overshoots_by_far_is_cut_back(count):
    with np.errstate(over="ignore"):
        peak = find_peak(lambda y: count * y[0] - np.exp(y[0]), origin(1))
    assert peak.is_settled
    assert peak.distance(np.log([[count]])) < 0.1


def test_no_mass_gives_no_peak_and_no_mode_an_unsettled_one():
    assert find_peak(lambda x: np.full(x.shape[1], -np.inf), origin(2)) is None
    assert not find_peak(lambda x: x.sum(axis=0), origin(2)).is_settled


def test_many_densities_are_climbed_in_the_same_calls():
    trials, calls = np.arange(100, 5000, 100), []

    def log_density(b, owner):
        calls.append(len(owner))
        return trials[owner] * (0.6 * special.log_expit(b[0]) + 0.4 * special.log_expit(-b[0]))

    peaks = climb(log_density, np.zeros((1, len(trials))), tolerance=1e-8)
    np.testing.assert_allclose([p.centre[0] for p in peaks], math.log(1.5), rtol=2e-3)
    np.testing.assert_allclose([p.factor[0, 0] for p in peaks], (0.24 * trials) ** -0.5, rtol=1e-3)
    assert len(calls) < 25

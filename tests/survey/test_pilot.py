"""What the pilot finds out about g in several variables."""

import numpy as np
import pytest
from engine_parts import normal_cell, task_for, unit_vector
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

from slr_plugin._rules.lattice.plain import run_pilot
from slr_plugin._survey.directions import find_jump, gradient, normal_of
from slr_plugin._survey.pilot import rare_events
from slr_plugin._survey.profiles import profile_along

pytestmark = pytest.mark.usefixtures("quiet_floats")

Q, phi = stats.norm.sf, stats.norm.pdf
seeds, dimensions = st.integers(0, 2**32), st.integers(2, 40)


def pilot_of(g, d, seed=0):
    return run_pilot(task_for(g, d, seed), normal_cell(d))[1]


@given(seeds, dimensions)
def test_the_gradient_of_a_ridge(seed, d):
    v = unit_vector(d, seed)
    np.testing.assert_allclose(gradient(lambda y: np.exp(v @ y)[:, None], 0 * v), v, atol=1e-5)


@given(seeds, dimensions)
def test_the_normal_of_a_jump(seed, d):
    v = unit_vector(d, seed)

    def f(y):
        return np.cos(y[:1].T) + 50 * (v @ y > 1)[:, None]

    jump = find_jump(f, 0 * v, 3 * v + unit_vector(d, seed + 1))
    assert v @ jump.point == pytest.approx(1, abs=1e-3)
    np.testing.assert_allclose(normal_of(f, jump), v, atol=1e-3)  # the three digits it promises


def test_a_steep_rise_is_no_jump():
    assert find_jump(lambda y: np.tanh(20 * y[:1].T), -np.ones(2), np.ones(2)) is None


@given(seeds, dimensions, st.floats(3.5, 4.5))
def test_a_rare_plane_is_found_in_any_direction(seed, d, distance):
    v = unit_vector(d, seed + 1)
    event = rare_events(pilot_of(lambda x: 1 + 1000 * (x @ v > distance), d, seed))[0]
    assert event.is_jump
    np.testing.assert_allclose(event.point, distance * v, atol=1e-2)
    assert event.mass[0] >= 0.99 * 1000 * Q(distance)


@given(seeds, st.integers(4, 20), st.integers(1, 4))
def test_a_rare_corner_is_located(seed, d, k):
    level = stats.norm.isf(1e-6 ** (1 / k))
    pilot = pilot_of(lambda x: x.mean(axis=1) + 1e6 * (x[:, :k] > level).all(axis=1), d, seed)
    assert any(event.is_jump and event.mass[0] >= 0.99 for event in rare_events(pilot))


def test_a_rare_strike_is_weighed():
    v = unit_vector(12, 1)
    event = rare_events(pilot_of(lambda x: 1 + 1000 * np.maximum(x @ v - 3.5, 0), 12))[0]
    assert event.mass[0] == pytest.approx(1000 * (phi(3.5) - 3.5 * Q(3.5)), rel=0.2)


def test_a_bounded_g_shows_no_event():
    assert rare_events(pilot_of(lambda x: np.cos(3 * x.sum(axis=1)), 5)) == ()


def test_probes_widen_until_g_is_not_zero():
    assert pilot_of(lambda x: x[:, 0] > 9, 3).heaviest[0] > 9


def test_the_profile_of_a_tilted_and_widened_normal():
    pilot = pilot_of(lambda x: np.exp(2 * x[:, 0] + 0.375 * x[:, 1] ** 2), 3)
    profile = profile_along(pilot.cell, pilot.evaluator, pilot.heaviest, np.eye(3), pilot.drop)
    np.testing.assert_allclose(profile.centre, [2, 0, 0], atol=0.1)
    np.testing.assert_allclose(profile.width, [1, 2, 1], rtol=0.1)


@pytest.mark.parametrize(("power", "diverges"), [(0.4, False), (0.6, True)])
def test_a_g_that_outgrows_the_density_off_the_axes(power, diverges):
    v = unit_vector(4, 1)
    pilot = pilot_of(lambda x: np.exp(power * (x @ v) ** 2 + (power - 0.5) * (x * x).sum(1)), 4)
    assert pilot.remainder.any_diverges == diverges

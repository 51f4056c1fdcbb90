"""What the pilot finds out about g in several variables."""

import numpy as np
import pytest
from engine_parts import normal_cell, task_for, unit_vector
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

from slr_plugin._rules.lattice.plain import run_pilot
from slr_plugin._survey.directions import find_jump, gradient, normal_of

pytestmark = pytest.mark.usefixtures("quiet_floats")

Q, phi = stats.norm.sf, stats.norm.pdf
seeds, dimensions = st.integers(0, 2**32), st.integers(2, 40)


def look_at(g, d, seed=0):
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
    np.testing.assert_allclose(normal_of(f, jump), v, atol=1e-4)


def test_a_steep_rise_is_no_jump():
    assert find_jump(lambda y: np.tanh(20 * y[:1].T), -np.ones(2), np.ones(2)) is None


@given(seeds, dimensions, st.floats(3.5, 4.5))
def test_a_rare_plane_is_found_in_any_direction(seed, d, distance):
    v = unit_vector(d, seed + 1)
    event = look_at(lambda x: 1 + 1000 * (x @ v > distance), d, seed).rare_events[0]
    assert event.is_jump
    np.testing.assert_allclose(event.point, distance * v, atol=1e-2)
    assert event.mass[0] >= 0.99 * 1000 * Q(distance)


def test_a_rare_strike_is_weighed():
    v = unit_vector(12, 1)
    event = look_at(lambda x: 1 + 1000 * np.maximum(x @ v - 3.5, 0), 12).rare_events[0]
    assert event.mass[0] == pytest.approx(1000 * (phi(3.5) - 3.5 * Q(3.5)), rel=0.2)


def test_a_bounded_g_shows_no_event():
    assert look_at(lambda x: np.cos(3 * x.sum(axis=1)), 5).rare_events == ()


def test_probes_widen_until_g_is_not_zero():
    assert look_at(lambda x: x[:, 0] > 9, 3).heaviest[0] > 9


def test_the_profile_of_a_tilted_and_widened_normal():
    profile = look_at(lambda x: np.exp(2 * x[:, 0] + 0.375 * x[:, 1] ** 2), 3).axes
    np.testing.assert_allclose(profile.centre, [2, 0, 0], atol=0.1)
    np.testing.assert_allclose(profile.width, [1, 2, 1], rtol=0.1)


@pytest.mark.parametrize(("power", "diverges"), [(0.4, False), (0.6, True)])
def test_a_g_that_outgrows_the_density_off_the_axes(power, diverges):
    v = unit_vector(4, 1)
    pilot = look_at(lambda x: np.exp(power * (x @ v) ** 2 + (power - 0.5) * (x * x).sum(1)), 4)
    assert pilot.remainder.any_diverges == diverges

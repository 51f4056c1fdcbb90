"""The parts of the line rule: panels, the finder of breaks, and lines under a normal density."""

import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import special, stats

from slr_plugin._measures.univariate.peak import find_peaks
from slr_plugin._rules.line.mesh import Mesh
from slr_plugin._rules.line.normal import integrate_lines, normal_mass, scan_nodes
from slr_plugin._rules.line.panels import Panels, nodes, weights

pytestmark = pytest.mark.usefixtures("quiet_floats")
Phi, phi = special.ndtr, stats.norm.pdf


@pytest.mark.parametrize("degree", [2, 4, 16, 128])
def test_a_panel_is_exact_up_to_its_degree_and_keeps_its_nodes(degree):
    powers = np.arange(degree + 1)
    means = nodes(degree) ** powers[:, None] @ weights(degree)
    np.testing.assert_allclose(means, 1 / (powers + 1), rtol=1e-13)
    np.testing.assert_array_equal(nodes(2 * degree)[::2], nodes(degree))


@given(st.floats(0.01, 0.8), st.floats(0.1, 0.19), st.sampled_from([16, 32, 128]))
def test_the_error_of_a_panel_bounds_a_jump_a_kink_and_a_window(at, width, degree):
    def f(_, t):
        return np.array([t > at, np.abs(t - at), (at < t) & (t < at + width)], float)

    row = np.zeros(1, int)
    mesh = Mesh(f, row, 1)
    mesh.replace(None, [Panels(row, np.zeros(1), np.ones(1), np.full((3, 1, degree + 1), np.nan))])
    exact = [1 - at, (at**2 + (1 - at) ** 2) / 2, width]
    assert (np.abs(mesh.totals.value[:, 0] - exact) < mesh.totals.error[:, 0]).all()


def test_peaks_of_any_width_are_measured_together():
    width, grid = np.geomspace(1e-9, 1, 10)[:, None], np.tile(np.linspace(-5, 5, 21), (10, 1))
    centre, found = find_peaks(lambda t, rows: -0.5 * ((t - 0.123) / width[rows]) ** 2, grid)
    assert (abs(centre - 0.123) < width).all()
    assert ((width <= found) & (found < 2 * width)).all()


def along(f, count, tolerance, **options):
    """Integrate f(line, t) on so many lines, from -8 to 8. Also returns the size of each call."""
    rng, ends, calls = np.random.default_rng(0), np.full(count, 8.0), []

    def counted(line, t):
        calls.append(len(t))
        return 1.0 * f(line, t)[:, None]

    t = scan_nodes(-ends, ends, 13, 0, rng)
    return integrate_lines(counted, t, np.array([tolerance]), rng, **options), calls


def test_normal_mass_keeps_its_digits_in_both_tails():
    masses = normal_mass(np.array([-21.0, 20]), np.array([-20.0, 21]))
    np.testing.assert_allclose(masses, Phi(-20) - Phi(-21), rtol=1e-13)


@given(st.floats(-3, 3), st.sampled_from([0, 1]))
def test_a_jump_or_a_kink_is_bracketed(place, order):
    cuts = along(lambda _, t: t / 3 + (t > place) * (t - place) ** order, 1, 1e-12)[0].cuts
    width = np.abs(cuts.t - place).max(axis=0).min()
    assert phi(place) * width ** (order + 1) < 2e-12


@pytest.mark.parametrize(
    ("f", "exact"),
    [
        (lambda a, t: t > a, lambda a: Phi(-a)),
        (lambda a, t: np.abs(t - a) < 1, lambda a: Phi(a + 1) - Phi(a - 1)),
        (lambda a, t: np.abs(t - a), lambda a: 2 * phi(a) + a * (2 * Phi(a) - 1)),
        (lambda a, t: np.cos(a * t), lambda a: np.exp(-a * a / 2)),
        (
            lambda a, t: np.maximum(np.exp(t) - np.exp(a), 0),
            lambda a: math.exp(0.5) * Phi(1 - a) - np.exp(a) * Phi(-a),
        ),
    ],
    ids=["jump", "two jumps", "kink", "no break", "payoff"],
)
def test_each_line_is_integrated_within_its_error(f, exact):
    a = np.linspace(-2, 2, 41)
    found, _ = along(lambda line, t: f(a[line], t), len(a), 1e-9)
    miss = np.abs(found.value[:, 0] - exact(a))
    assert miss.max() < 2e-8
    assert (miss <= found.error[:, 0] + 1e-11).mean() > 0.95


def test_a_kink_is_found_where_its_sides_cross():
    strikes = np.linspace(0.8, 1.3, 200)
    _, calls = along(lambda line, t: np.maximum(np.exp(t / 5) - strikes[line], 0), 200, 1e-7)
    # Bisection alone takes 12 rounds.
    assert len(calls) <= 10
    assert sum(calls) < 40 * 200


def test_a_few_lines_take_few_rounds():
    assert len(along(lambda _, t: t > 0.3, 1, 1e-9)[1]) <= 13


def test_a_band_that_most_scans_step_over_leaves_no_bias():
    values = along(lambda _, t: np.abs(t - 0.5) < 0.05, 20_000, 1e-6)[0].value
    assert np.median(values) == 0
    assert abs(values.mean() - (Phi(0.55) - Phi(0.45))) < 4 * stats.sem(values, axis=None)


@pytest.mark.parametrize("is_outer", [False, True])
def test_a_smooth_bump_that_the_scan_has_seen_is_not_dropped(is_outer):
    rng, ends, centres = np.random.default_rng(0), np.full(40, 8.0), np.linspace(-2, 2, 40)

    def f(line, t):
        return 1 + phi(t, centres[line], 0.1)[:, None]

    t = scan_nodes(-ends, ends, 100, 0, rng)
    found = integrate_lines(f, t, np.array([1e-4]), rng, is_outer)
    np.testing.assert_allclose(found.value[:, 0], 1 + phi(centres, 0, 1.01**0.5), atol=1e-3)


def test_square_roots_at_both_ends_take_few_values():
    found, calls = along(lambda _, t: np.sqrt(np.maximum(4 - t * t, 0)), 1, 1e-10, is_outer=True)
    exact = math.sqrt(2 * math.pi) * (special.ive(0, 1) + special.ive(1, 1))
    assert found.value[0, 0] == pytest.approx(exact, abs=1e-9)
    assert sum(calls) < 300


def test_a_smooth_line_is_not_taken_as_one_panel():
    _, calls = along(lambda _, t: np.log1p(np.exp(2 * t)), 1, 1e-9, is_outer=True)
    assert sum(calls) < 200

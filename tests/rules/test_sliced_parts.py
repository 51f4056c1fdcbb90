"""The parts of the sliced rule: integrals along lines, chains, and the placement of lines."""

import math

import numpy as np
import pytest
from engine_parts import normal_cell, task_for
from hypothesis import given
from hypothesis import strategies as st
from scipy import special, stats

from slr_plugin._rules.lattice.plain import run_pilot
from slr_plugin._rules.sliced.boundary import nearest_point, tangent_between
from slr_plugin._rules.sliced.breaks import locate, normal_mass, suspects
from slr_plugin._rules.sliced.chains import Chains, have_mixed, unit
from slr_plugin._rules.sliced.lines import integrate_lines, scan_nodes
from slr_plugin._rules.sliced.pieces import Pieces, nodes
from slr_plugin._rules.sliced.placement import Lines, Placement
from slr_plugin._rules.sliced.regions import Region
from slr_plugin._rules.sliced.search import Search
from slr_plugin._rules.sliced.slicer import Slicer
from slr_plugin._rules.sliced.unmet import unmet_by_lines
from slr_plugin._scaling import Graded
from slr_plugin._survey.rare_events import RareEvent

Phi, phi = special.ndtr, stats.norm.pdf


def along(f, count, tolerance, seed=0, **options):
    """Integrate f(line, t) on so many lines, from -8 to 8."""
    rng, ends = np.random.default_rng(seed), np.full(count, 8.0)
    t = scan_nodes(-ends, ends, 13, 0, rng)
    return integrate_lines(
        lambda line, t: 1.0 * f(line, t)[:, None], t, np.array([tolerance]), rng, **options
    )


def placed(direction):
    return Placement.of(Region(unit(np.array(direction, float)), 0, np.zeros((len(direction), 0))))


def lines_from(placement, beyond, count=4096):
    """The lines of a plain placement, for the set t > beyond(z)."""
    z = np.random.default_rng(0).standard_normal((len(placement.width), count))
    t = beyond(z)
    return Lines(z, np.ones(count), Phi(-t), phi(t) / Phi(-t))


def test_normal_mass_keeps_its_digits_in_both_tails():
    masses = normal_mass(np.array([-21.0, 20]), np.array([-20.0, 21]))
    np.testing.assert_allclose(masses, Phi(-20) - Phi(-21), rtol=1e-13)


@given(st.floats(-3, 3), st.sampled_from([0, 1]))
def test_a_jump_or_a_kink_is_bracketed(place, order):
    def f(_, t):
        return (t / 3 + (t > place) * (t - place) ** order)[:, None]

    t, tolerance = np.linspace(-6.1, 6, 11)[None], np.array([1e-12])
    found = locate(f, np.arange(1), suspects(t, f(0, t[0])[None], tolerance), tolerance)
    width = np.abs(found.t - place).max(axis=0).min()
    assert phi(place) * width ** (order + 1) < 2 * tolerance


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
    found = along(lambda line, t: f(a[line], t), len(a), 1e-9)
    miss = np.abs(found.value[:, 0] - exact(a))
    assert miss.max() < 2e-8
    assert (miss <= found.error[:, 0] + 1e-11).mean() > 0.95


def test_a_band_that_most_scans_step_over_leaves_no_bias():
    values = along(lambda _, t: np.abs(t - 0.5) < 0.05, 20_000, 1e-6).value
    assert np.median(values) == 0
    assert abs(values.mean() - (Phi(0.55) - Phi(0.45))) < 4 * stats.sem(values, axis=None)


def test_square_roots_at_both_ends_take_few_values():
    calls = []

    def f(_, t):
        calls.append(len(t))
        return np.sqrt(np.maximum(4 - t * t, 0))

    exact = math.sqrt(2 * math.pi) * (special.ive(0, 1) + special.ive(1, 1))
    assert along(f, 1, 1e-10, is_outer=True).value[0, 0] == pytest.approx(exact, abs=1e-9)
    assert sum(calls) < 300


@given(st.floats(-6, 5), st.floats(0.01, 4), st.booleans())
def test_the_weights_of_a_piece_give_its_first_two_moments(lower, length, is_warped):
    ends = np.array([[lower], [lower + length]])
    piece = Pieces(np.arange(1), ends, np.zeros((2, 1, 1)), np.array([is_warped]))
    weights = piece.weights(8) * piece.fading(nodes(8))
    assert weights.sum() == pytest.approx(piece.mass[0, 0], rel=1e-9)
    mean = (weights * piece.place(nodes(8))).sum() / weights.sum()
    assert mean == pytest.approx(piece.mean[0], abs=1e-9)


def test_chains_come_in_from_afar_and_sample_the_region():
    start = np.array([7.0, 5, -5])
    y = Chains(lambda y: y[0] > 4, start, np.random.default_rng(0)).run(300)
    np.testing.assert_allclose(y.mean(axis=1), [phi(4) / Phi(-4), 0, 0], atol=0.2)
    np.testing.assert_allclose(y[1:].std(axis=1), 1, atol=0.15)
    assert have_mixed(y).all()


def test_a_random_walk_has_not_mixed():
    walks = np.random.default_rng(0).standard_normal((1, 24, 200)).cumsum(axis=1)
    assert not have_mixed(walks.reshape(1, -1)).any()


@given(st.lists(st.integers(-5, 5), min_size=2, max_size=6).filter(any))
def test_a_frame_is_orthonormal_and_begins_with_its_direction(direction):
    frame = placed(direction).frame
    np.testing.assert_allclose(frame.T @ frame, np.eye(len(frame)), atol=1e-14)
    np.testing.assert_allclose(frame[:, 0] * np.linalg.norm(direction), direction, atol=1e-14)


def test_lines_turn_onto_a_plane_break_and_onto_no_other():
    placement, z = placed([1, 0, 0]), np.random.default_rng(0).standard_normal((2, 30))
    turned = placement.across_break(z, 2 - z[0] / 2)
    np.testing.assert_allclose(turned.frame[:, 0], unit(np.array([2.0, 1, 0])), atol=1e-12)
    assert placement.across_break(z, 2 + z[0] ** 2) is None


def test_a_fit_finds_the_direction_and_the_one_narrow_axis():
    placement = placed([1, 0, 0, 0])
    fitted = placement.fitted(lines_from(placement, lambda z: 3 - 0.2 * z[0] + 0.3 * z[2] ** 2))
    np.testing.assert_allclose(fitted.frame[:, 0], unit(np.array([1, 0.2, 0, 0])), atol=0.03)
    assert fitted.leading == 1
    assert abs(fitted.frame[3, 1]) > 0.99
    # The mass falls like exp(-3.3·0.3·z²), on top of the density.
    np.testing.assert_allclose(fitted.width, [(1 + 2 * 3.3 * 0.3) ** -0.5, 1, 1], atol=0.08)


def test_lines_spread_towards_a_flank():
    flank = np.array([2.0, 0, 4])
    beside = Region(unit(flank), 0, flank[:, None])
    placement = Placement.of(Region(np.eye(3)[0], 3, np.zeros((3, 0)), flanks=[beside]))
    np.testing.assert_allclose(placement.width, [math.sqrt(2), 1])
    assert abs(placement.frame[2, 1]) == pytest.approx(1)


def nearest_from(start, is_inside):
    return nearest_point(is_inside, start, tangent_between(is_inside, 0 * start, start))


def test_cutting_planes_find_the_tip_of_a_corner(quiet_floats):
    point = nearest_from(np.array([4.0, 9, 5, -7, 6]), lambda y: (y[:3] > 3).all(axis=0))
    np.testing.assert_allclose(point, [3.1, 3.1, 3.1, 0, 0], atol=0.01)


def test_cutting_planes_leave_a_point_of_a_thin_band_where_it_is(quiet_floats):
    start = np.array([2.0, 5, -4])
    assert nearest_from(start, lambda y: np.abs(y[0] - 2) < 0.01) is start


@pytest.mark.parametrize(("modes", "has_strays"), [(1, False), (6, True)])
def test_a_flank_gets_lines_if_it_would_fall_to_another_mode(quiet_floats, modes, has_strays):
    def g(y):  # some pair of exponential variables has a large sum
        return (-special.log_ndtr(-y[:, : 2 * modes]).reshape(-1, modes, 2).sum(2) > 14).any(1)

    task = task_for(g, 12)
    regions = list(Search(task, run_pilot(task, normal_cell(12))[1], 2**14))
    flanks = [id(flank) for region in regions for flank in region.flanks]
    assert flanks
    assert any(id(region) in flanks for region in regions) == has_strays


@pytest.mark.parametrize("stretch", [1.2, 2, 3])
def test_an_unmet_jump_counts_with_the_weight_of_a_line_that_just_meets_it(quiet_floats, stretch):
    jump = RareEvent(np.eye(3)[1], np.array([4.0]), np.ones((1, 1)), True)
    placement, nothing = Placement(np.eye(3), np.zeros(2), np.ones(2)), np.zeros((0, 3))
    slicer = Slicer(None, None, placement, nothing, np.zeros(0), nothing.T, events=(jump,))
    height = unmet_by_lines(slicer, Graded(np.zeros(2), np.ones(2), stretch, 1)).height
    assert height[0, 0] == pytest.approx(phi(4) / phi(4, scale=stretch), rel=0.3)

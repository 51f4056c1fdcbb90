"""The parts that the rules on one line and on many lines share, and the crowding of nodes."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from slr_plugin._measures.univariate.peak import find_peaks
from slr_plugin._rules.line.crowding import Crowding
from slr_plugin._rules.line.locate import locate
from slr_plugin._rules.line.roughness import Roughness, high_pass

STEP = 1 / 32
GRID = np.arange(-9, 9, STEP)


def roughness_of(terms):
    roughness = Roughness()
    roughness.add(terms[None, None], True)
    return roughness


@given(st.floats(-3, 3), st.floats(0, 1))
def test_roughness_bounds_the_error_at_breaks(at, shift):
    x = GRID + STEP * shift - at
    normal = np.exp(-x * x / 2)
    for values, exact in (
        (normal * (x > 0), np.sqrt(np.pi / 2)),
        (normal * np.abs(x), 2),
        # These two jumps may cancel in every shifted copy.
        (1.0 * (np.abs(x) < 0.5), 1),
    ):
        error = abs(STEP * values.sum() - exact)
        assert error <= roughness_of(STEP * values).likely_error < 10 * STEP


def test_roughness_vanishes_for_a_smooth_function():
    assert roughness_of(STEP * np.exp(-GRID * GRID / 2) * np.cos(3 * GRID)).bound < 1e-14


def test_noise_is_judged_by_its_standard_error():
    roughness = roughness_of(np.random.default_rng(0).normal(size=10_000))
    assert roughness.likely_error / 100 == pytest.approx(4, rel=0.1)
    assert roughness.bound > 40 * roughness.likely_error


@given(st.integers(1, 299))
def test_blocks_make_no_difference(cut):
    terms = np.random.default_rng(cut).normal(size=(2, 1, 300))
    roughness = Roughness()
    parts = roughness.add(terms[..., :cut], False), roughness.add(terms[..., cut:], True)
    np.testing.assert_allclose(np.concatenate(parts, axis=2), high_pass(terms), atol=1e-15)


@pytest.mark.parametrize(
    ("shape", "within"),
    [(np.sign, 1e-15), (np.abs, 1e-12), (lambda x: np.abs(x) ** -0.5, 1e-15), (np.cbrt, 1e-15)],
)
def test_breaks_are_located_in_all_brackets_at_once(shape, within):
    at = np.append(np.random.default_rng(1).uniform(-1, 1, 20), [0, 0.25])
    with np.errstate(all="ignore"):
        found = locate(
            lambda x, rows: (np.cos(x) + shape(x - at[rows, None]))[None], at - 0.03, at + 0.07
        )
    np.testing.assert_allclose(found, at, rtol=0, atol=within)
    assert found[-2:].tolist() == [0, 0.25]


def test_a_smooth_function_has_no_break():
    lower = np.linspace(-1, 1, 9)
    assert np.isnan(locate(lambda x, rows: np.exp(30 * x)[None], lower, lower + 0.1)).all()


def test_peaks_of_any_width_are_found():
    width, grid = np.geomspace(1e-9, 1, 10)[:, None], np.tile(np.linspace(-5, 5, 21), (10, 1))
    centre, found = find_peaks(lambda t, rows: -0.5 * ((t - 0.123) / width[rows]) ** 2, grid)
    assert (abs(centre - 0.123) < width).all()
    assert ((width <= found) & (found < 2 * width)).all()


@given(st.floats(0, 1), st.floats(0.012, 0.5), st.floats(0, 0.99))
def test_crowding_is_a_change_of_variables(centre, width, share):
    crowding, u = Crowding(centre, width, share), np.linspace(0, 1, 101)
    v, stretch = crowding.place(u)
    np.testing.assert_allclose(crowding.nodes_below(v)[0], u, atol=1e-13)
    slope = (crowding.place(u + 1e-8)[0] - crowding.place(u - 1e-8)[0]) / 2e-8
    np.testing.assert_allclose(stretch, slope, rtol=1e-4)

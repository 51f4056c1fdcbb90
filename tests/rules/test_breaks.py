"""Jumps, kinks and poles of g in one variable are found without being declared."""

import math

import numpy as np
import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st
from outcomes import assert_divergent, assert_right
from scipy import special, stats

from slr_plugin import expect, integrate

NORMAL, UNIFORM, Q, phi = stats.norm(), stats.uniform(-1, 3), stats.norm.sf, stats.norm.pdf
places = st.floats(-0.9, 1.9).filter(lambda k: k == 0 or abs(k) > 1e-6)

KINDS = {
    "jump": lambda k: (NORMAL, lambda x: x > k, Q(k)),
    "far jump": lambda k: (NORMAL, lambda x: x - 7 > k, Q(k + 7)),
    "call": lambda k: (NORMAL, lambda x: np.maximum(x - k, 0), phi(k) - k * Q(k)),
    "two jumps": lambda k: (NORMAL, lambda x: abs(x - k) < 0.5, Q(k - 0.5) - Q(k + 0.5)),
    "pole": lambda k: (
        UNIFORM,
        lambda x: abs(x - k) ** -0.5,
        ((1 + k) ** 0.5 + (2 - k) ** 0.5) / 1.5,
    ),
    "tiny, then one": lambda k: (
        UNIFORM,
        lambda x: np.where(x < k, (k - x) ** 2, 1),
        ((1 + k) ** 3 / 3 + 2 - k) / 3,
    ),
}


@pytest.mark.parametrize("kind", KINDS)
@settings(max_examples=6)
@given(k=places)
@example(k=0.0)
def test_a_break_anywhere_is_found_cheaply(kind, k):
    dist, g, exact = KINDS[kind](k)
    assert assert_right(expect, dist, g, exact=exact, rtol=1e-10).n_evals < 20_000


def test_many_breaks():
    assert_right(expect, stats.expon(scale=2), np.floor, exact=1 / math.expm1(0.5))
    strikes = np.linspace(-1, 2, 20)
    exact = phi(strikes) - strikes * Q(strikes)
    assert_right(expect, NORMAL, lambda x: np.maximum(x[:, None] - strikes, 0), exact=exact)


def test_a_scalar_g_is_not_called_on_its_pole():
    exact = math.log(4) / 3 - 1
    assert_right(expect, UNIFORM, lambda x: math.log(abs(x - 1)), exact=exact)


@settings(max_examples=10)
@given(places)
def test_a_pole_without_an_integral(k):
    assert_divergent(expect, NORMAL, lambda x: 1 / (x - k))


@pytest.mark.parametrize("floats", [-40, -2, 1, 3, 100])
def test_a_declared_jump_may_be_a_few_floats_off(floats):
    def g(x):
        return np.where(x < 0.4, (0.4 - x) ** 2, 1)

    exact = (1.4**3 / 3 + 1.6) / 3
    assert_right(expect, UNIFORM, g, points=[0.4 + floats * math.ulp(0.4)], exact=exact)


def test_breaks_over_plain_volume_keep_a_distant_peak():
    assert_right(integrate, lambda x: np.exp(-abs(x - 0.7)) + phi(x, 40), 1, exact=3)


def lorentzians(centres, width):
    exact = sum(math.atan((2 - at) / width) - math.atan((1 - at) / width) for at in centres)
    return lambda x: sum(width / ((x - at) ** 2 + width**2) for at in centres), exact


@settings(max_examples=10)
@given(st.lists(st.floats(1, 2), min_size=1, max_size=4), st.floats(-6, -3))
def test_narrow_peaks_are_refined_where_they_are(centres, log_width):
    f, exact = lorentzians(centres, 10**log_width)
    assert assert_right(integrate, f, 1, lb=1, ub=2, exact=exact, rtol=1e-9).n_evals < 5000


def test_a_steep_edge():
    def occupied(e):
        return np.sqrt(e) * special.expit((1 - e) / 1e-4)

    exact = 2 / 3 * (1 + (math.pi * 1e-4) ** 2 / 8)  # by Sommerfeld's expansion
    assert assert_right(integrate, occupied, 1, lb=0, exact=exact, rtol=1e-9).n_evals < 2500


@pytest.mark.parametrize(("knots", "most_calls"), [(20, 60), (900, 400), (1000, 400)])
def test_an_interpolated_table(knots, most_calls):
    x, y, calls = np.linspace(0, 1, knots), 1 + np.random.default_rng(0).random(knots), []

    def f(t):
        calls.append(1)
        return np.interp(t, x, y)

    options = {"lb": 0, "ub": 1, "rtol": 1e-9, "max_evals": 2**18, "vectorized": True}
    assert assert_right(integrate, f, 1, exact=np.trapezoid(y, x), **options).n_evals < 150 * knots
    assert len(calls) < most_calls


@pytest.mark.parametrize("place", np.linspace(0.6, 0.7, 6))
def test_one_narrow_peak_makes_the_rule_follow_the_faint_foot_of_another(place):
    """Kahaner's three peaks, as narrow as Gander and Gautschi made them."""
    peaks = [(20, 0.2), (400, 0.4), (8000, place)]

    def f(x):
        return sum(1 / np.cosh(k * (x - at)) for k, at in peaks)

    exact = sum(
        2 / k * (math.atan(math.tanh(k * (1 - at) / 2)) + math.atan(math.tanh(k * at / 2)))
        for k, at in peaks
    )
    assert_right(integrate, f, 1, lb=0, ub=1, exact=exact, rtol=1e-3)


def test_a_pole_between_two_floats():
    options = {"lb": 0, "ub": math.pi, "exact": special.beta(0.25, 0.5), "rtol": 1e-9}
    assert_right(integrate, lambda x: np.abs(np.cos(x)) ** -0.5, 1, **options)


def test_a_cut_at_a_pole_keeps_a_narrow_peak_that_a_node_has_met():
    at, peak = 0.7842682, 0.0524647
    options = {"lb": 0, "ub": 1, "exact": 2 * at**0.5 + 2 * (1 - at) ** 0.5 + 1, "rtol": 1e-6}
    assert_right(integrate, lambda x: abs(x - at) ** -0.5 + phi(x, peak, 1e-4), 1, **options)


def test_poles_at_a_loose_tolerance():
    for seed in range(40):
        at, share = np.random.default_rng([5, seed]).random(2)
        power = 1 - share / 2
        options = {
            "exact": (at**power + (1 - at) ** power) / power,
            "rtol": 0.03,
            "args": (at, power),
        }
        assert_right(integrate, lambda x, at, p: abs(x - at) ** (p - 1), 1, lb=0, ub=1, **options)


def test_a_jump_far_from_zero_is_followed_to_the_last_float():
    assert_right(expect, stats.norm(1e6), lambda x: x > 1e6 + 1, exact=Q(1), rtol=1e-9)


def test_a_tighter_tolerance_comes_back_to_the_same_points():
    def points(rtol):
        seen = set()

        def g(x):
            seen.update(x.tolist())
            return np.cos(9 * x) + (x > 0.3)

        expect(NORMAL, g, rtol=rtol, vectorized=True)
        return seen

    loose, tight = points(1e-4), points(1e-9)
    assert len(loose & tight) > 0.8 * len(loose)

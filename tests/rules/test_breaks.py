"""Jumps, kinks and poles of g in one variable are found without being declared."""

import math

import numpy as np
import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st
from outcomes import assert_divergent, assert_right
from scipy import stats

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

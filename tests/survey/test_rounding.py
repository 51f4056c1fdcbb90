"""A g that loses its digits towards an end is continued from where it was sound."""

import math

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from outcomes import assert_honest, assert_right
from scipy import special, stats

from slr_plugin import ConvergenceWarning, expect, integrate

PI, INF = math.pi, math.inf


def stable(x):
    return (1 - np.exp(-x)) / x**1.9


def lomax(x, shape):
    return 1 - (1 - (1 + x) ** -shape)


SOLVED = {
    "mean life": (stats.fisk(1.5).sf, INF, PI / 1.5 / math.sin(PI / 1.5), 1e-9),
    "one minus cdf": (lambda x: lomax(x, 1.05), INF, 20, 1e-4),
    "large scale": (lambda x: lomax(x / 1e5, 1.2), INF, 5e5, 1e-5),
    "stable exponent": (stable, INF, -special.gamma(-0.9), 1e-5),
    "pendulum": (
        lambda t: 1 / np.sqrt(np.cos(t) - np.cos(1)),
        1,
        2**0.5 * special.ellipk(math.sin(0.5) ** 2),
        1e-9,
    ),
    "Bose gas": (
        lambda x: np.sqrt(x) / (np.exp(x) - 1),
        INF,
        special.gamma(1.5) * special.zeta(1.5),
        1e-9,
    ),
    "remainder of exp": (
        lambda x: (np.exp(x) - 1 - x) / x**2,
        1,
        sum(1 / math.factorial(k + 2) / (k + 1) for k in range(20)),
        1e-6,
    ),
    "root of tangent": (lambda x: np.sqrt(np.tan(x)), PI / 2, PI / 2**0.5, 1e-9),
    # These are real, and must be taken at their word.
    "cut-off": (lambda x: (1 + x) ** -1.05 * (x < 1e12), INF, 20 * (1 - 1e12**-0.05), 1e-9),
    "cut-off in faint noise": (
        lambda x: lomax(x, 1.05) * (x < 1e6),
        INF,
        20 * (1 - (1 + 1e6) ** -0.05),
        1e-9,
    ),
    "cut-off in single precision": (
        lambda x: ((1 + x) ** -1.05).astype("f4") * (x < 1e9),
        INF,
        20 * (1 - 1e9**-0.05),
        1e-6,
    ),
    "softened pole": (lambda x: 1 / (x + 1e-20), 1, math.log(1e20), 1e-9),
    "peak beyond the noise": (lambda x: lomax(x, 2) + stats.norm.pdf(x, 1e7, 1e6), INF, 2, 1e-5),
}


@pytest.mark.parametrize("case", SOLVED)
def test_rounding_is_told_from_what_is_real(case):
    f, ub, exact, rtol = SOLVED[case]
    assert assert_right(integrate, f, 1, lb=0, ub=ub, exact=exact, rtol=rtol).n_evals < 5000


def test_a_table_that_gets_coarser_towards_an_end_is_no_rounding():
    x = np.linspace(0, 1, 300)
    options = {"lb": 0, "ub": 1, "exact": np.trapezoid(np.sqrt(x), x), "rtol": 1e-9}
    assert_right(integrate, lambda t: np.interp(t, x, np.sqrt(x)), 1, **options)


@settings(max_examples=15)
@given(st.floats(1.02, 6), st.floats(0, 0.98), st.floats(-3, 3), st.sampled_from([1e-3, 1e-9]))
def test_moments_by_one_minus_cdf(shape, share, log_scale, rtol):
    k, scale = 1 + share * (shape - 1.02), 10**log_scale

    def f(x):
        return x ** (k - 1) * lomax(x / scale, shape)

    assert_honest(integrate, f, 1, lb=0, exact=scale**k * special.beta(k, shape - k), rtol=rtol)


@pytest.mark.parametrize("rtol", [0.1, 1e-6])
def test_a_tail_that_only_rounding_ends_is_not_claimed(rtol):
    with pytest.warns(ConvergenceWarning):
        integrate(lambda x: 1 - stats.cauchy.cdf(x), 1, lb=0, rtol=rtol)


def test_the_warning_names_the_cause():
    with pytest.warns(ConvergenceWarning, match="loses its digits"):
        result = integrate(lambda x: lomax(x, 1.05), 1, lb=0, full_output=True)
    assert abs(result.estimate - 20) < result.error < 1e-2


def test_elements_that_lose_their_digits():
    shapes = np.linspace(1.1, 3, 9)
    assert_right(integrate, lomax, 1, lb=0, args=(shapes,), exact=1 / (shapes - 1), rtol=1e-4)


def test_a_peak_that_leans_on_an_end_where_one_output_rounds():
    def f(x):
        return stats.norm.pdf(x, 1, 1e-3)[:, None] * np.column_stack([np.ones(len(x)), 1 - x])

    exact = [0.5, 1e-3 / math.sqrt(2 * PI)]
    assert_right(integrate, f, 1, lb=-1, ub=1, exact=exact, rtol=1e-6)


def test_several_variables():
    options = {"rtol": 1e-2, "max_evals": 2**15}

    def tail(x):
        return lomax(x[:, 0], 1.1) * np.exp(-x[:, 1])

    assert_honest(integrate, tail, 2, lb=0, exact=10, **options)
    cut = 10 * (1 - 1e6**-0.1)
    assert_right(integrate, lambda x: tail(x) * (x[:, 0] < 1e6), 2, lb=0, exact=cut, **options)
    exact = sum((-1) ** (k + 1) / math.factorial(k) / (k - 0.9) for k in range(1, 20))
    dist = [stats.uniform(), stats.expon()]
    assert_honest(expect, dist, lambda x: stable(x[:, 0]) * x[:, 1], exact=exact, **options)


@pytest.mark.parametrize("power", [0.25, 0.5])
def test_inf_from_rounding_beside_a_limit_is_no_error_in_two_variables(power):
    def bose(x, y):
        return (x * y) ** power / ((np.exp(x) - 1) * (np.exp(y) - 1))

    exact = (special.gamma(1 + power) * special.zeta(1 + power)) ** 2
    assert_honest(integrate, bose, 2, lb=0, exact=exact, rtol=1e-6)

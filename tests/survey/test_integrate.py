import math

import numpy as np
import pytest
from outcomes import assert_honest, assert_right
from scipy import stats

from slr_plugin import ExponentialDecay, PolynomialDecay, integrate

RIDGE = np.linalg.inv([[1, 0.99], [0.99, 1]])


def squares(x):
    return (x * x).sum(axis=-1)


def bump(x):
    return np.exp(-((x - 800) ** 2) / 2)


CASES = {
    "Lorentzian": (lambda x: 1 / (1 + x * x), 1, math.pi, 1e-12),
    "scalar Gaussian": (lambda x: math.exp(-x * x), 1, math.sqrt(math.pi), 1e-12),
    "wide": (lambda x: np.exp(-((x / 1e4) ** 2)), 1, 1e4 * math.sqrt(math.pi), 1e-10),
    "slow tail": (lambda x: (1 + x * x) ** -0.55, 1, 21.353449332480047, 1e-8),
    "wide in two": (lambda x: np.exp(-squares(x) / 2e6), 2, 2e6 * math.pi, 1e-8),
    "off centre": (lambda x: np.exp(-squares(x - [5, -9])), 2, math.pi, 1e-8),
    "ridge": (lambda x: np.exp(-(x @ RIDGE * x).sum(axis=1)), 2, math.pi * 0.0199**0.5, 1e-8),
    "Lorentzians": (lambda x: 1 / (1 + x * x).prod(axis=1), 2, math.pi**2, 1e-8),
    "radial power": (lambda x: (1 + squares(x)) ** -2, 2, math.pi, 1e-8),
    "radial power in three": (lambda x: (1 + squares(x)) ** -2, 3, math.pi**2, 1e-7),
    "two peaks": (lambda x: np.exp(-squares(x - 3)) + np.exp(-squares(x + 3)), 2, math.tau, 1e-3),
    "a second, distant peak": (
        lambda x: np.exp(-squares(x) / 2) + np.exp(-squares(x - 8) / 2),
        3,
        2 * math.tau**1.5,
        1e-5,
    ),
    "four peaks": (lambda x: np.exp(-squares(abs(x) - 7)), 2, 4 * math.pi, 1e-8),
    "two peaks in five": (
        lambda x: np.exp(-squares(x - 4)) + np.exp(-squares(x + 4)),
        5,
        2 * math.pi**2.5,
        1e-4,
    ),
    "banana": (lambda x: np.exp(-(x[:, 0] ** 2) - (x[:, 1] - x[:, 0] ** 2) ** 2), 2, math.pi, 1e-6),
    "askew in five": (stats.multivariate_normal(np.ones(5), 0.9 + np.eye(5) / 10).pdf, 5, 1, 1e-4),
    "askew and heavy": (
        stats.multivariate_t([1, 2, 3], 0.9 + np.eye(3) / 10, df=5).pdf,
        3,
        1,
        1e-6,
    ),
    "odd factors": (lambda x: x.prod(axis=1) ** 2 * np.exp(-squares(x)), 3, math.pi**1.5 / 8, 1e-7),
    "six variables": (lambda x: np.exp(-squares(x)), 6, math.pi**3, 1e-4),
    "twenty variables": (lambda x: np.exp(-squares(x)), 20, math.pi**10, 1e-3),
}


@pytest.mark.parametrize("case", CASES)
def test_no_decay_needs_to_be_given(case):
    f, d, exact, rtol = CASES[case]
    assert_right(integrate, f, d, exact=exact, rtol=rtol)


def test_a_distant_peak_needs_its_centre():
    assert_honest(integrate, bump, 1, exact=math.sqrt(math.tau))
    assert_right(integrate, bump, 1, center=800, exact=math.sqrt(math.tau))


def test_a_centre_of_zero_tells_of_a_peak_like_any_other():
    def f(x):
        return 1e-4 + stats.norm.pdf(x, 0, 0.01).prod(axis=1)

    assert_right(integrate, f, 2, lb=-50, ub=50, center=0, exact=2, rtol=1e-2)


def test_centre_and_scale_for_each_variable():
    centre, scale = np.array([1e4, -3]), np.array([1e-3, 1e5])

    def f(x):
        return np.exp(-squares((x - centre) / scale))

    assert_right(integrate, f, 2, center=centre, scale=scale, exact=100 * math.pi, rtol=1e-7)


def test_the_decay_is_found_or_taken():
    found = integrate(lambda x: 1 / (1 + x**4).prod(axis=1), 2, full_output=True).decay
    assert found == [PolynomialDecay(4)] * 2
    decay = ExponentialDecay(1, 2)
    result = assert_right(integrate, lambda x: np.exp(-squares(x)), 2, decay=decay, exact=math.pi)
    assert result.decay == decay


def test_a_stated_power_may_be_that_of_the_radius():
    decay, exact = PolynomialDecay(4), math.pi**2
    assert_right(
        integrate,
        lambda x: (1 + squares(x)) ** -2,
        3,
        decay=decay,
        exact=exact,
        rtol=1e-4,
        max_evals=2**16,
    )

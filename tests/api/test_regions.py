"""Limits that are reversed, or are functions of the earlier variables."""

import math

import numpy as np
import pytest
from scipy import stats

from slr_plugin import expect, integrate

NORMAL, PI = stats.norm(), math.pi


def close(value, exact, rtol=1e-7):
    np.testing.assert_allclose(value, exact, rtol=rtol)


def one(x):
    return np.ones(len(x))


def test_reversed_limits_change_the_sign():
    result = integrate(np.positive, 1, lb=1, ub=0, full_output=True)
    close([result.estimate, result.history[0].estimate], -0.5, 1e-3)
    assert 0 <= result.error < 1e-9
    close(integrate(np.exp, 1, lb=[0, 0, 1], ub=[-np.inf, 1, 0]), [-1, math.e - 1, 1 - math.e])
    close(integrate(np.multiply, 2, lb=[[1, 0], [1, 2]], ub=[[0, 2], [0, 0]]), [-1, 1])
    close(integrate(np.positive, 1, lb=0, ub=-np.inf, log=True), PI * 1j)
    close(integrate(np.positive, 1, lb=1, ub=0, n=256), -0.5, 1e-5)
    close(expect(NORMAL, lb=np.inf, ub=0), -NORMAL.pdf(0))
    close(expect(stats.binom(2, 0.5), lb=2, ub=1), -1)


def test_the_sign_cancels_in_a_ratio_and_is_refused_for_a_joint_law():
    close(expect(NORMAL, lb=np.inf, ub=0, conditional=True), 2 * NORMAL.pdf(0))
    close(expect(stats.uniform(), lb=1, ub=0, log_likelihood=np.log), 2 / 3)
    pair = stats.multivariate_normal([0, 0])
    close(expect([NORMAL, pair], one, lb=[0, 0, 0], ub=[-np.inf, None, None]), -1 / 8, 1e-5)
    with pytest.raises(ValueError, match=r"is above ub.* joint"):
        expect([NORMAL, pair], one, lb=0, ub=[1, 1, -1])


def rim(*earlier):
    return np.sqrt(1 - sum(x * x for x in earlier))


@pytest.mark.parametrize(
    ("f", "lb", "ub", "exact"),
    [
        (lambda x, y: np.exp(y), 0, [1, lambda x: x], math.e - 2),
        (lambda x, y: math.exp(y), 0, [1, lambda x: math.fabs(x)], math.e - 2),
        (lambda x, y: (x - y) ** -0.5, 0, [1, lambda x: x], 4 / 3),
        (lambda x, y: np.exp(-y), [0, lambda x: x], [None, None], 1),
        (lambda x, y: np.exp(y), [0, lambda x: -np.inf], [1, lambda x: x], math.e - 1),
        (lambda x, y: np.exp(y), [0, lambda x: x], [1, -np.inf], 1 - math.e),
        (lambda x, y: x, [-1, 0], [1, lambda x: -x], -2 / 3),
        (lambda x, y: x, [1, lambda x: 0], [0, lambda x: np.min([x, 2 * x])], -1 / 3),
        (lambda x, y, z: x, 0, [1, lambda x: 1 - x, lambda x, y: 1 - x - y], 1 / 24),
        (one, 0, [1, rim, rim], PI / 6),
    ],
)
def test_limits_that_are_functions(f, lb, ub, exact):
    close(integrate(f, len(ub), lb=lb, ub=ub, rtol=1e-6), exact, 1e-6)


def test_a_region_with_the_other_options():
    triangle = {"lb": 0, "ub": [2, lambda x: x]}
    close(integrate(lambda x, y, p: y**p, 2, args=([0, 1],), **triangle), [2, 4 / 3])
    close(integrate(lambda x: x, 2, **triangle, workers=map), [8 / 3, 4 / 3])
    close(integrate(lambda x, y: y - 900, 2, log=True, **triangle), math.log(math.e**2 - 3) - 900)
    close(integrate(one, 2, n=1024, **triangle), 2, 1e-5)
    close(integrate(one, 2, lb=0, ub=[[1, np.positive], [2, np.positive]]), [0.5, 2])
    box = integrate(one, 2, full_output=True, **triangle).box
    assert (box[0] >= 0).all() and (box[0] < 0.1).all() and (abs(box[1] - 1.95) <= 0.05).all()
    peak = stats.multivariate_normal([1.5, 0.3], 1e-8).pdf
    close(integrate(peak, 2, center=[1.5, 0.3], scale=1e-4, rtol=1e-5, **triangle), 1, 1e-5)


@pytest.mark.parametrize(
    ("ub", "words"),
    [
        ([1, lambda x: np.sqrt(x - 0.2)], r"ub\[1\] returned nan"),
        ([1, lambda x: math.sqrt(x - 0.2)], r"ub\[1\] returned nan"),
        ([1, lambda x: np.where(x < 0.2, np.inf, 1)], r"ub\[1\] returned inf"),
        ([1, lambda x: [x, x]], r"ub\[1\] returned .* shape \(2"),
        ([1, lambda x: np.ones(3)], r"ub\[1\] returned .* shape \(3"),
        ([1, lambda x: None], r"ub\[1\] returned object"),
        ([1, lambda x, y: x], r"ub\[1\]\(x, y\) must take the 1 earlier"),
        (np.positive, r"ub\[0\] is a function"),
        ([1, 1, np.positive], "does not fit 2 variables"),
        ([[1, np.positive], [1, 2]], "differs between the elements"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
@pytest.mark.parametrize("vectorized", [True, None])
def test_a_bad_limit_is_named(ub, words, vectorized):
    with pytest.raises((TypeError, ValueError), match=words):
        integrate(one, 2, lb=0, ub=ub, vectorized=vectorized)


def test_expect_takes_no_functions_as_bounds():
    with pytest.raises(TypeError, match="only the limits of `integrate`"):
        expect([NORMAL] * 2, ub=[1, np.positive])

import math

import numpy as np
import pytest
from outcomes import assert_divergent, assert_right
from scipy import stats

from slr_plugin import ConvergenceWarning, expect, integrate


def squared_length(x):
    return (x * x).sum(axis=-1)


DIVERGENT = {
    "tails that cancel": (stats.cauchy(), None),
    "power tail": (stats.t(1.5), np.square),
    "logarithmic": (stats.t(2), np.square),
    "probed family": (stats.burr12(2, 0.25), None),
    "exponential tail": (stats.logistic(), lambda x: np.exp(1.5 * x)),
    "exponential tail, borderline": (stats.expon(), np.exp),
    "scalar g that overflows": (stats.t(5), math.exp),
    "normal tail": (stats.norm(), lambda x: np.exp(0.6 * x * x)),
    "lognormal": (stats.lognorm(1), np.exp),
    "end at zero": (stats.expon(), np.reciprocal),
    "end at one": (stats.uniform(), lambda x: 1 / (1 - x)),
    "singular density": (stats.gamma(0.5), lambda x: x**-0.6),
    "two Cauchy variables": ([stats.cauchy()] * 2, None),
    "one bad marginal": ([stats.norm(), stats.t(1.5), stats.expon()], squared_length),
    "joint t": (stats.multivariate_t([0, 0], df=2), squared_length),
    "exp under a joint t": (
        stats.multivariate_t([0] * 3, df=8),
        lambda x: np.exp(x.sum(axis=1) / 30),
    ),
    "off the axes": ([stats.expon()] * 2, lambda x: np.exp(0.02 * x[:, 0] * x[:, 1])),
    "radial": ([stats.norm()] * 5, lambda x: np.exp(0.55 * squared_length(x))),
    "end of a marginal": ([stats.uniform()] * 2, lambda x: x[:, 1] / x[:, 0]),
}


@pytest.mark.parametrize("case", DIVERGENT)
def test_divergence_is_reported(case):
    assert_divergent(expect, *DIVERGENT[case])


def test_divergence_at_a_declared_pole():
    assert_divergent(expect, stats.norm(), np.reciprocal, points=[0])


def test_divergence_with_a_fixed_rule():
    assert_divergent(expect, stats.cauchy(), n=2**10)


@pytest.mark.parametrize(
    ("f", "d"),
    [
        (lambda x: 1 / np.hypot(1, x), 1),
        (np.ones_like, 1),
        (lambda x: abs(x) / (1 + x * x), 1),  # which overflows to zero
        (lambda x: 1 / (1 + squared_length(x)), 2),
    ],
)
def test_divergent_integrals(f, d):
    assert_divergent(integrate, f, d)


@pytest.mark.parametrize(
    ("dist", "g", "exact"),
    [
        (stats.t(2.05), np.square, 41),
        (stats.pareto(1.01), None, 101),
        (stats.logistic(), lambda x: np.exp(0.9 * x), 0.9 * math.pi / math.sin(0.9 * math.pi)),
        (stats.norm(), lambda x: np.exp(0.45 * x * x), math.sqrt(10)),
        (stats.uniform(), lambda x: x**-0.99, 100),
        ([stats.t(2.2)] * 2, squared_length, 22),
    ],
)
def test_moments_that_barely_exist_converge(dist, g, exact):
    assert_right(expect, dist, g, exact=exact, rtol=1e-7)


@pytest.mark.parametrize(("shape", "t"), [(1, 0.995), (20, 0.95), (50, 0.9)])
def test_a_g_that_overflows_before_the_mass_ends_is_not_divergent(shape, t):
    with pytest.raises(ValueError, match="g returned inf"):
        expect(stats.gamma(shape), lambda x: np.exp(t * x))
    with pytest.warns(ConvergenceWarning, match="above the tolerance"):
        expect([stats.gamma(shape), stats.norm()], lambda x: np.exp(t * x[:, 0]), max_evals=2**15)


def test_only_the_divergent_output_loses_its_value():
    with pytest.warns(ConvergenceWarning, match="divergent"):
        values = expect(stats.t(3), lambda x: np.stack([x**2, x**4], axis=-1))
    np.testing.assert_allclose(values, [3, np.nan])

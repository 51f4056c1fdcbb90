"""`integrate` with `lb`, `ub` and `points`."""

import itertools
import math

import numpy as np
import pytest
from outcomes import assert_divergent, assert_right
from scipy import stats

from slr_plugin import ConvergenceWarning, integrate

ONE_VARIABLE = {
    "logarithmic end": (lambda t: np.sqrt(t) * np.log(t), 0, 1, -4 / 9),
    "poles at both ends": (lambda t: (1 - t * t) ** -0.5, -1, 1, math.pi),
    "half-line": (lambda t: 1 / (1 + t * t), 0, None, math.pi / 2),
    "half-line with a pole": (lambda t: np.exp(-t) / np.sqrt(t), 0, np.inf, math.sqrt(math.pi)),
    "lower half-line": (np.exp, None, 3, math.exp(3)),
    "far from the origin": (lambda t: t**-2, 1e6, None, 1e-6),
}
SIDES = [(None, None), (-1.3, None), (None, 0.1), (0, 2.7)]

SEVERAL = {
    "rectangle": (lambda x: np.cos(x).prod(axis=1), [0, -1], [1, 1], 2 * math.sin(1) ** 2),
    "poles at a corner": (lambda x: (1 - x).prod(axis=1) ** -0.5, [0, 0], 1, 4),
    "orthant": (lambda x: np.exp(-x.sum(axis=1)), [0, 0, 0], None, 1),
    "power tails": (lambda x: x.prod(axis=1) ** -2, [1, None, 3], [None, -2, None], 1 / 6),
    "every kind of side": (
        lambda x: stats.norm.pdf(x).prod(axis=1),
        [None, 0, -1],
        [None, None, 2],
        (stats.norm.cdf(2) - stats.norm.cdf(-1)) / 2,
    ),
    "a peak in a large box": (lambda x: stats.norm.pdf(x, 1, 0.1).prod(axis=1), [-10] * 3, 10, 1),
}


@pytest.mark.parametrize("case", ONE_VARIABLE)
def test_one_variable(case):
    f, lb, ub, exact = ONE_VARIABLE[case]
    assert assert_right(integrate, f, 1, lb=lb, ub=ub, exact=exact, rtol=1e-9).n_evals < 2000


@pytest.mark.parametrize("case", SEVERAL)
def test_several_variables(case):
    f, lb, ub, exact = SEVERAL[case]
    result = assert_right(integrate, f, len(lb), lb=lb, ub=ub, exact=exact, rtol=1e-6, rng=1)
    assert result.n_evals < 2**16


@pytest.mark.parametrize("sides", [*itertools.combinations_with_replacement(SIDES, 2)], ids=str)
def test_any_mixture_of_sides_gives_the_normal_probability(sides):
    lb, ub = zip(*sides, strict=True)
    exact = math.prod(
        stats.norm.cdf(np.inf if b is None else b) - stats.norm.cdf(-np.inf if a is None else a)
        for a, b in sides
    )
    f = stats.multivariate_normal([0, 0]).pdf
    assert_right(integrate, f, 2, lb=list(lb), ub=list(ub), exact=exact, rtol=1e-6)


def test_a_declared_pole():
    assert_right(integrate, lambda x: abs(x - 1) ** -0.5, 1, lb=0, ub=5, points=[1], exact=6)


def test_f_is_called_only_between_the_limits():
    def f(x):
        assert ((x[:, 0] > 1) & (x[:, 1] > 0) & (x[:, 1] < 2)).all()
        return np.exp(-x[:, 0])

    assert_right(integrate, f, 2, lb=[1, 0], ub=[None, 2], exact=2 / math.e, vectorized=True)


def test_arrays_of_limits_give_an_array():
    ub = np.array([0, 1, 2, np.inf])
    assert_right(integrate, lambda x: np.exp(-x), 1, lb=0, ub=ub, exact=1 - np.exp(-ub))


def test_the_papers_rule_on_a_box_is_the_plain_lattice_rule():
    def f(x):
        return (1 + np.cos(math.pi * x)).prod(axis=1)

    result = integrate(f, 2, lb=[0, 1], ub=[2, 3], method="box", n=64, full_output=True)
    assert (result.method, result.estimate) == ("box", pytest.approx(4, rel=1e-14))


@pytest.mark.parametrize(
    ("f", "ub"),
    [
        (lambda x: np.exp(-x[:, 1]) / x[:, 0], [1, None]),
        (lambda x: (1 + x.sum(axis=1)) ** -2, None),
    ],
    ids=["at a limit", "between the axes"],
)
def test_divergence_is_reported(f, ub):
    assert_divergent(integrate, f, 2, lb=0, ub=ub)


@pytest.mark.parametrize(("end", "power"), [(0, 0.99), (1, 0.9)])
def test_mass_nearer_to_a_limit_than_floats_go_counts_as_error(end, power):
    def f(x):
        return abs(x[:, 0] - end) ** -power * np.exp(-x[:, 1])

    with pytest.warns(ConvergenceWarning, match="floating point"):
        result = integrate(f, 2, lb=0, ub=[1, None], rtol=1e-5, full_output=True)
    assert abs(result.estimate - 1 / (1 - power)) <= result.error


@pytest.mark.parametrize(
    "options",
    [{"lb": np.nan}, {"ub": [1, 2, 3]}, {"points": [0]}, {"center": [[0] * 3]}],
)
def test_bad_input_is_refused_before_f_is_called(options):
    with pytest.raises(ValueError, match=next(iter(options))):
        integrate(pytest.fail, 2, **options)

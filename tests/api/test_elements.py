"""Array parameters, array bounds and `args`: one result and one status for each element."""

import math

import numpy as np
import pytest
from outcomes import assert_right
from scipy import special, stats

from slr_plugin import ConvergenceWarning, expect, integrate

NORMAL, PAIR = stats.norm(), stats.multivariate_normal(cov=[[1, 0.5], [0.5, 1]])
A = np.array([0.5, 1.0, 1.5])


def never(x, *args):
    pytest.fail("g was called")


def test_args_broadcast_with_the_parameters():
    slopes = np.linspace(0.1, 2, 50)
    options = {"args": (slopes,), "exact": np.exp(1.5 * slopes**2), "within": 1e-9}
    assert_right(expect, stats.norm(slopes), lambda x, a: np.exp(a * x), **options)


@pytest.mark.parametrize("wrap", [lambda dist: dist, lambda dist: [dist]], ids=["alone", "list"])
def test_elements_share_the_calls_of_g(wrap):
    shapes, calls = np.linspace(1, 3, 1000), []

    def g(x, k):
        calls.append(len(x))
        assert x.shape == k.shape
        return x**k

    exact = special.poch(shapes, 2)
    result = assert_right(expect, wrap(stats.gamma(shapes)), g, args=(2,), exact=exact)
    assert len(calls) < 200
    assert result.n_evals == sum(calls)


def test_the_result_has_the_shape_of_the_elements_and_then_that_of_g():
    ub = np.array([1.0, np.inf])[:, None, None]
    k = np.array([1, 2])[:, None]
    lower = special.gammainc(A + k, ub) * special.poch(A, k)
    options = {"ub": ub, "args": (k,), "exact": lower[..., None] * [1, 1j]}
    result = assert_right(expect, stats.gamma(A), lambda x, k: np.outer(x**k, [1, 1j]), **options)
    assert result.statuses.shape == (2, 2, 3)


@pytest.mark.parametrize(
    "options", [{}, {"n": 2048}, {"method": "box"}, {"min_evals": 500}, {"workers": map}], ids=str
)
@pytest.mark.parametrize("g", [lambda x, a: np.cos(a * x), lambda x, a: math.cos(a * x)])
def test_args_under_every_option(g, options):
    np.testing.assert_allclose(expect(NORMAL, g, args=A, **options), np.exp(-A * A / 2), rtol=1e-8)


def test_args_in_several_variables():
    options = {"args": (A,), "rtol": 1e-5}
    assert_right(expect, PAIR, lambda x, a: np.exp(a * x[:, 0]), exact=np.exp(A * A / 2), **options)
    assert_right(
        integrate, lambda x, a: np.exp(-a * (x * x).sum(axis=1)), 2, exact=np.pi / A, **options
    )
    assert_right(expect, stats.wishart(3, 1), lambda w, a: a * w[:, 0, 0], exact=3 * A, **options)


class Counted:
    def __init__(self, g):
        self.g, self.sizes = g, []

    def __call__(self, x, *args):
        self.sizes.append(len(x))
        return self.g(x, *args)


STATES = np.linspace(-2, 2, 200)
SPREADS = np.linspace(0.5, 1.5, 200)


def wave(x, s=0):
    return np.cos(s + x.sum(axis=1))


# name: the front door, its arguments, and the exact values
TOGETHER = {
    "args": (expect, {"dist": [NORMAL] * 2, "args": (STATES,)}, np.cos(STATES) / math.e),
    "loc and scale": (
        expect,
        {"dist": [stats.norm(STATES), stats.expon(0, SPREADS / 9), PAIR]},
        (np.exp(1j * STATES - 2) / (1 - 1j * SPREADS / 9)).real,
    ),
    "boxes": (
        integrate,
        {"dimension": 2, "lb": 0, "ub": SPREADS[:, None]},
        -((np.exp(1j * SPREADS) - 1) ** 2).real,
    ),
}


@pytest.mark.parametrize(
    "options", [{"n": 1024}, {"n": 1024, "method": "gauss"}, {"atol": 1e-3}], ids=str
)
@pytest.mark.parametrize("name", TOGETHER)
def test_elements_in_several_variables_advance_together(name, options):
    door, arguments, exact = TOGETHER[name]
    g = Counted(wave)
    result = door(**{"g" if door is expect else "f": g}, **arguments, **options, full_output=True)
    assert (np.abs(result.estimate - exact) <= result.error).all()
    assert np.abs(result.estimate - exact).max() < (0.05 if "n" in options else 1e-3)
    assert len(g.sizes) < 200 and sum(g.sizes) == result.n_evals


@pytest.mark.parametrize(
    "make",
    [lambda a: stats.gamma(a), lambda a: stats.gamma(2, a, a), lambda a: [stats.t(3 * a), NORMAL]],
)
@pytest.mark.parametrize("options", [{}, {"log": True}], ids=str)
def test_a_fixed_rule_gives_each_element_what_it_gets_alone(make, options):
    def g(x, a):
        return -a * np.log1p((x * x).reshape(len(x), -1).sum(axis=1))

    options = options | {"n": 64, "full_output": True}
    together = expect(make(A), g, args=(A,), **options)
    alone = [expect(make(a), g, args=(a,), **options) for a in A]
    np.testing.assert_allclose(together.estimate, [each.estimate for each in alone], rtol=1e-9)
    np.testing.assert_allclose(together.error, [each.error for each in alone], 1e-3, 1e-14)
    assert (together.box[1] >= np.max([each.box[1] for each in alone], axis=0) * (1 - 1e-9)).all()


def test_each_element_of_a_fixed_rule_has_its_own_status():
    with pytest.warns(ConvergenceWarning, match=r"At index \(1,\).*1 of 3"):
        result = expect(stats.t([9, 1, 9]), np.square, n=1024, full_output=True)
    assert result.statuses.tolist() == ["fixed", "divergent", "fixed"]
    with pytest.warns(ConvergenceWarning, match=r"At index \(2,\): No mode"):
        options = {"args": ([-1, 0, 1],), "log": True, "n": 16, "full_output": True}
        result = expect(NORMAL, lambda x, a: a * x * x, **options)
    assert result.statuses.tolist() == ["fixed", "fixed", "not_converged"]
    with pytest.raises(ValueError, match=r"(?s)g returned nan.*At index \(1,\)"):
        expect(NORMAL, lambda x, a: a * x, args=([1, np.nan],), n=16)


def test_a_hard_element_leaves_its_group_and_keeps_its_own_status():
    speeds, spent = np.zeros(40), np.zeros(40, int)
    speeds[7] = 1e4

    def g(x, i):
        np.add.at(spent, i, 1)
        return np.cos(x.sum(axis=1)) + np.sign(np.sin(speeds[i] * x[:, 0])) + i

    options = {"args": (np.arange(40),), "atol": 1e-5, "max_evals": 2**14, "full_output": True}
    with pytest.warns(ConvergenceWarning, match=r"At index \(7,\).*1 of 40"):
        result = expect([NORMAL] * 2, g, **options)
    is_met = np.abs(result.estimate - np.arange(40) - 1 / math.e) <= 1e-5
    assert np.array_equal(is_met, result.statuses == "converged")
    assert spent.max() <= 2**14 and np.median(spent) < 2**13


def test_an_element_that_shows_nothing_is_searched_for_alone():
    levels = np.array([0, 0.5, 6, 0.2, 0.1])
    found = expect(
        [NORMAL] * 2, lambda x, t: np.maximum(x[:, 0] - t, 0) ** 3, args=(levels,), rtol=1e-2
    )
    exact = (levels**2 + 2) * NORMAL.pdf(levels) - levels * (levels**2 + 3) * NORMAL.sf(levels)
    np.testing.assert_allclose(found, exact, rtol=1e-2)


@pytest.mark.parametrize("options", [{"n": 256}, {"rtol": 1e-4}], ids=str)
@pytest.mark.parametrize("vectorized", [None, True])
def test_a_g_that_reads_only_the_first_of_its_args_gets_one_element_at_a_time(options, vectorized):
    a = np.arange(1.0, 7)
    options = options | {"args": (np.arange(6),), "vectorized": vectorized}
    found = expect([NORMAL] * 2, lambda x, i: a[i[0]] * x[:, 0] ** 2, **options)
    np.testing.assert_allclose(found, a, rtol=1e-3)


@pytest.mark.parametrize("options", [{}, {"n": 256}, {"n": 64, "log": True}], ids=str)
@pytest.mark.parametrize("is_stored", [False, True])
def test_a_g_that_reduces_its_args_gets_one_element_at_a_time(options, is_stored, tmp_path):
    options = options | {"vectorized": True, "store": tmp_path / "runs" if is_stored else None}
    exact = -np.log1p(2 * A) / 2 if "log" in options else -A
    for _ in range(1 + is_stored):
        found = expect(NORMAL, lambda x, a: -a.max() * x * x, args=(A,), **options)
        np.testing.assert_allclose(found, exact, rtol=1e-6)


def test_args_that_are_indices_or_no_arrays():
    data = [[1, 2], [3], [4, 5, 6]]

    def g(x, index, options):
        return x * x * options["factor"] * np.array([len(data[i]) for i in index])

    assert_right(expect, NORMAL, g, args=(np.arange(3), {"factor": 2}), exact=[4, 2, 6])


def test_args_that_are_none_or_a_function():
    assert_right(expect, NORMAL, np.square, args=None, exact=1)
    assert_right(expect, NORMAL, lambda x, p: p(x), args=(np.poly1d([3, 0, 1]),), exact=4)


def test_one_bound_for_all_variables_of_each_element():
    options = {"exact": stats.norm.sf(A) ** 2, "rtol": 1e-4}
    assert_right(expect, [NORMAL] * 2, lambda x: 1, lb=A[:, None], **options)
    assert_right(expect, [NORMAL] * 2, lambda x: 1, lb=np.array([None, 0]), exact=0.5, rtol=1e-4)


def test_arrays_of_limits():
    assert_right(integrate, lambda x, a: x**a, 1, lb=0, ub=A, args=A, exact=A ** (A + 1) / (A + 1))
    sides = {"lb": [[0, None], [0, 0]], "exact": [1 / 2, 1 / 3]}
    assert_right(expect, PAIR, lambda x: np.ones(len(x)), **sides)


def test_each_element_has_its_own_status():
    def g(x, speed):
        return x * x * (2 + np.sign(np.sin(speed * x)))

    options = {"args": ([0, 0, 1e4, 0],), "max_evals": 3000, "full_output": True}
    with pytest.warns(ConvergenceWarning, match=r"At index \(1,\).*divergent.*2 of 4") as caught:
        result = expect(stats.t([3, 2, 9, 4]), g, **options)
    assert len(caught) == 1
    assert result.status == "divergent"
    assert result.statuses.tolist() == ["converged", "divergent", "not_converged", "converged"]
    np.testing.assert_allclose(result.estimate[[0, 1, 3]], [6, np.nan, 4], rtol=1e-9)
    assert abs(result.estimate[2] - 18 / 7) < result.error[2]


def test_max_evals_holds_for_each_element():
    spent = np.zeros(3, int)

    def g(x, i):
        np.add.at(spent, i, 1)
        return 2 + np.sign(np.sin(1e4 * x))

    with pytest.warns(ConvergenceWarning, match="max_evals"):
        expect(NORMAL, g, args=np.arange(3), max_evals=5000, vectorized=True)
    assert (spent > 2500).all() and (spent <= 5000).all()
    with pytest.warns(ConvergenceWarning, match="max_evals"):
        assert (
            expect(NORMAL, g, args=np.arange(3), max_evals=5000, full_output=True).n_evals <= 15e3
        )


def test_an_error_names_its_element():
    with pytest.raises(ValueError, match=r"(?s)g returned nan.*At index \(1,\)"):
        expect(NORMAL, lambda x, a: a * x, args=([1, np.nan],))


def test_an_empty_set_keeps_the_shape_of_g():
    assert expect([stats.expon()] * 2, ub=[-1, 3]).tolist() == [0, 0]
    found = expect(stats.expon(), lambda x: np.outer(1 + 0 * x, [1, 2]), ub=[-1, np.inf])
    np.testing.assert_allclose(found, [[0, 0], [1, 2]])


@pytest.mark.parametrize(
    ("dist", "options", "words"),
    [
        (stats.norm(A), {"args": ([1, 2],)}, "do not broadcast"),
        (stats.norm(A), {"lb": [1, 2]}, "do not broadcast"),
        (NORMAL, {"args": ([],)}, "empty shape"),
        (NORMAL, {"args": ([[1], [1, 2]],)}, "rows differ"),
        (NORMAL, {"lb": 1j * A}, "real numbers"),
        (PAIR, {"lb": [0, 1], "ub": [1, 0]}, "is above"),
        (PAIR, {"lb": [0, np.nan]}, "holds NaN"),
        (PAIR, {"lb": A}, "does not fit 2 variables"),
        (stats.gamma([1, 2, -1]), {}, "invalid shape"),
        (stats.expon(), {"ub": [1, 2, -1], "conditional": True}, "Cannot condition"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_bad_input_is_refused_before_g_is_called(dist, options, words):
    with pytest.raises((TypeError, ValueError), match=words):
        expect(dist, never, **options)


def test_args_that_nothing_takes():
    with pytest.raises(TypeError, match="takes x alone"):
        expect(NORMAL, np.cos, args=A)

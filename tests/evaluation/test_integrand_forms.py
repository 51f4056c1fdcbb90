"""g as people write it."""

import math
from fractions import Fraction

import numpy as np
import pytest
from outcomes import assert_right
from scipy import stats

from slr_plugin import expect

NORMAL, PAIR = stats.norm(), [stats.norm(1), stats.norm(2)]


def doubling_in_place(x):
    x *= 2
    return x


FORMS = {
    "math": (NORMAL, math.exp, math.exp(0.5)),
    "branching": (NORMAL, lambda x: x**4 if x > 0 else 0.0, 1.5),
    "builtin max": (stats.uniform(), lambda x: max(x, -1), 0.5),
    "np.max of a list": (stats.uniform(), lambda x: np.max([x, x / 2]), 0.5),
    "constant": (NORMAL, lambda x: 3, 3),
    "fraction": (NORMAL, lambda x: Fraction(1, 3), 1 / 3),
    "constant vector": (NORMAL, lambda x: [1, 2, 3, 4, 5], [1, 2, 3, 4, 5]),
    "boolean": (stats.expon(), lambda x: x > -1, 1),
    "complex": (stats.norm(1), lambda x: np.exp(1j * x), np.exp(1j - 0.5)),
    "stacked": (stats.gamma(2), lambda x: np.stack([x, x * x], axis=-1), [2, 6]),
    "list": (stats.gamma(2), lambda x: [x, x * x], [2, 6]),
    "list of five": (stats.expon(), lambda x: [x**k for k in range(5)], [1, 1, 2, 6, 24]),
    "tuple with a constant": (stats.gamma(2), lambda x: (1, x), [1, 2]),
    "column": (stats.gamma(2), lambda x: x[:, None], [2]),
    "in place": (stats.norm(1), doubling_in_place, 2),
    "mean of the batch": (stats.norm(1), np.mean, 1),
    "indexing a point": (PAIR, lambda x: x[0] * x[1], 2),
    "sum without an axis": (PAIR, lambda x: np.sum(x**2), 7),
    "dot": (PAIR, lambda x: x @ x, 7),
    "outer": (PAIR, lambda x: np.outer(x, x), [[2, 2], [2, 5]]),
    "unpacking": (PAIR, lambda x: math.prod([*x]), 2),
    "list of coordinates": (PAIR, lambda x: [x[1], x[0]], [2, 1]),
    "normalising": ([NORMAL] * 2, lambda x: (x / np.linalg.norm(x)) ** 2 * np.sum(x * x), [1, 1]),
    "scaled by the sum": (PAIR, lambda x: x * x.sum(), [4, 7]),
    "a cap that only a batch reaches": (PAIR, lambda x: x * min(1, 30 / np.linalg.norm(x)), [1, 2]),
    "in place in two": (PAIR, doubling_in_place, [2, 4]),
}


@pytest.mark.parametrize("form", FORMS)
def test_forms_of_g(form):
    dist, g, exact = FORMS[form]
    assert_right(expect, dist, g, exact=exact, rtol=1e-6)


@pytest.mark.parametrize("d", [4, 5, 6, 16])
def test_a_point_is_not_mistaken_for_a_column_in_any_dimension(d):
    marginals = [stats.norm(k + 1, 0.1) for k in range(d)]
    assert_right(expect, marginals, lambda x: x[0] * x[1], exact=2, rtol=1e-3)


@pytest.mark.parametrize("options", [{}, {"n": 256}])
@pytest.mark.parametrize("vectorized", [None, True, False])
@pytest.mark.parametrize("dist", [NORMAL, PAIR])
def test_every_point_is_counted(dist, vectorized, options):
    shapes = []

    def g(x):
        shapes.append(np.shape(x))
        return np.cos(x)

    result = expect(dist, g, vectorized=vectorized, full_output=True, **options)
    d = 1 if dist is NORMAL else 2
    assert result.n_evals == sum(math.prod(shape) for shape in shapes) // d
    assert {len(shape) for shape in shapes} == {d - (vectorized is False)}


@pytest.mark.parametrize("kind", [KeyError, ValueError, TypeError, KeyboardInterrupt])
def test_an_exception_in_g_reaches_the_caller(kind):
    def g(x):
        raise kind("from g")

    with pytest.raises(kind, match="from g"):
        expect(NORMAL, g)


@pytest.mark.parametrize("options", [{}, {"n": 256}])
@pytest.mark.parametrize("bad", [np.nan, np.inf])
@pytest.mark.parametrize("dist", [NORMAL, PAIR])
def test_a_bad_value_that_counts_shows_its_point(dist, bad, options):
    with pytest.raises(ValueError, match=rf"g returned .*{bad}.* at x = "):
        expect(dist, lambda x: np.where(x > 2.5, bad, 1), **options)


def test_a_domain_error_comes_out_only_where_it_counts():
    assert_right(expect, stats.norm(100, 10), lambda x: math.sqrt(x) ** 2, exact=100)
    with pytest.raises(ValueError, match=r"domain error|nonnegative input"):
        expect(stats.norm(3), math.sqrt)


def test_overflow_where_nothing_counts_is_harmless():
    assert_right(expect, stats.logistic(), lambda x: np.exp(x) / (1 + np.exp(x)), exact=0.5)


def test_numpys_error_state_is_neither_tripped_nor_changed():
    with np.errstate(all="raise"):
        assert_right(expect, stats.t(3), np.square, exact=3)
        assert set(np.geterr().values()) == {"raise"}


@pytest.mark.parametrize("vectorized", [None, False])
def test_a_g_that_reuses_its_output(vectorized):
    out = np.empty(2)

    def g(x):
        out[:] = [float(each) ** 2 for each in x]
        return out

    assert_right(expect, PAIR, g, exact=[2, 5], rtol=1e-3, vectorized=vectorized)


def test_a_batched_g_that_reuses_its_buffer():
    buffer = np.empty(2**15)
    assert_right(
        expect, PAIR, lambda x: np.multiply(*x.T, out=buffer[: len(x)]), exact=2, rtol=1e-6
    )


@pytest.mark.parametrize("seed", range(3))
def test_a_network_in_single_precision(seed):
    rng = np.random.default_rng(seed)
    first, second = rng.normal(size=(8, 64)).astype("f4"), rng.normal(size=64).astype("f4")

    def network(x):  # odd, apart from its offset
        return 3 + 0.1 * (np.tanh(x[:, :8].astype("f4") @ first) @ second).astype(float)

    assert_right(expect, [NORMAL] * 8, network, exact=3, rtol=0.01)


def test_a_faint_dependence_on_the_batch_is_no_rounding():
    assert_right(expect, PAIR, lambda x: x + 1e-6 * np.sum(x), exact=[1 + 3e-6, 2 + 3e-6])

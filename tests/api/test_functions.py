"""The ways in which g may be written: names, one argument for each variable, kwargs and others."""

import functools
import math
import pickle

import chaospy
import numpy as np
import pytest
from scipy import stats

from slr_plugin import decay_of, expect, generate_quadrature, integrate
from slr_plugin._api.functions import read_model

NORMAL, PRICE = stats.norm(), stats.lognorm(0.2, scale=100)
PAIR = [stats.norm(1), stats.expon(scale=2)]
NAMED = {"E": stats.norm(3, 0.1), "load": stats.gamma(2)}
JOINT = stats.multivariate_normal([1, 2], [[1, 0.5], [0.5, 1]])
CALL = 100 * math.exp(0.02) * NORMAL.cdf(0.2 - math.log(1.1) / 0.2) - 110 * PRICE.sf(110)


def close(value, exact, rtol=1e-7):
    np.testing.assert_allclose(value, exact, rtol=rtol, atol=1e-9)


def never(E, load):
    raise AssertionError("g was called before the input was checked")


@pytest.mark.parametrize(
    "g",
    [
        lambda x, y: x * y,
        np.multiply,
        lambda x, y: float(x) * math.fabs(y),
        np.vectorize(lambda x, y: x * y),
        functools.partial(lambda c, x, y: c * x * y, 1),
    ],
)
def test_one_argument_for_each_variable(g):
    close(expect(PAIR, g), 2)


def test_variables_by_position_beside_joints_args_and_limits():
    close(expect(JOINT, lambda x, y: x * y), 2.5)
    close(expect([JOINT, PAIR[1]], lambda x, y, z: x * y * z), 5, 1e-6)
    close(expect([JOINT, PAIR[1]], lambda v, z: v.prod(axis=1) * z), 5, 1e-6)
    close(expect(PAIR, lambda x, y, a: a * x + y, args=([1, 2],)), [3, 4])
    close(expect(PAIR, lambda x, a: a * x[:, 1], args=(3,)), 6)
    close(integrate(lambda x, y: x * y * y, 2, lb=0, ub=[1, 3]), 4.5)


def test_g_takes_its_variables_as_the_likelihood_does():
    def log_likelihood(x, y, seen):
        return -0.5 * (x - seen) ** 2

    close(expect(PAIR, lambda x, y: x + y, log_likelihood=log_likelihood, args=(3,)), 4, 1e-6)


@pytest.mark.parametrize(
    "g",
    [
        lambda load, E: E * load,
        lambda *, E, load, c=1: c * E * load,
        lambda **x: x["E"] * x["load"],
        lambda E, load: E * math.fabs(load),
    ],
)
def test_names(g):
    close(expect(NAMED, g), 6)


def test_names_with_blocks_constants_args_and_bounds():
    def g(v, scale, shift, c):
        assert v.shape == (len(c), 2) and c.shape == scale.shape
        return c * scale * v[:, 0] * v[:, 1] + shift

    found = expect({"c": 2, "v": JOINT}, g, args=([1, 2],), kwargs={"shift": 1}, vectorized=True)
    close(found, [6, 11])
    close(expect({"s": stats.gamma([1, 2])}, lambda s: s * s), [2, 6])
    close(expect(NAMED, lb={"load": [0, 1]}, conditional=True), [[3, 2], [3, 2.5]])
    close(expect({"v": JOINT}, lambda v: v[:, 0] ** 0, lb={"v": [1, 2]}), 1 / 3, 1e-6)
    assert decay_of(NAMED) == decay_of(list(NAMED.values()))


def test_constants():
    close(expect([2, NORMAL, np.float32(0.5)], lambda a, z, b: np.exp(a + b * z)), math.exp(2.125))
    close(expect([3, 4.0], np.hypot), 5)
    close(expect([3], lb=0), 3)
    close(expect([PAIR[1], 3], lambda x, c: c + 0 * x, lb=[2, 3]), 3 / math.e)
    close(expect([PAIR[1], 3], lambda x, c: c, lb=[2, 4]), 0)
    nodes, weights = generate_quadrature(256, {"c": 7, "x": PAIR[0]})
    close(nodes @ weights, [7, 1], 1e-6)


@pytest.mark.parametrize(
    ("dist", "options", "words"),
    [
        (NAMED | {"span": 2}, {}, r"variable 'span', but g\(E, load\) has no parameter"),
        ({"E": NORMAL}, {}, r"g\(E, load\) cannot be called with the variables E\."),
        (NAMED | {"E": stats.norm(0, -1)}, {}, r"dist\['E'\]=norm has scale=-1"),
        (NAMED | {"E": np.nan}, {}, r"dist\['E'\]=nan is not finite"),
        ({0: 0.5, 1: 0.5}, {}, "key 0"),
        (NAMED, {"kwargs": {"E": 1}}, "'E' is in both"),
        (NAMED, {"kwargs": {"c": 1}}, "kwargs holds 'c'"),
        (NAMED, {"kwargs": [1]}, r"kwargs=\[1\] is not a dict"),
        (NAMED, {"lb": {"e": 0}}, "lb bounds 'e'"),
        ([NORMAL] * 3, {}, "each of the 3 variables"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_what_does_not_fit_is_refused_before_any_run(dist, options, words):
    with pytest.raises((TypeError, ValueError), match=words):
        expect(dist, never, **options)


def test_kwargs_reach_each_function_that_takes_them_whole():
    p = np.array([0, 0.5])

    def g(z, p):
        return np.exp(p[0] + p[1] * z)

    close(expect(NORMAL, g, kwargs={"p": p}), math.exp(0.125))
    close(expect(NORMAL, np.vectorize(g), kwargs={"p": p}), math.exp(0.125))
    close(integrate(g, 1, ub=0, kwargs={"p": p}), 2)
    close(expect(NORMAL, np.positive, log_likelihood=lambda z, p: p[1] * z, kwargs={"p": p}), 0.5)


def unpacking(z, p):
    a, b = p
    return a + b * z


@pytest.mark.parametrize("options", [{}, {"vectorized": True}, {"vectorized": False}, {"n": 64}])
@pytest.mark.parametrize(
    ("dist", "g"),
    [
        (NORMAL, lambda z, p: np.exp(p[0] + p[1] * z)),
        (NORMAL, lambda z, p: math.exp(p[0] + p[1] * z)),
        (NORMAL, unpacking),
        (PAIR, lambda x, p: x @ p),
        (PAIR, lambda x, y, p: p[0] * x + p[1] * y),
    ],
)
def test_a_vector_of_parameters_in_args_is_refused(dist, g, options):
    with pytest.raises((TypeError, ValueError)) as caught:
        expect(dist, g, args=(np.array([0, 0.5]),), **options)
    is_for_one_point = "math" in g.__code__.co_names and options.get("vectorized")
    assert is_for_one_point or "kwargs" in str(caught.value)


def test_a_loop_over_the_entries_of_args_is_not_refused():
    def g(z, a):
        return np.array([a[k] * z[k] if z[k] > 0 else 0 for k in range(len(z))])

    close(expect(NORMAL, g, args=([1, 2, 3],), vectorized=True), NORMAL.pdf(0) * np.arange(1, 4))


@pytest.mark.parametrize("options", [{}, {"vectorized": True}])
def test_vectorize_does_not_truncate(options):
    close(expect(PRICE, np.vectorize(lambda s: max(s - 110, 0)), **options), CALL)
    close(expect(PRICE, np.vectorize(lambda s: s > 110 and s - 110), **options), CALL)
    payoff = np.vectorize(lambda x: max(x[0] - 110, 0), signature="(d)->()")
    close(expect([PRICE, 1], payoff, **options), CALL)


def test_chaospy_polynomials():
    q, joint = chaospy.variable(3), chaospy.J(*(chaospy.Normal(k, 1) for k in (1, 2, 3)))
    table = chaospy.polynomial([[q[0] * q[2], 1], [q[1] ** 2, q[2] - 2]])
    close(expect(joint, table), [[3, 1], [5, 1]], 1e-6)
    close(expect(joint, [q[2], 2 * q[0]]), [3, 2], 1e-6)
    close(expect(NAMED, q[1] ** 2), 6)
    close(expect(NORMAL, chaospy.variable() ** 4), 3)
    close(expect([NORMAL] * 10 + [5], chaospy.variable(11)[10] + q[2] ** 2), 6, 1e-3)
    close(integrate(q[0] ** 2, 1, lb=0, ub=3), 9)
    with pytest.raises(ValueError, match="polynomial in q2, but there are only 2"):
        expect(PAIR, q[2])


@pytest.mark.parametrize(
    ("g", "kwargs"), [(never, None), (np.vectorize(never), None), (chaospy.variable(2), None)]
)
def test_what_is_read_can_be_pickled(g, kwargs):
    assert callable(pickle.loads(pickle.dumps(read_model("f", NAMED, g, kwargs, None)[1].call)))


class Tracer:
    pass


class Tensor:
    requires_grad = True


@pytest.mark.parametrize("value", [type("JVPTracer", (Tracer,), {})(), Tensor()])
def test_values_that_carry_gradients_are_pointed_to_the_recipe(value):
    for dist, options in [
        (NORMAL, {"args": (value,)}),
        (NORMAL, {"kwargs": {"a": {"weights": [value]}}}),
        (NORMAL, {"args": (1,), "ub": value}),
        (stats.norm(value), {}),
        ([NORMAL, value], {}),
    ]:
        with pytest.raises(TypeError, match=r"carries gradients.*generate_quadrature"):
            expect(dist, lambda x, a=1: x, **options)


def test_points_apply_to_the_one_variable_beside_constants():
    def spike(c, z):
        return c * (np.abs(z - 0.4) < 1e-7)

    close(expect({"c": 5e6, "z": NORMAL}, spike, points=[0.4 - 1e-7, 0.4 + 1e-7]), NORMAL.pdf(0.4))


@pytest.mark.parametrize("options", [{}, {"vectorized": True}, {"n": 1024, "vectorized": True}])
def test_one_entry_of_args_may_stand_for_all_points(options):
    close(
        expect(PAIR, lambda x, i: [1, 2, 4][i[0]] * x[:, 0], args=range(3), **options),
        [1, 2, 4],
        1e-5,
    )

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

from slr_plugin import expect

shapes = st.floats(0.3, 30)
families = st.one_of(
    st.tuples(st.sampled_from([stats.norm, stats.logistic, stats.laplace, stats.uniform])),
    st.tuples(st.sampled_from([stats.gamma, stats.t, stats.weibull_min, stats.fisk]), shapes),
    st.tuples(st.just(stats.beta), shapes, shapes),
)
dists = families.map(lambda family: family[0](*family[1:]))
coefficients = st.floats(-100, 100).filter(lambda value: abs(value) > 1e-3)


def bell(x):
    return 1 / (1 + x * x)


def ramp(x):
    return 2 + np.arctan(x - 1)


@given(families, st.floats(-1e3, 1e3), st.floats(-60, 60))
def test_shifting_and_scaling(family, offset, exponent):
    (kind, *shape), scale = family, 10**exponent
    loc = offset * scale
    moved = expect(kind(*shape, loc=loc, scale=scale), lambda x: ramp((x - loc) / scale))
    assert moved == pytest.approx(expect(kind(*shape), ramp), rel=2e-9)


@settings(max_examples=15)
@given(dists, coefficients, coefficients)
def test_linearity_in_g(dist, a, b):
    combined = expect(dist, lambda x: a * bell(x) + b * ramp(x))
    apart = a * expect(dist, bell) + b * expect(dist, ramp)
    assert combined == pytest.approx(apart, abs=8e-9 * (abs(a) + abs(b)))


@settings(max_examples=15)
@given(dists, st.floats(0.001, 0.999))
def test_splitting_at_a_bound(dist, probability):
    cut = dist.ppf(probability)
    halves = expect(dist, ramp, ub=cut) + expect(dist, ramp, lb=cut)
    assert halves == pytest.approx(expect(dist, ramp), rel=2e-9)


@settings(max_examples=6)
@given(dists, dists)
def test_the_order_of_marginals(first, second):
    forward = expect([first, second], lambda x: bell(x[:, 0]) * ramp(x[:, 1]), rtol=1e-6)
    backward = expect([second, first], lambda x: bell(x[:, 1]) * ramp(x[:, 0]), rtol=1e-6)
    product = expect(first, bell) * expect(second, ramp)
    assert [forward, backward] == pytest.approx([product] * 2, rel=1e-6)

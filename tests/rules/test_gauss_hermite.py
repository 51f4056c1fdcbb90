import math

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from slr_plugin._rules.gauss_hermite import gauss_hermite, orders_within


@settings(max_examples=50, deadline=None, derandomize=True)
@given(st.integers(1, 20000), st.integers(1, 4))
def test_the_orders_are_even_and_use_up_the_nodes(n, d):
    orders = orders_within(n, d)
    assert max(orders) - min(orders) <= 1
    assert math.prod(orders) <= n < math.prod(orders) // min(orders) * (min(orders) + 1)


def test_a_polynomial_under_a_normal_peak_is_exact():
    rule = gauss_hermite((4, 3))
    x, y = rule.nodes
    terms = x**6 * y**4 * np.exp(rule.log_weights - (x * x + y * y) / 2)
    assert terms.sum() == pytest.approx(15 * 3 * math.tau, rel=1e-13)


@pytest.mark.parametrize("order", [5, 12, 40])
@pytest.mark.parametrize(
    ("log_f", "exact"),
    [
        (lambda z: z - np.exp(z) + 1, math.e),
        (lambda z: -2 * np.log1p(z * z / 4), math.pi),
        (lambda z: -2 * np.log(np.cosh(z / 2**0.5)), 2 * 2**0.5),
    ],
    ids=["skewed", "power tail", "exponential tail"],
)
def test_the_error_covers(log_f, exact, order):
    rule = gauss_hermite((order,))
    terms = np.exp(log_f(rule.nodes[0]) + rule.log_weights)
    assert abs(terms.sum() - exact) <= rule.error(terms[None, :, None]).item() < exact

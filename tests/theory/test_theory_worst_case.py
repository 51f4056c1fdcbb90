"""The worst-case error, against sums over the dual lattice and closed forms."""

import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import special

from slr_plugin._lattice.vectors import PAPER_VECTOR
from slr_plugin.theory import korobov_kernel, worst_case_error


def dual_sum(n, z, alpha, widths):
    """The sum of Proposition 1 over the whole dual lattice, from positive terms only.

    Frequencies are grouped by their remainder modulo n, each group being two Hurwitz zeta values.
    `rest[c]` holds the nonzero h, in the coordinates so far, with h·z = c modulo n.
    """
    r = np.arange(n)
    groups = special.zeta(2 * alpha, np.where(r, r / n, 1)) + special.zeta(2 * alpha, 1 - r / n)
    rest = np.zeros(n)
    for component, width in zip(z, widths, strict=True):
        weight = width * (width / (2 * np.pi * n)) ** (2 * alpha)
        axis = np.bincount(r * component % n, weight * groups, minlength=n)
        wrapped = np.convolve(rest, np.tile(axis, 2))[n : 2 * n]
        rest = rest + axis + wrapped
    return rest[0]


@given(
    st.integers(1, 200),
    st.integers(1, 5),
    st.lists(st.tuples(st.integers(1, 10**6), st.floats(0.01, 50)), min_size=1, max_size=5),
)
def test_equals_the_sum_over_the_dual_lattice(n, alpha, axes):
    z, widths = zip(*axes, strict=True)
    error = worst_case_error(n, len(z), smoothness=alpha, box=(0, widths), generating_vector=z)
    assert error**2 == pytest.approx(dual_sum(n, z, alpha, widths), rel=1e-12, abs=0)


@pytest.mark.parametrize("alpha", [1, 3, 8])
def test_nothing_is_lost_to_cancellation(alpha):
    n = 2**13
    error = worst_case_error(n, 3, smoothness=alpha, generating_vector=PAPER_VECTOR)
    assert error**2 == pytest.approx(dual_sum(n, PAPER_VECTOR, alpha, [1] * 3), rel=1e-12, abs=0)


@pytest.mark.parametrize(("n", "alpha"), [(1, 1), (2**17, 3), (30001, 4), (1000, 32)])
def test_one_dimension_has_a_closed_form(n, alpha):
    exact = math.sqrt(2 * special.zeta(2 * alpha) * 3) * (3 / (2 * np.pi * n)) ** alpha
    error = worst_case_error(n, 1, smoothness=alpha, box=(-1, 2))
    assert error == pytest.approx(exact, rel=1e-14, abs=0)


def test_one_function_attains_it():
    """The representer h of the error has norm e and error e²."""
    n, z, lower, upper = 34, np.array([1, 21]), np.array([-2, -1]), np.array([3, 6])
    nodes = lower + (upper - lower) * (np.arange(n)[:, None] * z % n / n)
    options = {"smoothness": 2, "box": (lower, upper)}
    volume = np.prod(upper - lower)
    h = volume * korobov_kernel(nodes[:, None], nodes, **options).mean(axis=1) - 1 / volume
    error = worst_case_error(n, 2, generating_vector=z, **options)
    assert volume * h.mean() == pytest.approx(error**2, rel=1e-12)


@given(st.integers(1, 4), st.lists(st.floats(0.01, 30), min_size=3, max_size=3))
def test_the_cube_bounds_the_box(alpha, widths):
    """The second inequality of Proposition 1."""
    factor = np.prod(np.maximum(widths, 1)) ** (alpha + 0.5)
    on_box = worst_case_error(64, 3, smoothness=alpha, box=(0, widths))
    assert on_box <= factor * worst_case_error(64, 3, smoothness=alpha)


def test_an_error_too_large_for_a_float_is_infinite():
    assert worst_case_error(4, 20, smoothness=3, box=(0, 1e10)) == math.inf

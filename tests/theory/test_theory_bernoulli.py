"""Scaled and periodic Bernoulli polynomials, against mpmath and the identities of Section 2.1."""

import math

import mpmath
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import special

from slr_plugin.theory import bernoulli_polynomial

BOXES = [(0, 1), (-3, 4.5), (2, 2.125)]


@pytest.mark.parametrize("degree", [0, 1, 2, 3, 6, 13, 30, 64])
@pytest.mark.parametrize("box", BOXES)
def test_values_match_mpmath(degree, box):
    a, b = box
    u = np.arange(17) / 16
    with mpmath.workdps(60):
        exact = [float(mpmath.mpf(b - a) ** (degree - 1) * mpmath.bernpoly(degree, t)) for t in u]
    values = bernoulli_polynomial(degree, a + (b - a) * u, box=box)
    assert_allclose(values, exact, rtol=0, atol=1e-14 * np.abs(exact).max())


@pytest.mark.parametrize("degree", range(1, 7))
@pytest.mark.parametrize("box", BOXES)
def test_periodic_form_is_the_fourier_series(degree, box):
    a, b = box
    u = np.array([-2.25, -1, 0, 0.375, 1, 1.5, 7.875])
    wave = mpmath.clsin if degree % 2 else mpmath.clcos
    at_zero = 0 if degree % 2 else special.zeta(degree)
    series = np.array([float(wave(degree, 2 * t, pi=True)) if t else at_zero for t in u % 1])
    size = 2 * math.factorial(degree) * (b - a) ** (degree - 1) / (2 * np.pi) ** degree
    values = bernoulli_polynomial(degree, a + (b - a) * u, box=box, periodic=True)
    assert_allclose(values / size, -((-1) ** (degree // 2)) * series, rtol=0, atol=1e-14)


@given(st.integers(1, 10), st.floats(-5, 5), st.floats(0.1, 20), st.floats(0, 1))
def test_each_is_the_integral_of_the_last(degree, a, width, fraction):
    box, length = (a, a + width), fraction * width
    t, w = special.roots_sh_legendre(6)
    area = length * w @ bernoulli_polynomial(degree - 1, a + length * t, box=box)
    start, end = bernoulli_polynomial(degree, [a, a + length], box=box)
    assert end - start == pytest.approx(degree * area, abs=1e-12 * width ** (degree - 1))


@pytest.mark.parametrize("degree", range(1, 13))
@pytest.mark.parametrize("box", BOXES)
def test_printed_bounds_on_the_size(degree, box):
    width = box[1] - box[0]
    values = bernoulli_polynomial(degree, np.linspace(*box, 257), box=box)
    peak = abs(values).max() / math.factorial(degree) / width ** (degree - 1)
    assert peak <= 0.5
    if degree % 2 == 0:
        assert peak == pytest.approx(2 * special.zeta(degree) / (2 * np.pi) ** degree, rel=1e-13)
    elif degree > 1:
        assert peak <= 2 / (2 * np.pi) ** degree


def test_shape_is_that_of_x():
    assert bernoulli_polynomial(0, np.zeros((2, 3))).shape == (2, 3)
    assert bernoulli_polynomial(1, 0.25, periodic=True).shape == ()

"""The kernels and the projection, against an inner product built from its definition alone."""

import functools
import itertools
import math

import mpmath
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.polynomial import legendre, polynomial
from numpy.testing import assert_allclose

from slr_plugin.theory import (
    bernoulli_polynomial,
    korobov_kernel,
    periodic_projection,
    sobolev_kernel,
    sobolev_norm,
)

# Smoothness, lower corner, upper corner.
SPACES = [
    (1, [0], [1]),
    (2, [0], [1]),
    (3, [0], [1]),
    (1, [-2], [3]),
    (3, [-2], [3]),
    (4, [-2], [3]),
    (2, [0.5], [0.9]),
    (1, [0, 0], [1, 1]),
    (2, [-2, 0.5], [1, 1.25]),
    (3, [-2, -1], [2, 4]),
    (1, [-2, 0, 1], [1, 0.5, 3]),
]


class Sobolev:
    """The inner product of equation (9), for polynomials of degree <= 2α on each side of `y`."""

    def __init__(self, alpha, lower, upper):
        self.alpha, self.d = alpha, len(lower)
        self.box = (np.array(lower, float), np.array(upper, float))
        self.options = {"smoothness": alpha, "box": self.box}
        self.y = self.box[0] + np.subtract(upper, lower) * [0.4, 0.65, 0.5][: self.d]
        nodes, self.functionals = zip(*map(self._axis, lower, self.y, upper), strict=True)
        self.grid = np.stack(np.meshgrid(*nodes, indexing="ij"), axis=-1)

    def _axis(self, a, y, b):
        t, w = legendre.leggauss(2 * self.alpha + 1)
        fit = np.linalg.inv(legendre.legvander(t, 2 * self.alpha))
        halves = np.array([y - a, b - y]) / 2
        weights = np.kron(halves, w)
        derivatives = [
            np.kron(np.diag(halves**-k), legendre.legval(t, legendre.legder(fit, k)).T)
            for k in range(self.alpha + 1)
        ]
        rows = [weights @ derivative for derivative in derivatives[:-1]]
        rows.append(np.sqrt(weights)[:, None] * derivatives[-1])
        return np.r_[a + halves[0] * (t + 1), y + halves[1] * (t + 1)], np.vstack(rows)

    def coordinates(self, values):
        """Orthonormal coordinates from values on the grid. The first is the integral."""
        for functional in self.functionals:
            values = np.tensordot(values, functional, axes=(0, 1))
        return values.ravel()

    def inner(self, first, second):
        return self.coordinates(first) @ self.coordinates(second)

    def polynomial(self):
        """A polynomial f(x, tau) that is neither periodic nor a product."""
        coefficients = np.random.default_rng(0).normal(size=(2 * self.alpha + 1,) * self.d)
        centre, half = (self.box[1] + self.box[0]) / 2, (self.box[1] - self.box[0]) / 2
        evaluate = [polynomial.polyval, polynomial.polyval2d, polynomial.polyval3d][self.d - 1]

        def f(x, tau=(0,) * self.d):
            c = coefficients
            for j, order in enumerate(tau):
                c = polynomial.polyder(c, order, scl=1 / half[j], axis=j)
            return evaluate(*np.moveaxis((x - centre) / half, -1, 0), c)

        return f


@pytest.fixture(params=SPACES, ids=str)
def space(request):
    return Sobolev(*request.param)


def test_sobolev_kernel_reproduces(space):
    f = space.polynomial()
    kernel = sobolev_kernel(space.grid, space.y, **space.options)
    assert space.inner(f(space.grid), kernel) == pytest.approx(f(space.y), rel=1e-7)


@pytest.mark.parametrize("alpha", [1, 2, 3])
def test_printed_representations(alpha):
    """Both forms of Proposition 4. The first is Lemma 4 rearranged."""
    space = Sobolev(alpha, [-2, 0.5], [1, 1.25])
    f, y = space.polynomial(), space.y

    def term(*kinds):
        """Each coordinate is "fixed" at y, a "remainder", or a term of the series by degree."""
        x, tau, weight = space.grid.copy(), [], 1
        for j, (kind, a, b) in enumerate(zip(kinds, *space.box, strict=True)):
            tau.append({"fixed": 0, "remainder": alpha}.get(kind, kind))
            if kind == "fixed":
                x[..., j], factor = y[j], 1 / (b - a)
            elif kind == "remainder":
                shifted = y[j] - x[..., j] + a
                factor = -bernoulli_polynomial(alpha, shifted, box=(a, b), periodic=True)
            else:
                factor = bernoulli_polynomial(kind, y[j], box=(a, b))
            weight = weight * factor / math.factorial(tau[-1])
        return space.coordinates(weight * f(x, tau))[0]

    degrees = range(alpha + 1)
    first = sum(term(k, "fixed") + term("fixed", k) for k in degrees)
    first -= sum(term(*kinds) for kinds in itertools.product(degrees, repeat=2))
    second = sum(term(*kinds) for kinds in itertools.product([*degrees, "remainder"], repeat=2))
    assert_allclose([first + term("remainder", "remainder"), second], f(y), rtol=1e-11)


def test_korobov_kernel_projects_and_reproduces_periodic_functions(space):
    f = space.polynomial()
    F = periodic_projection(f, space.d, **space.options)
    kernel = korobov_kernel(space.grid, space.y, **space.options)
    assert space.inner(f(space.grid), kernel) == pytest.approx(F(space.y), rel=1e-7)
    assert space.inner(F(space.grid), kernel) == pytest.approx(F(space.y), rel=1e-7)


def test_projection_keeps_the_integral_and_is_orthogonal(space):
    f = space.polynomial()
    F = periodic_projection(f, space.d, **space.options)
    before, after = space.coordinates(f(space.grid)), space.coordinates(F(space.grid))
    assert after[0] == pytest.approx(before[0], rel=1e-11)
    assert after @ after < before @ before
    assert after @ (before - after) == pytest.approx(0, abs=1e-10 * (before @ before))


def test_projection_is_periodic(space):
    f = space.polynomial()
    F = periodic_projection(f, space.d, **space.options)
    for j in range(space.d):
        walls = np.array([space.y, space.y])
        walls[:, j] = space.box[0][j], space.box[1][j]
        for tau in np.ndindex((space.alpha,) * space.d):
            assert not np.isclose(*f(walls, tau))
            assert_allclose(*F(walls, tau), rtol=1e-10)


def test_projection_is_idempotent(space):
    once = periodic_projection(space.polynomial(), space.d, **space.options)
    twice = periodic_projection(once, space.d, **space.options)
    x = np.array([space.y, *space.box])
    assert_allclose(twice(x), once(x), rtol=1e-10)


def test_derivatives_of_the_projection_are_its_derivatives():
    F = periodic_projection(Sobolev(3, [-2], [3]).polynomial(), 1, smoothness=3, box=(-2, 3))
    x = np.linspace(-2, 3, 7)
    exact = np.polynomial.Polynomial.fit(x, F(x[:, None]), 6)
    for order in range(1, 6):
        assert_allclose(F(x[:, None], (order,)), exact.deriv(order)(x), rtol=1e-10)


def test_projection_leaves_a_complex_wave_alone():
    def wave(x, tau):
        frequency = 2j * np.pi * np.array([1, -2]) / 3
        return np.prod(frequency**tau) * np.exp(x @ frequency)

    x = np.array([[0.3, -0.8], [2, 1]])
    F = periodic_projection(wave, 2, smoothness=2, box=(-1, 2))
    assert_allclose(F(x), wave(x, (0, 0)), rtol=1e-13)


@pytest.mark.parametrize("alpha", [0.51, 0.75, 1, 1.5, 2, 2.6, 3, 31.5])
def test_korobov_kernel_is_its_fourier_series(alpha):
    width, u = 6.0, np.array([0, 2.0**-30, 0.125, 0.5])
    with mpmath.workdps(30):
        series = [mpmath.zeta(2 * alpha)]
        series += [mpmath.polylog(2 * alpha, mpmath.expjpi(2 * t)).real for t in u[1:]]
    exact = width**-2 + 2 / width * (width / (2 * np.pi)) ** (2 * alpha) * np.array(series, float)
    kernel = functools.partial(korobov_kernel, smoothness=alpha, box=(-2, 4))
    assert_allclose(kernel(width * u[:, None], [0]), exact, rtol=1e-12)
    assert_allclose(kernel([-3 * width], width * u[:, None]), exact, rtol=1e-12)


@pytest.mark.parametrize("kernel", [korobov_kernel, sobolev_kernel])
@given(st.integers(1, 4), st.floats(0.1, 10), st.lists(st.floats(0, 1), min_size=12, max_size=12))
def test_gram_matrices_are_symmetric_and_positive(kernel, alpha, width, u):
    x = width * np.reshape(u, (6, 2))
    gram = kernel(x[:, None], x[None, :], smoothness=alpha, box=(0, width))
    assert_allclose(gram, gram.T, rtol=1e-13)
    assert np.linalg.eigvalsh(gram)[0] >= -1e-13 * gram.max()


def test_the_sobolev_norm_is_that_of_the_inner_product(space):
    f = space.polynomial()
    values = f(space.grid)
    expected = math.sqrt(space.inner(values, values))
    assert sobolev_norm(f, space.d, **space.options) == pytest.approx(expected, rel=1e-7)


@pytest.mark.parametrize(("kink", "rtol"), [(0, 1e-9), (0.3, 2e-3)])
def test_the_sobolev_norm_of_a_derivative_with_a_pole(kink, rtol):
    def f(x, tau):  # |x - kink|^0.6 in each coordinate, as in the paper's experiments
        t = x - kink
        return np.where(tau, 0.6 * abs(t) ** 0.6 / t, abs(t) ** 0.6).prod(axis=1)

    options = {"smoothness": 1, "box": (kink - 1, kink + 1)}
    norm = sobolev_norm(f, 2, points=[kink], rtol=rtol, **options)
    assert norm == pytest.approx((2 / 1.6) ** 2 + 2 * 0.36 / 0.2, rel=rtol)


def test_an_infinite_sobolev_norm_is_refused():
    def root(x, tau):
        return 0.5 / np.sqrt(x[:, 0]) if tau[0] else np.sqrt(x[:, 0])

    with pytest.raises(ValueError, match="did not settle"):
        sobolev_norm(root, 1, smoothness=1)


def test_the_sobolev_norm_of_a_complex_wave_and_of_zero():
    def wave(x, tau):
        return (2j * np.pi) ** tau[0] * np.exp(2j * np.pi * x[:, 0])

    assert sobolev_norm(wave, 1, smoothness=2) == pytest.approx(4 * np.pi**2)
    assert sobolev_norm(lambda x, tau: 0 * x[:, 0], 1, smoothness=1) == 0

"""Every bound against the error that it bounds, and the split of an error into its parts."""

import itertools
import math

import mpmath
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import special

from slr_plugin import PAPER_VECTOR, ExponentialDecay, PolynomialDecay, integrate
from slr_plugin.theory import (
    decay_norm,
    periodic_projection,
    predicted_order,
    projection_bound,
    sobolev_norm,
    split_error,
    total_error_bound,
    truncation_bound,
    worst_case_error,
)


class Gaussian:
    """exp(-|x - 0.7|²/2), off centre so that opposite walls differ."""

    decay, line = ExponentialDecay(0.4, 2), math.sqrt(2 * math.pi)

    def factor(self, x, k):
        return (-1) ** k * special.eval_hermitenorm(k, x - 0.7) * np.exp(-((x - 0.7) ** 2) / 2)

    def between(self, a, b):
        return self.line * (special.ndtr(b - 0.7) - special.ndtr(a - 0.7))

    def envelope(self, r):
        return np.exp(-0.4 * r**2)

    def __call__(self, x, tau):
        return math.prod(self.factor(x[:, j], k) for j, k in enumerate(tau))

    def decay_norm(self, d, alpha):
        """Equation (21) or (22) with p = infinity: one factor decays, the others are bounded."""
        x = np.linspace(-30, 30, 6001) + 0.005
        sizes = np.array([abs(self.factor(x, k)) for k in range(alpha)])
        return (sizes / self.envelope(abs(x))).max() * sizes.max() ** (d - 1)

    def sobolev_norm(self, d, alpha, a):
        t, w = special.roots_legendre(200)
        square = sum((a * w @ self.factor(a * t, k)) ** 2 for k in range(alpha))
        return (square + a * w @ self.factor(a * t, alpha) ** 2) ** (d / 2)


class Student(Gaussian):
    """The product of (1 + (x - 0.7)²)^-4."""

    decay, line = PolynomialDecay(8), 5 * math.pi / 16

    def factor(self, x, k):
        square = 1 + (x - 0.7) ** 2
        wave = special.eval_gegenbauer(k, 4, (0.7 - x) / np.sqrt(square))
        return math.factorial(k) * wave / square ** (4 + k / 2)

    def between(self, a, b):
        return self.line * np.subtract(*special.stdtr(7, math.sqrt(7) * (np.array([b, a]) - 0.7)))

    def envelope(self, r):
        return r**-8.0


def split(f, n, d, alpha, a, **options):
    integrals = {"integral": f.line**d, "box_integral": f.between(-a, a) ** d}
    return split_error(f, n, d, smoothness=alpha, box=(-a, a), **integrals, **options)


@pytest.mark.parametrize("q", [0.4, 1, 1.5, 2, 3.7, 12])
@pytest.mark.parametrize("d", [1, 2, 3, 7, 40])
def test_exponential_truncation_bound_holds_for_the_worst_integrand(q, d):
    """That integrand is exp(-β·r^q) itself, whose tail is an incomplete Gamma function."""
    for beta, z in itertools.product([0.3, 7.5], [1e-4, 0.5, 1, 3.3, 40, 500]):
        a, s = (z / beta) ** (1 / q), mpmath.mpf(d) / q
        shell = 2**d * d / (beta**s * q)
        printed = shell * mpmath.factorial(math.ceil(d / q)) * mpmath.exp(-z) / z * max(1, z**s)
        bound = truncation_bound(ExponentialDecay(beta, q), d, box=(-a, a))
        assert bound == pytest.approx(float(printed), rel=1e-11, abs=0)
        # The two are equal when d = q and z >= 1.
        assert float(shell * mpmath.gammainc(s, z)) <= bound * (1 + 1e-11)


@given(st.integers(1, 6), st.floats(0.05, 20), st.floats(0.01, 100))
def test_polynomial_truncation_bound_is_attained(d, excess, a):
    # The shell between the cubes of half-width r and 2r is 2^-excess of the one before it.
    t, w = special.roots_sh_legendre(30)
    r = a * (1 + t)
    first = a * w @ (r ** -(d + excess) * 2 * d * (2 * r) ** (d - 1))
    bound = truncation_bound(PolynomialDecay(d + excess), d, box=(-a, 3 * a), norm=2.5)
    assert bound == pytest.approx(2.5 * first / (1 - 2**-excess), rel=1e-11, abs=0)


@pytest.mark.parametrize("f", [Gaussian(), Student()])
@pytest.mark.parametrize("alpha", [1, 2, 4])
@pytest.mark.parametrize(
    "box", [(-0.05, 0.1), (-1, 1), (-9, 9), ([-3, -0.2], [5.5, 0.3]), (1, [2.5, 6])], ids=str
)
def test_projection_bound_holds_at_every_point(f, alpha, box):
    u = np.array(list(np.ndindex(9, 9))) / 8
    x = box[0] + np.subtract(box[1], box[0]) * u
    change = periodic_projection(f, 2, smoothness=alpha, box=box)(x) - f(x, (0, 0))
    bound = projection_bound(f.decay, 2, smoothness=alpha, box=box, norm=f.decay_norm(2, alpha))
    assert 0 < abs(change).max() <= bound


def test_projection_bound_by_hand():
    options = {"smoothness": 3, "box": ([-2, 0.25], [3, 0.75]), "norm": 7}
    assert_allclose(projection_bound(PolynomialDecay(1.5), 2, **options), 16 * 25 * 7 * 8)
    assert_allclose(projection_bound(ExponentialDecay(4, 0.5), 2, **options), 2800 * math.exp(-2))


@pytest.mark.parametrize("f", [Gaussian(), Student()])
@pytest.mark.parametrize(("d", "alpha"), [(1, 1), (1, 3), (2, 1), (2, 2), (2, 3), (3, 2)])
@pytest.mark.parametrize("n", [2, 32, 512])
def test_each_part_lies_below_its_bound(f, d, alpha, n):
    a = f.decay.half_width(n, alpha, d)
    parts, options = split(f, n, d, alpha, a), {"smoothness": alpha, "box": (-a, a)}
    assert abs(parts.truncation) <= truncation_bound(
        f.decay, d, box=(-a, a), norm=f.decay_norm(d, 1)
    )
    assert abs(parts.cubature) <= f.sobolev_norm(d, alpha, a) * worst_case_error(n, d, **options)
    assert abs(parts.projection) <= (2 * a) ** d * projection_bound(
        f.decay, d, norm=f.decay_norm(d, alpha), **options
    )


@pytest.mark.parametrize("f", [Gaussian(), Student()])
@pytest.mark.parametrize(("d", "alpha"), [(1, 1), (1, 3), (2, 2)])
def test_the_norms_of_a_product_are_products(f, d, alpha):
    norm = sobolev_norm(f, d, smoothness=alpha, box=(-4, 4))
    assert norm == pytest.approx(f.sobolev_norm(d, alpha, 4), rel=1e-6)
    norm = decay_norm(f, f.decay, d, smoothness=alpha, box=(-12, 12))
    assert norm == pytest.approx(f.decay_norm(d, alpha), rel=0.02)


@pytest.mark.parametrize("f", [Gaussian(), Student()])
@pytest.mark.parametrize(("d", "alpha"), [(1, 1), (1, 3), (2, 1), (2, 2), (2, 3), (3, 2)])
@pytest.mark.parametrize("n", [2, 64, 4096])
def test_the_total_bound_lies_above_the_error_of_the_box_rule(f, d, alpha, n):
    options = {"smoothness": alpha, "generating_vector": PAPER_VECTOR}
    value = integrate(
        lambda x: f(x.reshape(-1, d), (0,) * d), d, n=n, method="box", decay=f.decay, **options
    )
    a = f.decay.half_width(n, alpha, d)
    norms = {"sobolev_norm": f.sobolev_norm(d, alpha, a), "decay_norm": f.decay_norm(d, alpha)}
    assert abs(value - f.line**d) <= total_error_bound(f.decay, n, d, **norms, **options) < math.inf


def test_the_total_bound_by_hand():
    """In one variable with α = 1, the worst-case error on a side L is L^1.5 / (n·√12)."""
    bound = total_error_bound(
        PolynomialDecay(3), 10, 1, smoothness=1, sobolev_norm=5, decay_norm=7, box=(-2, 2)
    )
    assert bound == pytest.approx(7 / 4 + 5 * 8 / (10 * 12**0.5) + 4 * 7 * 2 / 8)


@pytest.mark.parametrize("alpha", [1, 2, 3])
def test_the_total_bound_falls_at_the_rate_of_the_theorem(alpha):
    """In one variable the rule has no logarithm of its own, which leaves those of the box."""
    options = {"smoothness": alpha, "sobolev_norm": 1, "decay_norm": 1}
    small, large = (
        total_error_bound(Gaussian.decay, n, 1, **options) * n**alpha for n in (2**7, 2**14)
    )
    assert 1 < large / small < 2 ** ((alpha + 0.5) / 2)


@pytest.mark.parametrize(
    ("beta", "alpha", "growth"), [(0.5, 1, 1), (0.5, 2, 2), (0.5, 3, 4), (0.45, 3, 1)]
)
def test_the_normal_density_has_no_finite_norm_at_its_own_beta(beta, alpha, growth):
    """Derivative k is a polynomial of degree k times the density."""

    def density(x, tau):
        return special.eval_hermitenorm(tau[0], -x[:, 0]) * np.exp(-(x[:, 0] ** 2) / 2)

    near, far = (
        decay_norm(density, ExponentialDecay(beta, 2), 1, smoothness=alpha, box=(-a, a))
        for a in (15, 30)
    )
    assert far / near == pytest.approx(growth, rel=0.01)


def test_the_projection_part_needs_the_volume_that_the_proof_omits():
    def f(x, tau):
        return x[:, 0] / (1 + x[:, 0] ** 2) ** 2  # At most |x|^-3.

    options = {"smoothness": 1, "box": (-20, 20)}
    part = split_error(f, 4, 1, integral=0, box_integral=0, **options).projection
    pointwise = projection_bound(PolynomialDecay(3), 1, **options)
    assert pointwise < abs(part) <= 40 * pointwise


def test_the_projection_part_in_one_dimension_is_the_euler_maclaurin_sum():
    f, n, a = Gaussian(), 10_000, 1.5
    jumps = [f.factor(a, k) - f.factor(-a, k) for k in range(2)]
    step = 2 * a / n
    expected = -step / 2 * jumps[0] + step**2 / 12 * jumps[1]
    parts = split(f, n, 1, 2, a)
    assert parts.projection == pytest.approx(expected, rel=1e-10)
    assert abs(parts.cubature) < 1e-14


def test_the_parts_add_up_to_the_error_of_algorithm_1():
    f, n, z, a = Gaussian(), 89, np.array([1, 55]), 2.5
    nodes = 2 * a * (np.arange(1, n + 1)[:, None] * z % n / n) - a
    error = (2 * a) ** 2 * f(nodes, (0, 0)).mean() - f.line**2
    parts = split(f, n, 2, 2, a, generating_vector=z)
    assert parts.total == pytest.approx(error, rel=1e-12)
    assert parts.truncation + parts.cubature + parts.projection == pytest.approx(error, rel=1e-12)


@given(st.integers(1, 8), st.integers(1, 6), st.floats(0.01, 50))
def test_predicted_order_is_the_slowest_term_of_the_proof(d, alpha, excess):
    decay = PolynomialDecay(d * max(alpha - 1, 1) + excess)
    growth = math.log2(decay.half_width(2, alpha, d))
    truncation = growth * (decay.beta - d)
    cubature = alpha - growth * (alpha + 0.5) * d
    projection = growth * (decay.beta - (alpha - 1) * d)
    slowest = min(truncation, cubature, projection)
    assert predicted_order(decay, d, smoothness=alpha) == pytest.approx(slowest, abs=1e-12)


@pytest.mark.parametrize("f", [Gaussian(), Student()])
@pytest.mark.parametrize("alpha", [1, 2, 3])
def test_measured_errors_fall_as_fast_as_predicted(f, alpha):
    small, large = (
        abs(split(f, n, 2, 1, f.decay.half_width(n, alpha, 2), generating_vector=[1, z]).total)
        for z, n in [(13, 21), (4181, 6765)]  # Fibonacci lattices, the best there are for d = 2.
    )
    assert large <= small * (6765 / 21) ** -predicted_order(f.decay, 2, smoothness=alpha)


@pytest.mark.parametrize(("alpha", "beta"), [(1, 4), (2, 2.5), (2, 4)])
def test_polynomial_order_is_attained(alpha, beta):
    """Even where β <= αd, which the proof no longer covers once the volume is put back."""
    decay, errors = PolynomialDecay(beta), []
    for z, n in [(610, 987), (28657, 46368)]:
        a = decay.half_width(n, alpha, 2)
        x = 2 * a * (np.arange(n)[:, None] * [1, z] % n / n) - a
        values = (1 + ((x - [0.7, -0.3]) ** 2).sum(axis=1)) ** (-beta / 2)
        errors.append(4 * a**2 * values.mean() - 2 * np.pi / (beta - 2))
    order = math.log(errors[0] / errors[1], 46368 / 987)
    assert order == pytest.approx(predicted_order(decay, 2, smoothness=alpha), rel=0.05)


def test_bounds_take_a_stack_of_boxes():
    decay, a = ExponentialDecay(1, 1.5), np.array([[0.5], [2], [7]])
    for bound, options in [(truncation_bound, {}), (projection_bound, {"smoothness": 2})]:
        singly = [bound(decay, 3, box=(-r, r), **options) for r in a[:, 0]]
        assert_allclose(bound(decay, 3, box=(-a, a), **options), singly, rtol=1e-13)


def test_extreme_bounds_are_zero_or_infinite_without_warnings():
    assert truncation_bound(ExponentialDecay(1, 400), 2, box=(-10, 10)) == 0
    assert truncation_bound(ExponentialDecay(1, 1), 2000, box=(-10, 10)) == math.inf
    assert projection_bound(PolynomialDecay(3), 2, smoothness=1, box=(0, 1)) == math.inf

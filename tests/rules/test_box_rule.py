"""The paper's Algorithm 1, and the other rules of a fixed size."""

import math
import tracemalloc

import numpy as np
import problems
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

import slr_plugin as slr
from slr_plugin._lattice.points import LatticeBlocks

Z = slr.PAPER_VECTOR


def transcription(f, z, n, half_width):
    x = half_width * (2 * (np.arange(n)[:, None] * np.array(z) % n / n) - 1)
    return (2 * half_width) ** len(z) * f(x[:, 0] if len(z) == 1 else x).mean()


def squares(x):
    return ((x.reshape(len(x), -1) - 0.3) ** 2).sum(axis=1)


@pytest.mark.parametrize("n", [8, 1000, 1021, 2**16])
@pytest.mark.parametrize(("d", "beta", "q", "alpha"), [(1, 1, 2, 1), (2, 0.5, 2, 3), (3, 2, 1, 2)])
def test_exponential_box_is_algorithm_1(n, d, beta, q, alpha):
    def f(x):
        return np.exp(-beta * squares(x) ** (q / 2))

    options = {"smoothness": alpha, "method": "box", "generating_vector": Z}
    value = slr.integrate(f, d, decay=slr.ExponentialDecay(beta, q), n=n, **options)
    half_width = (alpha * math.log(n) / beta) ** (1 / q)
    assert value == pytest.approx(transcription(f, Z[:d], n, half_width), rel=1e-12, abs=0)


@pytest.mark.parametrize("n", [37, 2**12])
@pytest.mark.parametrize(("d", "beta", "alpha", "t"), [(1, 2, 1, 1), (2, 6, 1, 1), (3, 8, 3, 3)])
def test_polynomial_box_is_algorithm_1(n, d, beta, alpha, t):
    def f(x):
        return (1 + squares(x)) ** (-beta / 2)

    options = {"smoothness": alpha, "method": "box", "generating_vector": Z}
    result = slr.integrate(f, d, decay=slr.PolynomialDecay(beta), n=n, full_output=True, **options)
    a = n ** (alpha / (beta + t * d / 2))
    assert result.estimate == pytest.approx(transcription(f, Z[:d], n, a), rel=1e-12, abs=0)
    np.testing.assert_allclose(result.box, [[-a] * d, [a] * d])


@pytest.mark.parametrize("n", [32, 1000, 1120, 2**10, 2**17])
@pytest.mark.parametrize("z", [Z[:2], (1, 38)], ids=["odd", "even"])
def test_a_box_under_normals_is_algorithm_1(n, z):
    """With an odd vector, half of the nodes are mirror images of the others."""

    def g(x):
        return np.abs(x[:, 0] - 1.3) * np.exp(x[:, 1] / 4)

    def f(y):
        return g([1, -2] + y * [2, 3]) * stats.norm.pdf(y).prod(axis=1)

    options = {"n": n, "smoothness": 3, "method": "box", "generating_vector": z}
    result = slr.expect([stats.norm(1, 2), stats.norm(-2, 3)], g, full_output=True, **options)
    plain = slr.integrate(f, 2, decay=slr.ExponentialDecay(0.5, 2), full_output=True, **options)
    exact = transcription(f, z, n, math.sqrt(6 * math.log(n)))
    assert result.estimate == pytest.approx(exact, rel=1e-12, abs=0)
    if n > 32:  # below, the error is mostly that of the density's mass, which only expect knows
        assert result.error == pytest.approx(plain.error, rel=1e-3)


def test_unsupported_smoothness_names_the_highest():
    with pytest.raises(ValueError, match="highest smoothness that it supports is 3"):
        slr.integrate(squares, 2, decay=slr.PolynomialDecay(6), n=64, smoothness=4, method="box")


@given(
    n=st.sampled_from([2**30, 2**30 - 35, 2**20, 1021]),
    z=st.lists(st.integers(1, 2**63 - 1), min_size=1, max_size=3),
    back=st.integers(1, 1000),
)
def test_indices_are_exact(n, z, back):
    block = LatticeBlocks(np.array(z), n, 16).block(n - back)
    indices = range(n - back, min(n - back + 16, n))
    np.testing.assert_allclose(block, [[i * c % n / n for i in indices] for c in z], atol=3e-16)


@pytest.mark.parametrize(("sigma", "order"), [(0.6, 1), (1.6, 2), (2.6, 3)])
@pytest.mark.parametrize("kind", ["f1", "f2"])
def test_the_papers_rates(kind, sigma, order):
    problem = problems.f1([3, -3], 2, sigma) if kind == "f1" else problems.f2(2, sigma)
    # f1 oscillates, so its rate sets in late; f2 meets rounding early.
    powers = np.arange(13, 20) if kind == "f1" else np.arange(8, 19)
    options = {"smoothness": order, "generating_vector": Z, "method": "box"}
    values = [slr.expect(problem.dist, problem.g, n=2**m, **options) for m in powers]
    slope = np.polyfit(powers, np.log2(np.abs(np.array(values) / problem.exact - 1)), 1)[0]
    assert -slope > 0.8 * order


def test_each_coordinate_is_centred_and_scaled():
    marginals = [stats.norm(1e3, 0.01), stats.logistic(-5, 20)]
    result = slr.expect(marginals, n=2**12, full_output=True)
    reach = np.array([0.01 * math.sqrt(6 * math.log(2**12)), 20 * 3 * math.log(2**12)])
    assert (result.method, result.status) == ("box", "fixed")
    np.testing.assert_allclose(result.box, np.add([1e3, -5], [-reach, reach]))
    np.testing.assert_allclose(result.estimate, [1e3, -5], rtol=1e-7)


def test_n_is_rounded_down_unless_a_vector_is_given():
    def count(**options):
        options |= {"decay": slr.ExponentialDecay(1, 2), "vectorized": True, "full_output": True}
        return slr.integrate(lambda x: np.exp(-squares(x)), 2, n=1000, **options).n_evals

    assert (count(), count(generating_vector=Z)) == (512, 1000)


def test_a_large_rule_keeps_its_digits_in_little_memory():
    tracemalloc.start()
    value = slr.expect([stats.norm()] * 2, lambda x: 1 + x[:, 0] ** 2, n=2**23)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert value == pytest.approx(2, rel=5e-15, abs=0)
    assert peak < 32 * 2**20


@pytest.mark.parametrize(
    ("problem", "within"),
    [
        (problems.student_moments(2, 5), 1e-12),
        (problems.joint_student(3, 4), 1e-10),
        (problems.mixed_families(), 1e-8),
        (problems.keister(4), 1e-5),
        (problems.keister(12), 2e-3),
    ],
    ids=lambda value: getattr(value, "name", ""),
)
def test_a_fixed_rule_copes_with_heavy_tails_and_many_variables(problem, within):
    result = slr.expect(problem.dist, problem.g, n=2**15, full_output=True)
    assert result.method == "graded"
    assert result.estimate == pytest.approx(problem.exact, rel=within, abs=0)


def test_a_box_that_misses_the_mass_has_a_large_error():
    marginals = [stats.norm()] * 10
    result = slr.expect(marginals, lambda x: 1, n=2**10, method="box", rng=0, full_output=True)
    assert result.error >= abs(result.estimate - 1) > 0.5


def test_truncation_is_reported_apart():
    options = {"n": 2**10, "smoothness": 1, "method": "box"}
    result = slr.expect(stats.norm(), np.square, full_output=True, **options)
    a = result.box[1, 0]
    outside = 2 * (a * stats.norm.pdf(a) + stats.norm.sf(a))
    assert outside < result.truncation_error < 10 * outside
    assert result.truncation_error <= result.error


@pytest.mark.parametrize(
    "problem",
    [problems.f2(2, 2.6).at(1e-8), problems.student_moments(2, 7).at(1e-4)],
    ids=["normal", "t"],
)
def test_the_box_refines_to_a_tolerance(problem):
    result = slr.expect(problem.dist, problem.g, method="box", rtol=problem.rtol, full_output=True)
    assert (result.method, result.status) == ("box", "converged")
    assert result.estimate == pytest.approx(problem.exact, rel=problem.rtol)

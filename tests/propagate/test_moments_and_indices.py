import math

import chaospy
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import special, stats

import slr_plugin as slr

N = stats.norm()
ANGLES = [stats.uniform(-math.pi, 2 * math.pi)] * 3
ISHIGAMI = [[0.3139, 0.4424, 0], [0.5576, 0.4424, 0.2437]]
BLOCK = stats.multivariate_normal([0, 1], [[1, 0.5], [0.5, 2]])


def ishigami(a, b, c):
    return np.sin(a) * (1 + 0.1 * c**4) + 7 * np.sin(b) ** 2


def of_a_product(parts):
    whole = (1 + parts).prod()
    return np.array([parts, parts * whole / (1 + parts)]) / (whole - 1)


@settings(max_examples=5, derandomize=True, deadline=None)
@given(st.floats(-1e6, 1e6), st.floats(0.05, 0.2), st.integers(1, 8))
def test_the_tolerance_holds_for_the_variance_beside_any_mean(mean, slope, d):
    y = slr.propagate([N] * d, lambda x: mean + np.exp(slope * x.reshape(len(x), -1).sum(axis=1)))
    exact = math.expm1(d * slope**2) * math.exp(d * slope**2)
    assert y.var(rtol=1e-3) == pytest.approx(exact, rel=1e-3)
    assert y.std(rtol=1e-3) == pytest.approx(exact**0.5, rel=1e-3)
    assert y.n_evals < 5000


def test_moments_of_several_outputs_and_of_complex_ones():
    y = slr.propagate(BLOCK)
    np.testing.assert_allclose(y.mean(), BLOCK.mean, atol=1e-8)
    np.testing.assert_allclose(y.cov(), BLOCK.cov, rtol=1e-8)
    waves = slr.propagate(N, lambda x: np.stack([np.exp(1j * x), x], axis=-1))
    cross = 1j * math.exp(-0.5)
    np.testing.assert_allclose(waves.cov(), [[1 - 1 / math.e, cross], [-cross, 1]], rtol=1e-8)
    assert waves.var().dtype == float


def test_a_constant_has_no_variance():
    assert slr.propagate([N, N], lambda a, b: 0 * a + 3.1).var(atol=1e-9) < 1e-20


@pytest.mark.parametrize("method", ["var", "std", "sobol_indices"])
def test_a_moment_that_does_not_exist_is_divergent(method):
    y = slr.propagate([stats.t(1.5), N], lambda a, b: a + b)
    with pytest.warns(slr.ConvergenceWarning, match="divergent"):
        result = getattr(y, method)(atol=0.1, max_evals=20_000, full_output=True)
    assert result.status == "divergent"
    assert np.isnan(result.estimate).all() and np.isinf(result.error).all()


def test_a_smooth_model_has_its_indices_in_hundreds_of_runs():
    result = slr.propagate(ANGLES, ishigami).sobol_indices(full_output=True)
    np.testing.assert_allclose(result.estimate, ISHIGAMI, atol=0.01)
    assert result.method == "sparse" and result.n_evals < 1000


def test_a_rough_model_has_them_by_pick_and_freeze():
    a = np.array([0, 1, 4.5, 9])
    y = slr.propagate([stats.uniform()] * 4, lambda x: ((abs(4 * x - 2) + a) / (1 + a)).prod(1))
    np.testing.assert_allclose(y.sobol_indices(), of_a_product(1 / (3 * (1 + a) ** 2)), atol=0.01)
    assert y.n_evals < 2**15


@pytest.mark.parametrize(
    ("dist", "g", "exact", "most"),
    [
        (ANGLES, ishigami, ISHIGAMI, 0.05),
        ([N, N], lambda a, b: 2.0 * (a > 0) + b, [[0.5, 0.5]] * 2, 1),
        ([N] * 12, lambda x: 1.0 * (x[:, 0] > 0), [np.eye(12)[0]] * 2, 1),
    ],
)
def test_a_small_budget_gets_an_honest_error(dist, g, exact, most):
    with pytest.warns(slr.ConvergenceWarning, match="max_evals"):
        result = slr.propagate(dist, g).sobol_indices(max_evals=200, full_output=True)
    assert result.n_evals <= 200
    assert (abs(result.estimate - exact) <= result.error + 1e-4).all()
    assert result.error.max() <= most


def test_a_rare_jump_that_holds_half_of_the_variance_is_not_overlooked():
    p = special.ndtr(-4.2)
    y = slr.propagate([N, N], lambda a, b: a + (b > 4.2) / math.sqrt(p))
    with pytest.warns(slr.ConvergenceWarning):
        result = y.sobol_indices(atol=0.05, max_evals=30_000, full_output=True)
    assert (abs(result.estimate - 0.5) <= result.error).all()


def test_a_joint_block_is_one_input_and_a_constant_has_no_share():
    y = slr.propagate({"u": BLOCK, "c": 2.0, "v": N}, lambda u, c, v: u.sum(axis=-1) + c * v)
    np.testing.assert_allclose(y.sobol_indices(), [[0.5, 0, 0.5]] * 2, atol=0.01)


def test_indices_of_each_output_under_chaospys_independent_variables():
    y = slr.propagate(chaospy.J(chaospy.Normal(), chaospy.Uniform()))
    np.testing.assert_allclose(y.sobol_indices(), [np.eye(2)] * 2, atol=0.01)

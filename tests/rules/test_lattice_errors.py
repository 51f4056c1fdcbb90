"""The lattice's error estimates, on sums whose truth is known."""

import numpy as np
import pytest
from engine_parts import normal_cell
from hypothesis import given
from hypothesis import strategies as st
from scipy import special

from slr_plugin._driver.fixed.sums import _embedded_error
from slr_plugin._lattice.vectors import resolve_vector
from slr_plugin._rules.lattice import errors
from slr_plugin._rules.lattice.nodes import COSETS, Copies, Layout, node_blocks, varied
from slr_plugin._scaling import Graded

pytestmark = pytest.mark.usefixtures("quiet_floats")

Z = resolve_vector(None, 4).z

# Periodic functions on the unit cube with a mean of one, and whether their order is about one.
INTEGRANDS = {
    "jump": (lambda u: (u.sum(axis=-1) < 1.5) * 24 / (1.5**4 - 4 * 0.5**4), True),
    "kink": (lambda u: (1 + (np.abs(4 * u - 2) - 1) / 2).prod(axis=-1), False),
    "smooth": (lambda u: (30 * (u * (1 - u)) ** 2).prod(axis=-1), False),
}


def cosets_of(f, n, shifts):
    u = (np.arange(n)[:, None] * Z % n / n + shifts[:, None]) % 1
    return f(u).reshape(len(shifts), -1, COSETS).sum(axis=1)[:, :, None]


def test_spreads_are_those_of_the_embedded_rules():
    f, shifts = INTEGRANDS["kink"][0], np.random.default_rng(0).random((400, 4))
    found = errors.spreads(cosets_of(f, 512, shifts), 512)[:, 0]
    sizes = 512 >> np.arange(5)
    direct = [np.std(cosets_of(f, n, shifts).sum(axis=(1, 2)) / n) for n in sizes]
    np.testing.assert_allclose(found, direct, rtol=0.15)


@pytest.mark.parametrize("name", INTEGRANDS)
def test_four_shifts_cover_their_error_and_not_by_far(name):
    (f, is_mild), rng, ratios = INTEGRANDS[name], np.random.default_rng(0), []
    for n in [128, 256, 512, 1024, 2048] * 80:
        cosets = cosets_of(f, n, rng.random((4, 4)))
        (error,) = errors.shifted_error(errors.spreads(cosets, n), 4, is_mild)
        ratios.append(abs(cosets.sum() / (4 * n) - 1) / error)
    assert np.mean(np.array(ratios) <= 1) >= 0.97
    assert np.median(ratios) > 1 / 20


@pytest.mark.parametrize("name", INTEGRANDS)
def test_a_single_rule_is_covered_by_the_rules_inside_it(name):
    f, rng, covered = INTEGRANDS[name][0], np.random.default_rng(0), []
    for n in [128, 512, 2048] * 40:
        cosets = cosets_of(f, n, rng.random((1, 4)))
        covered.append(abs(cosets.sum() / n - 1) <= _embedded_error(cosets.ravel() / n))
    assert np.mean(covered) >= 0.97


def test_shifts_that_agree_by_chance_are_not_believed():
    cosets = cosets_of(INTEGRANDS["jump"][0], 1024, np.full((4, 4), 0.3))
    sigma = errors.spreads(cosets, 1024)
    assert sigma[0] < 1e-15
    assert errors.shifted_error(sigma, 4, True) > 1e-3


@given(order=st.floats(0.5, 5))
def test_the_order_is_read_off_the_spreads(order):
    sigma = 2.0 ** (order * np.arange(5))[:, None]
    assert errors.measured_order(sigma) == pytest.approx(order)


@given(exponent=st.integers(-290, 290))
def test_spreads_scale_with_the_integrand(exponent):
    cosets = np.random.default_rng(0).random((4, COSETS, 2))
    scaled = errors.spreads(cosets * 10.0**exponent, 64)
    np.testing.assert_allclose(scaled, errors.spreads(cosets, 64) * 10.0**exponent, rtol=1e-9)


@given(ratio=st.floats(1e-6, 0.98))
def test_truncation_covers_a_geometric_tail(ratio):
    beyond = sum(ratio**k for k in range(2, 3000))
    assert errors.truncation_error(np.array([[1], [ratio]])) >= beyond


def test_reflected_copies_do_not_alias_the_same_frequency():
    n, scaling = 64, Graded.standard(2, 1.2)
    layout = Layout(normal_cell(2), scaling, Z[:2], (0, 0, np.inf))
    shifts = np.random.default_rng(0).random((4, 2))

    def aliased(is_reflected):
        signs = varied(scaling, shifts, np.arange(4)).signs if is_reflected else None
        (nodes,) = node_blocks(layout, n, Copies(shifts, None, signs), 4 * n)
        phase = np.array([Z[1] % n, -Z[0]]) @ special.ndtr(nodes.y / scaling.stretch)
        return np.abs(np.exp(2j * np.pi * phase).reshape(4, n).mean(axis=1))

    np.testing.assert_allclose(aliased(False), 1)
    np.testing.assert_allclose(aliased(True), [1, 0, 1, 0], atol=1e-9)

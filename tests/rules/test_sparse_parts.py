"""The sparse rule's axes, grid and interpolant, each against an independent computation."""

import itertools
import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

from slr_plugin._measures.sources.reading import read_one
from slr_plugin._rules.sparse import interpolant
from slr_plugin._rules.sparse.axes import Axes, Axis, choose_axes
from slr_plugin._rules.sparse.grid import Grid

NORMAL = Axis(lambda y: (y, None))


def axes_for(marginal, g, d=5):
    """In five variables, the pieces of a marginal share one coordinate."""
    with np.errstate(all="ignore"):
        (cell,) = read_one([marginal] * d, "x").normal_cells

        def f(y):
            x, log_weight = cell(y)
            return (g(x[0]) * np.exp(log_weight - stats.norm.logpdf(y).sum(axis=0)))[:, None]

        return choose_axes(cell, f, np.ones(1)).each, cell


def random_grid(d, rounds, rng):
    grid, candidates = Grid([6] * d), np.array([np.zeros(d), np.arange(d)], np.int32)
    for _ in range(rounds):
        is_taken = rng.random(candidates.shape[1]) < 0.6
        if is_taken.any():
            candidates = np.hstack([candidates[:, ~is_taken], grid.add(candidates[:, is_taken])])
    return grid, candidates


@pytest.mark.parametrize(
    "marginal",
    [
        stats.uniform(2, 3),
        stats.beta(0.5, 0.5),
        stats.gamma(0.3),
        stats.lognorm(0.5),
        stats.triang(0.3),
        stats.laplace(1),
        stats.t(30, 1),
    ],
    ids=lambda marginal: marginal.dist.name,
)
def test_four_nodes_give_the_third_moment(marginal):
    (axis, *_), cell = axes_for(marginal, lambda x: x**3)
    x = cell.coordinates[0](axis.y[:4])[0]
    moment = axis.integrals[0, :4] @ axis.differences[:4, :4] @ x**3
    assert moment == pytest.approx(marginal.moment(3), rel=1e-10)


@pytest.mark.parametrize(
    ("marginal", "g"), [(stats.lognorm(0.5), np.log), (stats.cauchy(), np.sin)]
)
def test_logarithms_and_heavy_tails_are_interpolated_in_y(marginal, g):
    (axis, *_), _ = axes_for(marginal, g)
    np.testing.assert_array_equal(axis.locate(NORMAL.y)[0], NORMAL.y)


@given(st.integers(2, 4), st.integers(0, 7), st.integers(0, 2**32))
def test_the_candidates_are_all_that_keep_the_grid_closed(d, rounds, seed):
    grid, candidates = random_grid(d, rounds, np.random.default_rng(seed))
    present = set(map(tuple, grid.degrees.tolist()))

    def is_supported(k):
        return all((*k[:j], k[j] - 1, *k[j + 1 :]) in present for j in range(d) if k[j])

    supported = set(filter(is_supported, itertools.product(range(6), repeat=d)))
    assert len(present) == len(grid)
    assert present <= supported
    assert sorted(map(tuple, grid.degrees_of(candidates).tolist())) == sorted(supported - present)


@given(st.integers(2, 4), st.integers(0, 7), st.integers(0, 2**32), st.sampled_from([8, 2**18]))
def test_polynomials_of_the_grid_are_reproduced(d, rounds, seed, block):
    rng = np.random.default_rng(seed)
    grid, _ = random_grid(d, rounds, rng)
    coefficients = rng.normal(size=(len(grid), 2)) + 1j * rng.normal(size=(len(grid), 2))

    def polynomial(y):
        return (y.T[:, None] ** grid.degrees).prod(axis=2) @ coefficients

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(interpolant, "_BLOCK", block)
        terms = interpolant.surpluses(
            grid, Axes((NORMAL,) * d), polynomial(NORMAL.y[grid.degrees.T])
        )
        fitted, y = (
            interpolant.Interpolant(grid, Axes((NORMAL,) * d), terms, False),
            rng.random((d, 40)),
        )
        np.testing.assert_allclose(interpolant.evaluate([fitted], y)[0], polynomial(y), atol=1e-9)
    moments = np.array([1, 0, 1, 0, 3, 0])[grid.degrees].prod(axis=1)
    np.testing.assert_allclose(fitted.integral, moments @ coefficients, atol=1e-9)


def test_the_product_form_needs_only_the_axes():
    d = 6
    grid = Grid([3] * d)
    grid.add(np.array([np.zeros(d), np.arange(d)], np.int32))
    grid.add(np.array([np.arange(1, d + 1), np.arange(d)], np.int32))
    values = (1 + NORMAL.y[grid.degrees] ** 2).prod(axis=1, keepdims=True)
    terms = interpolant.surpluses(grid, Axes((NORMAL,) * d), values)
    fitted = interpolant.Interpolant(grid, Axes((NORMAL,) * d), terms, True)
    assert fitted.integral == pytest.approx(2**d)
    assert interpolant.evaluate([fitted], np.full((d, 1), 2.0)) == pytest.approx(math.pow(5, d))

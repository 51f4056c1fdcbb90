"""The sparse rule, through `expect`: cheap on smooth g, and not fooled by what its grid misses."""

import math
import tracemalloc
import warnings

import numpy as np
import pytest
from benchmarks.sparse_traps import FAMILIES
from outcomes import assert_honest, assert_right
from scipy import integrate, special, stats

import slr_plugin as slr
from slr_plugin._rules.sparse.rule import SparseRule

N = stats.norm
EQUAL = 0.5 + 0.5 * np.eye(20)
MIXED = [stats.gamma(2.5), stats.beta(0.5, 2), stats.weibull_min(2), N(1), stats.uniform()]


def square(x):
    return x.sum(axis=-1) ** 2


# The distribution, g, its mean, rtol, and the most evaluations.
SMOOTH = {
    "quadratic": ([N()] * 8, lambda x: (x * x) @ np.arange(1, 9), 36, 1e-10, 2000),
    "mixed": (MIXED, lambda x: x.prod(1) + x[:, 0] ** 2, math.gamma(1.5) / 4 + 8.75, 1e-10, 2**12),
    "corners": ([stats.triang(0.5)] * 6, square, 9.25, 1e-10, 2000),
    "root": ([stats.gamma(5)] * 4, lambda x: x.sum(1) ** 0.5, special.poch(20, 0.5), 1e-6, 2**12),
    "product": (
        [stats.uniform()] * 12,
        lambda x: 1 / (1 + x * x).prod(1),
        (np.pi / 4) ** 12,
        1e-9,
        2000,
    ),
    "additive": ([N(1)] * 60, lambda x: (x * x).sum(1), 120, 1e-9, 2500),
    "complex": ([N()] * 5, lambda x: np.exp(0.3j * x.sum(1)), math.exp(-0.225), 1e-9, 2000),
    "tiny": ([N()] * 5, lambda x: 1e-250 * square(x), 5e-250, 1e-9, 2000),
    # Its residual does not fall before the grid has resolved a whole period.
    "waves": (
        [stats.uniform(0, 2 * np.pi)] * 3,
        lambda x: 1 + np.cos(x.sum(1)) + np.sin(x[:, 0]),
        1,
        1e-9,
        2**13,
    ),
}


@pytest.mark.parametrize("name", SMOOTH)
def test_smooth_models_take_few_evaluations(name):
    dist, g, exact, rtol, most = SMOOTH[name]
    result = assert_right(slr.expect, dist, g, exact=exact, rtol=rtol, rng=1)
    assert result.method == "sparse"
    assert result.n_evals <= most


def test_a_covariance_matrix_in_bounded_memory():
    def outer(x):
        return x[:, :, None] * x[:, None]

    tracemalloc.start()
    try:
        dist = stats.multivariate_normal(cov=EQUAL)
        result = assert_right(slr.expect, dist, outer, exact=EQUAL, within=2e-3, rng=1)
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert result.n_evals <= 2**13
    assert peak < 64 * 2**20


def test_bounds_enter_the_weight():
    exact = (5 + 40 / math.pi) / 32
    result = assert_right(slr.expect, [N()] * 5, square, lb=0, exact=exact, rtol=1e-10, rng=1)
    assert result.method == "sparse"


KINK = integrate.quad(lambda t: special.ndtr(-t) ** 2, 0.5, 12, epsrel=1e-12)[0]


@pytest.mark.parametrize(
    ("d", "extra", "mean", "rtol"),
    [
        (6, lambda x: 1e-3 * x[:, :3].prod(1) ** 2, 1e-3, 1e-6),
        (4, lambda x: 1e-4 * np.maximum(x[:, :2].min(1) - 0.5, 0), 1e-4 * KINK, 1e-7),
        (5, lambda x: 1e-2 * (x[:, :3] > 0.3).all(1), 1e-2 * special.ndtr(-0.3) ** 3, 1e-5),
    ],
    ids=["zero on the axes", "faint kink", "faint corner"],
)
def test_what_the_grid_misses_is_counted(d, extra, mean, rtol):
    def g(x):
        return np.exp(0.1 * x.sum(1)) + extra(x)

    assert_right(slr.expect, [N()] * d, g, exact=math.exp(0.005 * d) + mean, rtol=rtol, rng=1)


@pytest.mark.parametrize("seed", range(2))
def test_a_corner_that_only_the_wide_probes_meet(seed):
    def g(x):
        return 9 + x.sum(1) + 0.1 * (x[:, :2] > 0.99).all(1)

    options = {"rtol": 1e-7, "method": "sparse", "max_evals": 2**13, "rng": seed}
    assert_honest(slr.expect, [stats.uniform()] * 4, g, exact=11 + 1e-5, **options)


@pytest.mark.parametrize("family", FAMILIES)
def test_random_traps_draw_no_false_claim(family):
    for seed in range(2):
        problem = FAMILIES[family](np.random.default_rng(seed))
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", slr.ConvergenceWarning)
            result = problem.solve(rtol=problem.rtol, method="sparse", max_evals=3000, rng=seed)
        if result.status == "converged" or family == "smooth":
            assert result.estimate == pytest.approx(problem.exact, rel=problem.rtol)


@pytest.mark.parametrize("seed", [538, 565])
def test_a_faint_corner_that_only_the_check_has_met_is_not_forgotten(seed):
    """On these draws a lattice is sure of the smooth part within 2,000 evaluations."""
    problem = FAMILIES["faint corners"](np.random.default_rng([seed, 2]))
    options = {"exact": problem.exact, "rtol": problem.rtol, "max_evals": 2**13, "rng": seed}
    assert_honest(slr.expect, problem.dist, problem.g, **options)


def test_min_evals_finds_a_small_window():
    def g(x):
        return 5 + x.sum(1) + (np.abs(x[:, :2] - 0.4) < 0.015).all(1)

    options = {"rtol": 1e-6, "method": "sparse", "min_evals": 2**13, "max_evals": 2**15, "rng": 1}
    assert_honest(slr.expect, [stats.uniform()] * 2, g, exact=6.0009, **options)


def test_an_indicator_is_declined_without_a_node(monkeypatch):
    monkeypatch.setattr(SparseRule, "__init__", lambda *_: pytest.fail("a grid was started"))
    options = {"rtol": 1e-2, "method": "sparse", "rng": 1}
    result = assert_right(slr.expect, [N()] * 3, lambda x: x.sum(1) > 0, exact=0.5, **options)
    assert result.method == "graded"


def test_a_kink_is_handed_to_the_lattice():
    def g(x):
        return np.abs(x).sum(1)

    options = {"rtol": 1e-6, "method": "sparse", "rng": 1}
    result = assert_right(slr.expect, [N()] * 2, g, exact=math.sqrt(8 / math.pi), **options)
    assert result.method == "graded"


def test_nodes_where_g_fails_are_left_out():
    def g(x):
        return np.where(np.abs(x).max(1) < 6.5, np.cos(x).prod(1) + np.cos(x.sum(1)), np.nan)

    options = {"rtol": 1e-5, "method": "sparse", "rng": 1}
    assert_right(slr.expect, [N()] * 2, g, exact=2 / math.e, **options)


@pytest.mark.parametrize("max_evals", [700, 1500])
def test_the_budget_is_kept(max_evals):
    options = {"rtol": 1e-12, "method": "sparse", "max_evals": max_evals, "rng": 1}
    with pytest.warns(slr.ConvergenceWarning, match="max_evals"):
        result = slr.expect([N()] * 6, lambda x: np.cos(x.mean(1)), full_output=True, **options)
    assert result.n_evals <= max_evals
    assert abs(result.estimate - math.exp(-1 / 12)) <= result.error


def test_a_seed_gives_one_result_with_or_without_workers():
    def run(**options):
        dist, options = [stats.uniform()] * 4, {"rtol": 1e-7, "rng": 3, **options}
        return slr.expect(dist, lambda x: np.sqrt(1 + x.sum(1)), full_output=True, **options)

    first, second = run(), run(workers=map)
    assert first.method == "sparse"
    assert (first.estimate, first.n_evals) == (second.estimate, second.n_evals)

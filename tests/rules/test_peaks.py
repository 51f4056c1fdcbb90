"""Mass that is one sharp peak, several, or a curved ridge."""

import math
import warnings

import numpy as np
import pytest
from benchmarks import peak_traps
from hypothesis import given, settings
from hypothesis import strategies as st
from outcomes import assert_honest, assert_right
from scipy import special, stats

from slr_plugin import ConvergenceWarning, expect, integrate
from slr_plugin._survey.peaks.fitting import pareto_shape
from slr_plugin._transforms import peaks


def peak(at, sd):
    return lambda x: np.exp(stats.norm.logpdf(x, at, sd).sum(axis=1))


def assert_solved(problem, seed):
    result = problem.solve(rtol=problem.rtol, rng=seed, max_evals=2**18)
    assert result.status == "converged"
    assert result.estimate == pytest.approx(problem.exact, rel=problem.rtol, abs=0)


@pytest.mark.parametrize(
    ("prior", "d", "exact"),
    [
        (stats.norm(0, 30), 10, stats.norm.pdf(1.5, 0, math.hypot(30, 0.5)) ** 10),
        (stats.uniform(-10, 20), 5, 20.0**-5),
    ],
)
def test_a_sharp_peak_under_a_wide_prior(prior, d, exact):
    result = assert_right(expect, [prior] * d, peak(1.5, 0.5), exact=exact, rtol=1e-3, rng=1)
    assert result.n_evals < 2**15


def test_a_peak_that_the_budget_does_not_reach_has_an_unknown_error():
    with pytest.warns(ConvergenceWarning, match="hardly met the mass"):
        result = expect([stats.norm(0, 15)] * 10, peak(1, 1), max_evals=1500, full_output=True)
    assert result.error == np.inf


def test_underflow_is_answered_with_logarithms():
    with pytest.warns(ConvergenceWarning, match="log=True"):
        expect([stats.norm()] * 2, lambda x: np.exp(-900 - x[:, 0] ** 2), max_evals=2**13)


@pytest.mark.parametrize(("d", "distance", "sd"), [(3, 5, 0.2), (5, 6, 0.5)])
def test_a_second_narrow_peak_off_the_axes(d, distance, sd):
    def f(x):
        return 0.7 * peak(0, 1)(x) + 0.3 * peak(distance / d**0.5, sd)(x)

    assert_right(integrate, f, d, exact=1, rtol=1e-3, rng=1)


@pytest.mark.parametrize("log", [False, True])
def test_known_peaks_may_be_anywhere(log):
    centres = np.array([[100, 7, 0], [-300, 5, 2000]])

    def f(x):
        logs = np.logaddexp(*(stats.norm.logpdf(x, at, 0.1).sum(axis=1) for at in centres))
        return logs if log else np.exp(logs)

    found = integrate(f, 3, center=centres, log=log, rtol=1e-6)
    assert found == pytest.approx(math.log(2) if log else 2, rel=1e-6)


@pytest.mark.parametrize("seed", range(2))
@pytest.mark.parametrize(
    "family",
    [
        "one peak under a wide prior",
        "three wide normals, d = 3",
        "three wide normals, d = 5",
        "three wide normals, d = 8",
        "three wide logistics, d = 5",
        "mirrored modes",
        "bananas",
        "funnels",
    ],
)
def test_random_draws_are_solved(family, seed):
    assert_solved(peak_traps.FAMILIES[family](np.random.default_rng(seed)), seed)


def test_two_modes_are_covered_though_their_trial_has_little_room():
    assert_solved(peak_traps.mirrored(np.random.default_rng(1008)), 1008)


def test_a_search_that_was_cut_short_is_not_convergence():
    def f(x):
        return peak(3, 0.5)(x) + peak(-3, 0.5)(x)

    with pytest.warns(ConvergenceWarning, match="Further peaks"):
        integrate(f, 5, rtol=1e-2, max_evals=2**14)


@pytest.mark.parametrize(("d", "rtol", "most"), [(2, 1e-8, 2**14), (8, 0.1, 2**16)])
def test_a_banana(d, rtol, most):
    def f(x):
        straight = x[:, 1:].copy()
        straight[:, 0] += 0.1 * x[:, 0] ** 2 - 10
        return peak(0, 10)(x[:, :1]) * peak(0, 1)(straight)

    assert assert_right(integrate, f, d, exact=1, rtol=rtol).n_evals < most


@pytest.mark.parametrize(("d", "rtol"), [(2, 1e-8), (10, 1e-3), (10, 0.1)])
def test_neals_funnel(d, rtol):
    def f(x):
        width = np.exp(x[:, :1].clip(-600, 600) / 2)
        return peak(0, 3)(x[:, :1]) * peak(0, width)(x[:, 1:])

    assert_right(integrate, f, d, exact=1, rtol=rtol)


@pytest.mark.parametrize(("bend", "seed"), [(0.05, 1), (0.1, 2)])
def test_a_ridge_that_no_axis_follows_is_right_or_named(bend, seed):
    """Without the doubt on heavy weights, most of these converge to between 0.4 and 0.8."""
    frame = stats.ortho_group.rvs(8, random_state=seed)

    def f(x):
        x = x @ frame
        x[:, 1] += bend * (x[:, 0] ** 2 - 100)
        return peak(0, 10)(x[:, :1]) * peak(0, 1)(x[:, 1:])

    with warnings.catch_warnings(action="ignore", category=ConvergenceWarning):
        result = integrate(f, 8, rtol=0.1, rng=seed, max_evals=2**16, full_output=True)
    assert result.status == "converged" or "curved ridge" in result.message
    assert abs(result.estimate - 1) <= result.error


@pytest.mark.parametrize(
    ("factor", "d", "exact", "rtol"),
    [
        (lambda x: (x * x).sum(axis=1), 4, 4, 1e-3),
        (lambda x: np.cos(8 * x[:, 0]) ** 2, 3, 0.5, 1e-3),
        (lambda x: (x[:, 1] > 0) & (x[:, 0] > x[:, 1]), 2, 1 / 8, 1e-3),
        (lambda x: 1 / np.linalg.norm(x[:, :3] - x[:, 3:], axis=1), 6, math.pi**-0.5, 1e-2),
    ],
    ids=["ring", "ripples", "wedge", "Coulomb pole"],
)
def test_mass_that_no_mode_describes_gets_one_proposal(factor, d, exact, rtol, monkeypatch):
    def f(x):
        return factor(x) * peak(0, 1)(x)

    counts, shared_out = [], peaks.shared_out

    def counted(task, cells):
        counts.append(len(cells))
        return shared_out(task, cells)

    monkeypatch.setattr(peaks, "shared_out", counted)
    assert_right(integrate, f, d, exact=exact, rtol=rtol, rng=1)
    assert counts[-1] == 1


@settings(max_examples=5, deadline=None, derandomize=True)
@given(st.integers(2, 4), st.floats(0.9, 0.997), st.floats(2, 7), st.floats(0.2, 0.7))
def test_a_tilted_peak_keeps_its_tilt_beside_a_neighbour(d, rho, at, sd):
    tilted = stats.multivariate_normal(cov=rho + (1 - rho) * np.eye(d))
    assert_right(integrate, lambda x: tilted.pdf(x) + peak(at, sd)(x), d, exact=2, rtol=1e-2)


@settings(max_examples=5, deadline=None, derandomize=True)
@given(st.integers(2, 6), st.floats(0.01, 0.3), st.floats(0.1, 0.9), st.integers(0, 99))
def test_a_spike_on_the_mode(d, sd, share, seed):
    def f(x):
        return share * peak(1, sd)(x) + (1 - share) * peak(1, 1)(x)

    assert_right(integrate, f, d, exact=1, rtol=1e-2, rng=seed)


@pytest.mark.parametrize("seed", range(3))
def test_a_spike_shows_where_it_is_far_below_the_slab(seed):
    """It stands above the slab on 3e-5 of the mass, but above rounding on much more."""
    assert_right(
        integrate, lambda x: peak(0, 1)(x) + peak(0.5, 0.06)(x), 5, exact=2, rtol=1e-2, rng=seed
    )


def test_a_slab_far_below_a_spike_that_is_not_normal():
    def f(x):
        return stats.logistic.pdf(x, 0, 1e-6).prod(axis=1) + peak(0, 1)(x)

    assert_honest(integrate, f, 4, exact=2, rtol=1e-2, max_evals=2**16)


def test_a_mirror_image_of_a_peak_that_is_not_normal():
    at = np.linspace(8, 15, 8)

    def log_f(x):
        bumps = (np.log(np.maximum(1 - (x - m) ** 2, 0)).sum(axis=1) for m in (at, -at))
        return 4 * np.maximum(*bumps)

    found = integrate(log_f, 8, center=at, log=True, rtol=0.02)
    assert found == pytest.approx(math.log(2 * (256 / 315) ** 8), abs=0.02)


def test_the_nodes_of_a_rule_start_a_climb():
    """The spike is put on a node of the rule, which no point of the search comes near."""
    seen = []

    def slab(x):
        seen.append(x.copy())
        return stats.logistic.pdf(x).prod(axis=1)

    options = {"rtol": 1e-2, "vectorized": True, "method": "graded", "min_evals": 1024}
    integrate(slab, 4, **options)
    nodes = max(seen, key=len)
    at = nodes[np.argsort((nodes * nodes).sum(axis=1))[20]] + 0.003
    assert_right(integrate, lambda x: slab(x) + peak(at, 1e-3)(x), 4, exact=2, **options)


def test_the_search_costs_in_proportion_to_an_easy_run():
    design = np.random.default_rng(0).normal(size=(40, 3))

    def f(x):
        return special.expit(x @ design.T).prod(axis=1) * peak(0, 1)(x)

    z, weights = np.polynomial.hermite_e.hermegauss(40)
    grid = np.stack(np.meshgrid(z, z, z), axis=-1).reshape(-1, 3)
    weights = np.einsum("i,j,k->ijk", *[weights * np.exp(z * z / 2) / 2] * 3).ravel()
    assert assert_right(integrate, f, 3, exact=weights @ f(grid / 2), rtol=1e-2).n_evals < 2000


@pytest.mark.parametrize("shape", [0.2, 0.7])
def test_the_pareto_shape_of_exact_quantiles(shape):
    assert pareto_shape(-shape * np.log(np.arange(0.5, 4096))) == pytest.approx(shape, rel=0.03)

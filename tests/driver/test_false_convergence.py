"""Integrands that tempt a rule to stop on a wrong value."""

import math

import numpy as np
import pytest
from outcomes import assert_honest, assert_right
from scipy import stats

from slr_plugin import ConvergenceWarning, expect, integrate

NORMAL, Q, phi = stats.norm(), stats.norm.sf, stats.norm.pdf

MOVED_MASS = {
    "exp": (NORMAL, lambda x: np.exp(6 * x), math.exp(18)),
    "both ways": (NORMAL, lambda x: np.cosh(15 * x), math.exp(112.5)),
    "high moment": (stats.gamma(2), lambda x: x**60, math.gamma(62)),
    "narrow and far": (NORMAL, lambda x: stats.norm.pdf(x, 9, 0.1), phi(9, 0, 1.01**0.5)),
    "two variables": ([NORMAL] * 2, lambda x: np.exp(x @ [6, -3]), math.exp(22.5)),
    "both ways in three": ([NORMAL] * 3, lambda x: np.cosh(3 * x.sum(axis=1)), math.exp(13.5)),
    "twenty variables": ([NORMAL] * 20, lambda x: np.exp(x.sum(axis=1)), math.exp(10)),
}


@pytest.mark.parametrize("case", MOVED_MASS)
def test_moved_mass_is_followed(case):
    dist, g, exact = MOVED_MASS[case]
    assert_right(expect, dist, g, exact=exact, rtol=1e-7)


@pytest.mark.parametrize("d", [3, 20])
@pytest.mark.parametrize("level", [0.5, 5])
def test_events_and_strikes_on_a_sum_converge_however_rare(d, level):
    def check(g, exact):
        options = {"exact": exact, "rtol": 1e-3, "max_evals": 2**20}
        assert_right(expect, [NORMAL] * d, lambda x: g(x.sum(axis=1) / d**0.5), **options)

    check(lambda s: s > level, Q(level))
    check(lambda s: abs(s) > level, 2 * Q(level))
    check(lambda s: np.maximum(s - level, 0), phi(level) - level * Q(level))


@pytest.mark.parametrize(("d", "probability"), [(6, 5e-7), (20, 1e-4)])
def test_a_rare_event_outside_a_sphere_converges(d, probability):
    square = stats.chi2.isf(probability, d)
    options = {"exact": probability, "rtol": 1e-2, "max_evals": 2**16}
    assert_right(expect, [NORMAL] * d, lambda x: (x * x).sum(axis=1) > square, **options)


@pytest.mark.parametrize("seed", range(3))
def test_nodes_that_follow_one_far_strike_do_not_answer_for_another(seed):
    strikes = np.array([3.5, 5.3])
    sizes = [1, 2] / (phi(strikes) - strikes * Q(strikes))
    options = {"exact": 3.0, "rtol": 1e-2, "method": "graded", "max_evals": 2**16, "rng": seed}
    assert_honest(expect, [NORMAL] * 2, lambda x: (x - strikes).clip(0) @ sizes, **options)


ROUGH = {
    "jump": (stats.norm(100, 10), lambda x: x * (x > 103), 100 * Q(0.3) + 10 * phi(0.3)),
    "rare event": (NORMAL, lambda x: x > 4.1, Q(4.1)),
    "very rare event": (NORMAL, lambda x: x > 12, Q(12)),
    "rare and large": (NORMAL, lambda x: 1 + 1e9 * (x > 6), 1 + 1e9 * Q(6)),
    "thin strip": (NORMAL, lambda x: abs(x - 1) < 1e-4, Q(1 - 1e-4) - Q(1 + 1e-4)),
    "oscillation": (NORMAL, lambda x: np.sin(300 * x) ** 2, 0.5),
    "oscillating tail": (stats.cauchy(), np.cos, math.exp(-1)),
    "pole": (stats.uniform(-1, 3), lambda x: abs(x) ** -0.5, 2 * (1 + 2**0.5) / 3),
    "strip in twelve": ([NORMAL] * 12, lambda x: abs(x[:, 0]) < 1, 1 - 2 * Q(1)),
    "nearly always one": ([NORMAL] * 16, lambda x: x[:, 3] < 2.8, 1 - Q(2.8)),
    "rare on two sides": ([NORMAL] * 2, lambda x: abs(x[:, 0]) > 6, 2 * Q(6)),
    "rare sum": ([NORMAL] * 3, lambda x: x.sum(axis=1) > 7, Q(7 / 3**0.5)),
    "rare axis": ([NORMAL] * 20, lambda x: 1 + 1e8 * (x[:, 5] > 5), 1 + 1e8 * Q(5)),
    "far strike beside a ridge": (
        [NORMAL] * 12,
        lambda x: np.exp(x[:, 0]) + 10 * np.maximum(x[:, 1] - 3, 0),
        math.exp(0.5) + 10 * (phi(3) - 3 * Q(3)),
    ),
    "far step beside a radius": (
        [NORMAL] * 12,
        lambda x: (x * x).sum(axis=1) + 100 * (x[:, 1] > 3.3),
        12 + 100 * Q(3.3),
    ),
    "far step, not normal": (
        [stats.gamma(2)] * 10,
        lambda x: x.mean(axis=1) + 1000 * (x[:, 1] > 12),
        2 + 1000 * stats.gamma.sf(12, 2),
    ),
    "either of two": (
        [NORMAL] * 10,
        lambda x: x[:, :2].max(axis=1) > 4.5,
        2 * Q(4.5) - Q(4.5) ** 2,
    ),
    "the lesser of two": (
        [NORMAL] * 5,
        lambda x: (x[:, 0] > 3.5) | (x[:, 1] > 3.9),
        1 - Q(-3.5) * Q(-3.9),
    ),
    "rare sum beside a radius": (
        [NORMAL] * 10,
        lambda x: (x * x).mean(axis=1) + 3 * (x.sum(axis=1) > 9),
        1 + 3 * Q(9 / 10**0.5),
    ),
    "any of ten": ([NORMAL] * 10, lambda x: x.max(axis=1) > 4, 1 - (1 - Q(4)) ** 10),
    "waves in two": ([NORMAL] * 2, lambda x: 1 + np.cos(50 * x.sum(axis=1)), 1),
}


# Only these may warn, and only at seven digits.
HARD = {
    "oscillating tail",
    "far strike beside a ridge",
    "far step beside a radius",
    "far step, not normal",
    "either of two",
    "the lesser of two",
    "rare sum beside a radius",
    "any of ten",
    "waves in two",
}


@pytest.mark.parametrize("rtol", [1e-2, 1e-3, 1e-7])
@pytest.mark.parametrize("case", ROUGH)
def test_right_or_warned(case, rtol):
    dist, g, exact = ROUGH[case]
    if case in HARD and rtol == 1e-7:
        assert_honest(expect, dist, g, exact=exact, rtol=rtol, max_evals=2**15)
    else:
        assert_right(expect, dist, g, exact=exact, rtol=rtol, max_evals=2**18)


@pytest.mark.parametrize("method", ["auto", "graded"])
@pytest.mark.parametrize("seed", range(4))
def test_a_rare_event_on_a_diagonal_is_not_missed(seed, method):
    def g(x):
        return 1 + 1000 * (x.sum(axis=1) > 4 * 12**0.5)

    options = {"rtol": 1e-3, "rng": seed, "method": method, "max_evals": 2**16}
    assert_honest(expect, [NORMAL] * 12, g, exact=1 + 1000 * Q(4), **options)


@pytest.mark.parametrize("seed", range(4))
def test_copies_that_count_the_same_nodes_beyond_a_step_are_not_exact(seed):
    """The step is a hair past 3/8, below which every lattice has a whole number of nodes."""
    share = 3 / 8 + 1e-6
    options = {"rtol": 1e-7, "method": "graded", "max_evals": 2**16, "rng": seed}
    assert_honest(expect, [stats.uniform()] * 2, lambda x, y: x < share, exact=share, **options)


def test_a_step_between_signs():
    def g(x):
        return np.sign(x[:, 0] + x[:, 1] - 1)

    result = assert_right(expect, [NORMAL] * 3, g, exact=2 * Q(0.5**0.5) - 1, rtol=4e-4)
    assert result.n_evals <= 2**17


def test_a_rule_that_has_not_met_the_mass_holds_no_other_up():
    dist = stats.multivariate_normal([0, 0], [[1, 0.6], [0.6, 2]])
    assert_right(expect, dist, lambda x: np.exp(4 * x.sum(1)), exact=math.exp(33.6), rtol=1e-7)


@pytest.mark.parametrize("dist", [NORMAL, [NORMAL] * 2, [NORMAL] * 12])
@pytest.mark.parametrize("options", [{}, {"atol": 1e-3}])
def test_zero_at_every_node_is_never_converged(dist, options):
    with pytest.warns(ConvergenceWarning, match="zero at every node"):
        result = expect(dist, lambda x: np.zeros(len(x)), full_output=True, **options)
    assert (result.status, result.estimate, result.error) == ("not_converged", 0, np.inf)


def test_a_rough_g_that_runs_out_names_the_remedy():
    with pytest.warns(ConvergenceWarning, match="points"):
        expect(NORMAL, lambda x: np.floor(30 * x) ** 2, max_evals=2000)


def test_a_tolerance_below_rounding_is_not_claimed():
    with pytest.warns(ConvergenceWarning, match="atol"):
        expect(NORMAL, rtol=1e-6)


@pytest.mark.parametrize("seed", range(7))
@pytest.mark.parametrize(("d", "k", "level"), [(3, 3, 2.2), (10, 4, 1.3)])
def test_a_rare_corner_beside_an_easy_g(d, k, level, seed):
    def g(x):
        return 5 + x.mean(axis=1) + (x[:, :k] > level).all(axis=1) / Q(level) ** k

    assert_honest(expect, [NORMAL] * d, g, exact=6, rtol=1e-2, max_evals=2**14, rng=seed)


@pytest.mark.parametrize("seed", range(7))
def test_a_corner_is_not_forgotten_once_a_plane_is_found(seed):
    def g(x):
        return (x[:, 0] > 5) | (x[:, 1:] > 3.3).all(axis=1)

    plane, corner = Q(5), Q(3.3) ** 2
    options = {"rtol": 0.05, "max_evals": 2**17, "rng": seed}
    assert_honest(expect, [NORMAL] * 3, g, exact=plane + corner - plane * corner, **options)


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize("rtol", [1e-2, 1e-6])
def test_a_round_peak_on_the_long_axis_of_a_tilted_one(rtol, seed):
    tilted = stats.multivariate_normal(cov=[[1, 0.99], [0.99, 1]])
    round_ = stats.multivariate_normal([4, 4], 0.16)
    options = {"exact": 2, "rtol": rtol, "max_evals": 2**17, "rng": seed}
    assert_right(integrate, lambda x: tilted.pdf(x) + round_.pdf(x), 2, **options)


@pytest.mark.parametrize("seed", range(4))
def test_a_spike_on_top_of_a_mode(seed):
    def log_f(x):  # its integral is e
        spike, slab = (stats.norm.logpdf(x, 1, width).sum(axis=-1) for width in (0.09, 1))
        return 1 + np.logaddexp(math.log(0.25) + spike, math.log(0.75) + slab)

    assert_honest(integrate, log_f, 6, exact=1, log=True, rtol=1e-2, max_evals=2**17, rng=seed)


@pytest.mark.parametrize("seed", range(8))
def test_a_narrow_peak_on_a_constant_is_followed_from_its_foot(seed):
    """The first nodes may meet only its foot, which is far below the tolerance."""
    centre = np.random.default_rng(seed).uniform(0.1, 0.9, 2)

    def f(x):
        return 1 + 400 * np.exp(-2500 * ((x - centre) ** 2).sum(axis=1))

    options = {"lb": 0, "ub": 1, "rtol": 1e-3, "max_evals": 2**16}
    assert_honest(integrate, f, 2, exact=1 + 0.16 * math.pi, **options)

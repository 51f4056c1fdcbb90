"""The sliced rule, through `expect`: jumps and kinks to full accuracy, or else a warning."""

import math
import tracemalloc

import numpy as np
import pytest
from benchmarks.sliced_traps import FAMILIES
from outcomes import assert_honest, assert_right
from scipy import integrate, special, stats

import slr_plugin as slr

N, Phi, phi = stats.norm, special.ndtr, stats.norm.pdf
LOAD = stats.gumbel_r(2, 0.4)


def quad(f, lower, upper):
    return integrate.quad(f, lower, upper, epsabs=0, epsrel=1e-12, limit=200)[0]


def four_branches(x):
    along, across = x.sum(1) / math.sqrt(2), (x[:, 0] - x[:, 1]) / math.sqrt(2)
    return (np.abs(along) > 3 + 0.2 * across**2) | (np.abs(across) > 3)


def plane(x):
    return x.sum(axis=-1) > 2 * math.sqrt(x.shape[-1])


def paraboloid(x):
    return x[:, 0] - (x[:, 1:] ** 2).sum(1) > 3.5


def oblique_ridge(x):
    """Lines that head for its mean would leave it through its side."""
    return (x[:, 0] - 2 * (x[:, 1] - 1.5) ** 2 - 0.02 * x[:, 2] ** 2) > 2


def exchange_value():
    v = math.sqrt(0.07)
    h = math.log(1.1) / v + v / 2
    return 110 * Phi(h) - 100 * Phi(h - v)


def ridge_value():
    u, w = special.roots_hermitenorm(40)
    return quad(lambda t: phi(t) * Phi(-2 - 2 * (t - 1.5) ** 2 - 0.02 * u * u) @ w / w.sum(), -3, 6)


# The distribution, g, its mean, rtol, and the most evaluations.
BROKEN = {
    "which comes first": (
        [stats.expon(), stats.expon(scale=2)],
        lambda x: x[:, 0] < x[:, 1],
        2 / 3,
        1e-8,
        2**16,
    ),
    "absolute difference": (
        [N(), stats.expon()],
        lambda x: np.abs(x[:, 0] - x[:, 1]),
        quad(lambda t: math.exp(-t) * (2 * phi(t) + t * (2 * Phi(t) - 1)), 0, 60),
        1e-8,
        2**16,
    ),
    "disc": ([N()] * 2, lambda x: (x * x).sum(1) < 1, 1 - math.exp(-0.5), 1e-8, 2**16),
    "exchange option": (
        stats.multivariate_normal(np.log([110, 100]) - [0.045, 0.02], [[0.09, 0.03], [0.03, 0.04]]),
        lambda x: np.maximum(np.exp(x[:, 0]) - np.exp(x[:, 1]), 0),
        exchange_value(),
        1e-8,
        2**16,
    ),
    "four branches": (
        [N()] * 2,
        four_branches,
        2 * Phi(-3) + quad(lambda t: 2 * phi(t) * Phi(-3 - 0.2 * t * t), -3, 3),
        1e-3,
        2**17,
    ),
    "resistance below load": (
        [stats.lognorm(0.1, scale=5), stats.lognorm(0.05), LOAD],
        lambda x: x[:, 0] * x[:, 1] < x[:, 2],
        quad(lambda z: phi(z) * LOAD.sf(5 * math.exp(0.0125**0.5 * z)), -12, 12),
        1e-6,
        2**17,
    ),
    "curved failure": (
        [N()] * 5,
        paraboloid,
        quad(lambda c: stats.chi2.pdf(c, 4) * Phi(-3.5 - c), 0, 40),
        1e-3,
        2**19,
    ),
    "oblique ridge": ([N()] * 6, oblique_ridge, ridge_value(), 1e-3, 2**18),
    "six rare modes": (
        [N()] * 5,
        lambda x: np.abs(x[:, :3]).max(1) > 4,
        1 - (1 - 2 * Phi(-4)) ** 3,
        1e-3,
        2**18,
    ),
}


@pytest.mark.parametrize("name", BROKEN)
def test_jumps_and_kinks_take_few_evaluations(name):
    dist, g, exact, rtol, most = BROKEN[name]
    result = assert_right(slr.expect, dist, g, exact=exact, rtol=rtol, rng=1)
    assert result.method == "sliced"
    assert result.n_evals <= most


@pytest.mark.parametrize("family", FAMILIES)
def test_a_random_trap_is_right_or_warns(family):
    problem = FAMILIES[family](np.random.default_rng([0, len(family)]))
    options = {"rtol": problem.rtol, "method": "sliced", "max_evals": 2**15, "rng": 0}
    assert_honest(slr.expect, problem.dist, problem.g, exact=problem.exact, **options)


@pytest.mark.parametrize("seed", range(2))
def test_the_tips_of_a_disc_are_not_lost(seed):
    exact, centre = stats.ncx2(2, 2).cdf(2.5), np.ones(2)
    options = {"exact": exact, "rtol": 1e-7, "method": "sliced", "rng": seed}
    assert_right(slr.expect, [N()] * 2, lambda x: ((x - centre) ** 2).sum(1) < 2.5, **options)


@pytest.mark.parametrize("turn", [2, 8])  # first looks at these step over the tip
def test_the_tip_of_a_thin_wedge_is_not_lost(turn):
    def g(x):
        return (np.arctan2(x[:, 1], x[:, 0]) - turn) % (2 * math.pi) < 0.25

    options = {"exact": 0.25 / (2 * math.pi), "rtol": 1e-5, "method": "sliced", "rng": turn}
    assert_right(slr.expect, [N()] * 2, g, **options)


@pytest.mark.parametrize("width", [0.03, 1.5])
@pytest.mark.parametrize("d", [3, 8])
def test_lines_go_straight_across_a_slab(d, width):
    exact = Phi(0.4 + width) - Phi(0.4)
    for seed in range(3):
        a = stats.uniform_direction(d).rvs(random_state=seed)
        options = {"exact": exact, "rtol": 1e-5, "rng": seed, "max_evals": 2**16}
        assert_right(
            slr.expect,
            [N()] * d,
            lambda x, a=a: abs(x @ a - 0.4 - width / 2) < width / 2,
            **options,
        )


@pytest.mark.parametrize("seed", range(2))
def test_a_first_pass_that_a_hopeful_lattice_cut_short_is_made_again(seed):
    exact = quad(lambda y: 2 * phi(y) * (y * y * Phi(y * y) + phi(y * y)), 0, 12)
    options = {"exact": exact, "rng": seed, "max_evals": 2**21}
    assert_right(slr.expect, [N()] * 2, lambda x, y: np.maximum(x, y * y), **options)


@pytest.mark.parametrize("seed", range(4))
def test_lines_are_not_turned_along_one_face_of_a_corner(seed):
    def g(x):
        return 5 + x.mean(axis=1) + 1e6 * (x[:, 1:3] > 5.7).all(axis=1)

    options = {"exact": 6 + 1e6 * math.exp(-11.4), "rtol": 0.01, "rng": seed, "max_evals": 2**16}
    assert_honest(slr.expect, [stats.expon()] * 4, g, **options)


def test_every_mode_of_a_long_series_system_is_found():
    options = {"exact": 1 - Phi(4.5) ** 30, "rtol": 1e-2, "rng": 1}
    assert_right(slr.expect, [N()] * 30, lambda x: x.max(axis=1) > 4.5, **options)


def test_more_modes_than_the_rule_takes_are_left_to_the_lattice():
    with pytest.warns(slr.ConvergenceWarning):
        options = {"rtol": 1e-2, "max_evals": 2**20, "rng": 1, "full_output": True}
        result = slr.expect([N()] * 40, lambda x: np.abs(x).max(axis=1) > 4.5, **options)
    assert result.method == "graded"


def test_curved_modes_that_are_first_met_far_out_are_not_dismissed():
    d, level = 24, 1e6
    options = {"exact": stats.cauchy(0, d).sf(level), "rtol": 2e-2, "max_evals": 2**19, "rng": 1}
    assert_right(slr.expect, [stats.cauchy()] * d, lambda x: x.sum(axis=1) > level, **options)


def test_one_blunt_region_is_not_taken_for_several():
    level, options = stats.gamma(4).isf(1e-3), {"exact": 1e-3, "rtol": 1e-2, "max_evals": 2**17}
    result = assert_right(slr.expect, [stats.expon()] * 4, lambda x: x.sum(1) > level, **options)
    assert result.n_evals < 90_000


RARE_LOSSES = {
    "beside": (lambda x: (x[:, 0] > 3) + 1e4 * (x[:, 1] > 5.3), Phi(-3) + 1e4 * Phi(-5.3)),
    "within": (lambda x: (x[:, 0] > 3) * (1 + 3e3 * (x[:, 1] > 4)), Phi(-3) * (1 + 3e3 * Phi(-4))),
    "further": (lambda x: (x[:, 0] > 2.8) + 3e4 * (x[:, 0] > 5.8), Phi(-2.8) + 3e4 * Phi(-5.8)),
}


@pytest.mark.parametrize("case", RARE_LOSSES)
@pytest.mark.parametrize("seed", [0, 1, 39, 42])  # under the last two, the first probes miss one
def test_a_rarer_failure_that_costs_more_is_not_dismissed(case, seed):
    g, exact = RARE_LOSSES[case]
    options = {"rtol": 2e-2, "method": "sliced", "max_evals": 2**15, "rng": seed}
    assert_honest(slr.expect, [N()] * 12, g, exact=exact, **options)


def test_each_output_keeps_its_own_rare_region():
    levels = np.array([3, 5])
    options = {"exact": Phi(-levels), "rtol": 2e-2, "max_evals": 2**18, "rng": 1}
    assert_right(slr.expect, [N()] * 4, lambda x: x[:, :2] > levels, **options)


def test_the_overlap_of_two_rare_modes_is_counted_once():
    options = {"exact": 1 - Phi(4.5) ** 2, "rtol": 1e-6, "method": "sliced", "max_evals": 2**17}
    assert_honest(slr.expect, [N()] * 10, lambda x: x[:, :2].max(1) > 4.5, **options)


def test_lines_that_crowd_onto_one_ball_do_not_miss_another():
    centres = np.array([[0.8, 0, 0], [1.8, 1.2, 0]])
    exact = sum(stats.ncx2(3, c @ c).cdf(0.3) for c in centres)

    def g(x):
        return sum(((x - c) ** 2).sum(1) < 0.3 for c in centres)

    options = {"rtol": 0.05, "method": "sliced", "max_evals": 2**17}
    assert_honest(slr.expect, [N()] * 3, g, exact=exact, **options)


@pytest.mark.parametrize("d", [2, 4])
def test_array_and_complex_outputs(d):
    def g(x):
        t = x.sum(1) / math.sqrt(d)
        return np.stack([t > 1, 1j * np.maximum(t, 0), 1e-100 * (t > -1)], axis=1)

    exact = np.array([Phi(-1), 1j * phi(0), 1e-100 * Phi(1)])
    result = assert_right(slr.expect, [N()] * d, g, exact=exact, rtol=1e-4, method="sliced")
    assert result.method == "sliced"


def test_a_smooth_g_goes_to_another_rule():
    options = {"exact": math.exp(0.06), "rtol": 1e-6, "method": "sliced"}
    result = assert_right(slr.expect, [N()] * 3, lambda x: np.exp(0.2 * x.sum(1)), **options)
    assert result.method != "sliced"


@pytest.mark.parametrize("d", [2, 3])
def test_noise_is_not_taken_for_accuracy(d):
    rng = np.random.default_rng(0)
    options = {"exact": 0.5, "rtol": 1e-4, "method": "sliced", "max_evals": 2**14}
    assert_honest(slr.expect, [N()] * d, lambda x: rng.random(len(x)), vectorized=True, **options)


@pytest.mark.parametrize(("d", "budget"), [(2, 700), (4, 700), (2, 3000), (4, 20_000)])
def test_the_budget_is_kept_and_every_evaluation_is_counted(d, budget):
    sizes = []

    def g(x):
        sizes.append(len(x))
        return (x * x).sum(1) < 2

    options = {"rtol": 1e-12, "method": "sliced", "max_evals": budget, "vectorized": True}
    with pytest.warns(slr.ConvergenceWarning):
        result = slr.expect([N()] * d, g, full_output=True, **options)
    assert sum(sizes) == result.n_evals <= budget
    assert abs(result.estimate - stats.chi2.cdf(2, d)) <= result.error


def test_min_evals_finds_a_small_box_in_three_variables():
    def g(x):
        return 1.0 * (x[:, 0] > 0.5) + 100 * (np.abs(x - 0.3).max(1) < 0.05)

    options = {"exact": 0.6, "rtol": 0.1, "method": "sliced", "min_evals": 2**13}
    assert_right(slr.expect, [stats.uniform()] * 3, g, **options)


@pytest.mark.parametrize("d", [2, 3])
def test_a_seed_fixes_the_run_whatever_the_workers_and_the_progress_bar(d, capsys):
    options = {"rtol": 1e-4, "method": "sliced", "full_output": True}
    alone = slr.expect([N()] * d, plane, rng=3, **options)
    shared = slr.expect([N()] * d, plane, rng=3, workers=map, progress=True, **options)
    assert (shared.estimate, shared.n_evals) == (alone.estimate, alone.n_evals)
    assert f"{alone.n_evals} evals" in capsys.readouterr().err
    assert slr.expect([N()] * d, plane, rng=4, **options).estimate != alone.estimate
    counts = [step[0] for step in alone.history]
    assert counts == sorted(set(counts))
    assert tuple(alone.history[-1]) == (alone.n_evals, alone.estimate, alone.error)


def test_many_variables_and_outputs_in_bounded_memory():
    scales = np.arange(1, 101)
    options = {"exact": scales * Phi(-2), "rtol": 1e-3, "method": "sliced", "min_evals": 2**12}
    tracemalloc.start()
    try:
        assert_right(slr.expect, [N()] * 64, lambda x: np.outer(plane(x), scales), **options)
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert peak < 64 * 2**20


@pytest.mark.parametrize("seed", range(3))
def test_lines_answer_for_a_rare_event_beside_a_g_that_is_nowhere_constant(seed):
    def g(x):
        return np.exp(x[:, 0] / 2) + 0.1 / Phi(-4) * (x[:, 1] > 4)

    options = {"rtol": 5e-3, "method": "sliced", "max_evals": 2**15, "rng": seed}
    assert_honest(slr.expect, [N()] * 8, g, exact=math.exp(1 / 8) + 0.1, **options)


def test_a_common_region_with_a_bent_boundary_is_found_once():
    def g(x):
        return x[:, 0] + 0.01 * (x[:, 1:] ** 2).sum(1) > 0.3

    exact = quad(lambda c: stats.chi2.pdf(c, 15) * Phi(0.01 * c - 0.3), 0, 150)
    options = {"exact": exact, "rtol": 3e-3, "method": "sliced"}
    runs = [assert_right(slr.expect, [N()] * 16, g, rng=seed, **options) for seed in range(3)]
    assert np.median([run.n_evals for run in runs]) < 30_000


def basket_value(mean, cov, strike, n):
    """E(mean(exp X) - strike)⁺: the first principal direction in closed form, the rest by Gauss."""
    variances, axes = np.linalg.eigh(cov)
    loads = axes * np.sqrt(variances) * np.sign(axes[:, -1].sum())
    first, (nodes, weights) = loads[:, -1], special.roots_hermitenorm(n)
    index = np.indices([n] * (len(mean) - 1)).reshape(len(mean) - 1, -1).T
    prices, t = np.exp(mean + nodes[index] @ loads[:, :-1].T), np.zeros((len(index), 1))
    for _ in range(20):  # Newton's method, for where the option comes into the money
        terms = prices * np.exp(t * first)
        t -= ((terms.mean(axis=1) - strike) / (terms * first).mean(axis=1))[:, None]
    calls = (prices * np.exp(first**2 / 2) * Phi(first - t)).mean(axis=1) - strike * Phi(-t[:, 0])
    return calls @ (weights / weights.sum())[index].prod(axis=1)


def assert_six_digits(mean, cov, exact, most):
    def payoff(x):
        return np.maximum(np.exp(x).mean(axis=1) - 1, 0)

    dist = stats.multivariate_normal(mean, cov)
    result = assert_right(slr.expect, dist, payoff, exact=exact, rtol=1e-6, max_evals=2**20)
    assert result.method == "sliced"
    assert result.n_evals <= most


def test_a_basket_option_to_six_digits():
    volatilities = np.linspace(0.15, 0.45, 5)
    mean = 0.05 - volatilities**2 / 2
    cov = np.outer(volatilities, volatilities) * (0.3 + 0.7 * np.eye(5))
    assert_six_digits(mean, cov, basket_value(mean, cov, 1, 9), 2**18)


def test_an_asian_option_to_six_digits():
    times = np.arange(1, 13) / 12
    # As in `basket_value`, but with a sparse rule to 1e-9, and confirmed by Sobol' points.
    exact = 0.08474289537 * math.exp(0.05)
    assert_six_digits(0.005 * times, 0.09 * np.minimum.outer(times, times), exact, 2**19)

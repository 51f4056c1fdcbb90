"""The rule in one variable: its cost, its budget, `min_evals`, and a g that fails far out."""

import math

import numpy as np
import pytest
from outcomes import assert_divergent, assert_right
from scipy import special, stats

from slr_plugin import ConvergenceWarning, expect, integrate

NORMAL, Q, phi = stats.norm(), stats.norm.sf, stats.norm.pdf


@pytest.mark.parametrize(
    ("dist", "g", "exact"),
    [
        (NORMAL, np.cos, math.exp(-0.5)),
        (NORMAL, lambda x: np.sin(x) / x, math.sqrt(math.pi / 2) * math.erf(0.5**0.5)),
        (stats.t(3), np.square, 3),
        (stats.gamma(2.5), np.log, special.psi(2.5)),
        (stats.beta(0.5, 0.5), np.log, -math.log(4)),
        (stats.pareto(1.001), None, 1001),
        (stats.uniform(), lambda x: (1 - x) ** -0.9, 10),
    ],
)
def test_a_smooth_g_takes_one_rule(dist, g, exact):
    assert assert_right(expect, dist, g, exact=exact, rtol=1e-10).n_evals < 600


@pytest.mark.parametrize(
    ("f", "options", "exact", "most"),
    [
        (lambda x: np.exp(-x * x) * (x < 0), {"rtol": 1e-6}, math.pi**0.5 / 2, 2**14),
        (lambda x: np.exp(-x * x) * (x > 0), {"rtol": 1e-6}, math.pi**0.5 / 2, 2**14),
        (lambda x: np.exp(-np.abs(x - 3)), {"points": [3], "rtol": 1e-9}, 2, 2**11),
        (lambda x: phi(x, 0, 1e-3), {}, 1, 2**11),
        (lambda x: phi(x) + phi(x, 300, 2), {}, 2, 2**16),
        (lambda x: x**-0.5, {"lb": 0, "ub": 1}, 2, 2**9),
        (lambda x: np.exp(-x), {"lb": 0}, 1, 2**9),
    ],
)
def test_plain_length(f, options, exact, most):
    assert assert_right(integrate, f, 1, exact=exact, **options).n_evals <= most


def test_a_step_between_signs():
    result = assert_right(expect, NORMAL, lambda x: np.sign(x - 1), exact=2 * Q(1) - 1)
    assert result.n_evals < 2**13


@pytest.mark.parametrize("dist", [NORMAL, stats.uniform(), stats.t(2), stats.gamma(0.5)])
@pytest.mark.parametrize("place", [0.02, 0.41])
def test_min_evals_meets_a_feature_of_that_probability(dist, place):
    lower, upper = dist.ppf([place, place + 1 / 2000])
    options = {"min_evals": 4000, "exact": 1.5, "rtol": 1e-6}
    assert_right(expect, dist, lambda x: 1 + 1000 * ((lower < x) & (x < upper)), **options)


@pytest.mark.parametrize("dist", [NORMAL, stats.uniform(), stats.laplace()])
def test_min_evals_costs_little_more_than_it_asks(dist):
    result = assert_right(expect, dist, np.square, exact=dist.moment(2), min_evals=20_000)
    assert 20_000 <= result.n_evals < 35_000


@pytest.mark.parametrize("limit", [2**10, 2**12, 2**14, 50_000])
def test_a_run_that_cannot_converge_uses_its_budget(limit):
    with pytest.warns(ConvergenceWarning, match="max_evals"):
        result = expect(
            NORMAL, lambda x: 2 + np.sign(np.sin(1e5 * x)), max_evals=limit, full_output=True
        )
    assert 0.9 * limit < result.n_evals <= limit
    assert abs(result.estimate - 2) < result.error


def test_a_jump_is_located_on_a_small_budget():
    assert_right(expect, NORMAL, lambda x: x > 1, exact=Q(1), max_evals=1000)


def test_noise_meets_a_loose_tolerance():
    rng = np.random.default_rng(0)

    def g(x):
        return np.cos(x) + 0.05 * rng.normal(size=len(x))

    options = {"rtol": 1e-2, "vectorized": True, "exact": math.exp(-0.5)}
    assert assert_right(expect, NORMAL, g, **options).n_evals < 2**13


@pytest.mark.parametrize("seed", range(2))
def test_nan_is_judged_by_the_mass_at_stake(seed):
    # There is a probability of 3e-10 below zero.
    dist, exact = stats.norm(6.2), stats.norm(6.2).expect(np.sqrt, lb=0, ub=20)
    assert_right(expect, dist, np.sqrt, exact=exact, rtol=1e-5, rng=seed)
    with pytest.raises(ValueError, match="g returned nan"):
        expect(dist, np.sqrt, rtol=1e-12, rng=seed)


@pytest.mark.parametrize("dist", [NORMAL, stats.norm([0, 0.1])])
def test_an_exception_ends_a_far_probe_and_not_the_call(dist):
    def table(x, end):
        if np.abs(x).max() > end.max():
            raise LookupError("outside the table")
        return np.cos(x)

    assert_right(expect, dist, table, args=(9,), exact=math.exp(-0.5) * np.cos(dist.mean()))
    with pytest.raises(LookupError, match="outside the table"):
        expect(dist, table, args=(3,))


def test_a_tail_is_followed_while_g_gains_on_the_density():
    assert_divergent(expect, stats.lognorm(0.3), lambda x: np.exp(x / 5))


@pytest.mark.parametrize("g", [lambda x: x - 1, lambda x: (x - 1) ** -0.5])
def test_an_interval_of_a_few_floats_is_not_trusted(g):
    with pytest.warns(ConvergenceWarning):
        expect(NORMAL, g, lb=1, ub=1 + 1e-15, rtol=1e-2)


@pytest.mark.parametrize("width", [1e-3, 0.1, 10])
def test_a_narrow_interval_far_from_zero_keeps_its_last_floats(width):
    assert_right(expect, stats.uniform(2e9, width), exact=2e9 + width / 2, rtol=1e-10)


def test_a_tail_is_followed_while_g_is_zero():
    assert_right(expect, NORMAL, lambda x: 1.0 * (x > 30), exact=Q(30))


def shortfalls(problems, rtol):
    """How many of some (dist, g, exact) are wrong, and their mean cost."""
    results = [(expect(d, g, rtol=rtol, full_output=True), exact) for d, g, exact in problems]
    wrong = sum(abs(result.estimate / exact - 1) > rtol for result, exact in results)
    return wrong, np.mean([result.n_evals for result, _ in results])


def test_one_break_makes_the_pieces_look_for_others():
    def problem(jump, at):
        exact = Q(jump) + Q(at - 0.004) - Q(at + 0.004)
        return NORMAL, lambda x: 1.0 * (x > jump) + (abs(x - at) < 0.004), exact

    places = np.random.default_rng(0).uniform(-1, 1, (12, 2))
    assert shortfalls([problem(*each) for each in places], 1e-6)[0] == 0


def test_a_staircase_is_not_cut_where_more_nodes_are_cheaper():
    stairs = [(stats.expon(scale=s), np.floor, 1 / math.expm1(1 / s)) for s in (1, 2, 3, 4)]
    wrong, cost = shortfalls(stairs, 1e-2)
    assert wrong == 0
    assert cost < 8000


def test_a_blank_search_covers_every_piece():
    laplace = stats.laplace()
    for at in (-1.3, 1.3):
        exact = laplace.cdf(at + 5e-4) - laplace.cdf(at - 5e-4)
        assert_right(expect, laplace, lambda x, at: abs(x - at) < 5e-4, args=at, exact=exact)


@pytest.mark.parametrize("at", [17.3, 24.1, 33.9, 45.2, 58.6])
def test_the_foot_of_a_distant_peak_is_looked_into(at):
    assert_right(integrate, lambda x: phi(x) + phi(x, at, 0.1), 1, exact=2, rtol=1e-4)


@pytest.mark.parametrize("end", [2**0.5, math.e])
def test_a_density_that_ends_inside_its_stated_support(end):
    class Flat(stats.rv_continuous):
        def _pdf(self, x):
            return (abs(x) < end) / (2 * end)

    assert_right(expect, Flat()(), np.square, exact=end**2 / 3)


def test_a_moment_that_barely_exists_though_g_overflows():
    exact = math.gamma(0.07) / math.gamma(4.07)
    assert_right(expect, stats.invgamma(4.07), lambda x: x**4, exact=exact, rtol=1e-8)


@pytest.mark.parametrize(
    ("f", "ub"), [(lambda x: np.sinc(x) ** 2, math.inf), (lambda x: np.sin(1 / x), 1)]
)
def test_a_tail_that_oscillates_for_ever_is_given_up_early(f, ub):
    with pytest.warns(ConvergenceWarning, match="oscillating"):
        assert integrate(f, 1, lb=0, ub=ub, full_output=True).n_evals < 50_000


def test_waves_that_die_out_are_followed():
    exact = 2000 + 2000 / (1 + 2000**2)
    assert_right(integrate, lambda x: np.exp(-x / 2000) * (1 + np.cos(x)), 1, lb=0, exact=exact)


@pytest.mark.parametrize("size", [1e-300, 1e300, 1j])
def test_a_kink_of_any_size(size):
    exact = size * (2 * phi(1) + 1 - 2 * Q(1))
    assert assert_right(expect, NORMAL, lambda x: size * abs(x - 1), exact=exact).n_evals < 3000

"""What a run in several variables may cost, in evaluations and in rounds of calls."""

import math

import numpy as np
import pytest
from circuit import CIRCUIT
from outcomes import assert_right
from scipy import special, stats

from slr_plugin import expect

NORMAL, Q, phi = stats.norm(), stats.norm.sf, stats.norm.pdf


def test_a_monomial_that_vanishes_on_the_axes():
    result = assert_right(
        expect, [NORMAL] * 4, lambda x: x[:, :3].prod(1) ** 2, exact=1, within=1e-5
    )
    assert result.n_evals <= 2**12


# g of two variables, its mean, and rtol.
PAIRS = {
    "jump": (lambda a, b: a * a + b * b < 1, 1 - math.exp(-0.5), 1e-6),
    "kink": (lambda a, b: 1 + np.maximum(a, b), 1 + math.pi**-0.5, 1e-7),
}


@pytest.mark.parametrize("case", PAIRS)
def test_ignored_variables_cost_next_to_nothing(case):
    g, exact, rtol = PAIRS[case]

    def usual_cost(d):
        options = {"exact": exact, "rtol": rtol, "max_evals": 2**17}
        model = [NORMAL] * d, lambda x: g(x[:, -1], x[:, -2])
        return np.median([assert_right(expect, *model, rng=s, **options).n_evals for s in range(3)])

    assert max(usual_cost(3), usual_cost(20)) <= 2 * usual_cost(2) + 2000


def test_an_ignored_variable_keeps_the_probability_of_its_bounds():
    g, exact, rtol = PAIRS["jump"]
    options = {"lb": [-np.inf, -np.inf, 1], "rtol": rtol, "max_evals": 2**17}
    dist = [NORMAL, NORMAL, stats.expon()]
    assert_right(expect, dist, lambda x: g(*x.T[:2]), exact=exact / math.e, **options)


@pytest.mark.parametrize("seed", range(4))
def test_a_weak_variable_in_an_indicator_is_not_dropped(seed):
    """Moving it flips hardly any node, yet it is worth more than twice the tolerance."""
    weight = 3e-5

    def g(x):
        return x[:, 0] + x[:, 1] + weight * x[:, 4] ** 2 > 1

    nodes, weights = special.roots_hermitenorm(8)
    exact = Q((1 - weight * nodes**2) / math.sqrt(2)) @ weights / weights.sum()
    assert_right(expect, [NORMAL] * 5, g, exact=exact, rtol=1e-5, max_evals=2**16, rng=seed)


@pytest.mark.parametrize("seed", range(3))
def test_a_looser_tolerance_is_not_much_dearer(seed):
    def g(x):
        return x.prod(axis=1) > math.exp(4 * 0.3 * 8**0.5)

    dist = [stats.lognorm(0.3)] * 8
    counts = [
        assert_right(expect, dist, g, exact=Q(4), rtol=rtol, rng=seed).n_evals
        for rtol in (1e-1, 1e-2, 1e-3)
    ]
    assert counts[0] <= 1.5 * counts[1] and counts[1] <= 1.5 * counts[2]


@pytest.mark.parametrize("seed", range(8))
def test_many_kinked_outputs_at_a_loose_tolerance(seed):
    """Each has its own direction, and the last ones are nearly zero."""
    strikes, angles = np.linspace(0, 6, 24), 2.4 * np.arange(24)
    directions = np.array([np.cos(angles), np.sin(angles)])
    options = {"atol": 1e-2, "rtol": 0, "rng": seed, "full_output": True}
    result = expect([NORMAL] * 2, lambda x: (x @ directions - strikes).clip(0), **options)
    assert result.estimate == pytest.approx(phi(strikes) - strikes * Q(strikes), abs=1e-2)
    assert result.n_evals <= 2**13


def test_the_expected_improvement_of_many_pairs():
    rng = np.random.default_rng(1)
    means, loads = rng.normal(size=60) - 1, 0.3 * rng.normal(size=(2, 60))

    def g(x):
        values = x @ loads + means
        return np.maximum(values[:, ::2], values[:, 1::2]).clip(0)

    reference = g(special.ndtri(stats.qmc.Sobol(2, rng=1).random(2**14))).mean(axis=0)
    for seed in range(6):
        result = expect([NORMAL] * 2, g, atol=1e-2, rtol=0, rng=seed, full_output=True)
        assert result.estimate == pytest.approx(reference, abs=1e-2)
        assert result.n_evals <= 2**13


@pytest.mark.parametrize(
    ("dist", "g", "exact", "rtol", "most"),
    [
        (CIRCUIT.dist, CIRCUIT.g, CIRCUIT.exact, 1e-4, 10),
        ([NORMAL] * 4, lambda x: x.sum(axis=1) > 6, Q(3), 1e-2, 100),
    ],
    ids=["smooth", "failure"],
)
def test_few_rounds_for_a_cluster_to_wait_for(dist, g, exact, rtol, most):
    sizes = []

    def model(x):
        sizes.append(len(x))
        return g(x)

    assert_right(expect, dist, model, exact=exact, rtol=rtol, vectorized=True)
    assert len(sizes) <= most

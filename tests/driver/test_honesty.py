"""The error estimate, apart from accuracy: a short run of the benchmark's study."""

import numpy as np
import problems
import pytest
from benchmarks import lattice_traps
from benchmarks.honesty import Tally, draws

ALL = problems.UNIVARIATE + problems.MULTIVARIATE + problems.AWKWARD


def test_converged_is_right_and_the_error_covers():
    tally = Tally()
    for k, problem in enumerate(ALL):
        for looser in (30, 300) if k % 2 else (100,):
            tally.add(problem, (k, looser), looser)
    assert tally.converged == tally.runs
    assert tally.within >= 0.99 * tally.converged
    assert tally.covered >= 0.97 * tally.runs


def test_rare_events_beside_an_easy_g():
    tally = Tally()
    for k, problem in enumerate(draws(lattice_traps.FAMILIES.values(), 8)):
        tally.add(problem, k, max_evals=2**14, method="graded")
    assert tally.converged >= 0.1 * tally.runs
    assert tally.converged - tally.within <= 0.01 * tally.runs


def test_the_error_of_a_fixed_rule_covers():
    tally = Tally()
    for k, problem in enumerate(ALL):
        for seed in range(2):
            for n in (2**10, 2**14):
                tally.add(problem, (k, seed, n), n=n)
    assert tally.covered >= 0.97 * tally.runs


@pytest.mark.parametrize(
    ("kind", "draw", "seed"),
    [("strike", [1038, 1], 1078), ("shell", [1021, 3], 1141), ("corner", [202, 2], 282)],
    ids=["beside the lines", "around the lines", "seen in polar coordinates"],
)
def test_an_event_that_one_transform_has_seen_binds_every_rule(kind, draw, seed):
    problem = lattice_traps.FAMILIES[kind](np.random.default_rng(draw))
    tally = Tally()
    tally.add(problem, seed, max_evals=2**18)
    assert tally.within == tally.converged

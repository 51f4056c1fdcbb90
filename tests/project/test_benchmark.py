"""The benchmark's references are right, its peers solve the problem posed, and it scores fairly."""

import math
import sys
from dataclasses import replace

import benchmark
import numpy as np
import problems
import pytest
from benchmarks import contenders, families, forms, honesty, overhead, speed, standard
from benchmarks.contenders import NET, PEERS, Attempt
from benchmarks.families import limits, statistics
from scipy import stats

KINDS = [kind for kinds in families.FAMILIES.values() for kind in kinds]
# Its reference takes seconds, by the same functions as those of the evidences and the options.
KINDS.remove(statistics.mixed_logit)
# Plain sampling misses it, so it has a test of its own.
KINDS.remove(limits.narrow_gaussian)


@pytest.mark.parametrize("kind", KINDS, ids=lambda kind: kind.__name__)
def test_a_reference_agrees_with_plain_sampling_of_g(kind):
    problem = forms.as_expectation(families.draw(kind, 0))
    d, dist = problem.dimension, problem.dist
    is_rare = kind in families.FAMILIES["reliability"]
    # Failures are sampled from normals that are twice as wide, and reweighted.
    width, n = (2, 2**13) if is_rare else (1, 2**11)
    means = []
    for seed in range(8):
        z = width * stats.norm.ppf(stats.qmc.Sobol(d, rng=seed).random(n))
        weights = width**d * np.exp((z * z).sum(axis=1) * (width**-2 - 1) / 2)
        x = forms.from_normals(dist, z) if is_rare else forms.from_cube(dist, stats.norm.cdf(z))
        means.append(np.mean(problem.g(x) * weights))
    assert abs(np.mean(means) - problem.exact) <= 6 * stats.sem(means) + 1e-9 * abs(problem.exact)


def test_the_reference_of_the_narrow_gaussian():
    problem = families.draw(limits.narrow_gaussian, 0).at(1e-3)
    widened = replace(problem, g=lambda x: problem.g(x / 50) / 50**problem.dimension)
    assert contenders.attempt(PEERS[NET], widened, 2**17, seed=0).error < 2e-3


@pytest.mark.parametrize(
    "name", [name for name in PEERS if name not in ("SciPy quad", "SciPy tanhsinh")]
)
@pytest.mark.parametrize(
    "problem", [problems.lognormal(2), problems.gamma_root(2, 4)], ids=["normal", "gamma"]
)
def test_every_peer_solves_the_problem_posed(name, problem):
    attempt = contenders.attempt(PEERS[name], problem.at(1e-3), 2**18, seed=0)
    assert attempt.claimed and attempt.error < 3e-3


@pytest.mark.parametrize("name", ["SciPy quad", "SciPy tanhsinh", "SciPy cubature, gk21", NET])
def test_peers_take_limits(name):
    problem = limits.between("exp", 1, math.inf, lambda t: np.exp(-t), math.exp(-1))
    assert contenders.attempt(PEERS[name], problem.at(1e-4), 2**14, seed=0).solved


def test_a_claim_outside_the_tolerance_is_not_a_solution():
    problem = problems.keister(2).at(1e-3)
    attempt = contenders.attempt(lambda *_: (1.002 * problem.exact, True), problem, 100, seed=0)
    assert attempt.claimed and not attempt.solved


def test_the_score_ignores_false_claims_and_charges_our_failures():
    def run(evaluations, solved):
        return Attempt(0, evaluations, 1, True, solved)

    peers = dict.fromkeys(PEERS, run(10, False))
    assert standard.Race(None, 4096, run(1024, True), peers).ratio() is None
    peers |= {NET: run(2048, True), "SciPy quad": run(21, True)}
    assert standard.Race(None, 4096, run(1024, True), peers).ratio() == 2
    assert standard.Race(None, 4096, run(1024, False), peers).ratio(contenders.QMC) == 4


def test_the_honesty_study_counts_a_wrong_value():
    right = problems.UNIVARIATE[0]
    wrong = problems.Problem("wrong", 1, right.dist, right.g, 1.001 * right.exact)
    assert honesty.tally_of([right, wrong]).cells() == (2, 2, 1, 1)


def test_the_benchmark_races_the_same_box_rule():
    assert speed.box_rule(2**12) == pytest.approx(speed.plain_box_rule(2**12), rel=1e-12)


def test_the_benchmark_races_the_same_mixed_model():
    rng = np.random.default_rng(0)
    data = rng.normal(size=(20, 10)), rng.normal(0, 0.7, (20, 10, 2))
    expected = overhead.adaptive_gauss_hermite(*data)
    assert overhead.on_the_mode(*data) == pytest.approx(expected, abs=1e-2)


def test_the_benchmark_prints_its_tables(monkeypatch, capsys):
    monkeypatch.setattr(families, "STANDARD", ["Genz, rough"])
    monkeypatch.setitem(families.FAMILIES, families.PAPER, {})
    monkeypatch.setattr(contenders, "LARGEST_GRID", 8)
    monkeypatch.setitem(families.FAMILIES, "limits", {})  # these only warm the timings up
    monkeypatch.setattr(problems, "UNIVARIATE", problems.UNIVARIATE[:2])
    arguments = ["--quick", "--details", "--seeds", "0", "--only", "families", "one-variable"]
    monkeypatch.setattr(sys, "argv", ["benchmark.py", *arguments])
    benchmark.main()
    output = capsys.readouterr().out
    assert "| Genz, rough | 2 |" in output and "| kinked peak, d=" in output
    assert all(f"| {problem.name} |" in output for problem in problems.UNIVARIATE)

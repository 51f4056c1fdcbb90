import math
import re
import runpy
import sys
from pathlib import Path

import mixed_model
import numpy as np
import problems
import pytest
from benchmarks import contenders, speed
from scipy import special

EXAMPLES = Path(__file__).parents[2] / "examples"


@pytest.fixture
def run(monkeypatch, capsys):
    def run(name, *arguments):
        monkeypatch.setattr(sys, "argv", [name, *arguments])
        runpy.run_path(str(EXAMPLES / name), run_name="__main__")
        return capsys.readouterr().out

    return run


def test_quickstart_prints_values_that_match(run):
    pairs = re.findall(r"^  (\S+)  exact: (\S+)$", run("quickstart.py"), re.MULTILINE)
    assert len(pairs) == 4
    np.testing.assert_allclose(*np.array(pairs, dtype=float).T, rtol=1e-9)


def test_mixed_model_likelihoods_match_gauss_hermite():
    answers = mixed_model.simulate(5, np.random.default_rng(0))
    z, w = special.roots_hermitenorm(150)
    b = np.array([(0.9 * first, 0.4 * second) for first in z for second in z])
    p = special.expit(mixed_model.logits([0.2, 1], b))
    exact = np.outer(w, w).ravel() @ np.where(answers, p[:, None], 1 - p[:, None]).prod(axis=2)
    found = mixed_model.likelihoods([0.2, 1, 0.9, 0.4], answers, rtol=1e-9)
    np.testing.assert_allclose(found, exact / math.tau, rtol=1e-9)


def test_the_convergence_picture_is_drawn(run, tmp_path):
    run("convergence_picture.py", "--quick", "--output", str(tmp_path / "picture.png"))
    assert (tmp_path / "picture.png").read_bytes().startswith(b"\x89PNG")


@pytest.mark.parametrize(
    "name", ["scaled_lattice", "qmcpy_net", "qmcpy_lattice", "scipy_cubature", "chaospy_gauss"]
)
@pytest.mark.parametrize(
    "problem", [problems.lognormal(2), problems.gamma_root(2, 4)], ids=["normal", "gamma"]
)
def test_every_contender_in_the_benchmark_solves_the_same_problem(name, problem):
    caps = contenders.Caps(2**18, math.inf)
    attempt = contenders.attempt(getattr(contenders, name), problem.at(1e-3), caps, seed=0)
    assert attempt.claims_success and attempt.error < 1e-3


def test_the_benchmark_races_the_same_box_rule():
    assert speed.box_rule(2**12) == pytest.approx(speed.plain_box_rule(2**12), rel=1e-12)


def test_the_benchmark_prints_its_tables(run):
    output = run("benchmark.py", "--quick", "--only", "one-variable", "growth")
    assert all(f"| {problem.name} |" in output for problem in problems.UNIVARIATE)
    assert "Growth with n and d" in output

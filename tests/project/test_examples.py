import math
import re
import runpy
import sys
from pathlib import Path

import convergence_picture
import mixed_model
import numpy as np
import pytest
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


def test_the_convergence_picture_is_drawn(tmp_path):
    convergence_picture.main(["--quick", "--output", str(tmp_path)])
    assert (tmp_path / "convergence.png").read_bytes().startswith(b"\x89PNG")

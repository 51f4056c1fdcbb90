import re
import runpy
import sys
from pathlib import Path

import convergence_picture
import numpy as np
import pytest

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


def test_the_convergence_picture_is_drawn(tmp_path):
    convergence_picture.main(["--quick", "--output", str(tmp_path)])
    assert (tmp_path / "convergence.png").read_bytes().startswith(b"\x89PNG")

"""The example's exact values are right, and its quick run shows what the docs say."""

import re

import chaospy_comparison as example
import pytest

import slr_plugin as slr


@pytest.mark.parametrize("problem", example.PROBLEMS, ids=lambda problem: problem.title[:5])
def test_exact_values(problem):
    value = slr.expect(problem.dist, lambda x: problem.g(x.T), rtol=1e-5)
    assert value == pytest.approx(problem.exact, rel=1e-5)


def test_quick_run(tmp_path, capsys):
    example.main(["--quick", "--output", str(tmp_path)])
    assert (tmp_path / "chaospy-comparison.png").read_bytes().startswith(b"\x89PNG")
    analytic, rough, _, heavy = capsys.readouterr().out.split("\n\n")[1:5]

    def winner(table):
        rows = re.findall(r"^  (\S+(?: \S+)?) .* (\de[-+]\d+) \(\d+\)", table, re.MULTILINE)
        assert len(rows) == 4
        return min(rows, key=lambda row: float(row[1]))[0]

    assert [winner(table) for table in (analytic, rough, heavy)] == [
        "Gaussian",
        "scaled lattice",
        "scaled lattice",
    ]
    assert heavy.count("no higher order") == 2

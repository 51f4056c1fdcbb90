"""The script that redraws the paper's figures, and the reference values that it relies on."""

import math
from collections import defaultdict

import mpmath
import numpy as np
import paper_experiments as experiments
import pytest
import reproduce_paper
from numpy.testing import assert_allclose
from PIL import Image
from scipy import integrate, special, stats


def test_quick_run_draws_five_figures_and_prints_every_order(tmp_path, capsys):
    reproduce_paper.main(["--quick", "--output", str(tmp_path / "new")])
    names = ["f1-d2", "f1-d3", "f2-d2", "f2-d3", "heavy-tails"]
    paths = sorted((tmp_path / "new").iterdir())
    assert [path.name for path in paths] == [f"paper-{name}.png" for name in names]
    for path in paths:
        with Image.open(path) as image:
            image.verify()
    lines = capsys.readouterr().out.splitlines()
    rows = [line.split(" | ") for line in lines if line.startswith(("| f1", "| f2"))]
    assert len(rows) == 12
    for _, _, alpha, lattice, truncation, *_, short in rows:
        assert float(truncation) == pytest.approx(int(alpha), rel=0.25)
        assert (short != " |") == (float(lattice) < int(alpha) - 0.1)
    assert sum("| default |" in line for line in lines) == 2


def test_an_unusable_output_folder_is_refused_before_any_work(tmp_path, capsys):
    (tmp_path / "file").touch()
    with pytest.raises(SystemExit):
        reproduce_paper.main(["--output", str(tmp_path / "file")])
    assert "name a writable folder" in capsys.readouterr().err


@pytest.mark.parametrize("make", [experiments.f1, experiments.f2])
@pytest.mark.parametrize("d", [2, 3])
def test_printed_integrals_and_truncation_errors(make, d):
    f, a = make(d, 1.6), 4

    def between(factor, reach):
        kinks = [-3, -1, 0, 1, 3]
        return integrate.quad(factor, -reach, reach, points=kinks, epsabs=1e-12, limit=500)[0]

    assert_allclose([between(factor, 100) for factor in f.factors], f.integrals, rtol=1e-8)
    inside = math.prod(between(factor, a) for factor in f.factors)
    assert f.truncation(a) == pytest.approx(inside / math.prod(f.integrals) - 1, abs=1e-8)


def test_truncation_error_is_not_lost_to_cancellation():
    tail = mpmath.gammainc(0.5, 50) + 2**1.3 * mpmath.gammainc(1.8, 50)
    whole = mpmath.gamma(0.5) + 2**1.3 * mpmath.gamma(1.8)
    assert_allclose(experiments.f2(2, 2.6).truncation(10), float(-2 * tail / whole), rtol=1e-10)


def test_lattice_curve_is_algorithm_1_as_printed():
    f, n, z = experiments.f1(3, 1.6), 2**10, np.array([1, 4959637, 5860107])
    a = math.log(n**2)
    nodes = 2 * a * (np.arange(1, n + 1)[:, None] * z / n % 1) - a
    error = (2 * a) ** 3 * f(nodes).mean() / math.prod(f.integrals) - 1
    assert_allclose(experiments.scaled_rules(f, [n])["lattice"].error, abs(error), rtol=1e-10)


@pytest.mark.parametrize(("d", "level"), [(2, 1), (2, 4), (3, 2), (3, 4)])
def test_sparse_rule_matches_a_grid_built_by_the_combination_technique(d, level):
    grid = defaultdict(float)
    for levels in np.ndindex((level + 1,) * d):
        if 0 <= (below := level - sum(levels)) < d:
            rules = [special.roots_hermitenorm(2**k + 1 if k else 1) for k in levels]
            for index in np.ndindex(*(len(x) for x, _ in rules)):
                node = tuple(round(x[i], 13) for (x, _), i in zip(rules, index, strict=True))
                weight = math.prod(w[i] / w.sum() for (_, w), i in zip(rules, index, strict=True))
                grid[node] += (-1) ** below * math.comb(d - 1, below) * weight
    value = sum(weight * np.prod(1 + np.abs(node) ** 1.6) for node, weight in grid.items())
    assert experiments.sparse_rule(d, 1.6, level) == (len(grid), pytest.approx(value, rel=1e-11))


def test_tensor_rule_is_exact_for_a_polynomial():
    assert experiments.tensor_rule(3, 4, 1) == (27, pytest.approx((1 + 3) ** 3))


def test_heavy_tailed_reference_values():
    square, wave = experiments.HEAVY_TAILED.values()
    half = integrate.quad(stats.t(5).pdf, 0, np.inf, weight="cos", wvar=1)[0]
    assert square.exact == pytest.approx((1 + stats.t(5).var()) ** 2)
    assert wave.exact == pytest.approx((2 * half) ** 2, rel=1e-7)


def test_order_ignores_early_points_and_rounding():
    n = 2.0 ** np.arange(30)
    curve = experiments.Curve(n, np.clip(n**-2.5, 1e-16, 1e-3))
    assert curve.order(16) == pytest.approx(2.5)
    assert math.isnan(curve.order(2**17))

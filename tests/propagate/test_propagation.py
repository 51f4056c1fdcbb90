import runpy
import sys
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pytest
from matplotlib import pyplot
from scipy import special, stats

import slr_plugin as slr

N = stats.norm()
ENDS = (50, 150), (25, 70), (0.5, 3), (1.2, 2.5), (0.25, 1.2), (50, 300)
CIRCUIT = [stats.uniform(a, b - a) for a, b in ENDS]


class Counted:
    def __init__(self, g):
        self.g, self.calls, self.points = g, 0, 0

    def __call__(self, x):
        self.calls, self.points = self.calls + 1, self.points + len(x)
        return self.g(x)


def circuit(x):
    b1, b2, rf, c1, c2, gain = x.T
    k = gain * (c2 + 9)
    return (k * (12 * b2 / (b1 + b2) + 0.74 + 0.74 * rf / c1) + 11.35 * rf) / (k + rf)


def rough(x):
    return 3.5 - np.abs(x).max(axis=1)


def test_questions_share_their_runs():
    y = slr.propagate(CIRCUIT, g := Counted(circuit), vectorized=True)
    assert y.n_evals == g.points == 0
    values = circuit(stats.qmc.scale(stats.qmc.Sobol(6, rng=0).random(2**17), *np.transpose(ENDS)))
    assert y.mean(rtol=1e-4) == pytest.approx(values.mean(), rel=1e-4)
    assert y.var(rtol=1e-3) == pytest.approx(values.var(), rel=1e-3)
    q = [0.05, 0.95]
    np.testing.assert_allclose(y.ppf(q, rtol=1e-3), np.quantile(values, q), rtol=1e-3)
    assert y.sobol_indices()[0, 0] == pytest.approx(0.4957, abs=0.01)
    assert y.n_evals == g.points <= 1500
    assert y.var(rtol=1e-3, full_output=True).n_evals == 0


def test_a_store_serves_another_propagation(tmp_path):
    def ask():
        g = Counted(rough)
        y = slr.propagate([N] * 3, g, vectorized=True, store=tmp_path / "runs")
        return (y.cdf(0, rtol=0.1), y.mean(rtol=0.01)), g.points

    (first, before), (second, after) = ask(), ask()
    assert first == second and after <= 4 and before > 1000


def test_workers_change_no_bit_and_rounds_are_few():
    alone = slr.propagate([N] * 3, rough, vectorized=True, rng=3).cdf(0, rtol=0.02)
    rounds = []
    with ThreadPoolExecutor(2) as pool:

        def mapped(task, chunks):
            rounds.append(len(chunks))
            return pool.map(task, chunks)

        y = slr.propagate([N] * 3, rough, vectorized=True, rng=3, workers=mapped)
        assert y.cdf(0, rtol=0.02) == alone
    assert len(rounds) < y.n_evals / 50
    assert slr.propagate([N] * 3, rough, vectorized=True, rng=4).cdf(0, rtol=0.02) != alone


@pytest.mark.parametrize("budget", [100, 1500, 3000])
def test_a_budget_is_kept_and_its_error_holds(budget):
    y = slr.propagate([N] * 3, g := Counted(rough))
    with pytest.warns(slr.ConvergenceWarning, match="max_evals|atol") as caught:
        result = y.cdf(0, rtol=1e-5, max_evals=budget, full_output=True)
    assert caught[0].filename == __file__
    assert result.status == "not_converged" and result.n_evals == g.points <= budget
    assert abs(result.estimate - 1 + special.erf(3.5 / 2**0.5) ** 3) <= result.error


def test_kwargs_progress_and_the_shape_of_several_outputs(capsys):
    y = slr.propagate(N, lambda x, k: np.multiply.outer(x, k), kwargs={"k": [1, 2]}, progress=True)
    np.testing.assert_allclose(y.ppf([0.1, 0.6, 0.9]), np.outer(N.ppf([0.1, 0.6, 0.9]), [1, 2]))
    assert "evals" in capsys.readouterr().err


def test_the_plot_has_the_truth_within_its_band():
    ax = slr.propagate([N, N], lambda a, b: np.maximum(a + b, 0)).plot(atol=0.02)
    t, p = ax.lines[0].get_data()
    exact = special.ndtr(t / 2**0.5) * (t >= 0)
    np.testing.assert_allclose(p, exact, atol=0.02)
    band = ax.collections[0].get_paths()[0]
    assert band.contains_points(np.c_[t, exact][(t > 0) & (t < t[-1])]).mean() > 0.9
    pyplot.close("all")


@pytest.mark.parametrize(
    ("g", "method", "arguments", "options", "error", "words"),
    [
        (rough, "ppf", [1.0], {}, ValueError, r"q=1.0 is outside \(0, 1\)"),
        (rough, "shortfall", [[0.5, np.nan]], {}, ValueError, "q=nan is outside"),
        (rough, "cdf", [np.nan], {}, ValueError, "t=nan holds NaN"),
        (rough, "sf", ["0"], {}, TypeError, "t='0' is not real"),
        (rough, "cdf", [[]], {}, ValueError, "is empty"),
        (rough, "mean", [], {"rtol": -1}, ValueError, "rtol=-1"),
        (rough, "var", [], {"n": 8}, TypeError, "var has no option 'n'"),
        (rough, "plot", [3], {}, TypeError, "ax=3 is not an Axes"),
        (rough, "sobol_indices", [], {"max_evals": 16}, ValueError, "max_evals=16 is too few"),
        (lambda x: 1j * x[:, 0], "ppf", [0.5], {}, TypeError, "complex"),
        (lambda x: 0 * x[:, 0] + 2, "sobol_indices", [], {}, ValueError, "a constant has none"),
    ],
)
def test_bad_input(g, method, arguments, options, error, words):
    with pytest.raises(error, match=words):
        getattr(slr.propagate([N, N], g), method)(*arguments, **options)


def test_an_array_of_distributions_is_refused():
    with pytest.raises(ValueError, match="propagate takes one distribution"):
        slr.propagate(stats.norm([0, 1]))


def test_the_example_runs(monkeypatch, capsys):
    monkeypatch.setattr(sys, "argv", ["costly_model.py"])
    runpy.run_path(str(Path(__file__).parents[2] / "examples/costly_model.py"), run_name="__main__")
    assert int(capsys.readouterr().out.splitlines()[-1].split()[0]) < 6000

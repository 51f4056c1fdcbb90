import dataclasses
import pickle
from importlib import metadata

import numpy as np
import problems
import pytest
from matplotlib.figure import Figure
from scipy import integrate, stats

import slr_plugin as slr

PROBLEM = problems.f2(2, 1.6)


def run(**options):
    return slr.expect(PROBLEM.dist, PROBLEM.g, full_output=True, **options)


def test_fields():
    result = run(rtol=1e-7)
    assert type(result.estimate) is float
    assert 0 <= result.truncation_error <= result.error <= 1e-7 * result.estimate
    assert result.decay == slr.decay_of(PROBLEM.dist)
    lower, upper = result.box
    assert (lower < -5).all() and (upper > 5).all()
    counts = [step.n_evals for step in result.history]
    assert len(counts) > 2 and counts == sorted(set(counts))
    assert result.history[-1] == (result.n_evals, result.estimate, result.error)


def test_it_is_frozen_prints_and_pickles():
    result = run(rtol=1e-4)
    with pytest.raises(dataclasses.FrozenInstanceError):
        result.estimate = 0
    assert f"estimate: {result.estimate}" in str(result) and "status: converged" in str(result)
    assert pickle.loads(pickle.dumps(result)).history == result.history


def test_the_warning_is_scipys_kind_and_points_at_the_caller():
    with pytest.warns(integrate.IntegrationWarning) as caught:
        slr.expect(stats.cauchy())
    assert (caught[0].category, caught[0].filename) == (slr.ConvergenceWarning, __file__)


@pytest.mark.parametrize("options", [{"rtol": 1e-4}, {"n": 256}])
def test_rng(options):
    def value(rng):
        return run(rng=rng, **options).estimate

    assert value(None) == value(None)
    assert value(5) == value(np.random.default_rng(5)) != value(6)
    generator = np.random.default_rng(5)
    assert value(generator) != value(generator)


def test_plot_draws_the_history():
    result, ax = run(rtol=1e-7), Figure().subplots()
    assert result.plot(ax, label="f2") is ax
    expected = [(step.n_evals, step.error) for step in result.history]
    np.testing.assert_array_equal(ax.lines[0].get_xydata(), expected)
    assert (ax.get_xscale(), ax.get_yscale(), ax.lines[0].get_label()) == ("log", "log", "f2")


def test_plot_makes_its_own_axes():
    from matplotlib import pyplot

    ax = slr.expect(stats.norm([1, 2]), n=64, full_output=True).plot()
    pyplot.close(ax.figure)
    assert len(ax.lines[0].get_xdata()) == 1


def test_the_version_is_that_of_the_installed_package():
    assert slr.__version__ == metadata.version("slr-plugin")
    assert "__version__" in dir(slr)

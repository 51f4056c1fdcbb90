"""Losing a private attribute of SciPy or chaospy costs only the fast path that read it."""

import re
from pathlib import Path

import chaospy
import numpy as np
import pytest
import scipy
from outcomes import assert_right
from scipy import stats
from scipy.stats import _multivariate

from slr_plugin import expect
from slr_plugin._measures import sources
from slr_plugin._measures.sources import scipy_joint, scipy_private
from slr_plugin._measures.sources.chaospy_laws import private

COVARIANCE = [[1, 0.5], [0.5, 1]]


def test_private_attributes_are_read_in_one_module_for_each_library():
    foreign = re.compile(r"(?<!self)(?<![ .])\._[a-z]|import _|getattr\(.*\"_[a-z]")
    readers = {
        p.name for p in Path(sources.__file__).parent.rglob("*.py") if foreign.search(p.read_text())
    }
    assert readers <= {"scipy_private.py", "private.py"}


def test_without_the_class_of_a_joint_distribution(monkeypatch, request):
    student = stats.multivariate_t([1, 2], df=5)
    monkeypatch.delattr(_multivariate, "multivariate_t_frozen")
    scipy_joint._frozen_class.cache_clear()
    request.addfinalizer(scipy_joint._frozen_class.cache_clear)
    assert_right(expect, stats.dirichlet([1, 3]), exact=[0.25, 0.75])
    with pytest.raises(TypeError, match=f"SciPy {scipy.__version__}"):
        expect(student)


def test_without_the_edges_of_a_histogram(monkeypatch):
    histogram = stats.rv_histogram(([1, 3], [0, 1, 2]))
    assert scipy_private.histogram_edges(object()) is None
    monkeypatch.setattr(sources.scipy_frozen, "histogram_edges", lambda _: None)
    assert_right(expect, histogram, exact=1.25)


def test_without_the_hooks_of_a_family(monkeypatch):
    monkeypatch.setattr(scipy_private, "unchecked", lambda family, method: None)
    monkeypatch.setattr(sources.scipy_frozen, "unchecked", scipy_private.unchecked)
    assert_right(expect, stats.rayleigh(scale=2), np.square, exact=8)


def test_without_the_classes_of_random_variables(monkeypatch):
    normal = stats.Normal(mu=0.0, sigma=1.0)
    half = np.sqrt(2 / np.pi)
    cases = [(stats.truncate(normal, lb=0), half), (stats.abs(normal), half), (2 * normal + 1, 1)]
    monkeypatch.setattr(scipy_private, "_INFRASTRUCTURE", "scipy.stats.renamed")
    assert scipy_private.is_variable_of_kind(normal, "ContinuousDistribution") is None
    for variable, mean in cases:
        assert_right(expect, variable, exact=mean)
    if hasattr(stats, "Binomial"):
        assert_right(expect, stats.Binomial(n=4, p=0.5), exact=2)


@pytest.mark.parametrize(
    ("name", "dist", "mean"),
    [
        ("_parameters", chaospy.Normal(3, 2), 3),
        ("_dist", chaospy.Uniform(1, 3), 2),
        ("_owners", chaospy.J(chaospy.Normal(1), chaospy.Uniform()), [1, 0.5]),
        ("_covariance", chaospy.MvNormal([1, 2], COVARIANCE), [1, 2]),
        ("_inv_transform", chaospy.MvLogNormal([0, 0], COVARIANCE), [np.exp(0.5)] * 2),
        ("_lower", chaospy.Beta(1, 3), 0.25),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_without_an_attribute_of_chaospy(monkeypatch, name, dist, mean):
    # chaospy must go on working, as it would after renaming the attribute.
    read = private._read
    monkeypatch.setattr(private, "_read", lambda of, key: read(of, key + "_gone" * (key == name)))
    assert_right(expect, dist, exact=mean, rtol=1e-3)
    with pytest.raises(ValueError, match=f"chaospy {chaospy.__version__} has no attribute {name}"):
        expect(dist, lb=0.1)


def test_truncation_does_not_rest_on_the_repr():
    both, one = chaospy.Trunc(chaospy.Uniform(0, 4), 1, 2), chaospy.Trunc(chaospy.Pareto1(1.5), 2)
    both._repr_args = one._repr_args = []
    assert_right(expect, both, exact=1.5)
    # The bound that was left out is no cut: the tail beyond chaospy's holds 1e-3 of this mean.
    assert_right(expect, one, exact=6)

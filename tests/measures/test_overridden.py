"""A distribution whose methods a user has replaced is never read as its parent."""

import chaospy
import numpy as np
import pytest
from outcomes import assert_right
from scipy import special, stats

from slr_plugin import ConvergenceWarning, expect

NORMAL_FAMILY, FROZEN = type(stats.norm), type(stats.norm())
COVARIANCE = [[1, 0.5], [0.5, 1]]
# The methods of the normal distribution with mean 5.
MOVED = {
    "pdf": lambda x: np.exp(-0.5 * (x - 5) ** 2) / np.sqrt(2 * np.pi),
    "logpdf": lambda x: -0.5 * (x - 5) ** 2 - 0.5 * np.log(2 * np.pi),
    "cdf": lambda x: special.ndtr(x - 5),
    "ppf": lambda q: 5 + special.ndtri(q),
}


def method(name):
    function = MOVED[name.removesuffix("_formula").lstrip("_").replace("icdf", "ppf")]
    return lambda self, x, *args, **kwargs: function(x)


def subclass(parent, *names, **others):
    return type("Mine", (parent,), {name: method(name) for name in names} | others)


@pytest.mark.parametrize("name", ["_pdf", "_logpdf", "_cdf", "pdf", "logpdf", "cdf"])
def test_subclass_of_a_scipy_family(name):
    assert_right(expect, subclass(NORMAL_FAMILY, name)(name="norm")(), exact=5, rtol=1e-6)


def test_the_latest_density_counts():
    class Laplace(subclass(NORMAL_FAMILY, "_logpdf")):
        def _pdf(self, x):
            return 0.5 * np.exp(-np.abs(x))

    assert_right(expect, Laplace(name="mine")(scale=3), np.square, exact=18)


@pytest.mark.parametrize("name", ["pdf", "logpdf", "cdf"])
def test_frozen_distribution_with_its_own_method(name):
    instance, inside = stats.norm(), stats.norm()
    setattr(instance, name, MOVED[name])
    setattr(inside.dist, f"_{name}", MOVED[name])
    dists = [instance, inside, subclass(FROZEN, name)(stats.norm)]
    for dist in dists:
        assert_right(expect, dist, exact=5, rtol=1e-6)
    # In a list, equal parameters do not make it the same distribution.
    assert_right(
        expect,
        [stats.norm(1e-9), stats.norm(), instance],
        lambda x: x @ [1, 1, 1],
        exact=5,
        rtol=1e-3,
    )


@pytest.mark.parametrize("name", ["_pdf_formula", "_logpdf_formula", "_cdf_formula", "pdf"])
def test_subclass_of_a_random_variable(name):
    variable = subclass(stats.Normal, name)(mu=0.0, sigma=1.0)
    assert_right(expect, variable, exact=5, rtol=1e-6)


def test_a_changed_variable_inside_a_wrapper():
    variable = subclass(stats.Normal, "_pdf_formula")(mu=0.0, sigma=1.0)
    assert_right(expect, 2 * variable + 1, exact=11)


def test_a_quantile_function_alone_must_agree_with_the_density():
    for dist in (
        subclass(NORMAL_FAMILY, "_ppf")(name="mine")(),
        subclass(FROZEN, "ppf")(stats.norm),
        subclass(stats.Normal, "_icdf_formula")(mu=0.0, sigma=1.0),
    ):
        with pytest.raises(TypeError, match="disagrees with the density"):
            expect(dist)
    faster = subclass(NORMAL_FAMILY, _ppf=lambda self, q: special.ndtri(q))
    assert_right(expect, faster(name="mine")(2), exact=2)


@pytest.mark.parametrize(
    ("family", "arguments"),
    [
        (stats.multivariate_normal, ([0, 0], COVARIANCE)),
        (stats.multivariate_t, ([0, 0], COVARIANCE, 5)),
        (stats.dirichlet, ([1, 2],)),
        (stats.wishart, (3, COVARIANCE)),
        (stats.invwishart, (9, COVARIANCE)),
        (stats.gaussian_kde, ([0, 1, 3],)),
    ],
)
def test_a_changed_joint_distribution_is_refused(family, arguments):
    instance = family(*arguments)
    changed = subclass(type(instance), "logpdf")(*arguments)
    instance.pdf = MOVED["pdf"]
    for dist in (instance, changed):
        with pytest.raises(TypeError, match="replaces the method"):
            expect(dist)


def test_a_subclass_that_keeps_the_distribution_is_read():
    narrow = subclass(stats.gaussian_kde, covariance_factor=lambda self: 0.1)([0, 2])
    assert_right(expect, narrow, np.square, exact=2 + 0.01 * 2)
    named = subclass(type(stats.multivariate_normal()), label="returns")([1, 2], COVARIANCE)
    assert_right(expect, named, exact=[1, 2])


def moved_chaospy(*names):
    bounds = {"_lower": lambda self, **_: -3.5, "_upper": lambda self, **_: 13.5}
    return subclass(chaospy.Normal, *names, **bounds)()


@pytest.mark.parametrize("names", [("_cdf", "_pdf", "_ppf"), ("_cdf",), ("_pdf",), ("pdf",)])
def test_subclass_of_a_chaospy_family(names):
    assert_right(expect, moved_chaospy(*names), exact=5, rtol=1e-6)


def test_a_changed_chaospy_distribution_inside_others():
    moved = moved_chaospy("_cdf", "_pdf", "_ppf")
    assert_right(expect, 2 * moved + 1, exact=11)
    assert_right(expect, chaospy.J(moved, chaospy.Normal(moved, 1)), exact=[5, 5], rtol=1e-6)


def test_a_chaospy_inverse_alone_is_followed_with_a_warning():
    with pytest.warns(ConvergenceWarning):
        assert expect(moved_chaospy("_ppf")) == pytest.approx(5, rel=1e-2)
    with pytest.raises(TypeError, match="only the method sample"):
        expect(subclass(chaospy.Normal, sample=lambda self, size: np.ones(size))())


def test_a_changed_chaospy_joint_is_not_taken_apart():
    class Moved(chaospy.MvNormal):
        def inv(self, q, **options):
            return super().inv(q, **options) + 5

        def fwd(self, x):
            return super().fwd(x - 5)

    assert_right(expect, Moved([0, 0], COVARIANCE), exact=[5, 5], rtol=1e-4)

"""A g that is NaN, or raises, somewhere. The mass at stake decides."""

import math

import numpy as np
import pytest
from outcomes import assert_right
from scipy import stats

from slr_plugin import expect

NORMAL = stats.norm()


def root(edge):
    return lambda x: np.cos(x[:, 1]) * np.sqrt(x[:, 0] + edge) ** 2


@pytest.mark.parametrize("method", ["auto", "graded"])
@pytest.mark.parametrize("seed", range(3))
def test_nan_on_too_little_mass_to_count(seed, method):
    options = {"rtol": 1e-5, "rng": seed, "method": method}
    assert_right(expect, [NORMAL] * 3, root(6.2), exact=6.2 * math.exp(-0.5), **options)


@pytest.mark.parametrize("method", ["auto", "graded"])
@pytest.mark.parametrize("seed", range(3))
def test_nan_on_mass_that_counts(seed, method):
    with pytest.raises(ValueError, match="g returned nan at x"):
        expect([NORMAL] * 3, root(3.5), rtol=1e-5, rng=seed, method=method)


def table(edge):
    def g(x):
        if np.abs(x).max() > edge:
            raise LookupError("outside the table")
        return np.cos(x.sum(axis=-1))

    return g


@pytest.mark.parametrize("method", ["auto", "graded"])
@pytest.mark.parametrize("edge", [5.5, 9])
def test_an_exception_far_out_ends_only_that_probe_or_trial(edge, method):
    assert_right(expect, [NORMAL] * 2, table(edge), exact=math.exp(-1), rtol=1e-3, method=method)


def test_an_exception_where_there_is_mass_comes_out():
    with pytest.raises(LookupError, match="outside the table"):
        expect([NORMAL] * 2, table(3), rtol=1e-4, max_evals=2**14)

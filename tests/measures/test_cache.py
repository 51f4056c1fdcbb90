"""What is kept between calls never changes an answer."""

import numpy as np
import pytest
from scipy import stats

from slr_plugin import expect
from slr_plugin._measures.sources.cache import recent
from slr_plugin._measures.sources.reading import read


def inputs():
    return [stats.gamma(2.25), stats.multivariate_normal([1, 2], [[1, 0.5], [0.5, 1]]), 3]


def test_equal_distributions_share_a_measure_and_give_the_same_bits():
    recent.clear()
    first = expect(inputs(), lambda x: x.prod(axis=1), lb=[1, None, None, None], rtol=1e-3)
    assert read(inputs()).first is read(inputs()).first
    expect(inputs(), np.cos, rtol=1e-3)
    assert expect(inputs(), lambda x: x.prod(axis=1), lb=[1, None, None, None], rtol=1e-3) == first


def test_a_change_in_place_is_noticed():
    gamma, pair, _ = dists = inputs()
    assert expect(dists, rtol=1e-5) == pytest.approx([2.25, 1, 2, 3], rel=1e-5)
    gamma.kwds["scale"], pair.mean[0] = 2, 5
    assert expect(dists, rtol=1e-5) == pytest.approx([4.5, 5, 2, 3], rel=1e-5)
    gamma.pdf = stats.expon().pdf
    assert expect(gamma) == pytest.approx(1)


def test_only_the_recent_are_kept():
    first = read(stats.multivariate_normal(0.5))
    for k in range(130):
        read([k])
    assert read(stats.multivariate_normal(0.5)) is not first

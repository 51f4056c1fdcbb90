"""A given decay is in the units of x, whichever coordinate the box is laid in."""

import chaospy
import numpy as np
import pytest
from scipy import stats

from slr_plugin import ExponentialDecay, decay_of, expect


def mixture(scale):
    return stats.Mixture(
        [stats.Normal(mu=scale, sigma=scale), stats.Normal(mu=0, sigma=scale / 50)]
    )


@pytest.mark.parametrize("scale", [0.01, 100.0])
@pytest.mark.parametrize(
    ("make", "mean"),
    [
        (lambda s: stats.expon(scale=s), 1),
        (lambda s: stats.uniform(s, 2 * s), 2),
        (lambda s: stats.gamma(1000, scale=s), 1000),
        (lambda s: stats.pareto(6, scale=s), 1.2),
        (mixture, 0.5),
        (lambda s: [stats.expon(scale=s), stats.norm(s, s / 9)], [1, 1]),
        (lambda s: [stats.dirichlet([1, 1]), stats.expon(scale=s)], None),
        (lambda s: chaospy.Gamma(2, s) + chaospy.Normal(0, s), 2),
    ],
)
def test_the_distributions_own_decay(make, mean, scale):
    dist, exact = make(scale), [0.5, 0.5, scale] if mean is None else np.multiply(mean, scale)
    found = expect(dist, n=4096, decay=decay_of(dist), method="box")
    np.testing.assert_allclose(found, exact, rtol=1e-6)


@pytest.mark.parametrize("scale", [0.01, 100.0])
@pytest.mark.parametrize("others", [[], [stats.norm()]])
def test_a_slower_decay_widens_the_box(scale, others):
    def error(rate):
        decay = [ExponentialDecay(rate / scale, 1)] + [decay_of(each) for each in others]
        options = {"n": 2**13, "decay": decay, "method": "box"}
        dist = [stats.expon(scale=scale), *others]
        found = expect(dist, lambda x: np.exp(0.8 * x.reshape(len(x), -1)[:, 0] / scale), **options)
        return abs(found / 5 - 1)

    assert error(0.2) < 1e-4 < 1e-3 < error(1)


def test_a_faster_decay_keeps_the_end_of_a_half_line():
    options = {"n": 4096, "decay": ExponentialDecay(101, 1), "method": "box"}
    found = expect(stats.expon(), lambda x: np.exp(-100 * x), **options)
    assert found == pytest.approx(1 / 101, rel=1e-8)


@pytest.mark.parametrize(("start", "share"), [(-1000, 1), (0, 0.5)])
def test_a_faster_decay_on_a_wide_interval(start, share):
    options = {"n": 512, "decay": ExponentialDecay(1, 2), "method": "box"}
    found = expect(stats.uniform(start, 2000), lambda x: np.exp(-x * x), **options)
    assert found == pytest.approx(share * np.sqrt(np.pi) / 2000, rel=1e-6)

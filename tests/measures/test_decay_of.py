import dataclasses

import numpy as np
import pytest
from scipy import stats

from slr_plugin import ExponentialDecay, PolynomialDecay, decay_of


@pytest.mark.parametrize(
    ("dist", "decay"),
    [
        (stats.norm(5, 2), ExponentialDecay(1 / 8, 2)),
        (stats.Normal(mu=5, sigma=2), ExponentialDecay(1 / 8, 2)),
        (stats.logistic(1, 4), ExponentialDecay(1 / 4, 1)),
        (stats.t(5, scale=3), PolynomialDecay(6)),
        (stats.cauchy(), PolynomialDecay(2)),
        (stats.multivariate_t(np.zeros(3), df=4), PolynomialDecay(7)),
        ([stats.norm(), stats.t(2)], [ExponentialDecay(0.5, 2), PolynomialDecay(3)]),
        ([stats.norm()], [ExponentialDecay(0.5, 2)]),
    ],
)
def test_known_families(dist, decay):
    assert decay_of(dist) == decay


@pytest.mark.parametrize(
    ("dist", "decay"),
    [
        (stats.fisk(3), PolynomialDecay(4)),
        (stats.levy(), PolynomialDecay(1.5)),
        (stats.genlogistic(0.5), ExponentialDecay(0.5, 1)),
        (stats.foldnorm(0, scale=2), ExponentialDecay(1 / 8, 2)),
    ],
)
def test_other_families_are_probed(dist, decay):
    found = decay_of(dist)
    assert type(found) is type(decay)
    assert dataclasses.astuple(found) == pytest.approx(dataclasses.astuple(decay), rel=0.02)


def test_decays_are_frozen_values():
    assert len({ExponentialDecay(1, 2), ExponentialDecay(1.0, 2.0), PolynomialDecay(1)}) == 2
    with pytest.raises(dataclasses.FrozenInstanceError):
        PolynomialDecay(3).beta = 4


@pytest.mark.parametrize("beta", [0, -1, np.nan, np.inf])
def test_a_decay_must_decay(beta):
    with pytest.raises(ValueError, match="beta="):
        PolynomialDecay(beta)

import math

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.integrate import qmc_quad
from scipy.stats import qmc

from slr_plugin import LatticeEngine


def test_each_power_of_two_is_a_shifted_lattice():
    z, engine = (
        np.array([1, 2**40 + 19, 27]),
        LatticeEngine(3, generating_vector=[1, 2**40 + 19, 27]),
    )
    points = engine.random_base2(6)
    for n in (4, 64):
        found = np.rint((points[:n] - points[0]) * n) % n
        np.testing.assert_array_equal(found[found[:, 0].argsort()], np.outer(range(n), z) % n)


@settings(max_examples=20, deadline=None, derandomize=True)
@given(st.integers(0, 5), st.integers(0, 40), st.integers(0, 40), st.booleans())
def test_drawing_in_parts_skipping_and_resetting_agree(d, first, second, tent):
    engine = LatticeEngine(d, tent=tent, rng=3)
    whole = np.vstack([engine.random(first), engine.random(second)])
    assert whole.shape == (first + second, d) and ((whole >= 0) & (whole < 1)).all()
    np.testing.assert_array_equal(engine.reset().random(first + second), whole)
    np.testing.assert_array_equal(engine.reset().fast_forward(first).random(second), whole[first:])
    assert engine.num_generated == first + second


def test_seeds():
    def point(**options):
        return LatticeEngine(2, **options).random().tolist()

    assert point(rng=1) == point(seed=1) != point(rng=2)
    assert point() != point()
    assert point(seed=np.random.RandomState(1)) == point(rng=np.random.RandomState(1))


def test_what_scipy_does_with_an_engine():
    counts = np.bincount(LatticeEngine(2, rng=0).integers(4, n=64)[:, 1])
    assert counts.tolist() == [16] * 4
    cov = [[2, 1], [1, 1]]
    sample = qmc.MultivariateNormalQMC([0, 0], cov, engine=LatticeEngine(2, rng=0)).random(2**14)
    np.testing.assert_allclose(np.cov(sample.T), cov, atol=0.01)
    assert LatticeEngine(2, optimization="random-cd", rng=0).random(8).shape == (8, 2)


def test_qmc_quad_gains_by_the_tent():
    errors = []
    for tent in (False, True):
        engine = LatticeEngine(3, tent=tent, rng=0)
        found = qmc_quad(lambda x: np.exp(x.sum(axis=0)), [0] * 3, [1] * 3, qrng=engine)
        assert abs(found.integral - (math.e - 1) ** 3) < 5 * found.standard_error < 0.01
        errors.append(found.standard_error)
    assert errors[1] < errors[0] / 10


def test_bad_input():
    for call, words in [
        (lambda: LatticeEngine(-1), "d=-1"),
        (lambda: LatticeEngine(2, rng=1, seed=1), "two names"),
        (lambda: LatticeEngine(2, rng="one"), "rng='one'"),
        (lambda: LatticeEngine(2).random(2.5), "n=2.5"),
        (lambda: LatticeEngine(2).fast_forward(2**30).random(), r"2\*\*30"),
    ]:
        with pytest.raises((TypeError, ValueError), match=words):
            call()

"""SciPy's multivariate densities return a scalar for a batch of one point, at every front door."""

import math

import numpy as np
import pytest
from scipy import stats

from slr_plugin import expect, integrate
from slr_plugin._evaluation.evaluator import Evaluator
from slr_plugin._evaluation.workers import SERIAL

NORMAL, JOINT = stats.norm(), stats.multivariate_normal([0, 0])
MEAN = 0.25 / math.pi

# name: g, and its mean under JOINT
FORMS = {
    "returns the scalar": (JOINT.pdf, MEAN),
    "stacks it": (lambda x: np.stack([JOINT.pdf(x), 2 * JOINT.pdf(x)], axis=-1), [MEAN, 2 * MEAN]),
    "indexes it": (lambda x: JOINT.pdf(x)[:, None] * x**2, [MEAN / 2] * 2),
    "squeezes its argument": (lambda x: np.squeeze(x)[:, 0] ** 2, 1),
}


@pytest.mark.parametrize("form", FORMS)
def test_a_single_point_gets_its_value_in_a_batch(form):
    g, x = FORMS[form][0], np.array([[0.3, 1.0], [-0.7, 2.0]])
    evaluator = Evaluator(g, "g", True, SERIAL)
    assert np.array_equal(evaluator(x[:, :1]), evaluator(x)[:1])


@pytest.mark.parametrize("method", ["auto", "box", "graded", "sparse", "sliced"])
@pytest.mark.parametrize("form", FORMS)
def test_every_rule(form, method):
    g, exact = FORMS[form]
    value = expect(JOINT, g, rtol=1e-5, method=method, vectorized=True)
    assert value == pytest.approx(exact, rel=1e-5)


def test_one_variable_and_arrays_of_parameters():
    density = stats.multivariate_normal(0).pdf
    assert integrate(density, 1, vectorized=True) == pytest.approx(1, rel=1e-9)
    expected = stats.norm(0, 2**0.5).pdf([0, 1])
    assert expect(stats.norm([0, 1]), density) == pytest.approx(expected, rel=1e-8)


def test_volumes_bounds_and_likelihoods():
    assert integrate(JOINT.pdf, 2) == pytest.approx(1, rel=1e-8)
    assert expect(JOINT, JOINT.pdf, lb=[0, 0]) == pytest.approx(MEAN / 4, rel=1e-8)
    assert expect(JOINT, JOINT.logpdf, log=True) == pytest.approx(math.log(MEAN), abs=1e-8)
    posterior = expect([NORMAL] * 2, np.square, log_likelihood=JOINT.logpdf)
    assert posterior == pytest.approx([0.5, 0.5], rel=1e-7)

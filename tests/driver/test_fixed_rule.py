"""Which rule a fixed `n` gets."""

import math

import numpy as np
import pytest
from scipy import stats

import slr_plugin as slr


def squares(x):
    return (x * x).reshape(len(x), -1).sum(axis=1)


@pytest.mark.parametrize(
    ("dist", "n", "method", "exact"),
    [
        (stats.norm(), 256, "box", 1),
        ([stats.norm()] * 2, 2**12, "box", 2),
        ([stats.logistic()] * 2, 2**16, "box", 2 * math.pi**2 / 3),
        ([stats.logistic()] * 3, 2**12, "graded", math.pi**2),
    ],
)
def test_the_box_is_kept_where_it_resolves_the_density(dist, n, method, exact):
    result = slr.expect(dist, squares, n=n, full_output=True)
    assert result.method == method
    assert result.estimate == pytest.approx(exact, rel=1e-5)


@pytest.mark.parametrize("family", [stats.norm, stats.logistic, stats.hypsecant])
@pytest.mark.parametrize("d", [2, 3])
def test_few_weights_still_sum_to_about_one(family, d):
    assert slr.generate_quadrature(256, [family()] * d)[1].sum() == pytest.approx(1, abs=0.01)


def test_a_budget_too_small_to_meet_a_peak_claims_no_accuracy():
    def peak(x):
        return stats.norm.pdf(x, 0.3, 0.03).prod(axis=1)

    with pytest.warns(slr.ConvergenceWarning, match="max_evals"):
        result = slr.expect([stats.norm()] * 4, peak, max_evals=300, full_output=True)
    assert result.error >= abs(result.estimate - stats.norm.pdf(0.3, 0, np.hypot(1, 0.03)) ** 4)

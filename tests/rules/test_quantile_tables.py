"""The tables from which a long run of the plain lattice reads its quantiles, against SciPy."""

import numpy as np
import pytest
from scipy import stats

from slr_plugin._measures.sources.reading import read_one

pytestmark = pytest.mark.usefixtures("quiet_floats")

MARGINALS = [
    stats.norm(3, 2),
    stats.uniform(-1, 4),
    stats.lognorm(1),
    stats.gumbel_r(),
    stats.weibull_min(0.7),
    stats.cauchy(),
    stats.gamma(2.5),
    stats.beta(0.5, 2),
    stats.t(3),
    stats.triang(0.3),
]
EACH = pytest.mark.parametrize("marginal", MARGINALS, ids=lambda marginal: marginal.dist.name)
MIDPOINTS = (np.arange(2**16) + 0.5) / 2**16


def nodes(marginal, u, is_long):
    """The first of six such variables, and the weights. The others stay in one place."""
    (cell,) = read_one([marginal] + [stats.uniform()] * 5, "x").normal_cells
    x, log_weight = cell.from_cube(np.vstack([u, np.full((5, len(u)), 0.5)]), is_long)
    return x[0], np.broadcast_to(np.exp(log_weight), len(u))


@EACH
def test_a_node_moves_by_a_negligible_probability(marginal):
    u = np.random.default_rng(0).random(5000)
    (x, weight), (exact_x, exact_weight) = nodes(marginal, u, True), nodes(marginal, u, False)
    np.testing.assert_allclose(marginal.cdf(x), marginal.cdf(exact_x), rtol=0, atol=2e-7)
    np.testing.assert_allclose(weight, exact_weight, rtol=2e-7)


@EACH
def test_the_table_leaves_no_bias(marginal):
    x, weight = nodes(marginal, MIDPOINTS, True)
    p = marginal.cdf(x)  # uniform, so that p(1 - p) has the mean 1/6
    assert np.mean(weight * p * (1 - p)) == pytest.approx(1 / 6, rel=2e-9)


@EACH
def test_the_tails_are_not_cut_off(marginal):
    u = np.array([1e-15, 1e-10, 1e-6, 1 - 1e-6, 1 - 1e-10, 1 - 1e-15])
    found, exact = nodes(marginal, u, True), nodes(marginal, u, False)
    np.testing.assert_allclose(found, exact, rtol=1e-12, atol=1e-13)


def test_a_long_run_reads_the_table_and_a_short_one_does_not():
    exact = stats.norm.ppf(MIDPOINTS)
    assert np.abs(nodes(stats.norm(), MIDPOINTS, False)[0] - exact).max() < 1e-14
    assert np.median(np.abs(nodes(stats.norm(), MIDPOINTS, True)[0] - exact)) > 1e-12

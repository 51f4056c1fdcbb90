import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from slr_plugin._measures.lebesgue import Lebesgue
from slr_plugin._measures.maps.proposal import Proposal


def log_determinant(mapping, y, step=1e-6):
    ahead, behind = (mapping(y + side * step * np.eye(len(y)))[0] for side in (1, -1))
    sign, size = np.linalg.slogdet((ahead - behind) / (2 * step))
    return size if sign else np.nan


@settings(max_examples=30, deadline=None, derandomize=True)
@given(st.integers(0, 999), st.booleans())
def test_the_jacobian_of_a_proposal_matches_differences(seed, is_radial):
    rng = np.random.default_rng(seed)
    factor = np.tril(rng.normal(size=(3, 3)), -1) + np.diag(rng.uniform(0.1, 3, 3))
    skew, tail = (0.0, 0.3) if is_radial else (rng.normal(size=3), rng.uniform(0, 0.5, 3))
    proposal, y = Proposal(np.ones(3), factor, skew, tail, is_radial), rng.normal(size=(3, 1))
    assert proposal(y)[1].item() == pytest.approx(log_determinant(proposal, y), abs=1e-6)


@settings(max_examples=20, deadline=None, derandomize=True)
@given(st.integers(0, 999))
def test_limits_fold_and_unfold(seed):
    lower, upper = np.array([-np.inf, 2, -np.inf, -1]), np.array([np.inf, np.inf, -3, 4])
    volume = Lebesgue.between(lower, upper, None, np.ones(4))
    u = np.random.default_rng(seed).normal(size=(4, 1))
    x, log_jacobian = volume.domain.cell(u)
    np.testing.assert_allclose(volume.unfold(x), u, atol=1e-10)
    assert log_jacobian.item() == pytest.approx(log_determinant(volume.domain.cell, u), abs=1e-6)

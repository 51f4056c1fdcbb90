"""The built-in vectors, the scripts behind them, and vectors given as integers."""

import compare_vectors
import make_vectors
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from slr_plugin._lattice.orbits import orbits
from slr_plugin._lattice.points import MAX_POINTS
from slr_plugin._lattice.vectors import MAX_DIMENSION, PAPER_VECTOR, resolve_vector


@pytest.mark.parametrize("d", [*range(1, 13), MAX_DIMENSION])
def test_built_in_components_are_odd_and_distinct(d):
    vector = resolve_vector(None, d)
    z = vector.z
    assert (z.shape, z.dtype, z[0], vector.max_points) == ((d,), np.int64, 1, MAX_POINTS)
    assert np.all((z % 2 == 1) & (z > 0) & (z < MAX_POINTS))
    assert len(set(np.minimum(z % 2**20, -z % 2**20))) == d


def test_built_in_vectors_are_shared_and_so_read_only():
    assert resolve_vector(None, 3) is resolve_vector(None, 3)
    with pytest.raises(ValueError, match="read-only"):
        resolve_vector(None, 3).z[1] = 1


def test_limits_of_the_built_in_vectors():
    resolve_vector(None, 2).require(MAX_POINTS)
    with pytest.raises(ValueError, match="fewer points"):
        resolve_vector(None, 2).require(MAX_POINTS + 1)
    with pytest.raises(ValueError, match=r"dimension=9126 .*construct_generating_vector"):
        resolve_vector(None, MAX_DIMENSION + 1)


@pytest.mark.parametrize("d", [2, 3, 5, 32])
def test_built_in_vectors_beat_qmcpys_on_average(d):
    theirs = dict(compare_vectors.rivals([]))["qmcpy"][:d]
    errors = [compare_vectors.rms_errors(z, 12, 8) for z in (theirs, resolve_vector(None, d).z)]
    assert np.nanmean(compare_vectors.ratios(*errors)) > 0


def test_long_vector_is_what_the_script_makes():
    assert make_vectors.long_vector(11) == resolve_vector(None, 11).z.tolist()


def test_search_scores_each_choice_of_bits_by_its_dual_lattice():
    n, h = 64, np.arange(-12, 13)
    spectrum = make_vectors.Spectrum(lambda h: np.exp(-(h**2) / 4), np.inf)
    errors = make_vectors.child_errors(np.array([[0, 3, 6]]), spectrum.kernel(orbits(6)))[0]
    h1, h2, h3 = np.meshgrid(h, h, h)
    power = np.exp(-(h1**2 + h2**2 + h3**2) / 4)
    for bits, error in enumerate(errors):
        z2, z3 = 5**3 + n // 2 * (bits & 1), 5**6 + n // 2 * (bits >> 1)
        assert error == pytest.approx(power[(h1 + z2 * h2 + z3 * h3) % n == 0].sum() - 1, abs=1e-13)


def test_search_repeats_itself():
    z = make_vectors.beam_search(3, 8, 2**12)
    assert z == make_vectors.beam_search(3, 8, 2**12)
    assert [c % 2**8 for c in make_vectors.with_high_bits(z, 8)] == z


@given(st.lists(st.integers(1, 2**63 - 1), min_size=2, max_size=6))
def test_integers_arrive_unchanged(z):
    for given_as in (z, tuple(z), np.array(z, np.uint64), np.array([z]), np.array(z, object)):
        assert resolve_vector(given_as, len(z) - 1).z.tolist() == z[:-1]


def test_whole_floats_pass():
    assert resolve_vector(np.array(PAPER_VECTOR, float), 3).z.tolist() == [1, 4959637, 5860107]


@pytest.mark.parametrize(
    ("vector", "error", "message"),
    [
        ([1], ValueError, "dimension 2, .* only 1"),
        ([1, 0], ValueError, r"\[1\]=0 is out of range"),
        ([1, -3], ValueError, r"\[1\]=-3 is out of range"),
        ([1, 2**63], ValueError, "out of range"),
        ([1, 10**400], ValueError, "out of range"),
        (np.array([1, 2**63 + 1], np.uint64), ValueError, "out of range"),
        ([1, 2.0**60], ValueError, "out of range"),
        (np.array([1, 2**25 + 1], np.float32), ValueError, "out of range"),
        ([1, 2.5], ValueError, "not a whole number"),
        ([1, np.nan], ValueError, "not a whole number"),
        ([1, "3"], TypeError, "not a number"),
        ([True, True], TypeError, "not a number"),
        (np.ones((2, 2), int), ValueError, r"shape \(2, 2\)"),
        (7, TypeError, "not a vector"),
        ({1, 3}, TypeError, "not a vector"),
        (b"13", TypeError, "not a vector"),
    ],
)
def test_bad_integers(vector, error, message):
    with pytest.raises(error, match=message) as caught:
        resolve_vector(vector, 2)
    assert "generating_vector" in str(caught.value)

"""The fast construction against a direct search in 60-digit arithmetic."""

import functools

import mpmath
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from slr_plugin._lattice.construction import construct_generating_vector
from slr_plugin._lattice.correlation import KernelProduct
from slr_plugin._lattice.orbits import multiplicity, orbits


@pytest.fixture(autouse=True, scope="module")
def _sixty_digits():
    with mpmath.workdps(60):
        yield


@functools.cache
def kernel(n, smoothness):
    """Σ e^(2πihx) / |h|^(2α) over h ≠ 0, at x = i / n."""
    degree = 2 * smoothness
    scale = (-1) ** (smoothness + 1) * (2 * mpmath.pi) ** degree / mpmath.factorial(degree)
    return np.array([scale * mpmath.bernpoly(degree, mpmath.mpf(i) / n) for i in range(n)])


def direct_scores(z, weights, levels, smoothness):
    """Mean plus worst loss of each candidate to follow z, straight from the definition."""
    candidates = range(1, 2 ** levels[-1] // 2, 2)
    losses = []
    for n in (2**m for m in levels):
        i, omega = np.arange(n), kernel(n, smoothness)
        factors = [1 + w * omega[i * c % n] for c, w in zip(z, weights[:-1], strict=True)]
        product, last = np.prod(factors, axis=0), 1 + weights[-1] * omega
        errors = [mpmath.fdot(product, last[i * c % n]) / n - 1 for c in candidates]
        least = min(errors)
        losses.append([float(mpmath.log(error / least)) for error in errors])
    return dict(zip(candidates, np.mean(losses, axis=0) + np.max(losses, axis=0), strict=True))


def check_against_direct_search(weights, first, last, smoothness):
    z = construct_generating_vector(
        len(weights), 2**last, n_min=2**first, weights=weights, smoothness=smoothness
    ).tolist()
    assert z[0] == 1
    for j in range(1, len(z)):
        scores = direct_scores(z[:j], weights[: j + 1], range(first, last + 1), smoothness)
        best = min(score for c, score in scores.items() if c not in z[:j])
        assert z[j] not in z[:j]
        # The construction counts scores within a millionth as tied.
        assert scores[z[j]] <= best + 1e-6 * (best + min(1, max(scores.values())))


@pytest.mark.parametrize(
    ("weights", "first", "last", "smoothness"),
    [
        ([1, 0.5, 0.25, 0.1], 3, 7, 1),
        ([1, 1, 1], 7, 7, 2),
        ([1, 1e-10, 1e-20], 5, 7, 1),
        ([1, 0.7, 0.3], 6, 8, 6),  # squared errors near 1e-23, which doubles cannot sum
    ],
)
def test_matches_direct_search(weights, first, last, smoothness):
    check_against_direct_search(weights, first, last, smoothness)


@given(st.lists(st.floats(1e-3, 10), min_size=2, max_size=4), st.integers(1, 5), st.integers(1, 6))
def test_matches_direct_search_for_any_weights(weights, first, smoothness):
    check_against_direct_search(weights, first, 5, smoothness)


def test_tiny_averages_match_a_sum_over_the_dual_lattice():
    # For z = (1, c) and share 1, the average is Σ |h1·h2|^-8 / (2ζ(8))² over h1 + c·h2 ≡ 0.
    n = 2**13
    product = KernelProduct(13, 4)
    product.multiply(0, 1.0)
    averages = product.averages()[-1]
    assert averages.min() < 1e-25
    h2 = np.arange(1.0, 8 * n)
    h2 = h2[h2 % n != 0]
    for exponent in [0, 1, 77, int(averages.argmin()), int(averages.argsort()[100])]:
        h1 = h2 * pow(5, exponent, n) % n + n * np.arange(-8, 8)[:, None]
        expected = 2 * np.sum(np.abs(h1 * h2) ** -8) / (np.pi**8 / 4725) ** 2
        assert averages[exponent] == pytest.approx(expected, rel=1e-8, abs=0)


@pytest.mark.parametrize("levels", [1, 2, 3, 7])
def test_orbits_cover_the_lattice_once(levels):
    n = 2**levels
    points = [
        sign * x % n
        for k, orbit in enumerate(orbits(levels))
        for sign in (1, -1)[: multiplicity(k)]
        for x in orbit
    ]
    assert sorted(points) == list(range(n))


def test_many_large_weights_neither_overflow_nor_repeat_early():
    z = construct_generating_vector(200, 256, weights=100)
    assert sorted(z[:64]) == list(range(1, 128, 2))


def test_defaults_and_smallest_sizes():
    explicit = construct_generating_vector(3, 512, n_min=128, weights=[1, 1 / 4, 1 / 9])
    assert construct_generating_vector(3, 512).tolist() == explicit.tolist()
    assert construct_generating_vector(1, 1024).tolist() == [1]
    assert construct_generating_vector(3, 2).tolist() == [1, 1, 1]


@pytest.mark.parametrize(
    ("arguments", "error", "message"),
    [
        ({"dimension": 0}, ValueError, "dimension=0"),
        ({"n_max": 1000}, ValueError, "n_max=1000 .* 512 or 1024"),
        ({"n_max": 2**25}, ValueError, "n_max=33554432 is out of range"),
        ({"n_min": 128}, ValueError, "n_min=128 .* to 64"),
        ({"smoothness": 1.5}, ValueError, "smoothness=1.5"),
        ({"weights": [1, 1, 1]}, ValueError, r"weights has shape \(3,\)"),
        ({"weights": [1, 0]}, ValueError, r"weights\[1\]=0"),
        ({"weights": np.nan}, ValueError, "weights=nan"),
        ({"weights": "equal"}, TypeError, "weights='equal'"),
    ],
)
def test_bad_arguments(arguments, error, message):
    with pytest.raises(error, match=message):
        construct_generating_vector(**{"dimension": 2, "n_max": 64, **arguments})

"""A g that is NaN, or raises, somewhere. The mass at stake decides."""

import math

import numpy as np
import pytest
from outcomes import assert_right
from scipy import special, stats

from slr_plugin import expect, integrate

NORMAL = stats.norm()


def root(edge):
    return lambda x: np.cos(x[:, 1]) * np.sqrt(x[:, 0] + edge) ** 2


@pytest.mark.parametrize("method", ["auto", "graded"])
@pytest.mark.parametrize("seed", range(3))
def test_nan_on_too_little_mass_to_count(seed, method):
    options = {"rtol": 1e-5, "rng": seed, "method": method}
    assert_right(expect, [NORMAL] * 3, root(6.2), exact=6.2 * math.exp(-0.5), **options)


@pytest.mark.parametrize("method", ["auto", "graded"])
@pytest.mark.parametrize("seed", range(3))
def test_nan_on_mass_that_counts(seed, method):
    with pytest.raises(ValueError, match="g returned nan at x"):
        expect([NORMAL] * 3, root(3.5), rtol=1e-5, rng=seed, method=method)


@pytest.mark.parametrize("seed", range(4))
def test_inf_from_rounding_onto_a_pole_is_judged_by_its_mass(seed):
    def naive(x):  # -inf beyond x = 37, which has probability 4e-10
        return np.log(1 - 1 / (1 + np.exp(-x))).sum(axis=1)

    wide = stats.norm(0, 6)
    exact = 2 * wide.expect(special.log_expit, lb=-70, ub=70, points=[0])
    assert_right(expect, [wide] * 2, naive, exact=exact, rtol=1e-5, rng=seed)

    def dimers(x):  # on the square lattice; the integral involves Catalan's constant
        return np.log(2 - np.cos(x).sum(axis=1))

    exact = math.pi * (4 * 0.915965594177219 - math.pi * math.log(2))
    assert_right(integrate, dimers, 2, lb=0, ub=math.pi, exact=exact, rtol=1e-6, rng=seed)


@pytest.mark.parametrize("power", [0.9, 1])
def test_inf_at_a_pole_that_holds_mass_is_an_error(power):
    with pytest.raises(ValueError, match="g returned inf at x"):
        expect([stats.expon()] * 2, lambda x: (1 - np.exp(-x[:, 0])) ** -power, rtol=1e-2, rng=1)


def table(edge):
    def g(x):
        if np.abs(x).max() > edge:
            raise LookupError("outside the table")
        return np.cos(x.sum(axis=-1))

    return g


@pytest.mark.parametrize("method", ["auto", "graded"])
@pytest.mark.parametrize("edge", [5.5, 9])
def test_an_exception_far_out_ends_only_that_probe_or_trial(edge, method):
    assert_right(expect, [NORMAL] * 2, table(edge), exact=math.exp(-1), rtol=1e-3, method=method)


def test_an_exception_where_there_is_mass_comes_out():
    with pytest.raises(LookupError, match="outside the table"):
        expect([NORMAL] * 2, table(3), rtol=1e-4, max_evals=2**14)


PLACEMENTS = {
    "jump": ([NORMAL] * 2, lambda x: x.max(axis=1) > 1, 1e-4),
    "smooth": ([stats.gamma(2)] * 3, lambda x: np.sqrt(x.sum(axis=1)), 1e-6),
    "peak": ([NORMAL] * 2, lambda x: np.exp(-200 * ((x - 1) ** 2).sum(axis=1)), 1e-4),
    "line": (NORMAL, lambda x: np.abs(x - 0.3), 1e-9),
}


@pytest.mark.parametrize("for_good", [False, True])
@pytest.mark.parametrize("name", PLACEMENTS)
def test_a_time_out_or_a_breakdown_comes_out_promptly(name, for_good):
    dist, g, rtol = PLACEMENTS[name]
    calls = []

    def model(x, fail_at=math.inf):
        calls.append(1)
        if len(calls) == fail_at or (for_good and len(calls) > fail_at):
            raise TimeoutError
        return g(x)

    expect(dist, model, rtol=rtol, vectorized=True)
    for fail_at in np.unique(np.geomspace(1, len(calls), 8).astype(int)):
        calls.clear()
        with pytest.raises(TimeoutError):
            expect(dist, lambda x, at=fail_at: model(x, at), rtol=rtol, vectorized=True)
        assert len(calls) <= fail_at + 16  # two rounds, of at most eight batches each

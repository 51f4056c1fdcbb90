"""Many integrals in one variable at once. What the batch calls done must be right."""

import tracemalloc

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import special, stats

from slr_plugin._driver.batch import Batch
from slr_plugin._driver.settings import Settings
from slr_plugin._measures.sources.scipy_arrays import array_lines
from slr_plugin._measures.univariate.lines import volume_lines

INF, SIZE = np.inf, 40
NORMAL, UNIFORM, Q, phi = stats.norm(), stats.uniform(), stats.norm.sf, stats.norm.pdf


def batch(dist, g, size=SIZE, lb=-INF, ub=INF, form="plain", centres=(), conditional=False, **more):
    """g gets the points and the element of each. With no `dist`, it is over plain length."""
    with np.errstate(all="ignore"):
        if dist is None:
            lines = volume_lines((size,), np.array(centres), 1.0, lb, ub, ())
        else:
            lines = array_lines(dist, (size,), lb, ub, (), conditional)
        return Batch(lines, lambda x, i: 1.0 * g(x, i).reshape(len(x), -1), Settings(**more), form)


def assert_done(found, exact, rtol=1e-9, share=1.0):
    done, exact = found.done, np.broadcast_to(exact, found.done.shape)
    assert done.mean() >= share
    outcome = found.outcome()
    miss = np.abs(outcome.estimate[:, -1] - exact[done])
    assert (miss <= rtol * np.abs(exact[done])).all()
    assert (miss <= outcome.error[:, -1] + 1e-13 * np.abs(exact[done])).all()


def call(k):
    return phi(k) - k * Q(k)


# From two uniform numbers for each element: the distribution, g, the exact values, and the share
# of the elements that the batch must finish itself.
KINDS = {
    "jump": lambda u, v: (NORMAL, lambda x, i: x > 8 * u[i] - 4, Q(8 * u - 4), 1),
    "rare jump": lambda u, v: (NORMAL, lambda x, i: 1 + (x > 5 + 6 * u[i]) / Q(5 + 6 * u[i]), 2, 1),
    "faint jump": lambda u, v: (
        NORMAL, lambda x, i: 1 + 1e-10 ** v[i] * (x > u[i]), 1 + 1e-10**v * Q(u), 0.9,
    ),
    "kink": lambda u, v: (NORMAL, lambda x, i: np.maximum(x - 3 * u[i], 0), call(3 * u), 1),
    "window": lambda u, v: (
        NORMAL, lambda x, i: abs(x - u[i]) < 0.05 + v[i], Q(u - 0.05 - v) - Q(u + 0.05 + v), 1,
    ),
    "pole": lambda u, v: (
        UNIFORM, lambda x, i: abs(x - u[i]) ** -0.25, (u**0.75 + (1 - u) ** 0.75) / 0.75, 0.5,
    ),
    "bump": lambda u, v: (
        NORMAL, lambda x, i: phi(x, 6 * u[i], 0.001 ** v[i]), phi(6 * u, 0, np.hypot(1, 0.001**v)),
        0.3,
    ),
    "wave": lambda u, v: (
        UNIFORM, lambda x, i: 2 + np.cos(1000 ** u[i] * x), 2 + np.sinc(1000**u / np.pi), 1,
    ),
    "singular end": lambda u, v: (UNIFORM, lambda x, i: (1 - x) ** -u[i], 1 / (1 - u), 0.05),
    "heavy tail": lambda u, v: (stats.pareto(2), lambda x, i: x ** (2 * u[i]), 1 / (1 - u), 0.5),
    "far mass": lambda u, v: (NORMAL, lambda x, i: np.exp(15 * u[i] * x), np.exp(112.5 * u**2), 1),
    "any scale": lambda u, v: (None, lambda x, i: phi(x, 0, 1e-6 * 1e12 ** u[i]), 1, 0.7),
    "distant peak": lambda u, v: (None, lambda x, i: phi(x, 40 * u[i], 0.2 + v[i]), 1, 1),
}  # fmt: skip


@pytest.mark.parametrize("kind", KINDS)
@settings(max_examples=3)
@given(seed=st.integers(0, 2**32), rtol=st.sampled_from([1e-3, 1e-6, 1e-10]))
def test_what_is_done_is_right(kind, seed, rtol):
    dist, g, exact, share = KINDS[kind](*np.random.default_rng(seed).random((2, SIZE)))
    assert_done(batch(dist, g, rtol=rtol), exact, rtol, share)


@pytest.mark.parametrize(
    ("dist", "g"),
    [
        (stats.pareto(2), lambda x, i: 1 + 1e-9 * x**2),
        (stats.lognorm(0.3), lambda x, i: np.exp(x / (1 + i))),
        (UNIFORM, lambda x, i: 1 / x),
        (NORMAL, lambda x, i: 1 / (x - i / SIZE)),
        (None, lambda x, i: phi(x) + 1e-9 / (1 + abs(x))),
        (NORMAL, lambda x, i: np.sqrt(x + 2)),
        (NORMAL, lambda x, i: 0 * x),
    ],
    ids=["tail", "exp", "end", "pole", "volume", "nan", "zero"],
)
def test_divergence_and_faults_are_left_to_the_single_driver(dist, g):
    assert not batch(dist, g, rtol=1e-3, atol=1e-3).done.any()


def test_an_exception_from_g_is_not_swallowed():
    with pytest.raises(ZeroDivisionError):
        batch(NORMAL, lambda x, i: 1 // 0)


def test_each_element_leaves_when_it_meets_its_own_tolerance():
    size, speed = np.array([1e-200, 1, 1e200, 1]), np.array([1, 1, 1, 12])
    found = batch(NORMAL, lambda x, i: size[i] * (2 + np.cos(speed[i] * x)), 4)
    assert_done(found, size * (2 + np.exp(-(speed**2) / 2)))
    assert found.n_evals[:3].max() <= 280 < found.n_evals[3]


def test_an_element_gets_half_of_its_budget_at_most():
    found = batch(NORMAL, lambda x, i: 2 + np.sign(np.sin(99 * i * x)), 3, max_evals=3000)
    assert found.done.tolist() == [True, False, False]
    assert found.n_evals.max() <= 1500


@pytest.mark.parametrize(
    "name", ["beta", "chi2", "gamma", "invgamma", "lognorm", "t", "weibull_min", "fisk", "triang"]
)
def test_families_with_varying_shapes(name):
    family, shape = getattr(stats, name), np.linspace(0.1, 0.9, SIZE)
    shapes = [shape] if name in ("lognorm", "triang") else [3 + 9 * shape] * family.numargs
    dist = family(*shapes, loc=shape, scale=1 + shape)
    assert_done(batch(dist, lambda x, i: x), dist.mean())
    lb = dist.isf(1e-2)  # further out, SciPy's sf is no reference: it may be 1 - cdf
    assert_done(batch(dist, lambda x, i: 1 + 0 * x, lb=lb), dist.sf(lb))


def test_a_density_whose_mass_is_off_is_not_trusted():
    class TooHeavy(stats.rv_continuous):
        def _pdf(self, x):
            return 1.001 * phi(x)

    def one(x, i):
        return 1 + 0 * x

    assert not batch(TooHeavy()(), one).done.any()
    # Rounding spoils these constants by 1e-9, in our formula and in SciPy's.
    shapes = np.geomspace(1e2, 1e8, SIZE)
    for dist in (stats.beta(shapes, shapes), stats.nakagami(shapes)):
        assert_done(batch(dist, one, rtol=3e-10), 1, 3e-10, share=0.3)


def test_conditional_means_far_out():
    lb = np.linspace(-2, 100, SIZE)
    exact = np.sqrt(2 / np.pi) / special.erfcx(lb / np.sqrt(2))
    assert_done(batch(NORMAL, lambda x, i: x, lb=lb, conditional=True), exact)


def test_sharp_likelihoods_are_centred_on():
    k, m = np.arange(SIZE) ** 2 + 1.0, np.linspace(2000, 90_000, SIZE)

    def log_likelihood(p, i):
        return k[i] * np.log(p) + (m[i] - k[i]) * np.log1p(-p)

    evidence = special.betaln(k + 1, m - k + 1)
    found = batch(UNIFORM, log_likelihood, form="log")
    assert found.done.all()
    assert found.n_evals.max() < 1000
    np.testing.assert_allclose(found.outcome().estimate[:, 0], evidence, rtol=0, atol=1e-9)
    found = batch(UNIFORM, lambda p, i: np.stack([log_likelihood(p, i), p], 1), form="posterior")
    assert_done(found, (k + 1) / (m + 2))
    np.testing.assert_allclose(found.outcome().estimate[:, 0], evidence, rtol=0, atol=1e-9)


def test_two_peaks_that_the_first_scan_takes_for_one():
    gap, width = np.linspace(0.05, 0.5, SIZE), 0.002

    def g(x, i):
        return np.logaddexp(*(stats.norm.logpdf(x, at, width) for at in (0.3, 0.3 + gap[i])))

    exact = np.log(sum(phi(at, 0, np.hypot(1, width)) for at in (0.3, 0.3 + gap)))
    found = batch(NORMAL, g, form="log", rtol=1e-6)
    assert (abs(found.outcome().estimate[:, 0] - exact[found.done]) < 1e-6).all()


def test_a_known_peak_and_remote_limits_cut_the_line():
    width = np.geomspace(1e-3, 1, SIZE)
    found = batch(None, lambda x, i: np.exp(-x) + phi(x, 25.3, width[i]), lb=0, centres=[25.3])
    assert_done(found, 2)
    assert_done(batch(None, lambda x, i: 1e-4 + phi(x, width[i]), lb=-1e4, ub=1e4), 3)


def test_working_memory_does_not_grow_with_the_elements():
    def peak(size):
        tracemalloc.start()
        found = batch(NORMAL, lambda x, i: np.cos(x * i / size), size)
        assert found.done.all()
        most = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        return most

    # The results take some ten numbers for each element, and its nodes would take two hundred.
    assert peak(2000) - peak(1000) < 1000 * 20 * 8

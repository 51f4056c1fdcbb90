"""A fixed `n` with `log` or `log_likelihood`: one rule on each mode."""

import math

import mixed_model
import numpy as np
import pytest
from scipy import optimize, special, stats

from slr_plugin import ConvergenceWarning, ExponentialDecay, expect, integrate

NORMAL = stats.norm()


def subject(b, yes, no):
    return yes * special.log_expit(b) + no * special.log_expit(-b)


def on_a_grid(sd, yes, no):
    """The log evidence and the posterior mean, by the trapezoid rule."""
    b = np.linspace(-12, 12, 48001)[:, None]
    logs = stats.norm.logpdf(b, 0, sd) + subject(b, yes, no)
    mean = (special.softmax(logs, axis=0) * b).sum(axis=0)
    return special.logsumexp(logs, axis=0) + math.log(24 / 48000), mean


def test_a_few_dozen_nodes_serve_subjects_of_every_size():
    counts = np.array([[1, 2], [0, 30], [40, 60], [2500, 2500], [9000, 10]]).T
    evidence, mean = on_a_grid(0.8, *counts)
    options = {"args": tuple(counts), "n": 32, "full_output": True}
    logs = expect(stats.norm(0, 0.8), subject, log=True, **options)
    means = expect(stats.norm(0, 0.8), log_likelihood=subject, **options)
    assert (logs.status, logs.method) == ("fixed", "gauss-hermite")
    np.testing.assert_allclose(logs.estimate, evidence, rtol=0, atol=1e-8)
    np.testing.assert_allclose(means.log_evidence, evidence, rtol=0, atol=1e-8)
    np.testing.assert_allclose(means.estimate, mean, rtol=0, atol=1e-8)
    assert (np.abs(logs.estimate - evidence) <= logs.error + 1e-11).all()
    assert logs.n_evals < 5 * 100


@pytest.mark.parametrize("d", [1, 2, 5])
def test_the_value_is_smooth_in_a_parameter(d):
    def value(sd):
        def g(b):
            return subject(b.reshape(len(b), -1), 7, 30).sum(axis=1)

        return expect([stats.norm(0, sd)] * d if d > 1 else stats.norm(0, sd), g, log=True, n=64)

    fine, coarse = ((value(0.8 + h) - value(0.8 - h)) / (2 * h) for h in (1e-7, 1e-3))
    assert fine == pytest.approx(coarse, rel=1e-4)


def test_many_variables_get_a_lattice_on_the_mode():
    result = expect(
        [NORMAL] * 6,
        lambda b: subject(b, 700, 3000).sum(axis=1),
        log=True,
        n=1024,
        full_output=True,
    )
    assert result.method == "graded"
    assert abs(result.estimate - 6 * on_a_grid(1, 700, 3000)[0][0]) < min(result.error, 0.01)


@pytest.mark.parametrize(("q", "n"), [(1, 7), (2, 32), (3, 128)])
def test_the_summed_error_helps_to_choose_n(q, n):
    rng = np.random.default_rng(q)
    a, b = rng.normal(size=(30, 10)), 0.8 * rng.normal(size=(30, 10, q))

    def g(z, i):
        return special.log_expit(a[i] + np.einsum("nmq,nq->nm", b[i], z.reshape(-1, q))).sum(axis=1)

    z, w = special.roots_hermitenorm({1: 150, 2: 70, 3: 30}[q])
    index = np.indices([len(z)] * q).reshape(q, -1)
    terms = special.expit(a[..., None] + b @ z[index]).prod(axis=1)
    exact = np.log(terms @ (w / w.sum())[index].prod(axis=0))
    result = expect([NORMAL] * q, g, args=(np.arange(30),), log=True, n=n, full_output=True)
    miss = np.abs(result.estimate - exact).sum()
    assert miss < result.error.sum() < 50 * miss


def test_one_gauss_node_is_laplace_s_approximation():
    value = expect(
        [NORMAL] * 5, lambda x: -((x - 3) ** 2).sum(axis=1), log=True, n=1, method="gauss"
    )
    assert value == pytest.approx(5 * (-3 - math.log(3) / 2), abs=1e-9)


def test_a_mode_beyond_the_reach_of_the_prior_s_scores():
    rates = np.array([2.0, 5000.0])
    found = expect(
        stats.expon(), lambda x, r: stats.norm.logpdf(x, r, 0.1), args=(rates,), log=True, n=16
    )
    np.testing.assert_allclose(found, 0.005 - rates, rtol=0, atol=1e-7)


def test_discrete_variables_are_summed_and_the_others_centred():
    data = np.array([0.3, 2.0, 60.0])
    options = {"args": (data,), "full_output": True}

    def logs(spread):
        return (
            np.log([0.7, 0.3])
            + NORMAL.logpdf(data[:, None] / spread - [0, 1 / spread])
            - np.log(spread)
        )

    alone = expect(
        stats.bernoulli(0.3), log_likelihood=lambda k, y: NORMAL.logpdf(y - k), n=2, **options
    )
    np.testing.assert_allclose(alone.log_evidence, special.logsumexp(logs(1), axis=1))
    np.testing.assert_allclose(alone.estimate, special.softmax(logs(1), axis=1)[:, 1])
    mixed = expect(
        [stats.bernoulli(0.3), NORMAL],
        lambda k, b, y: NORMAL.logpdf(y - k - b),
        log=True,
        n=16,
        **options,
    )
    np.testing.assert_allclose(mixed.estimate, special.logsumexp(logs(2**0.5), axis=1))


def test_plain_volume_with_a_limit():
    shapes = np.array([5, 500, 5e5])
    found = integrate(lambda x, a: (a - 1) * np.log(x) - x, 1, lb=0, args=(shapes,), log=True, n=32)
    np.testing.assert_allclose(found, special.gammaln(shapes), rtol=0, atol=1e-7)


@pytest.mark.parametrize(
    "g", [lambda x: np.where(x > 0.3, -999 * x, -np.inf), np.square], ids=["jump", "no end"]
)
def test_without_a_smooth_mode_it_warns(g):
    with pytest.warns(ConvergenceWarning, match="No mode"):
        assert expect(NORMAL, g, log=True, n=32, full_output=True).error == np.inf


def test_options_that_it_would_ignore_are_refused():
    with pytest.raises(ValueError, match="leave decay out"):
        expect(NORMAL, np.cos, log=True, n=32, decay=ExponentialDecay(1, 2))
    with pytest.raises(ValueError, match="several peaks"):
        integrate(lambda x: -((abs(x) - 9) ** 2), 1, center=[[-9], [9]], log=True, n=32)


def test_the_mixed_model_matches_a_grid():
    answers = mixed_model.simulate(4, np.random.default_rng(0))
    parameters = np.array([0.2, 1, 0.9, 0.6, -0.3])
    exact = mixed_model.on_a_grid(parameters, answers)
    assert exact[0] < -745
    for options, within in ({"n": 64}, 1e-4), ({"rtol": 1e-6}, 1e-6):
        found = mixed_model.log_likelihoods(parameters, answers, **options)
        np.testing.assert_allclose(found, exact, rtol=0, atol=within)


def test_the_gradient_of_the_mixed_model_holds_where_the_effects_are_uncorrelated():
    answers = mixed_model.simulate(10, np.random.default_rng(0))
    start = np.array([0, 1, 0.7, 0.7, 0])
    slopes = optimize.approx_fprime(
        start, lambda p: mixed_model.log_likelihoods(p, answers, n=64).sum()
    )
    np.testing.assert_allclose(slopes, mixed_model.slopes_on_a_grid(start, answers), atol=1e-2)

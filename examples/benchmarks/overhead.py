"""The package's own time, with a g that costs next to nothing, over a peer's on the same work."""

import itertools
import warnings
from functools import partial

import numpy as np
from scipy import integrate, special, stats

import slr_plugin as slr

from .table import best_time, geometric_mean, heading, row


def long_runs(quick):
    """A g with kinks in many directions uses up its budget, and its own time is taken off."""

    def g(x):
        return np.abs(x[:, ::2] - x[:, 1::2]).max(axis=1)

    u = np.random.default_rng(0).random(2**16)
    quantile = best_time(partial(special.ndtri, u), 9) / len(u)
    for d in (8,) if quick else (8, 32):
        dates = np.arange(1, d + 1)
        path = stats.multivariate_normal(cov=np.minimum.outer(dates, dates))
        own = best_time(partial(g, np.asfortranarray(u.reshape(-1, d))), 5) / len(u)
        for dist in ([stats.uniform()] * d, [stats.norm()] * d, path, [stats.gamma(2)] * d):
            budget = 2 ** (16 if quick else 20)
            call = partial(slr.expect, dist, g, rtol=1e-9, max_evals=budget, full_output=True)
            coordinates = call().n_evals * d
            yield (best_time(call, 1) / coordinates - own) / quantile


def boxes(quick):
    def f(x):
        return 1 / (1 + (x * x).sum(axis=1))

    for d in (2, 3, 4):
        ours = partial(slr.integrate, f, d, lb=0, ub=1, rtol=1e-6)
        theirs = partial(integrate.cubature, f, np.zeros(d), np.ones(d), rtol=1e-6)
        yield best_time(ours, 5) / best_time(theirs, 5)


def fixed_elements(quick):
    def g(x, state):
        return np.exp(-0.45 * state - x.reshape(len(state), -1).sum(axis=1) / 2)

    states, shock = np.linspace(-2, 2, 2000), stats.norm(0, 0.1)
    for d, n in ((1, 16), (2, 64), (5, 256)):
        ours = partial(slr.expect, shock if d == 1 else [shock] * d, g, args=(states,), n=n)
        alone = partial(g, np.zeros((n * len(states), d)), states.repeat(n))
        yield best_time(ours, 3) / best_time(alone, 3)


def adaptive_gauss_hermite(offsets, design):
    """Each group's log likelihood in a logistic mixed model, by Newton steps and 5^q nodes."""
    groups, _, q = design.shape
    x, w = special.roots_hermitenorm(5)
    index = np.array(list(itertools.product(range(5), repeat=q))).T
    mode = np.zeros((groups, q, 1))
    for _ in range(6):
        miss = special.expit(-offsets[..., None] - design @ mode)
        curvature = np.eye(q) + design.mT @ (miss * (1 - miss) * design)
        mode += np.linalg.solve(curvature, design.mT @ miss - mode)
    root = np.linalg.cholesky(np.linalg.inv(curvature))
    z = mode + root @ x[index]
    logs = special.log_expit(offsets[..., None] + design @ z).sum(axis=1) - (z * z).sum(axis=1) / 2
    logs += (np.log(w / w.sum()) + x * x / 2)[index].sum(axis=0)
    return special.logsumexp(logs, axis=1) + np.linalg.slogdet(root).logabsdet


def on_the_mode(offsets, design):
    def log_likelihood(z, group):
        scores = offsets[group] + np.einsum("nmq,nq->nm", design[group], z)
        return special.log_expit(scores).sum(axis=1)

    groups, _, q = design.shape
    effects, args = [stats.norm()] * q, (np.arange(groups),)
    return slr.expect(effects, log_likelihood, args=args, log=True, n=2 * 4**q)


def mixed_model(quick):
    rng = np.random.default_rng(0)
    for q in (2, 3):
        data = rng.normal(size=(200, 10)), rng.normal(0, 0.7, (200, 10, q))
        ours, theirs = (partial(rule, *data) for rule in (on_the_mode, adaptive_gauss_hermite))
        yield best_time(ours, 3) / best_time(theirs, 3)


ROWS = {
    "each coordinate of a million points": ("one call of `ndtri`", long_runs),
    "a smooth f on a cube, 2 to 4 variables, 1e-6": ("`scipy.integrate.cubature`", boxes),
    "2,000 elements on one fixed rule": ("g alone", fixed_elements),
    "a mixed model's likelihood, 200 groups": ("adaptive Gauss-Hermite in NumPy", mixed_model),
}


def table(quick):
    heading("Our own time", "task", "over", "ratio", "range")
    for task, (peer, ratios) in ROWS.items():
        with warnings.catch_warnings(action="ignore", category=slr.ConvergenceWarning):
            each = list(ratios(quick))
        row(task, peer, f"{geometric_mean(each):.2g}", f"{min(each):.2g} to {max(each):.2g}")

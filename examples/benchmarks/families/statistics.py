"""Likelihoods with the random effects integrated out, evidences, and an acquisition function."""

import math

import numpy as np
from problems import Problem, gaussian, independent
from scipy import spatial, special, stats

from .references import (
    gauss_about_mode,
    gauss_rule,
    principal_factor,
    sobol_mean,
    weight_about_mode,
)


def with_normal_prior(log_likelihood):
    return lambda z: log_likelihood(z) - (z * z + math.log(math.tau)).sum(axis=1) / 2


def mixed_logit(rng):
    """The probability of one person's 3 choices among 4 goods, under normal tastes."""
    d = rng.integers(5, 11)
    goods, mean, sd = rng.normal(size=(3, 4, d)), rng.normal(0, 0.5, d), rng.uniform(0.3, 1, d)
    choices = (goods @ rng.normal(mean, sd) + rng.gumbel(size=(3, 4))).argmax(axis=1)
    rivals = np.array([np.delete(g, k, axis=0) - g[k] for g, k in zip(goods, choices, strict=True)])

    def log_probability(x):
        odds = np.exp(np.minimum(rivals @ x.T, 700))
        return -np.log1p(odds.sum(axis=1)).sum(axis=0)

    log_joint = with_normal_prior(lambda z: log_probability(mean + sd * z))
    exact = sobol_mean(weight_about_mode(log_joint, d), d, 2e-4)
    marginals = list(map(stats.norm, mean, sd))
    return independent("mixed logit", marginals, lambda x: np.exp(log_probability(x)), exact)


def observed(rng, design):
    """The design of a logistic regression, each row signed by a simulated answer."""
    scores = design @ rng.normal(0, 0.8, design.shape[1])
    return design * np.sign(scores + rng.logistic(size=len(design)))[:, None]


def log_likelihood_of(design):
    return lambda x: special.log_expit(x @ design.T).sum(axis=1)


def regression(rng):
    """Logistic regression on 30 to 60 observations, and its evidence under standard normals."""
    design = rng.normal(size=(rng.integers(30, 61), rng.integers(2, 5)))
    design[:, 0] = 1
    design = observed(rng, design)
    log_joint = with_normal_prior(log_likelihood_of(design))
    return design, gauss_about_mode(log_joint, design.shape[1])


def grouped_regression(rng):
    """Two shared slopes, and an intercept for each of 6 to 13 groups of 5 observations."""
    groups = rng.integers(6, 14)
    membership = np.identity(groups).repeat(5, axis=0)
    design = observed(rng, np.hstack([rng.normal(size=(5 * groups, 2)), membership]))
    signs = design[:, 2:].sum(axis=1)
    intercepts, weights = gauss_rule(stats.norm(), 60)

    def given_the_slopes(slopes):  # the groups are then independent
        scores = (slopes @ design[:, :2].T)[:, :, None] + signs[:, None] * intercepts
        chances = special.expit(scores).reshape(len(slopes), groups, 5, -1).prod(axis=2)
        return np.log(chances @ weights).sum(axis=1)

    return design, gauss_about_mode(with_normal_prior(given_the_slopes), 2)


def under_prior(name, design, exact):
    prior, log_likelihood = [stats.norm()] * design.shape[1], log_likelihood_of(design)
    return independent(f"{name} under its prior", prior, lambda x: np.exp(log_likelihood(x)), exact)


def as_integral(name, design, exact):
    d, log_joint = design.shape[1], with_normal_prior(log_likelihood_of(design))
    return Problem(f"{name} as an integral, d={d}", d, None, lambda x: np.exp(log_joint(x)), exact)


def regression_under_prior(rng):
    return under_prior("evidence", *regression(rng))


def regression_as_integral(rng):
    return as_integral("evidence", *regression(rng))


def groups_under_prior(rng):
    return under_prior("grouped evidence", *grouped_regression(rng))


def groups_as_integral(rng):
    return as_integral("grouped evidence", *grouped_regression(rng))


def batch_improvement(rng):
    """The expected improvement of 4 to 10 promising points, under a Matérn process."""
    r = math.sqrt(20) * spatial.distance.squareform(spatial.distance.pdist(rng.random((40, 3))))
    kernel = (1 + r + r * r / 3) * np.exp(-r)
    seen = np.linalg.cholesky(kernel[:10, :10]) @ rng.normal(size=10)
    regression = np.linalg.solve(kernel[:10, :10], kernel[:10, 10:]).T
    mean, cov = regression @ seen, kernel[10:, 10:] - regression @ kernel[:10, 10:]
    batch = np.argsort(-mean - 2 * np.sqrt(np.diag(cov)))[: rng.integers(4, 11)]
    mean, cov = mean[batch], cov[np.ix_(batch, batch)]

    def g(x):
        return (x.max(axis=1) - seen.max()).clip(0)

    factor = principal_factor(cov)
    exact = sobol_mean(lambda z: g(mean + z @ factor.T), len(mean), 2e-4)
    return gaussian("batch improvement", mean, cov, g, exact)


KINDS = {
    mixed_logit: (1e-2, 1e-3),
    regression_under_prior: (1e-3, 1e-5),
    regression_as_integral: (1e-3, 1e-5),
    groups_under_prior: (1e-2, 1e-3),
    groups_as_integral: (1e-2, 1e-3),
    batch_improvement: (1e-2, 1e-3),
}

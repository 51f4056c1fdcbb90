"""Fit a logistic mixed model with correlated random effects, on simulated data.

Each subject has a random intercept and slope, b ~ N(0, Σ), and says yes at a dose with probability
expit(beta0 + b0 + (beta1 + b1)·dose). A subject's likelihood is an expectation over b. The first
subject gives 6,000 answers, and the probability of those is far below the least float.

The fit is checked against a trapezoid rule on a grid, which uses nothing of this package.
"""

import numpy as np
from scipy import optimize, special, stats

import slr_plugin as slr

TRUTH = {"beta0": -0.5, "beta1": 1.5, "sd0": 1.0, "sd1": 0.7, "correlation": 0.5}
DOSES = np.linspace(-2, 2, 12)


def effects(parameters):
    sd0, sd1, correlation = parameters[2:]
    cross = correlation * sd0 * sd1
    return stats.multivariate_normal(cov=[[sd0**2, cross], [cross, sd1**2]])


def logits(parameters, b):
    intercept, slope = (parameters[:2] + b).T
    return intercept[:, None] + slope[:, None] * DOSES


def simulate(subjects, rng):
    """How often each subject said yes, and how often no, at each dose."""
    truth = np.array(list(TRUTH.values()))
    b = rng.standard_normal((subjects, 2)) @ np.linalg.cholesky(effects(truth).cov).T
    trials = np.where(np.arange(subjects) == 0, 500, 1)[:, None]
    yes = rng.binomial(trials, special.expit(logits(truth, b)))
    return yes, trials - yes


def model(parameters, answers):
    """The log probability of a subject's answers given b, and the `args` that name the subjects."""
    yes, no = answers

    def given_effects(b, subject):
        z = logits(parameters, b)
        return (yes[subject] * z + (yes + no)[subject] * special.log_expit(-z)).sum(axis=1)

    return given_effects, (np.arange(len(yes)),)


def log_likelihoods(parameters, answers, **options):
    given_effects, subjects = model(parameters, answers)
    return slr.expect(effects(parameters), given_effects, args=subjects, log=True, **options)


def on_a_grid(parameters, answers):
    """The same, on a grid that is fine enough for the first subject's narrow peak."""
    (yes, no), step = answers, 0.04
    b = np.mgrid[-6:6:step, -5:5:step].reshape(2, -1).T
    z, log_prior = logits(parameters, b), effects(parameters).logpdf(b) + 2 * np.log(step)
    log_no = special.log_expit(-z)
    each = zip(yes, yes + no, strict=True)
    return np.array([special.logsumexp(z @ k + log_no @ n + log_prior) for k, n in each])


def fit(answers):
    # A fixed n centres a small rule on each subject's mode. Its value is a smooth function of the
    # parameters, as the optimiser needs.
    def objective(parameters):
        return -log_likelihoods(parameters, answers, n=64).sum()

    bounds = [(None, None)] * 2 + [(0.01, 5)] * 2 + [(-0.99, 0.99)]
    return optimize.minimize(objective, [0, 1, 0.5, 0.5, 0], bounds=bounds)


def slopes_on_a_grid(parameters, answers, step=1e-4):
    """The gradient of the grid's log-likelihood, which vanishes at a true maximum."""
    moves = step * np.eye(len(parameters))
    rises = [on_a_grid(parameters + h, answers) - on_a_grid(parameters - h, answers) for h in moves]
    return np.sum(rises, axis=1) / (2 * step)


def main():
    answers = simulate(200, np.random.default_rng(1))
    found = fit(answers)
    for (name, truth), estimate in zip(TRUTH.items(), found.x, strict=True):
        print(f"{name:>11}: {estimate:6.3f}  (simulated with {truth})")

    result = log_likelihoods(found.x, answers, n=64, full_output=True)
    print(f"log-likelihood: {result.estimate.sum():.4f} ± {result.error.sum():.2g}")
    print(f"     on a grid: {on_a_grid(found.x, answers).sum():.4f}")
    print(f"  its gradient: {slopes_on_a_grid(found.x, answers).round(3)}")

    given_effects, subjects = model(found.x, [counts[:3] for counts in answers])
    means = slr.expect(effects(found.x), log_likelihood=given_effects, args=subjects, n=64)
    print(f"posterior means of b for the first three subjects:\n{means.round(3)}")


if __name__ == "__main__":
    main()

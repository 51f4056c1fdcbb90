"""Fit a logistic mixed model by maximum likelihood, on simulated data.

Each subject has a random intercept and slope, b ~ N(0, diag(sd²)), and says yes at a dose with
probability expit(beta0 + b0 + (beta1 + b1)·dose). A subject's likelihood is an expectation over b.
The first subject gives 6,000 answers, and the probability of those is far below the least float.
"""

import numpy as np
from scipy import optimize, special, stats

import slr_plugin as slr

TRUTH = {"beta0": -0.5, "beta1": 1.5, "sd0": 1.0, "sd1": 0.7}
DOSES = np.linspace(-2, 2, 12)


def logits(beta, b):
    intercept, slope = (beta + b).T
    return intercept[:, None] + slope[:, None] * DOSES


def simulate(subjects, rng):
    """How often each subject said yes, and how often no, at each dose."""
    beta, sd = np.reshape(list(TRUTH.values()), (2, 2))
    p = special.expit(logits(beta, sd * rng.standard_normal((subjects, 2))))
    trials = np.where(np.arange(subjects) == 0, 500, 1)[:, None]
    yes = rng.binomial(trials, p)
    return yes, trials - yes


def model(parameters, answers):
    """The distribution of b, the log probability of a subject's answers given b, and `args`."""
    (beta, sd), (yes, no) = np.reshape(parameters, (2, 2)), answers

    def given_effects(b, subject):
        z = logits(beta, b)
        return (yes[subject] * z + (yes + no)[subject] * special.log_expit(-z)).sum(axis=1)

    return [stats.norm(0, s) for s in sd], given_effects, (np.arange(len(yes)),)


def log_likelihoods(parameters, answers, **options):
    effects, given_effects, subjects = model(parameters, answers)
    return slr.expect(effects, given_effects, args=subjects, log=True, **options)


def fit(answers):
    # A fixed n centres a small rule on each subject's mode. Its value is a smooth function of the
    # parameters, as the optimiser needs.
    def objective(parameters):
        return -log_likelihoods(parameters, answers, n=64).sum()

    bounds = [(None, None)] * 2 + [(0.01, 5)] * 2
    return optimize.minimize(objective, [0, 1, 0.5, 0.5], bounds=bounds)


def main():
    answers = simulate(200, np.random.default_rng(1))
    found = fit(answers)
    for (name, truth), estimate in zip(TRUTH.items(), found.x, strict=True):
        print(f"{name:>5}: {estimate:6.3f}  (simulated with {truth})")

    first = [counts[:3] for counts in answers]
    print(f"log-likelihood: {-found.fun:.3f}, of which the first three subjects have")
    print(f"  with 64 nodes each:   {log_likelihoods(found.x, first, n=64).round(6)}")
    print(f"  refined to rtol=1e-7: {log_likelihoods(found.x, first, rtol=1e-7).round(6)}")

    effects, given_effects, subjects = model(found.x, first)
    means = slr.expect(effects, log_likelihood=given_effects, args=subjects, n=64)
    print(f"their posterior means of b:\n{means.round(3)}")


if __name__ == "__main__":
    main()

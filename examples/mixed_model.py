"""Fit a logistic mixed model by maximum likelihood, on simulated data.

Each subject has a random intercept and slope, b ~ N(0, diag(sd²)), and answers yes at a dose with
probability expit(beta0 + b0 + (beta1 + b1)·dose). A subject's likelihood is an expectation over b.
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
    beta, sd = np.reshape(list(TRUTH.values()), (2, 2))
    p = special.expit(logits(beta, sd * rng.standard_normal((subjects, 2))))
    return rng.random(p.shape) < p


def likelihoods(parameters, answers, **options):
    """One call integrates every subject's likelihood, as the outputs of one g."""
    beta, sd = np.reshape(parameters, (2, 2))

    def given_effects(b):
        z = logits(beta, b)
        return np.exp(z @ answers.T + special.log_expit(-z).sum(axis=1, keepdims=True))

    return slr.expect([stats.norm(0, s) for s in sd], given_effects, **options)


def fit(answers):
    # A fixed n keeps the objective a smooth function of the parameters, as the optimiser needs.
    def objective(parameters):
        return -np.log(likelihoods(parameters, answers, n=2**11)).sum()

    bounds = [(None, None)] * 2 + [(0.01, 5)] * 2
    return optimize.minimize(objective, [0, 1, 0.5, 0.5], bounds=bounds)


def main():
    answers = simulate(200, np.random.default_rng(1))
    found = fit(answers)
    for (name, truth), estimate in zip(TRUTH.items(), found.x, strict=True):
        print(f"{name:>5}: {estimate:6.3f}  (simulated with {truth})")
    check = likelihoods(found.x, answers, rtol=1e-10, full_output=True)
    print(f"log-likelihood by the fixed rule: {-found.fun:.8f}")
    print(
        f"refined to rtol=1e-10:            {np.log(check.estimate).sum():.8f}"
        f"  ({check.status}, {check.n_evals} evaluations)"
    )


if __name__ == "__main__":
    main()

"""Undiscounted options in the Black-Scholes model, on a spot of 1. The variables are log prices."""

import math

import numpy as np
from problems import brownian_covariance, equal_correlation, gaussian
from scipy import special, stats

from .references import gauss_rule, legendre, principal_factor, quad, sobol_mean

RATE = 0.05


def path(rng, *dates):
    """The mean and covariance of one asset's log price, on equally spaced dates within a year."""
    d, volatility = rng.choice(dates), rng.uniform(0.15, 0.4)
    drift = (RATE - volatility**2 / 2) * np.arange(1, d + 1) / d
    return drift, brownian_covariance(d, volatility)


def assets(rng, d):
    volatilities, rho = rng.uniform(0.15, 0.45, d), rng.uniform(0.2, 0.6)
    cov = np.outer(volatilities, volatilities) * equal_correlation(d, rho)
    return RATE - volatilities**2 / 2, cov


def black(mean, sd, strike):
    """E[max(exp(X) - strike, 0)] for a normal X."""
    h = (mean - np.log(strike)) / sd
    return np.exp(mean + sd**2 / 2) * special.ndtr(h + sd) - strike * special.ndtr(h)


def on_average(name, rng, mean, cov, is_digital=False):
    """A call on an arithmetic mean. The reference integrates the first component exactly."""
    strike, factor = rng.uniform(0.9, 1.15), principal_factor(cov)
    slopes = np.abs(factor[:, 0])

    def payoff(x):
        excess = np.exp(x).mean(axis=1) - strike
        return 1.0 * (excess > 0) if is_digital else np.maximum(excess, 0)

    def given_the_rest(z):
        prices, root = np.exp(mean + z @ factor[:, 1:].T) / len(mean), np.zeros((len(z), 1))
        for _ in range(4):  # Newton's method, on a logarithm that is nearly linear
            terms = prices * np.exp(root * slopes)
            total = terms.sum(axis=1)
            root[:, 0] -= np.log(total / strike) * total / (terms @ slopes)
        chance = special.ndtr(-root[:, 0])
        if is_digital:
            return chance
        return (prices * special.ndtr(slopes - root)) @ np.exp(slopes**2 / 2) - strike * chance

    return gaussian(name, mean, cov, payoff, sobol_mean(given_the_rest, len(mean) - 1, 2e-5))


def asian(rng):
    return on_average("arithmetic Asian", rng, *path(rng, 8, 12, 24, 52))


def digital_asian(rng):
    return on_average("digital Asian", rng, *path(rng, 8, 16, 32), is_digital=True)


def basket(rng):
    return on_average("basket", rng, *assets(rng, rng.choice([5, 10, 20, 30])))


def spread(rng):
    (mean, cov), strike = assets(rng, 2), rng.uniform(0, 0.15)
    slope, second = cov[0, 1] / cov[1, 1], stats.norm(mean[1], math.sqrt(cov[1, 1]))
    y, weights = gauss_rule(second, 80)
    sd = math.sqrt(cov[0, 0] - slope * cov[0, 1])
    exact = weights @ black(mean[0] + slope * (y - mean[1]), sd, np.exp(y) + strike)
    return gaussian("spread", mean, cov, lambda x: (np.exp(x) @ [1, -1] - strike).clip(0), exact)


def barrier(rng):
    """A down-and-out call. The reference steps back through the dates by quadrature."""
    (mean, cov), strike = path(rng, 16, 32, 64), rng.uniform(0.95, 1.1)
    level, step = math.log(rng.uniform(0.8, 0.92)), stats.norm(mean[0], math.sqrt(cov[0, 0]))
    y, weights = legendre(level, 3.5, 400)
    transition = step.pdf(y - y[:, None]) * weights
    value = black(y + step.mean(), step.std(), strike)
    for _ in range(len(mean) - 2):
        value = transition @ value

    def payoff(x):
        return np.where(x.min(axis=1) > level, (np.exp(x[:, -1]) - strike).clip(0), 0)

    return gaussian("barrier", mean, cov, payoff, (step.pdf(y) * weights) @ value)


def best_of(rng):
    """A call on the best of 3 to 5 assets, which are independent given their common factor."""
    (mean, cov), strike = assets(rng, rng.integers(3, 6)), rng.uniform(0.9, 1.2)
    sd = np.sqrt(np.diag(cov))
    rho = cov[0, 1] / (sd[0] * sd[1])
    common, weights = gauss_rule(stats.norm(scale=math.sqrt(rho)), 80)

    def exceeds(y):
        scores = ((y - mean) / sd - common[:, None]) / math.sqrt(1 - rho)
        return weights @ -np.expm1(special.log_ndtr(scores).sum(axis=1))

    exact = quad(lambda y: math.exp(y) * exceeds(y), math.log(strike), 5)
    return gaussian("best of", mean, cov, lambda x: (np.exp(x.max(axis=1)) - strike).clip(0), exact)


def lookback(rng):
    """A put struck at the highest price. Spitzer's identity gives a recursion for that mean."""
    mean, cov = path(rng, 12, 24, 52)
    gains, highest = 1 + black(mean, np.sqrt(np.diag(cov)), 1), [1.0]
    for k in range(1, len(mean) + 1):
        highest.append(gains[:k] @ highest[::-1] / k)

    def payoff(x):
        return np.exp(x.max(axis=1).clip(0)) - np.exp(x[:, -1])

    return gaussian("lookback", mean, cov, payoff, highest[-1] - math.exp(RATE))


KINDS = {
    asian: (1e-3, 1e-4),
    digital_asian: (1e-2, 1e-3),
    basket: (1e-3, 1e-4),
    spread: (1e-3, 1e-5),
    barrier: (1e-2, 1e-3),
    best_of: (1e-3, 1e-4),
    lookback: (1e-2, 1e-3),
}

"""Genz's six families on the unit cube, in 2 to 10 variables. All have closed forms."""

import math

import numpy as np
from problems import independent
from scipy import special, stats

from .references import quad


def parameters(rng, difficulty):
    """Rates that sum to `difficulty`, and a point of the cube."""
    d = rng.choice([2, 3, 4, 6, 8, 10])
    rates = rng.uniform(0.05, 1, d)
    return difficulty * rates / rates.sum(), rng.uniform(0.05, 0.95, d)


def on_cube(name, rates, g, exact):
    return independent(name, [stats.uniform()] * len(rates), g, exact)


def oscillatory(rng):
    a, u = parameters(rng, 9)
    phase = math.tau * u[0]
    exact = math.cos(phase + a.sum() / 2) * np.sinc(a / math.tau).prod()
    return on_cube("oscillatory", a, lambda x: np.cos(phase + x @ a), exact)


def product_peak(rng):
    a, u = parameters(rng, 7.25)
    exact = ((np.arctan(a * u) + np.arctan(a * (1 - u))) / a).prod()
    return on_cube("product peak", a, lambda x: 1 / (1 + (a * (x - u)) ** 2).prod(axis=1), exact)


def corner_peak(rng):
    a, _ = parameters(rng, 1.85)
    d = len(a)
    # A negative power is a gamma mixture of exponentials, and those factorise.
    exact = quad(lambda t: t**d * math.exp(-t) * special.exprel(-t * a).prod(), 0, 100)
    return on_cube("corner peak", a, lambda x: (1 + x @ a) ** (-1.0 - d), exact / math.factorial(d))


def gaussian_peak(rng):
    a, u = parameters(rng, 7.03)
    exact = (math.sqrt(math.pi) / (2 * a) * (special.erf(a * u) + special.erf(a - a * u))).prod()
    return on_cube("Gaussian peak", a, lambda x: np.exp(-((x - u) ** 2) @ (a * a)), exact)


def kinked_peak(rng):
    a, u = parameters(rng, 20.4)
    exact = (-(np.expm1(-a * u) + np.expm1(a * u - a)) / a).prod()
    return on_cube("kinked peak", a, lambda x: np.exp(-np.abs(x - u) @ a), exact)


def discontinuous(rng):
    a, ends = parameters(rng, 4.3)
    ends[2:] = 1

    def g(x):
        return np.where((x[:, 0] <= ends[0]) & (x[:, 1] <= ends[1]), np.exp(x @ a), 0)

    return on_cube("discontinuous", a, g, (np.expm1(a * ends) / a).prod())


SMOOTH = dict.fromkeys([oscillatory, product_peak, corner_peak, gaussian_peak], (1e-3, 1e-6))
ROUGH = {kinked_peak: (1e-3, 1e-5), discontinuous: (1e-3, 1e-4)}

"""Plain integrals over intervals, half-lines and orthants, many with a singular end."""

import math

import numpy as np
from problems import Problem
from scipy import special


def between(name, lower, upper, f, exact):
    d = np.size(lower)
    return Problem(f"{name}, d={d}", d, None, f, float(exact), limits=(lower, upper))


def power_and_logarithm(rng):
    p = rng.uniform(-0.5, 1.5)
    return between("t^p log t", 0, 1, lambda t: t**p * np.log(t), -1 / (p + 1) ** 2)


def two_singular_ends(rng):
    # With a stronger pole at 1, the mass within one rounding error of it would exceed 1e-10.
    p, q = rng.uniform(-0.5, 1), rng.uniform(-0.25, 0.75)
    exact = special.beta((p + 1) / 2, q + 1) / 2
    return between("t^p (1 - t²)^q", 0, 1, lambda t: t**p * (1 - t * t) ** q, exact)


def algebraic_tail(rng):
    p = rng.uniform(1.7, 4)
    exact = math.pi / p / math.sin(math.pi / p)
    return between("1 / (1 + t^p)", 0, math.inf, lambda t: 1 / (1 + t**p), exact)


def gamma_integral(rng):
    p, rate = rng.uniform(-0.6, 2), rng.uniform(0.3, 3)
    exact = math.gamma(p + 1) / rate ** (p + 1)
    return between("t^p exp(-ct)", 0, math.inf, lambda t: t**p * np.exp(-rate * t), exact)


def narrow_gaussian(rng):
    """Each variable runs over the reals, the positives or the negatives."""
    rates = rng.uniform(10, 100, rng.integers(2, 5))
    sides = np.array([(-math.inf, math.inf), (0, math.inf), (-math.inf, 0)])
    lower, upper = rng.choice(sides, len(rates)).T
    exact = (math.sqrt(math.pi) / rates / np.where(lower == -upper, 1, 2)).prod()
    return between("narrow Gaussian", lower, upper, lambda x: np.exp(-(x * x) @ rates**2), exact)


def inverse_powers(rng):
    d = rng.integers(2, 5)
    powers, ends = rng.uniform(1.8, 3.5, d), rng.uniform(1, 3, d) * rng.choice([-1, 1], d)
    lower, upper = np.sort([ends, ends * math.inf], axis=0)
    exact = (np.abs(ends) ** (1 - powers) / (powers - 1)).prod()
    return between("inverse powers", lower, upper, lambda x: (np.abs(x) ** -powers).prod(1), exact)


KINDS = dict.fromkeys(
    [power_and_logarithm, two_singular_ends, algebraic_tail, gamma_integral], (1e-6, 1e-10)
) | dict.fromkeys([narrow_gaussian, inverse_powers], (1e-3, 1e-6))

"""Random rare events that tempt a lattice to stop before it has met them. Each has an exact mean.

An event is added to a g that one of the rules finds easy, and holds 1.5 to 30 times the tolerance.
"""

import math
from collections.abc import Callable
from functools import partial

import numpy as np
from problems import Problem
from scipy import integrate, stats

Q, phi = stats.norm.sf, stats.norm.pdf
# Functions of standard normal variables z, which are a random turn of x, and their means.
BASES = [
    (lambda z: np.ones(len(z)), 1.0),
    (lambda z: np.exp(z[:, -1] / 2), math.exp(1 / 8)),
    (lambda z: (z * z).mean(axis=1), 1.0),
    (lambda z: 1 + np.cos(z).mean(axis=1), 1 + math.exp(-0.5)),
    (lambda z: np.abs(z[:, -1]), math.sqrt(2 / math.pi)),
]


def _call(strike):
    return phi(strike) - strike * Q(strike)


def plane(rng, d):
    level = rng.uniform(2.5, 4.5)
    return lambda z: z[:, 0] > level, Q(level)


def strike(rng, d):
    level = rng.uniform(2.5, 4.5)
    return lambda z: np.maximum(z[:, 0] - level, 0), _call(level)


def corner(rng, d):
    first, second = rng.uniform(1.5, 2.6, 2)
    return lambda z: (z[:, 0] > first) & (z[:, 1] > second), Q(first) * Q(second)


def shell(rng, d):
    probability = 10 ** rng.uniform(-5, -2.5)
    square = stats.chi2.isf(probability, d)
    return lambda z: (z * z).sum(axis=1) > square, probability


def _turn(rng, d):
    return stats.ortho_group.rvs(d, random_state=rng) if rng.random() < 0.75 else np.eye(d)


def _beside_a_base(kind, rng: np.random.Generator) -> Problem:
    d, rtol = int(rng.integers(2, 17)), 10 ** rng.uniform(-4, -2)
    turn, (base, mean), (event, mass) = _turn(rng, d), BASES[rng.integers(len(BASES))], kind(rng, d)
    added = mean * rtol * 1.5 * 20 ** rng.random()

    def g(x):
        return base(x @ turn) + added / mass * event(x @ turn)

    return Problem(f"{kind.__name__}, d={d}", d, [stats.norm()] * d, g, mean + added, rtol)


def wedge(rng: np.random.Generator) -> Problem:
    """The better of a likely payoff and an unlikely one, which is nearly a ridge."""
    d, level, size = int(rng.integers(4, 17)), rng.uniform(2.3, 3.3), rng.uniform(0.5, 2)
    turn = _turn(rng, d)

    def g(x):
        z = x @ turn
        return np.maximum(np.maximum(z[:, 0], size * (z[:, 1] - level)), 0)

    ahead = integrate.quad(lambda t: phi(t) * _call(level + t / size), 0, 40)[0]
    added = size * (_call(level) / 2 + ahead)
    rtol = added / phi(0) / rng.uniform(1.5, 4)
    return Problem(f"wedge, d={d}", d, [stats.norm()] * d, g, phi(0) + added, rtol)


FAMILIES: dict[str, Callable[[np.random.Generator], Problem]] = {
    kind.__name__: partial(_beside_a_base, kind) for kind in (plane, strike, corner, shell)
} | {"wedge": wedge}

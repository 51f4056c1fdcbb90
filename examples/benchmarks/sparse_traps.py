"""Random problems that look smooth to a sparse grid, and mostly are not.

Each is a smooth function plus a faint term whose mean is between one and a thousand tolerances.
Kinks and corners have probabilities down to 1 in 10,000, and bumps down to 1 in 100.
"""

import math

import numpy as np
from problems import Problem
from scipy import special, stats

# A marginal, the map from it to a standard normal, and its moment generating function.
MARGINALS = [
    (stats.norm(), lambda x: x, lambda a: np.exp(a * a / 2)),
    (
        stats.uniform(-1.5, 3),
        lambda x: special.ndtri(x / 3 + 0.5),
        lambda a: np.sinc(1.5j * a / np.pi),
    ),
    (stats.expon(), lambda x: -special.ndtri_exp(-x), lambda a: 1 / (1 - a)),
]


def _log_uniform(rng, low, high):
    return math.exp(rng.uniform(math.log(low), math.log(high)))


def _smooth(rng):
    """An exponential, a wave or a quadratic, with the map from its variables to normal ones."""
    d, (marginal, to_normal, generating) = rng.integers(2, 9), MARGINALS[rng.integers(3)]
    a = rng.uniform(-1, 1, d) * _log_uniform(rng, 0.1, 0.5) / math.sqrt(d)
    wave = 2 + (np.exp(1j) * generating(1j * a).prod()).real
    square = (2 + marginal.mean() * a.sum()) ** 2 + marginal.var() * a @ a
    g, mean = [
        (lambda x: np.exp(x @ a), generating(a).prod().real),
        (lambda x: 2 + np.cos(1 + x @ a), wave),
        (lambda x: (2 + x @ a) ** 2, square),
    ][rng.integers(3)]
    rtol = _log_uniform(rng, 1e-8, 1e-4)
    return Problem("smooth", int(d), [marginal] * d, g, float(mean), rtol), to_normal


def _spoiled(rng, name, feature):
    """`feature(rng, d)` gives a function of standard normals, and its mean."""
    base, to_normal = _smooth(rng)
    term, mean = feature(rng, base.dimension)
    share = rng.choice([-1, 1]) * base.rtol * _log_uniform(rng, 1, 1000)
    height = share * base.exact / mean

    def g(x):
        return base.g(x) + height * term(to_normal(x).clip(-37, 37))

    return Problem(name, base.dimension, base.dist, g, base.exact * (1 + share), base.rtol)


def _some(rng, d):
    return rng.permutation(d)[: rng.integers(1, min(d, 4) + 1)]


def _kink(rng, d):
    axes, offset = _some(rng, d), -special.ndtri(_log_uniform(rng, 1e-4, 0.5))
    normal = rng.normal(size=len(axes))
    normal /= np.linalg.norm(normal)
    mean = stats.norm.pdf(offset) - offset * special.ndtr(-offset)
    return lambda y: np.maximum(y[:, axes] @ normal - offset, 0), mean


def _corner(rng, d):
    axes, probability = _some(rng, d), _log_uniform(rng, 1e-4, 0.3)
    signs, offset = rng.choice([-1, 1], len(axes)), -special.ndtri(probability ** (1 / len(axes)))
    return lambda y: (y[:, axes] * signs > offset).all(axis=1), probability


def _bump(rng, d):
    """A Gaussian bump, or a ball."""
    axes, probability = _some(rng, d), _log_uniform(rng, 1e-2, 0.2)
    k = len(axes)
    centre, width = rng.normal(size=k), probability ** (1 / k)
    if rng.random() < 0.5:
        square = stats.ncx2.ppf(probability, k, centre @ centre)
        return lambda y: ((y[:, axes] - centre) ** 2).sum(axis=1) < square, probability
    mean = stats.norm.pdf(centre, 0, math.hypot(1, width)).prod()
    return lambda y: stats.norm.pdf(y[:, axes], centre, width).prod(axis=1), mean


def _vanishing(rng, d):
    """Zero on the planes through the middle, or also at the roots of a Hermite polynomial."""
    axes = rng.permutation(d)[: rng.integers(2, min(d, 5) + 1)]
    degree = int(rng.integers(1, 4))
    others, first = axes[1:], axes[0]

    def term(y):
        return (special.eval_hermitenorm(degree, y[:, first]) * y[:, others].prod(axis=1)) ** 2

    return term, math.factorial(degree)


def smooth(rng):
    return _smooth(rng)[0]


def no_moment(rng):
    """The mean does not exist, because of a faint power of one heavy-tailed variable."""
    base, power = _smooth(rng)[0], int(rng.integers(1, 4))
    heavy = [stats.t, stats.pareto][rng.integers(2)](power * rng.uniform(0.6, 1))
    height = base.rtol * _log_uniform(rng, 1e-2, 100)

    def g(x):
        return base.g(x[:, :-1]) + height * x[:, -1] ** power

    return Problem("no moment", base.dimension + 1, [*base.dist, heavy], g, math.nan, base.rtol)


FAMILIES = {
    "smooth": smooth,
    "faint kinks": lambda rng: _spoiled(rng, "faint kink", _kink),
    "faint corners": lambda rng: _spoiled(rng, "faint corner", _corner),
    "faint bumps": lambda rng: _spoiled(rng, "faint bump", _bump),
    "vanishing terms": lambda rng: _spoiled(rng, "vanishing term", _vanishing),
    "missing moments": no_moment,
}

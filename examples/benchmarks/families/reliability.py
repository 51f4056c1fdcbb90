"""Failure probabilities of about 1e-2 to 1e-5. g is an indicator, and nothing else is told."""

import math

import numpy as np
from problems import independent
from scipy import special, stats

from .references import quad, tensor_mean


def failure(name, marginals, fails, exact):
    return independent(name, marginals, lambda x: fails(*x.T).astype(float), exact)


def turned(name, rng, d, fails, exact):
    """A failure of standard normals, in random axes."""
    turn = stats.special_ortho_group.rvs(d, random_state=rng)
    return independent(name, [stats.norm()] * d, lambda x: fails(x @ turn).astype(float), exact)


def four_branches(rng):
    length, width, bend = rng.uniform(2.7, 3.5), rng.uniform(2.7, 3.5), rng.uniform(0.1, 0.3)

    def fails(z):
        return (np.abs(z[:, 0]) > length + bend * z[:, 1] ** 2) | (np.abs(z[:, 1]) > width)

    ends = quad(lambda t: stats.norm.pdf(t) * special.ndtr(-length - bend * t * t), -width, width)
    return turned("four branches", rng, 2, fails, 2 * (ends + special.ndtr(-width)))


def bar(rng):
    """A normal strength below a normal stress."""
    strength, stress, index = rng.uniform(15, 30), rng.uniform(8, 20), rng.uniform(2.5, 4.2)
    margin = index * math.hypot(strength, stress)
    marginals = [stats.norm(140 + margin, strength), stats.norm(140, stress)]
    return failure("bar", marginals, np.less, special.ndtr(-index))


def cantilever(rng):
    """The deflection grows with the load, and falls with the cube of the depth."""
    load, depth = stats.norm(1000, rng.uniform(150, 250)), stats.norm(250, rng.uniform(25, 38))
    stiffness = rng.uniform(2.2e-4, 3.5e-4)
    exact = quad(lambda h: depth.pdf(h) * load.sf(stiffness * h**3), 0, 500)
    return failure(
        "cantilever", [load, depth], lambda w, h: (w > stiffness * h**3) & (h > 0), exact
    )


def shaft(rng):
    """The shaft of a speed reducer, under bending by a Gumbel force and under torsion."""
    others = [stats.norm(rng.uniform(39, 41), 0.1), stats.norm(400, 0.1)]
    others += [stats.norm(250, rng.uniform(20, 30)), stats.uniform(70, 10)]
    force = stats.gumbel_r(rng.uniform(1200, 1500), rng.uniform(230, 310))

    def bearable(diameter, span, torque, strength):
        moment = strength * math.pi * diameter**3 / 32e3
        return 4e3 / span * np.sqrt(np.maximum(moment**2 - torque**2, 0))

    exact = tensor_mean(others, lambda x: force.sf(bearable(*x.T)), [5, 3, 80, 12])
    return failure("shaft", [force, *others], lambda f, *rest: f > bearable(*rest), exact)


def resistance_and_load(rng):
    """A product of 4 to 7 lognormal factors below a Gumbel load."""
    spreads, load = rng.uniform(0.03, 0.12, rng.integers(4, 8)), stats.gumbel_r(1, 0.15)
    safety, spread = rng.uniform(2.2, 3.2), math.sqrt(spreads @ spreads)
    exact = quad(lambda z: stats.norm.pdf(z) * load.sf(safety * math.exp(spread * z)), -12, 12)
    marginals = [load, *map(stats.lognorm, spreads)]
    return failure("resistance and load", marginals, lambda s, *r: safety * math.prod(r) < s, exact)


def paraboloid(rng):
    d, index, bend = rng.integers(3, 9), rng.uniform(2.5, 3.5), rng.uniform(-0.05, 0.2)

    def fails(z):
        return z[:, 0] > index + bend * (z[:, 1:] ** 2).sum(axis=1)

    exact = quad(lambda c: stats.chi2.pdf(c, d - 1) * special.ndtr(-index - bend * c), 0, 150)
    return turned("paraboloid", rng, d, fails, exact)


def series_system(rng):
    """It fails when any of 2 to 4 independent parts does."""
    d, indices = rng.integers(5, 9), rng.uniform(3, 3.8, rng.integers(2, 5))

    def fails(z):
        return (z[:, : len(indices)] > indices).any(axis=1)

    return turned("series system", rng, d, fails, -math.expm1(special.log_ndtr(indices).sum()))


KINDS = dict.fromkeys(
    [four_branches, bar, cantilever, shaft, resistance_and_load, paraboloid, series_system],
    (1e-2, 1e-3),
)

"""Random problems with jumps and kinks, and with features that lines can graze or step over.

Each is stated for standard normal variables, and then posed under a random marginal.
"""

import math
from functools import partial

import numpy as np
from problems import Problem
from scipy import integrate, special, stats

Phi, phi = special.ndtr, stats.norm.pdf

# A marginal, and the map from it to a standard normal.
MARGINALS = [
    (stats.norm(), lambda x: x),
    (stats.lognorm(0.5), lambda x: 2 * np.log(x)),
    (stats.expon(), lambda x: -special.ndtri_exp(-x)),
]


def _quad(f, lower, upper):
    return integrate.quad(f, lower, upper, epsabs=0, epsrel=1e-12, limit=200)[0]


def _axes(rng, d):
    """Random orthonormal rows."""
    return np.linalg.qr(rng.standard_normal((d, d)))[0]


def plane(rng, d):
    a, offset = _axes(rng, d)[0], rng.uniform(-1, 4.5)
    return lambda y: y @ a > offset, Phi(-offset)


def curved(rng, d):
    """A failure region that bends towards the origin, or away from it."""
    a, offset, bend = _axes(rng, d)[0], rng.uniform(1, 4), rng.uniform(-0.06, 0.4)
    exact = _quad(lambda r: stats.chi.pdf(r, d - 1) * Phi(-offset - bend * r * r), 0, 15)
    return lambda y: y @ a - bend * ((y * y).sum(1) - (y @ a) ** 2) > offset, exact


def ball(rng, d):
    centre = rng.uniform(0, 2) * _axes(rng, d)[0]
    law = stats.ncx2(d, centre @ centre)
    square = law.ppf(rng.choice([0.01, 0.1, 0.5, 0.9, 0.999]))
    if square > law.mean():
        return lambda y: ((y - centre) ** 2).sum(1) > square, law.sf(square)
    return lambda y: ((y - centre) ** 2).sum(1) < square, law.cdf(square)


def two_balls(rng, d):
    """Lines that crowd onto one of them pass by the other."""
    first, second = rng.uniform(0.6, 1.5, (2, 1)) * _axes(rng, min(d, 3))[:2]
    centres = first, second + first * rng.uniform(0, 2)
    square = (rng.uniform(0.3, 0.5) * np.linalg.norm(centres[0] - centres[1])) ** 2
    # Only three variables count, since a small ball in many has next to no mass.
    exact = sum(stats.ncx2(min(d, 3), c @ c).cdf(square) for c in centres)
    return lambda y: sum(((y[:, :3] - c) ** 2).sum(1) < square for c in centres), exact


def _between(rng, d, width):
    a, lower = _axes(rng, d)[0], rng.uniform(-2, 2)
    return lambda y: np.abs(y @ a - lower - width / 2) < width / 2, Phi(lower + width) - Phi(lower)


def slab(rng, d):
    return _between(rng, d, rng.uniform(0.5, 3))


def thin_band(rng, d):
    return _between(rng, d, 10 ** rng.uniform(-1.7, -0.5))


def plane_and_band(rng, d):
    """The band lies across the plane, so that no direction suits both."""
    (f, first), (g, second) = plane(rng, d), thin_band(rng, d)
    return lambda y: 1.0 * f(y) + g(y), first + second


def total(rng, d):
    """A sum of exponentials leaves a range or stays in it, so the breaks are curved."""
    law, (p, q) = stats.gamma(d), np.sort(10 ** rng.uniform(-4, -0.1, 2))
    lower, upper = [(law.isf(p), np.inf), (0, law.ppf(q)), law.isf([q, p])][rng.integers(3)]

    def g(y):
        total = -special.log_ndtr(-y).sum(axis=1)
        return (lower < total) & (total < upper)

    return g, law.sf(lower) - law.sf(upper)


def wedge(rng, d):
    (a, b), (p, q), rho = _axes(rng, d)[:2], rng.uniform(-1, 2, 2), rng.uniform(-0.6, 0.8)
    side = math.sqrt(1 - rho * rho)
    exact = _quad(lambda t: phi(t) * Phi((rho * t - q) / side), p, 12)
    return lambda y: (y @ a > p) & (y @ (rho * a + side * b) > q), exact


def several_modes(rng, d):
    """A series system: any of up to four variables may leave its range, at one end or at both."""
    axes = _axes(rng, d)[: rng.integers(2, 5)]
    upper = rng.uniform(3, 4.5, len(axes))
    lower = np.where(rng.random(len(axes)) < 0.5, -rng.uniform(3, 4.5, len(axes)), -np.inf)
    exact = -math.expm1(np.log1p(-Phi(lower) - Phi(-upper)).sum())
    return lambda y: ((y @ axes.T > upper) | (y @ axes.T < lower)).any(axis=1), exact


def curved_modes(rng, d):
    """Two rare regions at right angles, of which neither is bounded by a plane."""
    first, second = rng.uniform(3, 4.5, 2)
    (a, b, *others), bend = _axes(rng, d), rng.uniform(0.02, 0.2)

    def either(shift):
        return Phi(-first - shift) + Phi(first + shift) * Phi(-second + shift)

    def g(y):
        shift = bend * (y @ others[0]) ** 2 if others else 0
        return (y @ a > first + shift) | (y @ b > second - shift)

    return g, _quad(lambda t: phi(t) * either(bend * t * t), -12, 12) if others else either(0)


def faint_mode(rng, d):
    """A common failure, and a rare one that lines across the first run alongside."""
    (a, b), p, q = _axes(rng, d)[:2], rng.uniform(0, 2.5), rng.uniform(2.5, 4.5)
    return lambda y: (y @ a > p) | (y @ b > q), Phi(-p) + Phi(p) * Phi(-q)


def rare_loss(rng, d):
    """A failure, and a rarer one that costs far more: beside it, within it, or further along."""
    (a, b), p, share = _axes(rng, d)[:2], rng.uniform(1, 3), 10 ** rng.uniform(-1.5, 0.5)
    q = rng.uniform(p + 1, 5)
    rare, chance = [
        (lambda y: y @ b > q, Phi(-q)),
        (lambda y: (y @ a > p) & (y @ b > q - 1), Phi(-p) * Phi(1 - q)),
        (lambda y: y @ a > q, Phi(-q)),
    ][rng.integers(3)]
    return lambda y: (y @ a > p) + share * Phi(-p) / chance * rare(y), (1 + share) * Phi(-p)


def kink(rng, d):
    """A call option, times a smooth factor."""
    a, b = _axes(rng, d)[:2]
    s, c, strike = rng.uniform(0.2, 1), rng.uniform(0, 0.5), rng.uniform(-1, 3)
    exact = math.exp(s * s / 2) * Phi(s - strike) - math.exp(s * strike) * Phi(-strike)

    def g(y):
        return np.maximum(np.exp(s * (y @ a)) - math.exp(s * strike), 0) * np.exp(c * (y @ b))

    return g, exact * math.exp(c * c / 2)


def staircase(rng, d):
    """Many breaks on each line."""
    a, steps = _axes(rng, d)[0], rng.uniform(0.5, 3)
    return lambda y: np.floor(steps * np.abs(y @ a)), 2 * Phi(-np.arange(1, 40) / steps).sum()


def box(rng, d):
    """A smooth function, cut off along a few axes."""
    rates, ends = rng.uniform(0, 0.5, d), rng.uniform(-1, 1.5, rng.integers(1, min(d, 3) + 1))
    exact = math.exp(rates @ rates / 2) * Phi(ends - rates[: len(ends)]).prod()
    return lambda y: np.exp(y @ rates) * (y[:, : len(ends)] < ends).all(axis=1), exact


def two_kinks(rng, d):
    (a, b), offsets = [_axes(rng, d)[0] for _ in range(2)], rng.uniform(-1.5, 1.5, 2)
    exact = (2 * phi(offsets) + offsets * (2 * Phi(offsets) - 1)).sum()
    return lambda y: np.abs(y @ a - offsets[0]) + np.abs(y @ b - offsets[1]), exact


def smooth(rng, d):
    a = rng.uniform(0.2, 1.5) * _axes(rng, d)[0]
    return lambda y: 2 + np.cos(y @ a), 2 + math.exp(-(a @ a) / 2)


def smooth_and_step(rng, d):
    (f, first), (g, second), size = smooth(rng, d), plane(rng, d), 10 ** rng.uniform(-2, 2)
    return lambda y: f(y) + size * g(y), first + size * second


def _draw(kind, rng: np.random.Generator) -> Problem:
    d = int(rng.choice([2, 2, 3, 4, 6, 8]))
    marginal, to_normal = MARGINALS[rng.integers(len(MARGINALS))]
    g, exact = kind(rng, d)
    rtol = 10.0 ** -rng.integers(2, {2: 9, 3: 6}.get(d, 5))
    name = f"{kind.__name__.replace('_', ' ')}, d={d}"
    return Problem(name, d, [marginal] * d, lambda x: g(to_normal(x)), float(exact), rtol)


def many_modes(rng: np.random.Generator) -> Problem:
    """Up to 30 components in series. Each fails if the sum of its exponential loads is large."""
    loads = int(rng.integers(1, 4))
    components = int(rng.integers(4, {1: 31, 2: 8, 3: 5}[loads]))
    chances = 10 ** rng.uniform(-7, -4) * rng.uniform(0.3, 1, components)
    limits, d = stats.gamma.isf(chances, loads), components * loads

    def g(x):
        return (x.reshape(-1, components, loads).sum(axis=2) > limits).any(axis=1)

    exact = -math.expm1(np.log1p(-chances).sum())
    return Problem(f"many modes, d={d}", d, [stats.expon()] * d, g, exact, 0.05)


_KINDS = (plane, curved, ball, slab, thin_band, plane_and_band, wedge, several_modes, faint_mode)
_KINDS += (kink, two_kinks, smooth, smooth_and_step, two_balls, total, staircase, box, curved_modes)
_KINDS += (rare_loss,)
FAMILIES = {kind.__name__.replace("_", " "): partial(_draw, kind) for kind in _KINDS}
FAMILIES["many modes"] = many_modes

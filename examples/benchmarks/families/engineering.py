"""Test models of uncertainty quantification: a mean or a second moment, on perturbed inputs."""

import math

import numpy as np
from problems import independent
from scipy import special, stats

from .references import legendre, product_mean, quad, sobol_mean, tensor_mean


def uniforms(rng, *ranges):
    """Each end of each range moves by up to a tenth of its length."""
    ends = np.array(ranges, dtype=float)
    ends += rng.uniform(-0.1, 0.1, ends.shape) * np.diff(ends)
    return [stats.uniform(lower, upper - lower) for lower, upper in ends]


def tensor_moment(name, rng, marginals, model, orders):
    power = rng.integers(1, 3)

    def g(x):
        return model(*x.T) ** power

    return independent(f"{name}^{power}", marginals, g, tensor_mean(marginals, g, orders))


def borehole(rng):
    """Flow between two aquifers. It is NaN where the normal radius is negative, at 6σ or more."""

    def flow(radius, reach, upper, lower, upper_head, lower_head, length, conductivity):
        resistance = np.log(reach / radius) * (1 / upper + 1 / lower)
        resistance += 2 * length / (radius**2 * conductivity)
        return math.tau * (upper_head - lower_head) / resistance

    marginals = [stats.norm(0.1, rng.uniform(0.012, 0.0162)), stats.lognorm(1, scale=2230)]
    marginals += uniforms(
        rng, (63070, 115600), (63.1, 116), (990, 1110), (700, 820), (1120, 1680), (9855, 12045)
    )
    return tensor_moment("borehole", rng, marginals, flow, [8, 4, 3, 5, 2, 2, 6, 4])


def circuit(rng):
    """The midpoint voltage of an output transformerless push-pull circuit."""

    def voltage(base1, base2, feedback, collector1, collector2, gain):
        share = 1 / (1 + feedback / (gain * (collector2 + 9)))
        base = 12 * base2 / (base1 + base2)
        return share * (base + 0.74 * (1 + feedback / collector1)) + (1 - share) * 11.35

    marginals = uniforms(rng, (50, 150), (25, 70), (0.5, 3), (1.2, 2.5), (0.25, 1.2), (50, 300))
    return tensor_moment("circuit", rng, marginals, voltage, [7, 6, 4, 7, 3, 12])


def piston(rng):
    """The time of a piston's cycle."""

    def cycle(mass, area, volume, spring, pressure, ambient, filling):
        force = pressure * area + 19.62 * mass - spring * volume / area
        energy = pressure * volume * ambient / filling
        swept = area / (2 * spring) * (np.sqrt(force**2 + 4 * spring * energy) - force)
        return math.tau * np.sqrt(mass / (spring + area**2 * energy / swept**2))

    marginals = uniforms(
        rng, (30, 60), (0.005, 0.02), (0.002, 0.01), (1e3, 5e3), (9e4, 11e4), (290, 296), (340, 360)
    )
    return tensor_moment("piston", rng, marginals, cycle, [6, 14, 14, 12, 4, 2, 3])


def wing(rng):
    """The weight of a light aircraft's wing: a product of powers, and the paint."""
    marginals = uniforms(rng, (150, 200), (220, 300), (6, 10), (-10, 10), (16, 45), (0.5, 1))
    marginals += uniforms(rng, (0.08, 0.18), (2.5, 6), (1700, 2500), (0.025, 0.08))
    exponents = np.array([0.758, 0.0035, 0.6, -0.9, 0.006, 0.04, -0.3, 0.49, 0.49])
    power = rng.integers(1, 3)

    def structure(x):
        factors = np.column_stack([x[:, :3], np.cos(np.radians(x[:, 3])), x[:, 4:9]])
        return 0.036 * 100**-0.3 * np.exp(np.log(factors) @ exponents)

    def paint(x):
        return x[:, 0] * x[:, 9]

    def term(k):
        return product_mean(marginals, lambda x: structure(x) ** k * paint(x) ** (power - k))

    exact = sum(math.comb(power, k) * term(k) for k in range(power + 1))
    return independent(
        f"wing^{power}", marginals, lambda x: (structure(x) + paint(x)) ** power, exact
    )


def robot_arm(rng):
    """How far the end of an arm of 3 to 5 segments is from its shoulder."""
    longest = rng.uniform(0.7, 1.3, rng.integers(3, 6))
    k = len(longest)

    def g(x):
        angles = x[:, k:].cumsum(axis=1)
        return np.hypot(*((x[:, :k] * f(angles)).sum(axis=1) for f in (np.cos, np.sin)))

    # The end's direction is uniform, so E[R] = ∫ (1 - E[J0(tR)]) / t² dt, and E[J0] factorises.
    shares, weights = legendre(0, 1, 100)

    def integrand(t):
        return (1 - (special.j0(t * np.outer(longest, shares)) @ weights).prod()) / t**2

    marginals = [stats.uniform(0, length) for length in longest] + [stats.uniform(0, math.tau)] * k
    return independent("robot arm", marginals, g, quad(integrand, 0, 100) + 1 / 100)


def lognormal_product(rng):
    """A product of uncertain factors, as in the model of forcing by sulphate aerosol."""
    spreads = np.log(rng.uniform(1.1, 1.5, rng.integers(6, 12)))
    medians, power = rng.uniform(0.3, 3, len(spreads)), rng.integers(1, 3)
    marginals = [stats.lognorm(s, scale=m) for s, m in zip(spreads, medians, strict=True)]
    exact = medians.prod() ** power * math.exp(power**2 * spreads @ spreads / 2)
    return independent(f"product^{power}", marginals, lambda x: x.prod(axis=1) ** power, exact)


def diffusion(rng):
    """u(1/2) for -(a u')' = 1 on 64 cells, with u = 0 at both ends and a lognormal field a."""
    d, cells = rng.integers(10, 31), (np.arange(64) + 0.5) / 64
    orders = np.arange(1, d + 1)[:, None]
    modes = rng.uniform(0.5, 1) * np.sin(math.pi * orders * cells) / orders ** rng.uniform(1, 1.5)

    def g(x):
        resistance = np.exp(x @ modes) / 64
        crest = resistance @ cells / resistance.sum(axis=1)
        return crest * resistance[:, :32].sum(axis=1) - resistance[:, :32] @ cells[:32]

    # A normal that is slightly too wide flattens the tails, which Sobol' points meet badly.
    widths = 1 + 0.15 / orders.ravel() ** 2

    def weighted(z):
        return g(z * widths) * widths.prod() * np.exp((z * z) @ (1 - widths**2) / 2)

    return independent("diffusion", [stats.norm()] * d, g, sobol_mean(weighted, d, 2e-5))


KINDS = {
    borehole: (1e-3, 1e-5),
    circuit: (1e-3, 1e-6),
    piston: (1e-3, 1e-5),
    wing: (1e-3, 1e-6),
    robot_arm: (1e-3, 1e-4),
    lognormal_product: (1e-3, 1e-5),
    diffusion: (1e-3, 1e-4),
}

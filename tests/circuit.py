"""A smooth engineering model: the midpoint voltage of Ben-Ari and Steinberg's push-pull circuit."""

from types import SimpleNamespace

import numpy as np
from scipy import special, stats

RANGES = np.array([(50, 150), (25, 70), (0.5, 3), (1.2, 2.5), (0.25, 1.2), (50, 300)])


def voltage(x):
    base1, base2, feedback, collector1, collector2, gain = x.T
    load = gain * (collector2 + 9)
    bias = 12 * base2 / (base1 + base2) + 0.74 * (1 + feedback / collector1)
    return (load * bias + 11.35 * feedback) / (load + feedback)


def gauss_mean(g, ranges, n=6):
    """Under uniform variables on these ranges, by a tensor Gauss rule."""
    nodes, weights = special.roots_sh_legendre(n)
    index = np.indices([n] * len(ranges)).reshape(len(ranges), -1).T
    lower, upper = np.transpose(ranges)
    return weights[index].prod(axis=1) @ g(lower + (upper - lower) * nodes[index])


CIRCUIT = SimpleNamespace(
    dist=[stats.uniform(lower, upper - lower) for lower, upper in RANGES],
    g=voltage,
    exact=gauss_mean(voltage, RANGES),
)

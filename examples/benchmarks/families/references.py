"""Ways to a reference value that share no code with slr_plugin."""

import functools
import math

import numpy as np
from scipy import integrate, optimize, special, stats

REPLICATES = 8


def quad(f, lower, upper):
    return integrate.quad(f, lower, upper, epsabs=0, epsrel=1e-11, limit=200)[0]


def legendre(lower, upper, order):
    x, w = special.roots_legendre(order)
    return lower + (upper - lower) * (x + 1) / 2, (upper - lower) * w / 2


def gauss_rule(marginal, order):
    """Gauss-Legendre for a uniform marginal, and Gauss-Hermite in the normal score of any other."""
    if marginal.dist.name == "uniform":
        x, w = legendre(*marginal.support(), order)
    else:
        z, w = special.roots_hermitenorm(order)
        tail = special.ndtr(-np.abs(z))
        x = np.where(z < 0, marginal.ppf(tail), marginal.isf(tail))
    return x, w / w.sum()


def tensor_mean(marginals, g, orders):
    nodes, weights = zip(*map(gauss_rule, marginals, orders), strict=True)
    x = np.stack(np.meshgrid(*nodes, indexing="ij"), axis=-1).reshape(-1, len(nodes))
    return functools.reduce(np.multiply.outer, weights).ravel() @ g(x)


def product_mean(marginals, g):
    """The mean of a g that is a product of functions of one variable each."""
    centre = np.array([[marginal.median() for marginal in marginals]])
    mean = at_centre = g(centre)[0]
    for k, marginal in enumerate(marginals):
        x = centre.repeat(24, axis=0)
        x[:, k], weights = gauss_rule(marginal, 24)
        mean *= weights @ g(x) / at_centre
    return mean


def sobol_mean(g, d, rtol):
    """E[g(Z)] for d standard normals, until three standard errors are below rtol."""
    engines = [stats.qmc.Sobol(d, bits=52, rng=k) for k in range(REPLICATES)]
    sums, block = np.zeros(REPLICATES), 2**12
    for blocks in range(1, 2**9 + 1):
        sums += [g(special.ndtri(engine.random(block))).mean() for engine in engines]
        is_net = blocks & (blocks - 1) == 0
        if is_net and 3 * stats.sem(sums) <= rtol * abs(sums.mean()):
            return sums.mean() / blocks
    raise RuntimeError(f"The reference value did not reach {rtol}.")


def principal_factor(cov):
    """A with A Aᵀ = cov, its columns in order of falling variance."""
    variances, axes = np.linalg.eigh(cov)
    return (axes * np.sqrt(variances))[:, ::-1]


def laplace(log_f, d):
    """The mode of f, and the covariance that its curvature there implies."""
    mode = optimize.minimize(lambda x: -log_f(x[None])[0], np.zeros(d)).x
    step = 1e-3
    pairs = step * (np.identity(d)[:, None] + np.identity(d))
    corners = log_f(mode + pairs.reshape(-1, d)).reshape(d, d)
    edges = log_f(mode + step * np.identity(d))
    curvature = (edges[:, None] + edges - corners - log_f(mode[None])) / step**2
    return mode, np.linalg.inv(curvature)


def weight_about_mode(log_f, d):
    """A function of d standard normals whose mean is the integral of a log-concave f."""
    mode, cov = laplace(log_f, d)
    factor = 1.15 * principal_factor(cov)
    log_volume = np.linalg.slogdet(factor)[1] + d / 2 * math.log(math.tau)

    def weight(z):
        return np.exp(log_f(mode + z @ factor.T) + (z * z).sum(axis=1) / 2 + log_volume)

    return weight


def gauss_about_mode(log_f, d):
    """Nearly separable data skew a posterior, so the order grows until two rules agree."""
    weight, previous = weight_about_mode(log_f, d), math.inf

    def in_blocks(z):
        return np.concatenate([weight(part) for part in np.array_split(z, 1 + len(z) // 2**14)])

    for order in (14, 18, 27, 40, 54, 64):
        value = tensor_mean([stats.norm()] * d, in_blocks, [order] * d)
        if abs(previous / value - 1) < 2e-6:
            return value
        previous = value
    raise RuntimeError("The reference value did not settle.")

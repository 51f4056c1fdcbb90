"""A product of Gauss-Hermite rules, for an integrand that is close to a standard normal."""

import math
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from scipy import special

from .._arrays import Floats, Values


def orders_within(n: int, dimension: int) -> tuple[int, ...]:
    """The most nearly equal numbers of nodes along the axes whose product is at most n."""
    orders = [max(int(n ** (1 / dimension)) - 1, 1)] * dimension
    while math.prod(orders) // orders[-1] * (orders[-1] + 1) <= n:
        orders = [orders[-1] + 1, *orders[:-1]]
    return tuple(orders)


@dataclass(frozen=True)
class GaussHermite:
    # Shape (d, n), and the logs of their weights for plain volume.
    nodes: Floats
    log_weights: Floats
    # Shape (d, 2, 4, n): for each axis, two families of sums that vanish for a normal density.
    null_rules: Floats

    def error(self, terms: Values) -> Floats:
        """From weighted values of shape (k, n, m). It is about the error of half the order."""
        sums = np.abs(np.tensordot(self.null_rules, terms, axes=(3, 1)))
        return sums.sum(axis=2).min(axis=1).sum(axis=0)


@lru_cache(maxsize=8)
def gauss_hermite(orders: tuple[int, ...]) -> GaussHermite:
    """Each order is at least 3."""
    index = np.indices(orders).reshape(len(orders), -1)
    nodes, log_weights, null_rules = [], [], []
    for order, row in zip(orders, index, strict=True):
        z, weight = special.roots_hermitenorm(order)
        nodes.append(z[row])
        log_weights.append((np.log(weight) + z * z / 2)[row])
        null_rules.append(_null_rules(z)[:, :, row])
    return GaussHermite(np.array(nodes), np.sum(log_weights, axis=0), np.array(null_rules))


def _null_rules(z: Floats) -> Floats:
    """The last Hermite coefficients, which are sharp while the tails are about normal.

    Under heavier tails they grow without bound, and alternating sums take over. To those come the
    outermost terms, since a tail that falls like a power holds about as many as there are nodes.
    """
    order = len(z)
    hermite = np.zeros((4, order))
    for row, degree in enumerate((order - 1, order - 2)):
        hermite[row] = special.eval_hermitenorm(degree, z) / math.exp(math.lgamma(degree + 1) / 2)
    signs, ends = (-1.0) ** np.arange(order), np.eye(order)[[0, -1]]
    return np.stack([hermite, np.vstack([signs, signs * z, order / 2 * ends])])

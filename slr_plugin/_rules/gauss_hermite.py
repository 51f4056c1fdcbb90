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
    # Shape (2d, n): along each axis, the two highest orthonormal polynomials that it resolves.
    highest: Floats

    def error(self, terms: Values) -> Floats:
        """From weighted values of shape (k, n, m): the size of their last Hermite coefficients.

        The rule is exact to twice that degree, so this is an upper bound for a smooth integrand.
        """
        return np.abs(self.highest @ terms).sum(axis=1)


@lru_cache(maxsize=8)
def gauss_hermite(orders: tuple[int, ...]) -> GaussHermite:
    index = np.indices(orders).reshape(len(orders), -1)
    nodes, log_weights, highest = [], [], []
    for order, row in zip(orders, index, strict=True):
        z, weight = special.roots_hermitenorm(order)
        nodes.append(z[row])
        log_weights.append((np.log(weight) + z * z / 2)[row])
        for degree in (order - 1, order - 2):
            norm = math.exp(math.lgamma(degree + 1) / 2)
            highest.append(special.eval_hermitenorm(degree, z)[row] / norm)
    return GaussHermite(np.array(nodes), np.sum(log_weights, axis=0), np.array(highest))

"""The Gauss rule of a marginal, and how a number of nodes is shared among the axes.

The density is sampled on a fine grid that reaches far into its tails. Stieltjes' procedure on that
grid gives the recurrence of its orthogonal polynomials, whose zeros are the nodes.
"""

import math
from functools import lru_cache

import numpy as np
from scipy import linalg, special

from .._arrays import TINY, Floats
from .._measures.univariate.chart import inner_limits
from .._measures.univariate.density import Marginal, span_of
from .._measures.univariate.families import standard_normal
from .._measures.univariate.piece import pieces_of

# The most nodes on an axis: of a normal or uniform variable, and of any other.
_MOST_CLASSICAL, _MOST_ORDER = 1024, 128
# The grid has so many points on each piece, and ends where the roots of its weights underflow.
_GRID, _DEPTH = 4096, 1400.0
# A moment counts as missing if the outermost points of the grid hold this share of it.
_AT_THE_EDGE = 1e-12
# Once a rule has weights this small, a further node would add nothing.
_WEIGHTLESS = 1e-100


class TooFewMoments(ValueError):
    """The distribution has no Gauss rule beyond `order` nodes."""

    def __init__(self, order: int) -> None:
        self.order = order


def orders_within(n: int, dimension: int) -> tuple[int, ...]:
    """The most nearly equal numbers of nodes along the axes whose product is at most n."""
    orders = [max(int(n ** (1 / dimension)) - 1, 1)] * dimension
    while math.prod(orders) // orders[-1] * (orders[-1] + 1) <= n:
        orders = [orders[-1] + 1, *orders[:-1]]
    return tuple(orders)


@lru_cache(maxsize=64)
def gauss_rule(marginal: Marginal, order: int) -> tuple[Floats, Floats]:
    """Up to `order` nodes in x, and positive weights that sum to the marginal's mass."""
    first = marginal[0]
    is_plain = len(marginal) == 1 and first.is_whole
    if is_plain and first.from_normal in (standard_normal, special.ndtr):
        z, weights = _classical(first.from_normal is standard_normal, min(order, _MOST_CLASSICAL))
        return first.loc + first.scale * z, math.exp(first.log_weight) * weights
    z, roots, log_mass, is_outermost = _grid(marginal)
    centre = float(z[roots.argmax()])
    diagonal, beside = _recurrence(z - centre, roots, is_outermost, min(order, _MOST_ORDER))
    if not len(diagonal):
        raise TooFewMoments(0)
    nodes, weights = _zeros(diagonal, beside)
    if len(nodes) < min(order, _MOST_ORDER) and weights.min() > _WEIGHTLESS:
        raise TooFewMoments(len(nodes))
    x = first.loc + first.scale * (centre + nodes[weights > 0])
    x = x.clip(*inner_limits(*span_of(marginal)))
    return x, math.exp(log_mass) * weights[weights > 0]


@lru_cache(maxsize=64)
def _classical(is_normal: bool, order: int) -> tuple[Floats, Floats]:
    z, weights = (special.roots_hermitenorm if is_normal else special.roots_sh_legendre)(order)
    return z[weights > TINY], weights[weights > TINY] / weights.sum()


@lru_cache(maxsize=8)
def _grid(marginal: Marginal) -> tuple[Floats, Floats, float, np.ndarray]:
    """Points in the first density's z, roots of their shares, the log mass, and the open ends."""
    first, points, logs, edges = marginal[0], [], [], []
    for piece in pieces_of(marginal):
        y, step = np.linspace(*piece.extent(_DEPTH), _GRID, retstep=True)
        t, density = piece.t_of(y), piece.density
        z, log_weight = piece.z_chart.point(t), piece.log_weight(y) + math.log(step)
        kept = (log_weight > log_weight.max() - _DEPTH) & (np.abs(z) < 1e290)
        z, edge = z[kept], np.zeros(np.count_nonzero(kept), bool)
        edge[[0, -1]] = math.isinf(piece.lower[0]), math.isinf(piece.upper[0])
        points.append((density.loc - first.loc) / first.scale + density.scale / first.scale * z)
        logs.append(log_weight[kept])
        edges.append(edge)
    if not logs:
        raise ValueError("dist has no mass between lb and ub in floating point; widen them.")
    log_mass = float(special.logsumexp(np.concatenate(logs)))
    roots = np.exp((np.concatenate(logs) - log_mass) / 2)
    return np.concatenate(points), roots, log_mass, np.concatenate(edges)


def _recurrence(
    z: Floats, roots: Floats, is_outermost: np.ndarray, order: int
) -> tuple[Floats, Floats]:
    """The Jacobi matrix, as far as the moments go: k nodes need those up to 2k - 1."""
    diagonal, beside = list[float](), [0.0]
    earlier, polynomial = 0 * roots, roots
    while len(diagonal) < order:
        moment = z * polynomial * polynomial
        if not np.abs(moment[is_outermost]).sum() < _AT_THE_EDGE * np.abs(moment).sum():
            break
        diagonal.append(moment.sum())
        following = (z - diagonal[-1]) * polynomial - beside[-1] * earlier
        beside.append(linalg.norm(following, check_finite=False))
        earlier, polynomial = polynomial, following / beside[-1]
    return np.array(diagonal), np.array(beside[1:-1])


def _zeros(diagonal: Floats, beside: Floats) -> tuple[Floats, Floats]:
    """Bisection and Christoffel's sum keep the digits of small nodes and of tiny weights."""
    nodes = linalg.eigvalsh_tridiagonal(diagonal, beside, tol=TINY, lapack_driver="stebz")
    earlier, polynomial, squares = 0 * nodes, np.ones(len(nodes)), np.ones(len(nodes))
    for a, below, above in zip(diagonal, [0, *beside], beside, strict=False):
        earlier, polynomial = polynomial, ((nodes - a) * polynomial - below * earlier) / above
        squares += polynomial * polynomial
    weights = np.nan_to_num(1 / squares)
    return nodes, weights / weights.sum()

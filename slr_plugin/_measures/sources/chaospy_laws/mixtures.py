"""chaospy's Gaussian mixtures and kernel density estimates."""

from typing import Any

import numpy as np
from scipy import special
from scipy.optimize.elementwise import find_root

from ...._arrays import Floats
from ...logs import CHUNK
from ...measure import Measure
from ...univariate.density import Marginal
from ...univariate.families import NORMAL_DECAY, STANDARD_NORMAL
from ...univariate.kernels import MOST_SEPARATE, kernel_marginal
from . import private

# Standard normals this far apart do not overlap in floating point.
_SPACING = 128.0


def _log_weights(dist: Any) -> Floats:
    weights = np.broadcast_to(np.asarray(dist.weights, dtype=float), dist.samples.shape[1])
    if not ((weights >= 0).all() and abs(weights.sum() - 1) < 1e-6):
        raise ValueError(f"dist has the weights {weights}; make them >= 0, with a sum of one.")
    return np.log(weights / weights.sum())


def mixture_marginal(dist: Any, index: int) -> Marginal:
    logs, centres = _log_weights(dist), dist.samples[index].astype(float)
    widths = np.broadcast_to(np.sqrt(dist.h_mat[:, index, index]), centres.shape)
    return kernel_marginal(centres, widths, logs)


def mixture_measure(dist: Any) -> Measure:
    """Of several variables: a map of one mixture and of standard normals."""
    logs = _log_weights(dist).tolist()
    if len(logs) <= MOST_SEPARATE:
        place = _by_kernel
        first = tuple(
            STANDARD_NORMAL.moved(k * _SPACING, 1.0).weighted(log)
            for k, log in enumerate(logs)
            if log > -np.inf
        )
    else:
        place, first = _conditioned, mixture_marginal(dist, private.rotation(dist)[0])

    def transport(inputs: Floats) -> Floats:
        chunks = np.array_split(inputs, 1 + inputs.shape[1] * len(logs) // CHUNK, axis=1)
        x = np.empty_like(inputs)
        x[private.rotation(dist)] = np.hstack([place(dist, chunk) for chunk in chunks])
        return x

    base = Measure([first] + [(STANDARD_NORMAL,)] * (len(dist) - 1))
    return base.mapped(transport, len(dist), NORMAL_DECAY)


def _by_kernel(dist: Any, inputs: Floats) -> Floats:
    """The first input names the kernel as well, so each is a plain normal in a cell of its own."""
    count, d = dist.samples.shape[1], len(dist)
    kernel = np.clip(np.rint(inputs[0] / _SPACING), 0, count - 1).astype(np.intp)
    z = np.vstack([inputs[0] - _SPACING * kernel, inputs[1:]])
    factors = np.broadcast_to(private.factor(dist), (count, d, d))[kernel]
    return dist.samples[private.rotation(dist)][:, kernel] + np.einsum("nij,jn->in", factors, z)


def _conditioned(dist: Any, inputs: Floats) -> Floats:
    """The first variable is given; each further one is a quantile of its conditional law."""
    centres, factors = dist.samples[private.rotation(dist)], private.factor(dist)
    x, log_shares = inputs.copy(), _log_weights(dist)
    residuals: list[Floats] = []
    for k in range(len(x)):
        means = centres[k] + sum(factors[:, k, j] * r for j, r in enumerate(residuals))
        widths = factors[:, k, k]
        if k:
            x[k] = _quantile(inputs[k], special.softmax(log_shares, axis=1), means, widths)
        residuals.append((x[k, :, None] - means) / widths)
        log_shares = log_shares - 0.5 * residuals[-1] ** 2 - np.log(widths)
    return x


def _quantile(score: Floats, shares: Floats, means: Floats, widths: Floats) -> Floats:
    """Each point has its own row of shares and means."""
    side = np.where(score > 0, -1.0, 1.0)

    def miss(x: Floats, row: Any) -> Floats:
        tails = special.ndtr(side[row, None] * (x[:, None] - means[row]) / widths)
        tail = np.clip((shares[row] * tails).sum(axis=1), 1e-320, 1 - 1e-16)
        return side[row] * special.ndtri(tail) - np.clip(score[row], -37, 37)

    # The mixture's quantile lies between those of its kernels.
    alone = means + widths * np.clip(score, -37, 37)[:, None]
    bracket = alone.min(axis=1) - widths.min(), alone.max(axis=1) + widths.min()
    tolerances = {"fatol": 1e-14}
    return find_root(miss, bracket, args=(np.arange(len(score)),), tolerances=tolerances).x

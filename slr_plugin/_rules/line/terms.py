"""The integrand times the weights, on the rays of some lines."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from ..._arrays import Floats, Indices, Values
from .rays import RayNodes, Rays

# Takes x of shape (rows, k) and the line of each row. The integrand is values·exp(logs), both of
# shape (outputs or 1, rows, k). Returns both, or None for logs.
Integrand = Callable[[Floats, Indices], tuple[Values, Floats | None]]


@dataclass(frozen=True)
class RayValues:
    nodes: RayNodes
    values: Values
    logs: Floats | None

    @property
    def log_terms(self) -> Floats:
        """logs + log_weight, for a sample that has logs."""
        logs, log_weight = np.asarray(self.logs), self.nodes.log_weight
        return (logs.reshape(len(logs), -1, *log_weight.shape) + log_weight).reshape(logs.shape)


class Terms:
    """The integrand per unit of s, over exp(log_scale), with NaN where that is not finite."""

    def __init__(self, rays: Rays, integrand: Integrand) -> None:
        self.rays, self._integrand = rays, integrand
        # The part of `log_scale` that follows the terms: by output or for all, and by line.
        self.shift = rays.highest[None]
        # For some rays, the power of the distance to their end that each output follows.
        self.powers: dict[int, Floats] = {}
        # Beyond this s, g fails where it no longer counts.
        self.cut_off = np.full(len(rays), np.inf)
        # The lines on which it has failed before that.
        self.has_failed = np.zeros(rays.n_lines, bool)

    @property
    def log_scale(self) -> Floats:
        return self.shift + self.rays.log_unit

    def sample(self, nodes: RayNodes) -> RayValues:
        rays = self.rays
        values, logs = self._integrand(nodes.x, rays.line[nodes.ray])
        for ray, power in self.powers.items():
            # Next to an end x is rounded by much of its distance, which this undoes.
            rows, (_, piece) = nodes.ray == ray, next(rays.pieces_of(np.array([ray])))
            error = rays.t_of(nodes.ray[rows], nodes.s[rows]) - piece.chart.inverse(nodes.x[rows])
            values[:, rows] *= np.exp(rays.side[ray] * power[:, None, None] * error)
        return RayValues(nodes, values, logs)

    def of(self, sample: RayValues) -> Values:
        values, nodes = sample.values, sample.nodes
        (rows, k), line = nodes.s.shape, self.rays.line[nodes.ray]
        if sample.logs is None:
            exponent = nodes.log_weight - self.shift[0, line[:rows], None]
            values = values.reshape(len(values), -1, rows, k)
        else:
            exponent = sample.log_terms - self.shift[:, line, None]
        if exponent.min() > -700 and exponent.max() < 700:
            terms = values * np.exp(exponent, out=exponent)
        else:  # the weight alone leaves the range of floats
            half = np.exp(exponent / 2)
            terms = np.where(exponent == -np.inf, 0, values * half * half)
        return terms.reshape(-1, len(line), k)

    def checked(self, nodes: RayNodes, terms: Values) -> Values:
        """Terms within what has been scanned, where a failure is one to report."""
        terms[:, nodes.s > self.cut_off[nodes.ray, None]] = 0
        if (is_lost := ~np.isfinite(terms)).any():
            terms[is_lost] = np.nan
            self.has_failed[self.rays.line[nodes.ray[is_lost.any(axis=(0, 2))]]] = True
        return terms

    def __call__(self, ray: Indices, s: Floats) -> Values:
        """At one s on each of these rays."""
        nodes = self.rays.nodes(ray, s[:, None])
        return self.checked(nodes, self.of(self.sample(nodes)))[..., 0]

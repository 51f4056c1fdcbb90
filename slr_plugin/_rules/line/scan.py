"""The first panels on each ray. They go outwards until the mass has settled, and into spikes."""

import cmath

import numpy as np

from ..._arrays import HUGE, Floats, Indices, Values
from .panels import Flags, Panels, by_line, weights
from .terms import RayValues, Terms

# What lies beyond a ray that has settled, as a share of the whole.
NEGLIGIBLE = 4e-15
# No finite g can make up for a weight this small.
_HOPELESS = 1500.0
# A density that vanishes after it has fallen by this much has not ended, but underflowed.
_UNDERFLOW = 300.0
# Past this distance, a square or a fourth power inside g overflows, whatever g then returns.
_ASTRONOMICAL = 170.0
# Where floating point ends, a slower decay than this cannot be told from none.
_LEAST_RATE = 0.25
# The nodes at which an end is judged, back from the last as shares of the degree: those at a
# quarter, half and three quarters of the panel, and then the last four.
_BACK = np.array([21, 16, 11, 0, 1, 2, 3])[:, None] / 32
# The pace of g is the rise of its log over the fall of the density's. It gains ground if that is
# more than rounding, and grows by this factor at each step; that of a power levels off.
_LEAST_PACE, _QUICKENING = 1e-4, 1.05
# A local maximum that falls by this much within two nodes, in logs, may be the foot of a peak.
_SPIKE = 10.0
# Each look is ten times closer. More spikes than so many on a line are noise.
_MOST_LOOKS, _MOST_SPIKES = 12, 8


class Scan:
    """The `parts` that cover the rays, and arrays with one entry for each ray."""

    def __init__(self, terms: Terms) -> None:
        rays = terms.rays
        self._terms, self._rays = terms, rays
        self.parts: list[Panels] = []
        # The last s at which g was sound, and the first at which it was not, or NaN.
        self.good, self.bad = np.zeros(len(rays)), np.full(len(rays), np.nan)
        # Whether g or floating point gave out before the mass did.
        self.is_open = np.zeros(len(rays), bool)
        # The lines that have a narrow peak.
        self.has_spike = np.zeros(rays.n_lines, bool)

        sample = terms.sample(rays.first)
        self.has_logs, outputs = sample.logs is not None, len(sample.values)
        if sample.logs is not None:
            outputs = max(outputs, len(sample.logs))
            terms.shift = np.full((len(sample.logs), rays.n_lines), -HUGE)
        # By output: what lies beyond each ray, and about how large the integral of each line is.
        self.beyond = np.zeros((outputs, len(rays)))
        self._magnitude = np.zeros((outputs, rays.n_lines))
        ray = self._extend(sample, rays.edges)
        while len(ray):
            start, spread = self.good[ray], rays.spread[ray]
            end = spread * np.sinh(np.arcsinh(start / spread) + rays.step[ray])
            edges = np.stack([start, np.minimum(end, rays.limit[ray])], axis=1)
            ray = self._extend(terms.sample(rays.panels(ray, edges)), edges)

    def _extend(self, sample: RayValues, edges: Floats) -> Indices:
        """Add these panels at the outer ends of their rays. Returns the rays that must go on."""
        rays, nodes, terms = self._rays, sample.nodes, self._weighed(sample)
        ray, line, k = nodes.ray, rays.line[nodes.ray], nodes.s.shape[1]
        count = self._drop_unsound(sample, terms)
        panels = self._panels(ray, edges, terms)
        coarse = np.abs(panels.values[..., ::4]) @ weights(rays.degree // 4)
        coarse *= panels.upper - panels.lower
        self._magnitude += by_line(np.add, coarse, rays.line[panels.row], rays.n_lines)

        columns = np.maximum(count - 1 - (rays.degree * _BACK).astype(np.intp), 0)
        places = columns + k * np.arange(len(ray))
        shared = places % nodes.s.size

        def at_end(array: Values) -> Values:
            """By node, and then by output and ray."""
            return array.reshape(len(array), -1).take(places, axis=1).swapaxes(0, 1)

        s, log_weight = nodes.s.take(shared[2:4]), nodes.log_weight.take(shared[:4])
        sizes = np.abs(at_end(terms))
        outer = sizes[3:].max(axis=0)
        rate = np.log(sizes[2] / outer) / (s[1] - s[0])
        beyond = np.where(outer == 0, 0, np.where(rate > 0, outer / rate, np.inf))
        magnitude = self._magnitude[:, line]
        log_g = np.log(np.abs(at_end(sample.values)[:4]))
        if sample.logs is not None:
            log_g = log_g + at_end(sample.logs)[:4]
        is_over = (count < k) | (s[1] >= rays.limit[ray] * (1 - 1e-9))
        # A g that is zero so far, or gains on the density, may yet hold mass further out.
        is_low = ((beyond <= NEGLIGIBLE * magnitude) & (is_over | (magnitude > 0))).all(axis=0)
        is_low &= ~(rays.has_mass[ray] & _gains_ground(log_g, log_weight[:, None]))
        is_hopeless = (log_weight[3] < rays.top[ray] - _HOPELESS) & (not self.has_logs)
        is_settled = (is_low | is_hopeless) & (count > 0)
        is_open = is_over & ~is_settled
        self.good[ray], self.is_open[ray] = s[1], is_open
        beyond[is_open & (rate < _LEAST_RATE)], beyond[:, is_hopeless] = np.inf, 0
        self.beyond[:, ray] = beyond
        self._terms.cut_off = np.where(np.isnan(self.bad), np.inf, self.good)
        # With no density to vouch for its place, the mass may be in a peak between two nodes.
        self._keep(sample, panels, _MOST_LOOKS * (self.has_logs or not rays.has_mass.all()))
        return ray[~(is_settled | is_over)]

    def _drop_unsound(self, sample: RayValues, terms: Values) -> Indices | int:
        """Zero each row from where g or the density first fails. Returns how many are left."""
        nodes = sample.nodes
        s, log_weight, (rows, k) = nodes.s, nodes.log_weight, nodes.s.shape
        if cmath.isfinite(terms.sum() + log_weight.sum()) and s[:, -1].max() <= _ASTRONOMICAL:
            return k
        shared, is_weightless = np.arange(len(nodes.ray)) % rows, log_weight == -np.inf
        lowest = np.where(is_weightless, np.inf, log_weight).min(axis=1)[shared]
        underflows = lowest < self._rays.top[nodes.ray] - _UNDERFLOW
        vanishes = (
            (sample.values == 0) & (sample.values[..., :1] != 0) & (s > _ASTRONOMICAL)[shared]
        )
        is_bad = (~np.isfinite(terms) | vanishes).any(axis=0)
        is_bad |= is_weightless[shared] & underflows[:, None]
        is_bad = np.logical_or.accumulate(is_bad, axis=1)
        terms[:, is_bad], count = 0, k - is_bad.sum(axis=1)
        self.bad[nodes.ray] = np.where(count < k, s[shared, count % k], np.nan)
        return count

    def _weighed(self, sample: RayValues) -> Values:
        """The terms. With logarithms, their unit follows the highest so far."""
        terms, line = self._terms, self._rays.line
        if sample.logs is not None:
            logs, shift = sample.log_terms, terms.shift.copy()
            highest = np.where(logs < np.inf, logs, -np.inf).max(axis=2)
            np.maximum.at(shift.T, line[sample.nodes.ray], highest.T)
            factor, terms.shift = np.exp(terms.shift - shift), shift
            self.beyond *= np.where(self.beyond < np.inf, factor[:, line], 1)
            self._magnitude *= factor
            for part in self.parts:
                part.values[:] *= factor[:, line[part.row], None]
        return terms.of(sample)

    def _panels(self, ray: Indices, edges: Floats, terms: Values) -> Panels:
        count = edges.shape[1] - 1
        if len(edges) < len(ray):
            edges = np.tile(edges, (len(ray) // 2, 1))
        values = terms.reshape(-1, len(ray) * count, self._rays.degree + 1)
        return Panels(ray.repeat(count), edges[:, :-1].ravel(), edges[:, 1:].ravel(), values)

    def _keep(self, sample: RayValues, part: Panels, looks: int) -> None:
        """Add a part, but cut its panels on both sides of a spike, up to so many times over."""
        if not looks or not len((found := self._spikes(sample, part))[0]):
            self.parts.append(part)
            return
        panel, node = found
        self.parts.append(part[np.setdiff1d(np.arange(len(part)), panel)])
        spiky, terms = part[panel], self._terms
        self.has_spike[self._rays.line[spiky.row]] = True
        beside = np.take_along_axis(spiky.t, node[:, None] + np.array([-1, 1]), axis=1)
        edges = np.column_stack([spiky.lower, beside, spiky.upper])
        closer = terms.sample(self._rays.panels(spiky.row, edges))
        values = terms.checked(closer.nodes, self._weighed(closer))
        self._keep(closer, self._panels(spiky.row, edges, values), looks - 1)

    def _spikes(self, sample: RayValues, part: Panels) -> tuple[Indices, Indices]:
        """The panels that have one, and its node in each."""
        degree = part.degree
        # Logarithms do not underflow, so they show the foot of any peak.
        flat = (sample.log_terms if self.has_logs else np.abs(part.values)).ravel()
        rises = flat[1:] > flat[:-1]
        place = np.flatnonzero(rises[:-1] > rises[1:]) + 1
        node = place % (degree + 1)
        place, node = place[node % degree > 0], node[node % degree > 0]
        before, after = place - np.minimum(node, 2), place + np.minimum(degree - node, 2)
        top, beside = flat[place], np.maximum(flat[before], flat[after])
        is_spike = (top - beside if self.has_logs else np.log(top / beside)) > _SPIKE
        panel, node = place[is_spike] // (degree + 1) % len(part), node[is_spike]
        line = self._rays.line[part.row[panel]]
        is_few = np.bincount(line)[line] <= _MOST_SPIKES
        panel, first = np.unique(panel[is_few], return_index=True)
        return panel, node[is_few][first]


def _gains_ground(log_g: Floats, log_weight: Floats) -> Flags:
    """Whether g is catching up with the density, as exp does in the end with a lognormal.

    The first axis holds four evenly spaced nodes, on the way out.
    """
    pace = (log_g[1:] - log_g[:-1]) / (log_weight[:-1] - log_weight[1:])
    quickens = pace[1:] > _QUICKENING * pace[:-1]
    return ((pace[0] > _LEAST_PACE) & quickens[0] & quickens[1]).any(axis=0)

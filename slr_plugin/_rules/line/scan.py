"""The first panels on each ray. They go outwards until the mass has settled, and look into spikes.

y = arcsinh(s/spread) is the variable of a double-exponential rule, in which even a power tail or a
singular end dies within a few units. The first panels are equally long in y.
"""

import numpy as np

from ..._arrays import HUGE, Floats, Values
from .mesh import by_line
from .panels import Flags, Indices, Panels, nodes_between, weights
from .rays import Rays, Sample

# g is called at first wherever it could count by growing exp(32) times, and then only on evidence.
_PLAUSIBLE = 70.0
# No finite g can make up for a weight this small.
_HOPELESS = 1500.0
# A density that vanishes after it has fallen by this much has not ended, but underflowed.
_UNDERFLOW = 300.0
# Where floating point ends, a slower decay than this cannot be told from none.
_LEAST_RATE = 0.25
# What lies beyond a ray that has settled, as a share of the whole.
NEGLIGIBLE = 4e-15
# The y at which the density is asked how far it reaches.
_GRID = np.arange(19) / 4
# Without a density, the y up to which a ray is scanned: towards infinity, and towards an end.
_OPEN_REACH, _END_REACH = 2.9, 3.7
# Panels on a ray. The whole line has twice the room of a half-line for a peak to hide in.
_PANELS, _PANELS_ON_LINE = 4, 6
# The nodes at which an end is judged, as shares of the degree: the last four, and those at three
# quarters, half and a quarter of the last panel.
_BACK = np.array([0, 1, 2, 3, 11, 16, 21]) / 32
# Past this distance, a square or a fourth power inside g overflows, whatever g then returns.
_ASTRONOMICAL = 170.0
# The pace of g is the rise of its log over the fall of the density's. It gains ground if that is
# more than rounding, and grows by this factor at each step; that of a power levels off.
_LEAST_PACE, _QUICKENING = 1e-4, 1.05
# A local maximum that falls by this much within two nodes, in logs, may be the foot of a peak.
_SPIKE = 10.0
# Each look is ten times closer. More spikes than so many on a line are noise.
_MOST_LOOKS, _MOST_SPIKES = 12, 8


class Scan:
    """Arrays with one entry for each ray, and the `parts` that cover the rays."""

    def __init__(self, rays: Rays, degree: int) -> None:
        self._rays, self._degree = rays, degree
        self.parts: list[Panels] = []
        # If the integrand has logs: those of the terms in each part, which do not underflow.
        self._heights: list[Floats] = []
        self.has_logs = False
        # The lines that have a narrow peak.
        self.has_spike = np.zeros(rays.n_lines, bool)
        # The last s at which g was sound, and the first at which it was not, or NaN.
        self.good, self.bad = np.zeros(len(rays)), np.full(len(rays), np.nan)
        # Whether g or floating point gave out before the mass did.
        self.is_open = np.zeros(len(rays), bool)

        ray = np.arange(len(rays))
        own = ray[:2] if rays.are_alike else ray
        reach, top = self._reach(own)
        self.top = np.resize(top, len(ray))
        self.highest = np.full(rays.n_lines, -HUGE)
        np.maximum.at(self.highest, rays.line, self.top)
        rays.shift = self.highest[None]
        is_line = not rays.has_mass.any() and rays.limit.min() > 600
        count = _PANELS_ON_LINE if is_line and rays.spread.max() == 1 else _PANELS
        edges = rays.spread[own, None] * np.sinh(reach[:, None] * (np.arange(count + 1) / count))
        edges = np.minimum(edges, rays.limit[own, None])
        sample = self._lay(ray, edges, is_first=True)
        masses = np.exp(sample.log_weight - top.max()).reshape(len(own), count, -1) @ weights(
            degree
        )
        # Of the density alone, as a check on it. It is of use for a single line.
        self.log_mass = np.log(np.vdot(masses, edges[:, 1:] - edges[:, :-1])) + top.max()
        step = np.resize(reach / count, len(ray))
        while len(ray := self._going):
            start = self.good[ray]
            end = rays.spread[ray] * np.sinh(np.arcsinh(start / rays.spread[ray]) + step[ray])
            self._lay(ray, np.stack([start, np.minimum(end, rays.limit[ray])], axis=1))
        rays.cut_off = np.where(np.isnan(self.bad), np.inf, self.good)
        # With no density to vouch for its place, the mass may be in a peak between two nodes.
        if self.has_logs or not rays.has_mass.all():
            self._look_into_spikes()

    def _reach(self, ray: Indices) -> tuple[Floats, Floats]:
        """The y up to which mass is plausible, and the highest log weight of each piece."""
        rays = self._rays
        spread, has_mass = rays.spread[ray], rays.has_mass[ray]
        log_weight = rays.nodes(ray, spread[:, None] * np.sinh(_GRID))[1]
        top = log_weight.reshape(-1, 2 * len(_GRID)).max(axis=1).repeat(2)
        reach = np.where(log_weight[:, 1] < log_weight[:, 0], _END_REACH, _OPEN_REACH)
        if has_mass.any():
            depth = np.log((top[:, None] - log_weight) / _PLAUSIBLE)
            last = len(_GRID) - 2 - (depth[:, -2::-1] < 0).argmax(axis=1)
            each = np.arange(len(ray))
            inner, outer = depth[each, last], depth[each, last + 1]
            # The log of the drop is nearly linear in y. A density may also end at a stroke.
            share = np.where(np.isfinite(inner + outer) & (outer > 0), inner / (inner - outer), 1)
            reach = np.where(has_mass, (last + np.abs(share)) * _GRID[1], reach)
        return np.minimum(reach, np.arcsinh(rays.limit[ray] / spread)), np.where(has_mass, top, 0)

    def _lay(self, ray: Indices, edges: Floats, is_first: bool = False) -> Sample:
        """Add panels between these edges at the outer end of some rays, and judge the new ends."""
        rays = self._rays
        s = nodes_between(edges[:, :-1], edges[:, 1:], self._degree).reshape(len(edges), -1)
        sample = rays.sample(ray, s)
        terms = self._terms(ray, sample, is_first)
        each, k = np.arange(len(ray)), s.shape[1]
        shared, last = each % len(edges), np.full(len(ray), k - 1)
        is_weightless = sample.log_weight == -np.inf
        if np.isnan(terms.sum()) or s[:, -1].max() > _ASTRONOMICAL or is_weightless.any():
            vanished = (sample.values == 0) & (sample.values[..., :1] != 0)
            vanished &= (s > _ASTRONOMICAL)[shared]
            lowest = np.where(is_weightless, np.inf, sample.log_weight).min(axis=1)
            vanished |= (
                is_weightless[shared] & (lowest[shared] < self.top[ray] - _UNDERFLOW)[:, None]
            )
            is_bad = np.logical_or.accumulate((np.isnan(terms) | vanished).any(axis=0), axis=1)
            terms[:, is_bad], last = 0, last - is_bad.sum(axis=1)
            self.bad[ray] = np.where(last < k - 1, s[shared, (last + 1) % k], np.nan)
        panels = self._keep(ray, edges[shared], terms, sample)
        coarse = np.abs(panels.values[..., ::4]) @ weights(self._degree // 4)
        found = by_line(
            np.add, coarse * (panels.upper - panels.lower), rays.line[panels.row], rays.n_lines
        )
        self._magnitude = found if is_first else self._magnitude + found
        if is_first:
            # What lies beyond each ray, by output.
            self.beyond = np.zeros((len(terms), len(rays)))

        columns = np.maximum(last[:, None] - (self._degree * _BACK).astype(np.intp), 0)
        at, log_weight = s[shared[:, None], columns], sample.log_weight[shared[:, None], columns]
        sizes = np.abs(terms[:, each[:, None], columns])
        outer, inner = sizes[..., :4].max(axis=2), sizes[..., 4]
        rate = np.log(inner / outer) / (at[:, 0] - at[:, 4])
        beyond = np.where(outer == 0, 0, np.where(rate > 0, outer / rate, np.inf))
        magnitude = self._magnitude[:, rays.line[ray]]
        is_low = (beyond <= NEGLIGIBLE * magnitude).all(axis=0) & (last >= 0)
        # A g that is zero so far, or gains on the density, may yet hold mass further out.
        may_rise = (magnitude == 0).any(axis=0)
        marks = [6, 5, 4, 0]
        log_g = np.log(np.abs(sample.values[:, each[:, None], columns[:, marks]]))
        if sample.logs is not None:
            log_g = log_g + sample.logs[:, each[:, None], columns[:, marks]]
        gains = rays.has_mass[ray] & _gains_ground(log_g, log_weight[:, marks])
        is_hopeless = log_weight[:, 0] < self.top[ray] - _HOPELESS
        is_over = (last < k - 1) | (at[:, 0] >= rays.limit[ray] * (1 - 1e-9))
        is_settled = (is_low & ~gains & (is_over | ~may_rise)) | (is_hopeless & (last >= 0))
        self.good[ray], self.is_open[ray] = at[:, 0], is_over & ~is_settled
        is_unknown = self.is_open[ray] & (rate < _LEAST_RATE)
        self.beyond[:, ray] = np.where(is_hopeless, 0, np.where(is_unknown, np.inf, beyond))
        self._going = ray[~is_settled & ~is_over]
        return sample

    def _terms(self, ray: Indices, sample: Sample, is_first: bool = False) -> Values:
        """With logarithms, the unit follows the highest term so far."""
        rays = self._rays
        if sample.logs is not None:
            self.has_logs, logs = True, rays.log_sizes(sample)
            shift = np.full((len(logs), rays.n_lines), -HUGE) if is_first else rays.shift.copy()
            highest = np.where(logs < np.inf, logs, -np.inf).max(axis=2)
            np.maximum.at(shift.T, rays.line[ray], highest.T)
            if not is_first:
                factor = np.exp(rays.shift - shift)
                self.beyond *= factor[:, rays.line]
                self._magnitude *= factor
                for part in self.parts:
                    part.values[:] *= factor[:, rays.line[part.row], None]
            rays.shift = shift
        return rays.terms(ray, sample)

    def _keep(self, ray: Indices, edges: Floats, terms: Values, sample: Sample) -> Panels:
        shape = -1, len(ray) * (edges.shape[1] - 1), self._degree + 1
        row = ray.repeat(edges.shape[1] - 1)
        panels = Panels(row, edges[:, :-1].ravel(), edges[:, 1:].ravel(), terms.reshape(shape))
        self.parts.append(panels)
        if sample.logs is not None:
            self._heights.append(self._rays.log_sizes(sample).reshape(shape))
        return panels

    def _look_into_spikes(self) -> None:
        """Cut the panels on both sides of each spike, until none is left."""
        rays, start = self._rays, 0
        for _ in range(_MOST_LOOKS):
            rows, edges, end = [], [], len(self.parts)
            for k in range(start, end):
                part = self.parts[k]
                panel, node = self._spikes(k)
                if len(panel):
                    line = rays.line[part.row[panel]]
                    is_few = np.bincount(line)[line] <= _MOST_SPIKES
                    panel, first = np.unique(panel[is_few], return_index=True)
                    node, spiky = node[is_few][first, None], part[panel]
                    inner = np.take_along_axis(spiky.t, node + np.array([-1, 1]), axis=1)
                    rows.append(spiky.row)
                    edges.append(np.column_stack([spiky.lower, inner, spiky.upper]))
                    self.parts[k] = part[np.setdiff1d(np.arange(len(part)), panel)]
            if not sum(map(len, rows)):
                return
            ray, cuts, start = np.concatenate(rows), np.concatenate(edges), end
            self.has_spike[rays.line[ray]] = True
            s = nodes_between(cuts[:, :-1], cuts[:, 1:], self._degree).reshape(len(ray), -1)
            sample = rays.sample(ray, s)
            self._keep(ray, cuts, rays.checked(ray, s, self._terms(ray, sample)), sample)

    def _spikes(self, k: int) -> tuple[Indices, Indices]:
        """The panels of one part that have a spike, and its node."""
        heights = self._heights[k] if self.has_logs else np.abs(self.parts[k].values)
        flat = heights.ravel()
        place = np.flatnonzero((flat[1:-1] > flat[:-2]) & (flat[1:-1] >= flat[2:])) + 1
        node = place % (self._degree + 1)
        place, node = place[node % self._degree > 0], node[node % self._degree > 0]
        before, after = place - np.minimum(node, 2), place + np.minimum(self._degree - node, 2)
        beside = np.maximum(flat[before], flat[after])
        fall = flat[place] - beside if self.has_logs else np.log(flat[place] / beside)
        is_spike = fall > _SPIKE
        return place[is_spike] // (self._degree + 1) % heights.shape[1], node[is_spike]


def _gains_ground(log_g: Floats, log_weight: Floats) -> Flags:
    """Whether g is catching up with the density, as exp does in the end with a lognormal.

    The last axis holds four evenly spaced nodes, on the way out.
    """
    pace = (log_g[..., 1:] - log_g[..., :-1]) / (log_weight[:, :-1] - log_weight[:, 1:])
    quickens = pace[..., 1:] > _QUICKENING * pace[..., :-1]
    return ((pace[..., 0] > _LEAST_PACE) & quickens[..., 0] & quickens[..., 1]).any(axis=0)

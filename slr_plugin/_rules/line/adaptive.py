"""The adaptive rule on the rays of some lines: what one integral and a batch of them share."""

import numpy as np

from ..._arrays import Floats
from ..._evaluation.evaluator import OutOfEvaluations
from ..._survey.rounding import ladder, lost_rungs
from .mesh import Mesh, by_line
from .panels import Flags, Indices, Panels, nodes_between
from .rays import FIRST_DEGREE, Rays
from .scan import NEGLIGIBLE, Scan
from .terms import Integrand, Terms

# One break or narrow peak suggests others. So a line that has one is looked at with this many
# nodes, spread as its mass is. Then, for some rounds, a few faint rough spots are followed down to
# a share of the whole, whatever the tolerance: each may be the foot of a peak.
_CLOSER_LOOK, _FAINT_ROUNDS, _FEW_SPOTS, _FAINT = 400, 2, 4, 1e-11
# The widest gap between the nodes of a panel is π/2 times their mean gap. This makes up for most.
_UNEVEN = 1.4
# The most nodes that one step towards `min_evals` adds.
_MOST_NODES = 2**17
_MASS_DEGREE = 16


class Adaptive(Mesh):
    def __init__(self, rays: Rays, integrand: Integrand) -> None:
        self.rays, self.terms = rays, Terms(rays, integrand)
        super().__init__(self.terms, rays.line, rays.n_lines)
        self.scan = Scan(self.terms)
        self.add(self.scan.parts)
        self.scan.parts = []
        # How far each ray is known to be free of rounding noise.
        self.audited = np.zeros(len(rays))
        self.has_peak |= self.scan.has_spike
        self._looks = np.zeros(rays.n_lines, int)

    @property
    def owes_closer_look(self) -> Flags:
        # Logarithms show the foot of any peak, and the scan has seen those.
        may_hide_more = self.has_break | (self.has_peak & (not self.scan.has_logs))
        return may_hide_more & (self._looks <= _FAINT_ROUNDS)

    def take_closer_look(self, is_due: Flags, room: float = np.inf) -> None:
        """One step of it, on these lines."""
        is_first = is_due & (self._looks == 0)
        self._looks += is_due
        # It is a precaution, and no reason to fail if the budget has no room for it.
        if room < 4 * _CLOSER_LOOK:
            return
        if is_first.any():
            while not self.spread_nodes(_CLOSER_LOOK * is_first):
                pass
        if (is_due & ~is_first).any():
            allowed = np.where(is_due & ~is_first, _FAINT * self.totals.magnitude, np.inf)
            lines = [self.line_of[group.panels.row] for group in self.groups]
            spots = [
                (group.is_rough & (group.error > allowed[:, line])).any(axis=0) & (group.degree > 1)
                for group, line in zip(self.groups, lines, strict=True)
            ]
            count = np.bincount(np.concatenate(lines), np.concatenate(spots), self.n_lines)
            urgency = [
                1.0 * s * (count[line] <= _FEW_SPOTS) for s, line in zip(spots, lines, strict=True)
            ]
            self._looks[is_due & ~is_first & (count == 0)] += _FAINT_ROUNDS
            self.work_on(urgency, allowed, room)

    def rounding(self, row: Indices, t: Floats) -> Floats:
        return self.rays.rounding(row, t)

    @property
    def beyond(self) -> Floats:
        """What lies past the ends of the rays, by output and line."""
        return by_line(np.add, self.scan.beyond, self.line_of, self.n_lines)

    def rough_reach(self) -> Floats:
        """For each ray, how far g is rough and not negligible."""
        reach, least = np.zeros(len(self.rays)), NEGLIGIBLE * self.totals.magnitude
        for group in self.groups:
            is_rough = group.is_rough & (group.error > least[:, self.line_of[group.panels.row]])
            if is_rough.any():
                panels = group.panels[is_rough.any(axis=0)]
                zeros = np.maximum(
                    (panels.values[..., ::-1] != 0).any(axis=0).argmax(axis=1) - 1, 0
                )
                np.maximum.at(reach, panels.row, panels.t[np.arange(len(panels)), -1 - zeros])
        return reach

    def noisy_rays(self) -> Indices:
        """The rays on which the roughness that has turned up is g losing its digits."""
        if self.scan.has_logs or (self.totals.error <= NEGLIGIBLE * self.totals.magnitude).all():
            return np.empty(0, np.intp)
        reach = self.rough_reach()
        ray = np.flatnonzero(reach > 1.25 * self.audited)
        if not len(ray):
            return ray

        def log_sizes(rows: Indices, s: Floats) -> Floats:
            return np.log(np.abs(self.terms.sample(self.rays.nodes(ray[rows], s)).values))

        # A few rungs past the last value that is not zero show how g got there.
        outer = np.minimum(1.1 * reach[ray], self.scan.good[ray])
        rungs = ladder(outer, self.rays.spread[ray])
        lost = lost_rungs(log_sizes, rungs, log_sizes(np.arange(len(ray)), rungs))
        self.audited[ray] = outer
        return ray[lost > 0]

    def spread_nodes(self, nodes: Floats, room: float = np.inf) -> bool:
        """Cut the panels that have less than their share of so many nodes on their line.

        Shares follow the mass. Returns whether that is done, or needs another call.
        """
        lines = [self.line_of[group.panels.row] for group in self.groups]
        below = [self._mass_below(group.panels) for group in self.groups]
        totals = np.concatenate([mass[:, -1] for mass in below])[None]
        needs = _UNEVEN * nodes / by_line(np.add, totals, np.concatenate(lines), self.n_lines)[0]
        chosen, points = [], []
        left, is_done = min(room, _MOST_NODES) // (FIRST_DEGREE + 1), True
        for group, line, mass in zip(self.groups, lines, below, strict=True):
            wanted = needs[line] * mass[:, -1]
            is_coarse = (wanted > 1.1 * group.degree) & (group.degree > 1)
            parts = np.where(is_coarse, np.maximum(np.ceil(wanted / FIRST_DEGREE), 2), 0)
            if parts.sum() > left:
                parts, is_done = np.diff(np.minimum(parts.cumsum(), left), prepend=0), False
            left -= parts.sum()
            cuts = np.maximum(parts - 1, 0).astype(np.intp)
            panel = np.arange(len(cuts)).repeat(cuts)
            share = (1 + np.arange(len(panel)) - (cuts.cumsum() - cuts)[panel]) / parts[panel]
            # Laid end to end, the shares of all panels are one rising function.
            rising = np.nan_to_num(mass / mass[:, -1:]) + 2 * np.arange(len(cuts))[:, None]
            s = nodes_between(group.panels.lower, group.panels.upper, _MASS_DEGREE)
            chosen.append(panel)
            points.append(np.interp(share + 2 * panel, rising.ravel(), s.ravel()))
        if not is_done and not sum(map(len, chosen)):
            raise OutOfEvaluations
        self.cut_at(chosen, points, FIRST_DEGREE)
        return is_done

    def _mass_below(self, panels: Panels) -> Floats:
        """From the start of each panel to some of its nodes. Plain length counts by y."""
        rays, s = self.rays, nodes_between(panels.lower, panels.upper, _MASS_DEGREE)
        if rays.has_mass.all():
            top = rays.highest[self.line_of[panels.row], None]
            density = np.exp(rays.nodes(panels.row, s).log_weight - top)
        else:
            density = 1 / np.hypot(rays.spread[panels.row, None], s)
        mass = np.zeros_like(s)
        mass[:, 1:] = ((density[:, 1:] + density[:, :-1]) / 2 * np.diff(s)).cumsum(axis=1)
        return mass

"""The adaptive rule on the rays of some lines: what one integral and a batch of them share."""

import numpy as np

from ..._arrays import Floats, Indices
from ..._survey.rounding import ladder, lost_rungs
from .cutting import CutPoints
from .mesh import Mesh
from .panels import Flags, Panels, by_line, nodes_between
from .rays import FIRST_DEGREE, Rays
from .scan import NEGLIGIBLE, Scan
from .terms import Integrand, Terms

# One break or narrow peak suggests others. So a line that has one is looked at with this many
# nodes, spread as its mass is. Then, for some rounds, a few faint rough spots are followed down to
# a share of the whole, whatever the tolerance: each may be the foot of a peak.
_CLOSER_LOOK, _FAINT_ROUNDS, _FEW_SPOTS, _FAINT = 400, 2, 4, 1e-11
# The widest gap between the nodes of a panel is π/2 times their mean gap. This makes up for most.
_UNEVEN = 1.4
# The degree at which the mass of a panel is sampled, to divide it.
_MASS_DEGREE = 16
# Within this distance of the centre, the rounding of x next to an end is of no account.
_FAR_FROM_END = 8.0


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
            self.spread_nodes(_CLOSER_LOOK * is_first)
        if (is_later := is_due & ~is_first).any():
            table, allowed = self.table, np.where(is_later, _FAINT * self.totals.magnitude, np.inf)
            is_spot = (table.is_rough & (table.error > allowed[:, table.line])).any(axis=0)
            count = np.bincount(table.line, is_spot, self.n_lines)
            self._looks[is_later & (count == 0)] += _FAINT_ROUNDS
            is_spot &= (count <= _FEW_SPOTS)[table.line]
            self.refine(allowed, room, 2 * is_spot.astype(float))

    def extent(self, row: Indices, lower: Floats, upper: Floats) -> tuple[Floats, Floats]:
        return upper - lower, (upper - lower) / self.rays.rounding(row, lower)

    @property
    def beyond(self) -> Floats:
        """What lies past the ends of the rays, by output and line."""
        return by_line(np.add, self.scan.beyond, self.line_of, self.n_lines)

    def doubtful_rays(self) -> Indices:
        """Those that have turned rough beyond `audited`, which now takes that in.

        The caller must find out whether g is losing its digits there.
        """
        table, whole, reach = self.table, self.totals.magnitude, np.zeros(len(self.rays))
        is_rough = table.is_rough & (table.error > NEGLIGIBLE * whole[:, table.line])
        if self.scan.has_logs or not is_rough.any():
            return np.empty(0, np.intp)
        for _, panels in self.panels(np.any(is_rough, axis=0)):
            # Up to the first of the zeros in which a panel may end.
            zeros = (panels.values[..., ::-1] != 0).any(axis=0).argmax(axis=1)
            np.maximum.at(reach, panels.row, panels.t[np.arange(len(panels)), -zeros.clip(1)])
        ray = np.flatnonzero(reach > 1.25 * self.audited)
        # A few rungs past the last value that is not zero show how g got there.
        self.audited[ray] = np.minimum(1.1 * reach[ray], self.scan.good[ray])
        return ray

    def loses_digits(self, ray: Indices) -> Flags:
        def log_sizes(rows: Indices, s: Floats) -> Floats:
            return np.log(np.abs(self.terms.sample(self.rays.nodes(ray[rows], s)).values))

        rungs = ladder(self.audited[ray], self.rays.spread[ray])
        return lost_rungs(log_sizes, rungs, log_sizes(np.arange(len(ray)), rungs)) > 0

    def spread_nodes(self, nodes: Floats) -> None:
        """Cut the panels that have less than their share of so many nodes on their line.

        Shares follow the mass. Plain length without end counts by y.
        """
        table, rays = self.table, self.rays
        s = nodes_between(table.lower, table.upper, _MASS_DEGREE)
        if rays.has_mass.all():
            density = np.exp(rays.nodes(table.row, s).log_weight - rays.highest[table.line, None])
        else:
            density = 1 / np.hypot(rays.spread[table.row, None], s)
        below = np.zeros_like(s)
        below[:, 1:] = ((density[:, 1:] + density[:, :-1]) / 2 * np.diff(s)).cumsum(axis=1)
        wanted = (_UNEVEN * nodes / self.sums(below[None, :, -1])[0])[table.line] * below[:, -1]
        parts = np.maximum(np.ceil(wanted / FIRST_DEGREE), 2)
        cuts = (parts.astype(int) - 1) * ((wanted > 1.1 * table.degree) & (table.degree > 1))
        column = np.arange(len(cuts)).repeat(cuts)
        share = (1 + np.arange(len(column)) - (cuts.cumsum() - cuts)[column]) / parts[column]
        # Laid end to end, the shares of all panels are one rising function.
        rising = np.nan_to_num(below / below[:, -1:]) + 2 * np.arange(len(cuts))[:, None]
        at = np.interp(share + 2 * column, rising.ravel(), s.ravel())
        self.cut_at(CutPoints(column, at), FIRST_DEGREE)

    def end_ray(self, ray: int, end: float, power: Floats | None) -> None:
        """Stop the panels of a ray. With a `power`, the rounding of x is undone from now on."""
        table, start = self.table, end
        if power is not None:
            self.terms.powers[ray], start = power, min(end, _FAR_FROM_END)
        self.terms.cut_off[ray] = self.audited[ray] = np.inf
        self.scan.beyond[:, ray] = 0
        is_stale, drafts = (table.row == ray) & (table.upper > start), []
        for columns, old in self.panels(is_stale & (table.lower < end)):
            blank = Panels(old.row, old.lower, old.upper.clip(max=end), old.values * np.nan)
            drafts.append(blank.at_degree(table.degree[columns].max()))
        self.replace(is_stale, drafts)

"""Integrals of piecewise smooth functions against the normal density, on many lines at once.

Values are dear here, so a line is scanned coarsely, cut at its breaks, and modelled between them by
constants or by panels of low degree. The model is integrated exactly. What it misses is estimated
from one random point in each panel, so that the result has no bias, whatever the scan overlooked.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cache

import numpy as np
from numpy.polynomial import legendre
from scipy import special

from ..._arrays import EPS, LOG_SQRT_2PI, Floats, Indices, Values
from .breaks import LEVEL, Brackets, Function, size_of
from .cutting import CutPoints, around, cut
from .mesh import Mesh, Totals
from .panels import Flags, Panels, to_values

# Maps the numbers of some lines, and a position t on each, to values of shape (n, m).
OnLines = Callable[[Indices, Floats], Values]

# A noisy function would be refined for ever. These bound the rounds, and the nodes of a line.
_MOST_ROUNDS, _NODES_A_LINE, _SPARE_NODES = 40, 256, 2048
# An inflection can pass for a break until the gap is so many times narrower, but no longer.
_SURE = 8
# The warp makes a part smooth only if it ends much nearer to the root than the tolerance asks.
_SHARPER = 1e3
# These integrate the normal density times a panel's polynomial to rounding, over a length of 16.
_GAUSS_NODES = 48


@dataclass(frozen=True)
class Cuts:
    """Where the lines break, in order. The first axis of `t` and `values` is the side."""

    row: Indices
    t: Floats
    values: Values
    # False where too little was at stake to make sure.
    is_sure: Flags


@dataclass(frozen=True)
class NormalIntegrals:
    """One row for each line, and one column for each output."""

    value: Values
    magnitude: Floats
    # A cautious estimate. It is of use to a caller that does not average over many lines.
    error: Floats
    cuts: Cuts


def normal_density(t: Floats) -> Floats:
    return np.exp(-0.5 * t * t - LOG_SQRT_2PI)


def normal_mass(lower: Floats, upper: Floats) -> Floats:
    """P(lower < t < upper), without cancellation in either tail."""
    sign = np.where(lower > 0, -1, 1)
    return np.abs(special.ndtr(sign * upper) - special.ndtr(sign * lower))


def scan_nodes(
    lower: Floats, upper: Floats, count: int, crowd: int, rng: np.random.Generator
) -> Floats:
    """The ends of each line and two randomly shifted grids: one even in t, and one in Φ(t)."""

    def grid(start: Floats, end: Floats, size: int) -> Floats:
        shares = (np.arange(size) + rng.uniform(0.02, 0.98, (len(start), 1))) / max(size, 1)
        return start[:, None] + (end - start)[:, None] * shares

    crowded = special.ndtri(grid(special.ndtr(lower), special.ndtr(upper), crowd))
    return np.sort(np.column_stack([lower, grid(lower, upper, count), crowded, upper]))


def integrate_lines(
    f: OnLines, t: Floats, tolerance: Floats, rng: np.random.Generator, is_outer: bool = False
) -> NormalIntegrals:
    """Integrate from the first to the last of each row of scan nodes t, to `tolerance` a panel.

    The values of an outer function are line integrals themselves, and dearer still.
    """
    mesh = _NormalMesh(lambda line, t: f(line, t).T, np.arange(len(t)), len(t), is_outer)
    allowed = np.broadcast_to(tolerance[:, None], (len(tolerance), len(t)))
    values = mesh.f(mesh.line_of.repeat(t.shape[1]), t.ravel()).reshape(-1, *t.shape)
    rooted = mesh.start(t, values, allowed)
    mesh.finish(t, values, allowed)
    sums = mesh.checked(rng)
    if len(rooted):
        more = _between_roots(mesh, rooted, t[rooted.row], values[:, rooted.row], allowed)
        sums = Totals(*map(np.add, sums, more))
    found = Brackets.joined(mesh.breaks)
    found = found[np.lexsort((found.t[2], found.row))]
    cuts = Cuts(found.row, found.t[2:4], found.values[:, 2:4].transpose(1, 2, 0), _is_sure(found))
    return NormalIntegrals(sums.value.T, sums.magnitude.T, sums.error.T, cuts)


def _is_sure(brackets: Brackets) -> Flags:
    return _SURE * brackets.width <= brackets.first_width


def _rough_gaps(t: Floats, values: Values, mass: Floats) -> tuple[Indices, Indices]:
    """The gaps that straight lines from both sides bridge worst. Values are in tolerances."""
    steps, edge = np.diff(t), np.zeros((*values.shape[:2], 1))
    slopes = np.diff(values) / np.maximum(steps, EPS)
    turns = size_of(np.diff(slopes, prepend=edge, append=edge))
    rough, is_level = np.zeros((len(t), t.shape[1] + 1)), np.zeros((len(t), t.shape[1] + 1), bool)
    rough[:, 1:-1] = np.minimum(turns[:, :-1], turns[:, 1:]) * steps
    # The two edges of a spike are equally rough, but for rounding.
    is_peak = rough[:, 1:-1] > 0.99 * np.maximum(rough[:, :-2], rough[:, 2:])
    # A payoff may bend more after it has set in than where it does.
    is_level[:, 1:-1] = size_of(slopes) < LEVEL
    is_peak |= (is_level[:, :-2] | is_level[:, 2:]) & ~is_level[:, 1:-1]
    source, gap = np.nonzero(is_peak & (rough[:, 1:-1] * mass[:, None] > 1))
    return source, gap


def _is_root(brackets: Brackets, allowed: Floats) -> Flags:
    """Whether a side has become far steeper than the values at the start of the search were."""
    t, values, unit = brackets.t, brackets.values, allowed[:, brackets.row]
    rises = size_of((values[:, 1:5:3] - values[:, 2:4]) / unit[:, None])
    slope = np.fmax.reduce(rises / np.abs(t[1:5:3] - t[2:4]))
    is_steep = slope * brackets.first_width > _SURE * size_of(brackets.first_size / unit)
    return brackets.is_closed & is_steep


def _between_roots(
    outer: Mesh, parts: Panels, t: Floats, values: Values, allowed: Floats
) -> Totals:
    """The integrals over these parts, in an angle that makes a square root at an end smooth."""
    width, count = parts.upper - parts.lower, len(parts)

    def warped(part: Indices, angle: Floats) -> Values:
        t = parts.lower[part] + width[part] * np.sin(angle) ** 2
        return outer.f(parts.row[part], t) * (width[part] * np.sin(2 * angle) * normal_density(t))

    mesh = _ThriftyMesh(warped, parts.row, outer.n_lines, is_outer=True)
    whole = Panels(np.arange(count), 0 * width, np.full(count, np.pi / 2), 0 * parts.values)
    mesh.replace(None, [whole.at_degree(16)])
    angle = np.arcsin(np.sqrt(((t - parts.lower[:, None]) / width[:, None]).clip(0, 1)))
    mesh.finish(angle, values * (width[:, None] * np.sin(2 * angle) * normal_density(t)), allowed)
    return mesh.totals


class _ThriftyMesh(Mesh):
    least_degree, most_degree, safety, most_held = 4, 32, 1.5, np.inf

    def __init__(self, f: Function, line_of: Indices, n_lines: int, is_outer: bool) -> None:
        super().__init__(f, line_of, n_lines)
        self._is_outer = is_outer

    def points_in_a_gap(self, gaps: int) -> int:
        return 1 if gaps > 16 else 3 if gaps > 4 or self._is_outer else 7

    def break_tolerance(self, allowed: Floats) -> Floats:
        return allowed

    def finish(self, t: Floats, values: Values, allowed: Floats) -> None:
        """Refine until the panels are good enough, and account for these values of a scan."""
        most = _NODES_A_LINE * self.n_lines + _SPARE_NODES
        for _ in range(_MOST_ROUNDS):
            if self.table.degree.sum() > most:
                return
            if not self.refine(allowed):
                if not len((missed := self._missed(t, values, allowed)).t):
                    return
                self.cut_at(missed, self.least_degree)

    def _missed(self, t: Floats, values: Values, allowed: Floats) -> CutPoints:
        """The nodes of the scan that show more than their panel does, as on a narrow bump."""
        table, at = self.table, t[self.table.row]
        is_inside = (table.lower[:, None] < at) & (at < table.upper[:, None])
        column, node = np.nonzero(is_inside & (table.degree > 1)[:, None])
        at, seen = at[column, node], values[:, table.row[column], node]
        mass = self.mass(t[:, :-2], t[:, 2:])[table.row[column], node - 1] / 2
        stake = np.abs(seen - self.model(column, at)) * mass
        is_missed = (stake > allowed[:, table.line[column]] + table.error[:, column]).any(axis=0)
        return CutPoints(column[is_missed], at[is_missed], seen[:, is_missed])

    def model(self, column: Indices, t: Floats) -> Values:
        """What the panels in these columns take the function for, at one t each."""
        table = self.table
        share = (t - table.lower[column]) / (table.upper - table.lower)[column]
        found = self.panels_at(column, 1).values.mean(axis=2)
        for degree in np.unique(table.held[table.held > 1]).tolist():
            k = np.flatnonzero(table.held[column] == degree)
            values = self.panels_at(column[k], degree).values
            found[:, k] = np.vecdot(to_values(share[k], degree), values)
        return found


class _NormalMesh(_ThriftyMesh):
    def mass(self, lower: Floats, upper: Floats) -> Floats:
        return normal_mass(lower, upper)

    def integrals(self, panels: Panels, values: Values) -> tuple[Values, Floats]:
        if panels.degree == 1:
            weights = normal_mass(panels.lower, panels.upper)[:, None] / 2
        else:
            share, to_weights = _gauss(panels.degree)
            width = (panels.upper - panels.lower)[:, None]
            weights = width * (normal_density(panels.lower[:, None] + width * share) @ to_weights)
        return (values * weights).sum(axis=2), np.abs((np.abs(values) * weights).sum(axis=2))

    def start(self, t: Floats, values: Values, allowed: Floats) -> Panels:
        """Cut the lines at the breaks that a scan shows, and lay the first panels.

        Returns the parts that it leaves out, since they end where an outer function has a root.
        """
        line, scaled = self.line_of, values / allowed[..., None]
        source, gap = _rough_gaps(t, scaled, normal_mass(t[:, 0], t[:, -1]))
        brackets = self.search(Brackets.at(line, t, values, source, gap, gap + 1), allowed)
        brackets = brackets[brackets.is_closed | _is_sure(brackets)]
        roots = np.empty(0)
        if self._is_outer and (is_root := _is_root(brackets, allowed)).any():
            closer = self.search(brackets[is_root], allowed / _SHARPER)
            self.breaks.pop()
            closer.surprise[:], closer.is_closed[:], roots = 0, True, closer.t[2:4]
            brackets = Brackets.joined([brackets[~is_root], closer])
        # A line that varies and has no break is too long for one panel.
        is_long, last = size_of(np.diff(scaled)).sum(axis=1) > 1, t.shape[1] - 1
        is_long[brackets.row[_is_sure(brackets)]] = False
        middles = CutPoints(line[is_long], t[is_long, last // 2], values[:, is_long, last // 2])
        whole = Panels(line, t[:, 0], t[:, -1], values[..., ::last])
        starts = CutPoints(line, whole.lower, values[..., 0])
        parts, _, is_gap = cut(whole, starts, middles, *around(whole, brackets))

        # The scan and the ends of a part tell whether it is level.
        at, ends = t[parts.row], parts.values / allowed[:, parts.row, None]
        is_inside = (parts.lower[:, None] < at) & (at < parts.upper[:, None])
        change = size_of(scaled[:, parts.row] - ends[..., :1]) * is_inside
        change = np.maximum(change.max(axis=1), size_of(ends[..., 1] - ends[..., 0]))
        is_level = is_gap | (change * normal_mass(parts.lower, parts.upper) <= 1)
        is_rooted = ~is_level & (np.isin(parts.lower, roots) | np.isin(parts.upper, roots))
        smooth = parts[~is_level & ~is_rooted].at_degree(self.least_degree)
        self.replace(None, [parts[is_level], smooth])
        return parts[is_rooted]

    def checked(self, rng: np.random.Generator) -> Totals:
        """The sums, with what one random point in each panel shows that its model misses."""
        table = self.table
        width = table.upper - table.lower
        t = table.lower + width * rng.random(len(width))
        model = self.model(np.arange(len(t)), t)
        missed = (self.f(table.row, t) - model) * width * normal_density(t) if len(t) else 0 * model
        value, error = table.value + missed, table.error + np.abs(missed)
        return Totals(*map(self.sums, (value, np.maximum(table.magnitude, np.abs(value)), error)))


@cache
def _gauss(degree: int) -> tuple[Floats, Floats]:
    """Gauss nodes in [0, 1], and the matrix from a density there to the weights of a panel."""
    nodes, weights = legendre.leggauss(_GAUSS_NODES + degree // 2)
    return (nodes + 1) / 2, weights[:, None] / 2 * to_values((nodes + 1) / 2, degree)

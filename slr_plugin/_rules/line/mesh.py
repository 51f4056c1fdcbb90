"""The adaptive rule on many lines at once: panels, their sums, and one round of refinement.

A round doubles the degree of the panels that are smooth or rough throughout, and cuts the others
at their breaks. All the new nodes go to the function in one call.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ..._arrays import EPS, Floats, Indices, Values
from ..._evaluation.evaluator import OutOfEvaluations
from .breaks import FEW_FLOATS, Brackets, Function, locate, lone_spots
from .cutting import CutPoints, around, cut
from .panels import Columns, Flags, Panels, by_line, misfit_of, weights

# The errors of many panels do not conspire, and each has a margin. So they count with this share
# of their root sum of squares, which is four standard deviations of noise and seven of jumps.
_MANY = 0.7
# A pole hides more between the nodes than a jump does, until it is cut out.
_POLE = 2.5
# A cut that leaves a part with this share of its panel has done next to nothing.
_NEARLY_ALL = 0.9999
# About the values that the search for breaks and the new panels take: once, and for each break.
_SEARCH, _EACH_BREAK = 200, 80
# The most numbers in one call.
_MOST_NEW = 2**18


@dataclass
class PanelTable(Columns):
    """A column for each panel. The last four arrays have a row for each output."""

    line: Indices
    row: Indices
    lower: Floats
    upper: Floats
    # Of the rule, and of the values that were kept.
    degree: Indices
    held: Indices
    value: Values
    magnitude: Floats
    error: Floats
    # Whether the series has stopped falling.
    is_rough: Flags


class Totals(NamedTuple):
    """Of shape (outputs, lines)."""

    value: Values
    magnitude: Floats
    error: Floats


class Mesh:
    """Integrals over plain length. A line may be made of several rows, each a function of t."""

    # The degree that a panel starts with after a cut, and that beyond which it is halved.
    least_degree, most_degree = 16, 128
    # An error is this many times the misfit, which is five times the worst case for a jump.
    safety = 6.0
    # Once so many numbers are held, the panels that can only be halved keep only their ends.
    most_held: float = 2**20
    table: PanelTable

    def __init__(self, f: Function, line_of: Indices, n_lines: int) -> None:
        self.f, self.line_of, self.n_lines = f, line_of, n_lines
        # For each output, the values that the panels hold, end to end in the order of the table.
        self._values: Values = np.empty((0, 0))
        self.breaks: list[Brackets] = []
        # The lines on which a search has found a break, and those on which it found a peak.
        self.has_break, self.has_peak = np.zeros((2, n_lines), bool)

    def mass(self, lower: Floats, upper: Floats) -> Floats:
        return upper - lower

    def integrals(self, panels: Panels, values: Values) -> tuple[Values, Floats]:
        """Of these values at the nodes of the panels, and of their sizes."""
        width, means = panels.upper - panels.lower, weights(panels.degree)
        return (values @ means) * width, (np.abs(values) @ means) * width

    def extent(self, row: Indices, lower: Floats, upper: Floats) -> tuple[Floats, Floats]:
        """The masses of some intervals, and how many floats wide they are."""
        return self.mass(lower, upper), (upper - lower) / (EPS * (1 + np.abs(lower)))

    def points_in_a_gap(self, gaps: int) -> int:
        """For each round of the search for breaks. A few gaps take many, to save rounds."""
        return 15 if gaps <= 16 else 7

    def break_tolerance(self, allowed: Floats) -> Floats:
        """The same for all usual tolerances, so that a tighter one cuts at the same places."""
        return np.clip(allowed / 10, *np.multiply.outer([EPS, 1e-12], self.totals.magnitude))

    def sums(self, numbers: Values, combine: np.ufunc = np.add) -> Values:
        """For each line, of numbers with a column for each panel."""
        return by_line(combine, numbers, self.table.line, self.n_lines)

    @cached_property
    def totals(self) -> Totals:
        table = self.table
        may_hold_pole = table.is_rough & (table.degree < self.most_degree)
        largest = self.sums(np.where(may_hold_pole, _POLE * table.error, table.error), np.maximum)
        squares = self.sums((table.error / largest[:, table.line]) ** 2)
        error = largest * np.fmax(1, _MANY * np.sqrt(squares))
        return Totals(self.sums(table.value), self.sums(table.magnitude), error)

    def allowance(self, target: Floats) -> Floats:
        """The error that a panel may keep, if its line is to meet the target."""
        count = np.bincount(self.table.line, minlength=self.n_lines)
        return np.where(self.totals.error > target, target / np.sqrt(count), np.inf)

    def panels_at(self, columns: Indices, degree: int) -> Panels:
        """Those in these columns of the table, with their values at the nodes of this degree."""
        table, held = self.table, self.table.held[columns, None]
        first = (table.held + 1).cumsum()[columns, None] - held - 1
        values = self._values.take(first + held // degree * np.arange(degree + 1), axis=1)
        return Panels(table.row[columns], table.lower[columns], table.upper[columns], values)

    def panels(self, is_chosen: Flags) -> Iterator[tuple[Indices, Panels]]:
        """The chosen ones with all their values, by degree, and their columns in the table."""
        for degree in np.unique(self.table.held[is_chosen]).tolist():
            columns = np.flatnonzero(is_chosen & (self.table.held == degree))
            yield columns, self.panels_at(columns, degree)

    @property
    def ends(self) -> Panels:
        return self.panels_at(np.arange(len(self.table.row)), 1)

    def replace(self, is_old: Flags | None, drafts: Sequence[Panels]) -> None:
        """Call the function where the drafts have NaN, and put them in place of the old panels."""
        self.add(self._filled([each for each in drafts if len(each)]), is_old)

    def add(self, parts: Sequence[Panels], is_old: Flags | None = None) -> None:
        tables, values = [], []
        if is_old is not None:
            tables.append(self.table[~is_old])
            values.append(self._values.compress((~is_old).repeat(self.table.held + 1), axis=1))
        for each in parts:
            is_spare = each.degree == self.most_degree and self._values.size > self.most_held
            held = 1 if is_spare else each.degree
            tables.append(self._summed(each, held))
            values.append(each.values[..., :: each.degree // held].reshape(len(each.values), -1))
        self.table = PanelTable.joined(tables)
        self._values = values[0] if len(values) == 1 else np.hstack(values)
        vars(self).pop("totals", None)

    def _filled(self, drafts: list[Panels]) -> list[Panels]:
        pairs = [(each, np.isnan(each.values[0])) for each in drafts]
        if not any(wanted.any() for _, wanted in pairs):
            return drafts
        row = np.concatenate([each.row.repeat(wanted.sum(axis=1)) for each, wanted in pairs])
        t = np.concatenate([each.t[wanted] for each, wanted in pairs])
        size = max(_MOST_NEW // len(drafts[0].values), 8 * self.most_degree)
        batches = (slice(start, start + size) for start in range(0, len(t), size))
        found, done = np.hstack([self.f(row[k], t[k]) for k in batches]), []
        for each, wanted in pairs:
            values = each.values.astype(np.result_type(each.values, found), copy=False)
            values[:, wanted], found = np.split(found, [wanted.sum()], axis=1)
            done.append(replace(each, values=values))
        return done

    def _summed(self, panels: Panels, held: int) -> PanelTable:
        values, mass = panels.values, self.mass(panels.lower, panels.upper)
        value, magnitude = self.integrals(panels, values)
        if np.isnan(magnitude).any():
            values = np.where(np.isnan(values), 0, values)
            value, magnitude = self.integrals(panels, values)
        if panels.degree == 1:  # a gap that holds a break, or a level stretch
            error = np.abs(values[..., 1] - values[..., 0]) * mass
            is_rough = np.zeros(error.shape, bool)
        else:
            misfit, is_rough = misfit_of(values, magnitude / mass)
            error = self.safety * misfit * mass
        place = self.line_of[panels.row], panels.row, panels.lower, panels.upper
        degrees = np.full(len(panels), panels.degree), np.full(len(panels), held)
        return PanelTable(*place, *degrees, value, magnitude, error, is_rough)

    def refine(self, allowed: Floats, room: float = np.inf, urgency: Floats | None = None) -> bool:
        """One round on the panels whose error is above what is `allowed` on their line.

        The worst come first, as far as `room` new values go, unless an `urgency` above one picks
        others. Returns whether there were any.
        """
        table = self.table
        unit = allowed[:, table.line]
        if urgency is None:
            urgency = np.fmax.reduce(table.error / unit, initial=0)
        is_chosen = (urgency > 1) & (table.degree > 1)
        if len(k := np.flatnonzero(is_chosen)):
            is_chosen[k] = self.extent(table.row[k], table.lower[k], table.upper[k])[1] > FEW_FLOATS
        if not is_chosen.any():
            return False
        spare = room - self._keep_to_budget(is_chosen, urgency, room)
        is_suspect = (table.is_rough & (table.error > unit)).any(axis=0) & (table.held >= 8)
        is_whole, suspects = is_chosen.copy(), []
        for columns, panels in self.panels(is_chosen & is_suspect):
            found = lone_spots(panels, unit[:, columns])
            if len(found.row) and _SEARCH + _EACH_BREAK * len(found.row) < spare:
                suspects.append(replace(found, source=columns[found.source]))
                is_whole[suspects[-1].source] = False
        is_full = is_chosen & (table.degree == self.most_degree)
        drafts = [each.at_degree(2 * each.degree) for _, each in self.panels(is_whole & ~is_full)]
        if suspects or is_full.any():
            k, ends = np.flatnonzero(is_full), self.ends
            points = [CutPoints(k, (table.lower[k] + table.upper[k]) / 2)]
            if suspects:
                points += around(ends, self.search(Brackets.joined(suspects), allowed))
            parts, parent, is_gap = cut(ends, *points)
            # No part is sampled more thinly than before, or it could lose a narrow feature. If a
            # panel was only halved, or lost only a sliver, it is sampled twice as closely.
            share = (parts.upper - parts.lower) / (table.upper - table.lower)[parent]
            wanted = share * table.degree[parent] * (1 + (is_whole[parent] | (share > _NEARLY_ALL)))
            degree = 2 ** np.ceil(np.log2(wanted.clip(self.least_degree, self.most_degree)))
            degree = np.where(is_gap, 1, degree).astype(int)
            drafts += [parts[degree == n].at_degree(n) for n in np.unique(degree).tolist()]
        self.replace(is_chosen, drafts)
        return True

    def _keep_to_budget(self, is_chosen: Flags, urgency: Floats, room: float) -> int:
        """Drop the least urgent that do not fit. Returns the new values that the others take."""
        degree = self.table.degree
        cost = is_chosen * degree * (1 + (degree == self.most_degree))
        most = min(room, max(_MOST_NEW // len(self.table.value), 4 * self.most_degree))
        if cost.sum() > most:
            order = np.argsort(-urgency, kind="stable")
            is_chosen[order[cost[order].cumsum() > most]] = False
            if not is_chosen.any():
                raise OutOfEvaluations
        return int(cost[is_chosen].sum())

    def search(self, brackets: Brackets, allowed: Floats) -> Brackets:
        """Narrow the brackets, and take note of those that hold a break."""
        line, tolerance = self.line_of[brackets.row], self.break_tolerance(allowed)
        tolerance = np.where(tolerance > 0, tolerance, np.inf)[:, line]
        brackets = locate(self.f, brackets, tolerance, self.extent, self.points_in_a_gap)
        line, is_break = self.line_of[brackets.row], brackets.is_closed | brackets.is_pole
        self.has_break[line[is_break]], self.has_peak[line[~is_break]] = True, True
        self.breaks.append(brackets[is_break])
        return brackets

    def cut_at(self, points: CutPoints, degree: int) -> None:
        """Cut the panels in the columns of the table that own these points."""
        is_old = np.isin(np.arange(len(self.table.row)), points.owner)
        self.replace(is_old, [cut(self.ends, points)[0].at_degree(degree)])

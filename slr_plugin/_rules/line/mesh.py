"""The adaptive rule on many lines at once: panels, their sums, and one round of refinement.

A round doubles the degree of the panels that are smooth or rough throughout, and cuts the others
at their breaks. All the new nodes go to the function in one call.
"""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ..._arrays import EPS, TINY, Floats, Values
from ..._evaluation.evaluator import OutOfEvaluations
from .breaks import FEW_FLOATS, Brackets, Function, locate
from .panels import Flags, Indices, Panels, misfit_of, nodes, weights
from .suspects import lone_spots

# The errors of many panels do not conspire, and each has a margin. So they count with this share
# of their root sum of squares, which is four standard deviations of noise and seven of jumps.
_MANY = 0.7
# A pole hides more between the nodes than a jump does. By this degree it would have been cut out.
_POLE, _SIFTED = 2.5, 128
# Panels grow by this factor on the way out from a singular point.
_GRADING = 4.0
# About the most values that the search for a break and its new panels take.
_SEARCH = 1024
# The most numbers in one round, and in the panels of the highest degree that keep all their values.
_MOST_NEW, _MOST_HELD = 2**18, 2**20

# The panels that some points lie in, their t, and the values there.
Points = tuple[Indices, Floats, Values]


@dataclass(frozen=True)
class Summed:
    """Panels with their integrals, of shape (outputs, panels)."""

    panels: Panels
    value: Values
    magnitude: Floats
    error: Floats
    # Whether the series has stopped falling.
    is_rough: Flags
    # Of the rule, which is more than that of the values if only a few of them were kept.
    degree: int

    def __getitem__(self, chosen: np.ndarray) -> "Summed":
        sums = self.value[:, chosen], self.magnitude[:, chosen], self.error[:, chosen]
        return Summed(self.panels[chosen], *sums, self.is_rough[:, chosen], self.degree)

    def __add__(self, other: "Summed") -> "Summed":
        names = "value", "magnitude", "error", "is_rough"
        arrays = [np.hstack([getattr(self, name), getattr(other, name)]) for name in names]
        return Summed(Panels.joined([self.panels, other.panels]), *arrays, self.degree)  # type: ignore[call-arg]


@dataclass(frozen=True)
class Totals:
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

    def __init__(self, f: Function, line_of: Indices, n_lines: int) -> None:
        self.f, self.line_of, self.n_lines = f, line_of, n_lines
        self.groups: list[Summed] = []
        self.breaks: list[Brackets] = []
        # The lines on which a search has found a break, and those on which it found a peak.
        self.has_break, self.has_peak = np.zeros((2, n_lines), bool)

    def mass(self, lower: Floats, upper: Floats) -> Floats:
        return upper - lower

    def integrals(self, panels: Panels, values: Values, sizes: Floats) -> tuple[Values, Floats]:
        """Of these values at the nodes of the panels, and of their sizes."""
        width = panels.upper - panels.lower
        return (values @ weights(panels.degree)) * width, (sizes @ weights(panels.degree)) * width

    def rounding(self, row: Indices, t: Floats) -> Floats:
        """The least change in t that the function is sure to notice."""
        return EPS * (1 + np.abs(t))

    def points_in_a_gap(self, gaps: int) -> int:
        """For each round of the search for breaks. A few gaps take many, to save rounds."""
        return 15 if gaps <= 16 else 7

    def break_tolerance(self, allowed: Floats) -> Floats:
        """The same for all usual tolerances, so that a tighter one cuts at the same places."""
        return np.clip(allowed / 10, *np.multiply.outer([EPS, 1e-12], self.totals.magnitude))

    @cached_property
    def totals(self) -> Totals:
        line, count = self._line, self.n_lines
        value, magnitude, error = map(self.of_groups, ("value", "magnitude", "error"))
        is_rough = _joined([each.is_rough & (each.degree < _SIFTED) for each in self.groups])
        largest = by_line(np.maximum, np.where(is_rough, _POLE * error, error), line, count)
        squares = by_line(np.add, (error / (largest[:, line] + TINY)) ** 2, line, count)
        sums = by_line(np.add, value, line, count), by_line(np.add, magnitude, line, count)
        return Totals(*sums, largest * np.fmax(1, _MANY * np.sqrt(squares)))

    @property
    def _line(self) -> Indices:
        return self.line_of[self.of_panels("row")]

    def of_groups(self, name: str) -> Values:
        return _joined([getattr(group, name) for group in self.groups])

    def of_panels(self, name: str) -> np.ndarray:
        return _joined([getattr(group.panels, name) for group in self.groups])

    @property
    def n_nodes(self) -> Floats:
        """On each line."""
        degrees = np.concatenate([np.full(len(each.panels), each.degree) for each in self.groups])
        return np.bincount(self._line, degrees, self.n_lines)

    def keep_lines(self, is_kept: Flags) -> None:
        """Forget the panels of the other lines."""
        if not is_kept[self._line].all():
            self.add([], [each[is_kept[self.line_of[each.panels.row]]] for each in self.groups])

    def allowance(self, target: Floats) -> Floats:
        """The error that a panel may keep, if its line is to meet the target."""
        count = np.bincount(self._line, minlength=self.n_lines)
        return np.where(self.totals.error > target, target / np.sqrt(count), np.inf)

    def add(self, parts: Iterable[Panels], kept: Sequence[Summed] | None = None) -> None:
        """Take in panels that have their values, beside the present ones or those `kept`."""
        groups = [*(self.groups if kept is None else kept), *map(self._summed, parts)]
        merged: dict[tuple[int, int], Summed] = {}
        for group in groups:
            if group.panels.degree == self.most_degree and group.panels.values.size > _MOST_HELD:
                values = group.panels.values[..., :: self.most_degree // 2].copy()
                group = replace(group, panels=replace(group.panels, values=values))
            key = group.degree, group.panels.degree
            if len(group.panels):
                merged[key] = merged[key] + group if key in merged else group
        self.groups = list(merged.values())
        self.__dict__.pop("totals", None)

    def _summed(self, panels: Panels) -> Summed:
        values, mass = panels.values, self.mass(panels.lower, panels.upper)
        value, magnitude = self.integrals(panels, values, np.abs(values))
        if np.isnan(magnitude).any():
            values = np.where(np.isnan(values), 0, values)
            value, magnitude = self.integrals(panels, values, np.abs(values))
        if panels.degree == 1:  # a gap that holds a break, or a level stretch
            error = np.abs(values[..., 1] - values[..., 0]) * mass / 2
            is_rough = np.zeros(error.shape, bool)
        else:
            misfit, is_rough = misfit_of(values, np.abs(magnitude) / mass)
            error = self.safety * misfit * mass
        return Summed(panels, value, np.abs(magnitude), error, is_rough, panels.degree)

    def refine(self, allowed: Floats, room: float = np.inf) -> bool:
        """One round on the panels whose error is above what is `allowed` on their line.

        The worst come first, as far as `room` new values go. Returns whether there were any.
        """
        urgency = []
        for group in self.groups:
            panels = group.panels
            excess = np.fmax.reduce(group.error / allowed[:, self.line_of[panels.row]], initial=0)
            excess[(excess <= 1) | (group.degree == 1)] = 0
            if excess.any():
                excess[self._extent(panels.row, panels.lower, panels.upper)[1] < FEW_FLOATS] = 0
            urgency.append(excess)
        return self.work_on(urgency, allowed, room)

    def refine_all(self, room: float) -> bool:
        """One round on all the panels, the coarsest first."""
        urgency = [np.full(len(g.panels), (g.degree > 1) / g.degree) for g in self.groups]
        return self.work_on(urgency, np.full(self.totals.error.shape, np.inf), room)

    def work_on(self, urgency: list[Floats], allowed: Floats, room: float) -> bool:
        """One round on the panels of each group whose urgency is above zero."""
        if not any(each.any() for each in urgency):
            return False
        drafts, kept = [], []
        broken: list[tuple[Panels, Brackets]] = []
        for group, is_chosen in zip(self.groups, self._affordable(urgency, room), strict=True):
            kept.append(group[~is_chosen])
            if not is_chosen.any():
                continue
            group = group[is_chosen]
            brackets = self._suspects(group, allowed if room > _SEARCH else allowed + np.inf)
            is_whole = np.ones(len(group.panels), bool)
            is_whole[brackets.source] = False
            if len(brackets.source):
                broken.append((group.panels, brackets))
            if is_whole.any():
                panels = group.panels[is_whole]
                is_highest = group.degree == self.most_degree
                drafts.append(
                    _halves(panels).at_degree(group.degree)
                    if is_highest
                    else panels.at_degree(2 * group.degree)
                )
        if broken:
            drafts += self._cut(broken, allowed)
        self.add(self.filled(drafts), kept)
        return True

    def _affordable(self, urgency: list[Floats], room: float) -> list[Flags]:
        degrees = [group.degree * (1 + (group.degree == self.most_degree)) for group in self.groups]
        counts, flat = [len(each) for each in urgency], np.concatenate(urgency)
        cost, is_chosen = np.repeat(degrees, counts), flat > 0
        most = min(room, max(_MOST_NEW // len(self.groups[0].value), 4 * self.most_degree))
        if cost @ is_chosen > most:
            order = np.argsort(-flat, kind="stable")
            is_chosen[order[cost[order].cumsum() > most]] = False
            if not is_chosen.any():
                raise OutOfEvaluations
        return np.split(is_chosen, np.cumsum(counts[:-1]))

    def _suspects(self, group: Summed, allowed: Floats) -> Brackets:
        """The gaps that hold lone breaks of the outputs that need work."""
        panels = group.panels
        unit = allowed[:, self.line_of[panels.row]] + TINY
        is_rough = (group.is_rough & (group.error > unit)).any(axis=0) & (panels.degree >= 8)
        source = node = np.flatnonzero(is_rough)
        values = np.where(np.isnan(panels.values), 0, panels.values)
        if len(source):
            spots, node = lone_spots(values[:, source] / unit[:, source, None])
            source = source[spots]
        beside = np.maximum(node - 1, 0), np.minimum(node + 1, panels.degree)
        return Brackets.at(panels.row, panels.t, values, source, *beside)

    def _extent(self, row: Indices, lower: Floats, upper: Floats) -> tuple[Floats, Floats]:
        return self.mass(lower, upper), (upper - lower) / self.rounding(row, lower)

    def _cut(self, broken: list[tuple[Panels, Brackets]], allowed: Floats) -> list[Panels]:
        """Search the brackets of all groups together, and cut their panels at what is found."""
        ends, degrees = [], []
        for panels, brackets in broken:
            chosen, source = np.unique(brackets.source, return_inverse=True)
            brackets.source, panels = source + sum(map(len, ends)), panels[chosen]
            ends.append(replace(panels, values=panels.values[..., :: panels.degree]))
            degrees.append(np.full(len(panels), panels.degree))
        parents, brackets = Panels.joined(ends), Brackets.joined([each for _, each in broken])
        brackets = self.search(brackets, allowed)
        parts, parent, is_gap = self.between(parents, brackets)
        # No part is sampled more thinly than before, or it could lose a narrow feature.
        share = (parts.upper - parts.lower) / (parents.upper - parents.lower)[parent]
        wanted = np.maximum(share * np.concatenate(degrees)[parent], self.least_degree)
        degree = np.where(is_gap, 1, 2 ** np.ceil(np.log2(wanted))).astype(int)
        return [parts[degree == n].at_degree(n) for n in np.unique(degree).tolist()]

    def search(self, brackets: Brackets, allowed: Floats) -> Brackets:
        """Narrow the brackets, and take note of those that hold a break."""
        brackets = self.locate(brackets, self.break_tolerance(allowed), allowed)
        row, is_break = brackets.row, brackets.is_closed | brackets.is_pole
        self.has_break[self.line_of[row[is_break]]] = True
        self.has_peak[self.line_of[row[~is_break]]] = True
        self.breaks.append(brackets[is_break])
        return brackets

    def locate(self, brackets: Brackets, tolerance: Floats, allowed: Floats) -> Brackets:
        line = self.line_of[brackets.row]
        tolerance = np.where(tolerance > 0, tolerance, np.inf)[:, line]
        slack = np.fmin.reduce(allowed[:, line] / tolerance, initial=np.inf) / self.safety
        return locate(self.f, brackets, tolerance, self._extent, self.points_in_a_gap, slack)

    def between(
        self, parents: Panels, brackets: Brackets, more: Points | None = None
    ) -> tuple[Panels, Indices, Flags]:
        """Cut panels at their brackets: the parts, the parent of each, and which are closed gaps.

        Beside a singular point the parts grow geometrically, which its nodes could not follow.
        """
        source, count = brackets.source, len(parents)
        steps = _GRADING ** np.arange(28)
        graded = brackets.centre[:, None] + brackets.reach[:, None] * np.hstack([-steps, steps])
        graded = np.hstack([graded, np.where(brackets.is_closed, np.nan, brackets.centre)[:, None]])
        lower, upper = parents.lower[source, None], parents.upper[source, None]
        clear = np.abs(graded - brackets.centre[:, None]) / 2
        is_graded = (graded - clear > lower) & (graded + clear < upper)
        is_graded &= brackets.is_singular[:, None]
        is_kept = brackets.is_closed | (brackets.is_singular & ~is_graded.any(axis=1))
        owner = np.concatenate([source[is_kept].repeat(2), source[is_graded.nonzero()[0]]])
        t = np.concatenate([brackets.t[2:4, is_kept].T.ravel(), graded[is_graded]])
        values = np.full((len(parents.values), len(t)), np.nan, brackets.values.dtype)
        known = 2 * is_kept.sum()
        values[:, :known] = brackets.values[:, 2:4, is_kept].mT.reshape(len(values), -1)
        opens = np.zeros(2 * count + len(t), int)
        opens[2 * count :][:known] = np.outer(brackets.is_closed[is_kept], [1, -1]).ravel()
        if more is not None:
            owner, t, values = (
                np.hstack(each) for each in zip((owner, t, values), more, strict=True)
            )
            opens = np.append(opens, np.zeros(len(more[0]), int))
        parts, parent, order, first = _parts(parents, owner, t, values)
        return parts, parent, opens[order].cumsum()[first] > 0

    def cut_at(self, chosen: Sequence[Indices], t: Sequence[Floats], degree: int) -> None:
        """For each group, cut the chosen panels at these points. A panel may be chosen often."""
        drafts, kept = [], []
        for group, source, points in zip(self.groups, chosen, t, strict=True):
            cut, owner = np.unique(source, return_inverse=True)
            kept.append(group[np.setdiff1d(np.arange(len(group.panels)), cut)])
            if len(cut):
                unknown = np.full((len(group.value), len(points)), np.nan)
                parts = _parts(group.panels[cut], owner, points, unknown)[0]
                drafts.append(parts.at_degree(degree))
        self.add(self.filled(drafts), kept)

    def lay_again(self, row: int, start: float, end: float) -> None:
        """End a row at `end`, and sample its panels that reach past `start` afresh."""
        drafts, kept = [], []
        for group in self.groups:
            is_stale = (group.panels.row == row) & (group.panels.upper > start)
            kept.append(group[~is_stale])
            panels = group.panels[is_stale & (group.panels.lower < end)].at_degree(group.degree)
            panels.values[:] = np.nan
            drafts.append(replace(panels, upper=np.minimum(panels.upper, end)))
        self.add(self.filled(drafts), kept)

    def filled(self, drafts: Sequence[Panels]) -> list[Panels]:
        """Call the function, once, for all the values that are missing."""
        drafts = [each for each in drafts if len(each)]
        missing = [np.isnan(each.values[0]) for each in drafts]
        counts = [each.sum(axis=1) for each in missing]
        if not any(each.any() for each in counts):
            return drafts
        row = np.concatenate([p.row.repeat(n) for p, n in zip(drafts, counts, strict=True)])
        found = self.f(row, np.concatenate([p.t[m] for p, m in zip(drafts, missing, strict=True)]))
        done, start = [], 0
        for panels, wanted, count in zip(drafts, missing, counts, strict=True):
            values = panels.values.astype(np.result_type(panels.values, found), copy=False)
            values[:, wanted] = found[:, start : start + count.sum()]
            done.append(replace(panels, values=values))
            start += count.sum()
        return done


def by_line(combine: np.ufunc, numbers: Values, line: Indices, count: int) -> Values:
    """The sum or the maximum, for each output and line, of numbers that belong to lines."""
    if count == 1:
        return combine.reduce(numbers, axis=1, keepdims=True, initial=0)
    found = np.zeros((len(numbers), count), numbers.dtype)
    combine.at(
        found.ravel(), (line + count * np.arange(len(numbers))[:, None]).ravel(), numbers.ravel()
    )
    return found


def _joined(arrays: list[np.ndarray]) -> np.ndarray:
    return arrays[0] if len(arrays) == 1 else np.concatenate(arrays, axis=-1)


def _halves(panels: Panels) -> Panels:
    middle = panels.lower + (panels.upper - panels.lower) * nodes(2)[1]
    at_middle = panels.values[..., panels.degree // 2]
    return _parts(panels, np.arange(len(panels)), middle, at_middle)[0]


def _parts(
    parents: Panels, owner: Indices, t: Floats, values: Values
) -> tuple[Panels, Indices, Indices, Indices]:
    """Panels of degree one, between the ends of the parents and these points within them.

    Also returns the parent of each, the order of all those points, and where in it each begins.
    """
    each = np.arange(len(parents))
    owner, t = (
        np.concatenate([each, each, owner]),
        np.concatenate([parents.lower, parents.upper, t]),
    )
    values = np.hstack([parents.values[..., 0], parents.values[..., -1], values])
    order = np.lexsort((t, owner))
    owner, t, values = owner[order], t[order], values[:, order]
    first = np.flatnonzero((owner[1:] == owner[:-1]) & (t[1:] > t[:-1]))
    ends = np.stack([values[:, first], values[:, first + 1]], axis=2)
    return (
        Panels(parents.row[owner[first]], t[first], t[first + 1], ends),
        owner[first],
        order,
        first,
    )

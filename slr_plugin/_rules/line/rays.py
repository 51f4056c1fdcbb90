"""Smooth pieces of measures in one variable, each seen as two rays from its centre.

A ray has one end to worry about, and its variable s is the distance in the t of the piece's chart.
Rays 2k and 2k + 1 go left and right on piece k. A line is one integral, made of some pieces.

y = arcsinh(s/spread) is the variable of a double-exponential rule, in which even a power tail or a
singular end dies within a few units. The first panels are equally long in y. Nothing here depends
on g.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..._arrays import EPS, HUGE, Floats, Indices
from ..._measures.univariate.lines import Pieces
from ..._measures.univariate.piece import Piece
from .panels import nodes_between, weights

# Enough for 1e-9 with most smooth g, so that the first panels are all that they take.
FIRST_DEGREE = 32
# This keeps nodes off the exact centre, where sin(x)/x and its like are NaN.
_OFFSET = 1.1e-7
# g is called at first wherever it could count by growing exp(32) times, and then only on evidence.
_PLAUSIBLE = 70.0
# The y at which the density is asked how far it reaches.
_GRID = np.arange(19) / 4
# Without a density, the y up to which a ray is scanned: towards infinity, and towards an end.
_OPEN_REACH, _END_REACH = 2.9, 3.7
# Panels on a ray. The whole line has twice the room of a half-line for a peak to hide in.
_PANELS, _PANELS_ON_LINE = 4, 6


@dataclass(frozen=True)
class RayNodes:
    """A row of nodes on each of some rays. If the pieces are alike, the two rows of `s` and of
    `log_weight` stand for all."""

    ray: Indices
    s: Floats
    x: Floats
    # Of the mass per unit of s, less the line's `log_unit`.
    log_weight: Floats


class Rays:
    """Arrays with one entry for each ray, or for each line."""

    def __init__(
        self, groups: Sequence[Piece | Pieces], elements: Indices, degree: int = FIRST_DEGREE
    ) -> None:
        """`elements` are those that the pieces belong to, in ascending order. Each is a line."""
        self.groups, self.n_lines, self.degree = groups, len(elements), degree
        counts = [len(group.elements) for group in groups]
        self._group = np.arange(len(groups)).repeat(counts).repeat(2)
        self._starts = np.cumsum([0, *counts])
        table = np.empty((6, self._starts[-1], 2))
        for group, start, end in zip(groups, self._starts, self._starts[1:], strict=False):
            first, last, columns = group.last_t(-1), group.last_t(1), table[:, start:end]
            origin = np.minimum(np.maximum(group.centre + _OFFSET * group.spread, first), last)
            columns[0], columns[1], columns[2] = origin, group.spread, group.has_mass
            columns[3, :, :1], columns[3, :, 1:] = origin - first, last - origin
            columns[4], columns[5] = group.log_factor[:, None], (-1, 1)
        self.origin, self.spread, has_mass, limit, log_factor, self.side = table.reshape(6, -1)
        # `limit` is the s beyond which x no longer moves.
        self.has_mass, self.limit = has_mass > 0, np.maximum(limit, EPS)
        self.line = elements.searchsorted(np.concatenate([g.elements for g in groups])).repeat(2)
        self.log_unit = self._highest(log_factor)
        self._log_factor = log_factor - self.log_unit[self.line]

        ray = np.arange(len(self))
        are_alike = len(groups) == 1 and isinstance(groups[0], Pieces) and groups[0].are_alike
        own, copies = (ray[:2], len(ray) // 2) if are_alike else (ray, 1)
        reach, top = self._reach(own)
        is_whole_line = not self.has_mass.any() and (reach == _OPEN_REACH).all()
        count = _PANELS_ON_LINE if is_whole_line else _PANELS
        # The highest log weight of each piece and of each line, and the length of a panel in y.
        self.top, self.step = np.tile([top, reach / count], copies)
        self.highest = self._highest(self.top)
        edges = self.spread[own, None] * np.sinh(reach[:, None] * (np.arange(count + 1) / count))
        self.edges = np.minimum(edges, self.limit[own, None])
        self.first = self.panels(ray, self.edges)

    def __len__(self) -> int:
        return len(self.line)

    def _highest(self, of_rays: Floats) -> Floats:
        of_lines = np.full(self.n_lines, -HUGE)
        np.maximum.at(of_lines, self.line, of_rays)
        return of_lines

    def _reach(self, ray: Indices) -> tuple[Floats, Floats]:
        """The y up to which mass is plausible, and the highest log weight of each piece."""
        spread, has_mass = self.spread[ray], self.has_mass[ray]
        log_weight = self.nodes(ray, spread[:, None] * np.sinh(_GRID)).log_weight
        top = log_weight.reshape(-1, 2 * len(_GRID)).max(axis=1).repeat(2)
        reach = np.where(log_weight[:, 1] < log_weight[:, 0], _END_REACH, _OPEN_REACH)
        if has_mass.any():
            depth = np.log((top[:, None] - log_weight) / _PLAUSIBLE)
            each, last = np.arange(len(ray)), len(_GRID) - 2 - (depth[:, -2::-1] < 0).argmax(axis=1)
            inner, outer = depth[each, last], depth[each, last + 1]
            # The log of the drop is nearly linear in y. A density may also end at a stroke.
            share = np.where(np.isfinite(inner + outer) & (outer > 0), inner / (inner - outer), 1)
            reach = np.where(has_mass, (last + np.abs(share)) * _GRID[1], reach)
        return np.minimum(reach, np.arcsinh(self.limit[ray] / spread)), np.where(has_mass, top, 0)

    @cached_property
    def ordinary(self) -> Floats:
        """A few x in the bulk of a single line."""
        side, eighths = np.array([[0, 0, 1, 1, 1], [13, 5, 3, 7, 12]])
        return self.first.x[self.top.argmax() + side, eighths * self.degree // 8]

    @cached_property
    def log_mass(self) -> float:
        """Of a single line's density on the first panels, as a check on it."""
        density = np.exp(self.first.log_weight - self.highest).reshape(-1, self.degree + 1)
        mass = (density @ weights(self.degree)) @ np.diff(self.edges).ravel()
        return float(np.log(mass) + self.highest[0])

    def pieces_of(self, ray: Indices) -> Iterator[tuple[np.ndarray | slice, Piece | Pieces]]:
        """Which of these rays belong to each group, and their pieces."""
        if len(self.groups) == 1:
            yield slice(None), self.groups[0].take(ray >> 1)
            return
        owner = self._group[ray]
        for k in np.unique(owner).tolist():
            is_mine = owner == k
            yield is_mine, self.groups[k].take((ray[is_mine] >> 1) - self._starts[k])

    def t_of(self, ray: Indices, s: Floats) -> Floats:
        t = self.side[ray, None] * s
        t += self.origin[ray, None]
        return t

    def nodes(self, ray: Indices, s: Floats) -> RayNodes:
        if len(s) < len(ray):
            x, log_weight = self.groups[0].nodes(self.t_of(ray[:2], s).reshape(1, -1))
            x = np.broadcast_to(x, (len(ray) // 2, s.size)).reshape(len(ray), -1)
            return RayNodes(ray, s, x, log_weight.reshape(s.shape))
        t = self.t_of(ray, s)
        if len(self.groups) == 1:
            return RayNodes(ray, s, *self.groups[0].take(ray >> 1).nodes(t))
        x, log_weight = np.empty((2, *t.shape))
        for rows, pieces in self.pieces_of(ray):
            x[rows], log_weight[rows] = pieces.nodes(t[rows])
        log_weight += self._log_factor[ray, None]
        return RayNodes(ray, s, x, log_weight)

    def panels(self, ray: Indices, edges: Floats) -> RayNodes:
        """The nodes of the panels between the edges in each row."""
        s = nodes_between(edges[:, :-1], edges[:, 1:], self.degree)
        return self.nodes(ray, s.reshape(len(edges), -1))

    def rounding(self, ray: Indices, s: Floats) -> Floats:
        """The change in s that moves x by about one float."""
        t, found = self.t_of(ray, s[:, None]), EPS * s
        for rows, pieces in self.pieces_of(ray):
            found[rows] += pieces.chart.rounding(t[rows])[:, 0]
        return found

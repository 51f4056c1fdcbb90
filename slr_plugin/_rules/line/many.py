"""Trapezoidal rules on many lines at once. Each line leaves the batch when it is done.

All rows share one grid in y, whose step is halved again and again, so no node is wasted. Each row
uses only its own stretch of the grid.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace

import numpy as np

from ..._arrays import TINY, Floats, Values
from ..._measures.univariate.lines import Lines, Rows
from ..._survey.line_scan import OFFSET
from .locate import locate
from .many_scan import Sampler, Scan, nodes_at, scan, weigh
from .roughness import BRACKET, ORDER, SAFETY, high_pass

# No rule is believed with a wider step in y, or with fewer nodes. The probability between
# neighbouring nodes is then under 3%, and 1.4% for a normal distribution.
_FIRST_STEP, _FEWEST_NODES = 1 / 32, 128
# What needs a finer step needs some 4000 nodes, next to which the cost of a loop is small.
_FINEST_STEP = 1 / 1024
# Breaks are looked for at this step, which is finer than most smooth integrands need. One break
# suggests others, so the pieces of a line that was cut start with it.
_CUT_STEP = 1 / 128
_MOST_CUTS = 4
# A lone break has a tenth of its roughness at one node. Fast oscillation has a hundredth or less.
_ISOLATED = 0.1 / _MOST_CUTS
# The most terms that are held at once: half a MiB, and some ten times that in passing.
MOST_TERMS = 2**16


@dataclass(frozen=True)
class Sums:
    """Arrays of shape (outputs, elements), in units of exp(log_scale)."""

    value: Values
    magnitude: Floats
    cubature: Floats
    truncation: Floats
    log_scale: Floats


@dataclass
class ManyLines:
    sample: Sampler
    # Hears the sums of some elements, and says which of them need no more work.
    settle: Callable[[Rows, Sums], np.ndarray]
    # The lowest and the highest node so far.
    reach: tuple[float, float] = (np.inf, -np.inf)

    def integrate(self, lines: Lines, cuts: int = 0) -> None:
        """Refine until each element is settled or proves to be hard."""
        scans = [each for pieces in lines.pieces() for each in scan(pieces, self.sample)]
        for each in scans:
            x = _x_at(each, np.stack([each.first, each.last], axis=1))
            x = x[np.isfinite(each.truncation).all(axis=0)]
            self.reach = x.min(initial=self.reach[0]), x.max(initial=self.reach[1])
        hard = [s.pieces.elements[~np.isfinite(s.truncation).all(axis=0)] for s in scans]
        if scans:
            elements = np.setdiff1d(lines.elements, np.concatenate(hard))
            step = _CUT_STEP if cuts else _FIRST_STEP
            for broken, points in list(self._refine(scans, elements, step)):
                if cuts < _MOST_CUTS:
                    again = lines.take(lines.elements.searchsorted(broken)).cut_at(points[:, None])
                    self.integrate(again, cuts + 1)

    def _refine(
        self, scans: list[Scan], elements: Rows, step: float
    ) -> Iterator[tuple[Rows, Floats]]:
        """Yields the elements that are to be cut, and where."""
        while step >= _FINEST_STEP and (scans := _only(scans, elements)):
            nodes = np.zeros(len(elements))
            for each in scans:
                places = elements.searchsorted(each.pieces.elements)
                nodes[places] += (each.last - each.first) * each.step / step
            is_judged = (nodes >= _FEWEST_NODES) | (step == _FINEST_STEP)
            if not is_judged.any():
                step /= 2
                continue
            size = sum(each.terms.size * each.step / step for each in scans)
            if size > MOST_TERMS and len(elements) > 1:
                for half in np.array_split(elements, 2):
                    yield from self._refine(scans, half, step)
                return
            scans = [self._finer(each, step) if each.step > step else each for each in scans]
            profiles = [high_pass(each.terms) for each in scans]
            sums = _added(scans, profiles, elements)
            sums.cubature[:, ~is_judged] = np.inf
            is_open = np.isfinite(sums.magnitude).all(axis=0) & ~self.settle(elements, sums)
            if step == _CUT_STEP and is_open.any():
                points = self._breaks(scans, profiles, elements, sums, is_open)
                is_cut = ~np.isnan(points)
                if is_cut.any():
                    yield elements[is_cut], points[is_cut]
                is_open &= ~is_cut
            elements, step = elements[is_open], step / 2

    def _finer(self, old: Scan, step: float) -> Scan:
        pieces, parts = old.pieces, round(old.step / step)
        outputs, rows, n = old.terms.shape
        column = np.arange(n - 1).repeat(parts - 1)
        y = OFFSET + step * (parts * (old.start + column) + np.tile(np.arange(1, parts), n - 1))
        x, log_weight = nodes_at(pieces, y)
        wanted = (column >= old.first[:, None]) & (column < old.last[:, None])
        values, logs = self.sample(x, wanted, pieces.elements)
        new = np.where(wanted, weigh(values, logs, log_weight, old.log_scale), 0)
        terms = np.zeros((outputs, rows, n, parts), np.result_type(new, old.terms))
        terms[..., 0], terms[:, :, :-1, 1:] = old.terms, new.reshape(outputs, rows, n - 1, -1)
        start, first, last = parts * old.start, parts * old.first, parts * old.last
        terms = terms.reshape(outputs, rows, -1)
        return replace(old, step=step, start=start, first=first, last=last, terms=terms)

    def _breaks(
        self, scans: list[Scan], profiles: list[Floats], elements: Rows, sums: Sums, is_open: Rows
    ) -> Floats:
        """The worst break of each open element, or NaN."""
        points, worst = np.full(len(elements), np.nan), np.zeros(len(elements))
        for each, profile in zip(scans, profiles, strict=True):
            places = elements.searchsorted(each.pieces.elements)
            unit = _factor(each, sums.log_scale[:, places]) / (sums.magnitude[:, places] + TINY)
            profile = (profile * unit[..., None]).max(axis=0)
            height = profile.max(axis=1)
            is_spot = (height > _ISOLATED * profile.sum(axis=1)) & (height > worst[places])
            rows = np.flatnonzero(is_spot & is_open[places])
            if len(rows):
                some, column = each.take(rows), profile[rows].argmax(axis=1) - ORDER // 2
                worst[places[rows]] = height[rows]
                points[places[rows]] = self._located(some, column)
        return points

    def _located(self, some: Scan, column: Rows) -> Floats:
        def g(x: Floats, rows: Rows) -> Values:
            values, logs = self.sample(x, np.ones(x.shape, bool), some.pieces.elements[rows])
            top = np.zeros((1, 1)) if logs is None else np.nan_to_num(logs.max(axis=2))
            return weigh(values, logs, np.zeros((1, 1)), top)

        return locate(g, *_x_at(some, column[:, None] + BRACKET).T)


def _x_at(some: Scan, column: np.ndarray) -> Floats:
    return some.pieces.x_of(some.pieces.t_of(OFFSET + some.step * (some.start + column)))


def _only(scans: list[Scan], elements: Rows) -> list[Scan]:
    """The rows of these elements, less the columns that none of them uses."""
    kept = []
    for each in scans:
        rows = np.flatnonzero(np.isin(each.pieces.elements, elements))
        if len(rows):
            each = each.take(rows)
            low, high = int(each.first.min()), int(each.last.max())
            start, first, last = each.start + low, each.first - low, each.last - low
            terms = each.terms[..., low : high + 1]
            kept.append(replace(each, start=start, first=first, last=last, terms=terms))
    return kept


def _factor(some: Scan, log_scale: Floats) -> Floats:
    return np.exp(some.log_scale + some.pieces.log_factor - log_scale)


def _added(scans: list[Scan], profiles: list[Floats], elements: Rows) -> Sums:
    shape = len(scans[0].terms), len(elements)
    value = np.zeros(shape, np.result_type(*(each.terms for each in scans)))
    magnitude, cubature, truncation = np.zeros((3, *shape))
    log_scale = np.full((1, shape[1]), -np.inf) + np.zeros((len(scans[0].log_scale), 1))
    places = [elements.searchsorted(each.pieces.elements) for each in scans]
    for each, place in zip(scans, places, strict=True):
        own = each.log_scale + each.pieces.log_factor
        log_scale[:, place] = np.maximum(log_scale[:, place], own)
    for each, place, profile in zip(scans, places, profiles, strict=True):
        factor = _factor(each, log_scale[:, place])
        value[:, place] += factor * each.step * each.terms.sum(axis=2)
        magnitude[:, place] += factor * each.step * np.abs(each.terms).sum(axis=2)
        cubature[:, place] += factor * each.step * SAFETY * profile.sum(axis=2)
        truncation[:, place] += factor * each.truncation
    return Sums(value, magnitude, cubature, truncation, log_scale)

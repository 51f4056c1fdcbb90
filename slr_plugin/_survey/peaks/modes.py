"""Find the modes of a log density: scatter points, and climb from those that stand out.

Even the foot of an unknown peak stands above the tails of the known ones. Every point at which
the density is evaluated counts as such evidence, whatever it was meant for.
"""

import math
from dataclasses import replace

import numpy as np

from ..._arrays import Floats
from .bulk import fit_bulk, refitted
from .climbing import LogDensity, Peak, climb, find_peak
from .evidence import MOST_NUMBERS, Evidence, Mixture, stands_out
from .scatter import Scatter
from .tail_profile import TailProfile

# A thorough round has 400·d² points, and at most 8,192. Past _MANY variables they meet only wide
# basins, and few do.
_THOROUGH, _MOST_THOROUGH, _MANY, _FEW = 400, 8192, 10, 512
# With several peaks, rounds are this many times larger, and go on until one finds nothing.
_HARDER = 6
# About one peak that is not normal, the scatter begins small and takes this share of the run.
_LEAST, _SHARE = 96, 1 / 8
# Unless the peak is this many times narrower than the scale.
_NARROW = 20
# While there is no mass in sight, so many points are tried in all.
_BLIND = 2**16
# A few peaks with less misfit are no ripples. One may be normal, if a spike disturbed the climb.
_NEARLY = 0.005
# When there are so many peaks, or no more turn up, they may prove to be ripples on one bulk.
_MERGES, _MOST_PEAKS = (4, 16), 64
# A valley is at least this deep, in logs, at one of these shares of the way between two peaks.
_VALLEY, _VALLEY_STEPS = 0.1, np.linspace(0, 1, 16) ** 2
# A climb whose width or mass ends this far from the expected, in logs, is on a pole or a plateau.
# If its width grew by the second figure, that has no end.
_ASTRAY, _RUNAWAY = 7, 16
# The share of its points that a bulk must keep effective: in place of peaks, of two or three
# that are all there are, and beneath them.
_INSTEAD, _INSTEAD_OF_FEW, _BENEATH = 0.2, 0.6, 0.8


class ModeSearch:
    """At most `budget` points are scattered. A function that `is_log` does not underflow."""

    def __init__(
        self, log_density: LogDensity, scatter: Scatter, budget: float, is_log: bool = False
    ) -> None:
        self.log_density, self.rng, self.budget = Evidence(log_density), scatter.rng, budget
        self._scatter, self._is_log, self._dimension = scatter, is_log, len(scatter.origin)
        # False if peaks were still turning up when the search had to end.
        self.is_complete = True
        # Whether a round that the budget cuts short is made up for later, once that has grown.
        self.may_wait = False
        # Where a climb found no end to the mass.
        self.runaway: Floats | None = None
        self.adopt([])

    def adopt(self, found: list[TailProfile]) -> None:
        self.found, self.peaks, self._is_searched = found, [each.peak for each in found], False
        self._model = Mixture(self.log_density, self.peaks, self.rng)
        self.is_complete = len(found) < _MOST_PEAKS

    def climb_from(self, starts: Floats) -> None:
        """Each start brings a few points beside it, since an odd factor may vanish on it."""
        (d, count), scale = starts.shape, self._scatter.scale
        beside = np.cos(np.outer(1 + 2.4 * np.arange(d), np.arange(5))) / max(1, d / 8) ** 0.5
        points = starts[:, :, None] + (0.3 * scale[:, None] * beside * (np.arange(5) > 0))[:, None]
        best = self.log_density(points.reshape(d, -1)).reshape(count, -1).argmax(axis=1)
        self._climb(points[:, np.arange(count), best], scale)

    def find_any(self) -> None:
        """Scatter ever more points, near and far, until one has some mass."""
        count = _FEW // 2
        while not self.found and count <= min(_BLIND / 2, self.budget - self._scatter.count):
            points, count = self._scatter.blindly(count), 2 * count
            self._climb(points[:, [self.log_density(points).argmax()]], self._scatter.scale)

    def find_others(self, spent: float = 0) -> bool:
        """Climb from all evidence that stands out. Returns whether that changed the peaks.

        Each change calls for a round of scattered points. Further rounds keep up with the
        evaluations that the run has `spent`.
        """
        before, scatter, d = self.found, self._scatter, self._dimension
        thorough = min(_THOROUGH * d * d, _MOST_THOROUGH) if d <= _MANY else _FEW
        while self.is_complete:
            most = int(min((self.budget - scatter.count) / 2, MOST_NUMBERS / d))
            if not self._is_searched:
                count, on_top = self._first_round(thorough)
                self._is_searched = len(self.found) == 1 or most >= thorough / 2
                self.is_complete = self._is_searched or self.may_wait
                points = scatter.about(self.peaks, min(count, most), on_top)
                self.log_density(np.hstack([scatter.images(self.peaks), points]))
            elif (count := min(int(_SHARE * spent) - scatter.count, most)) > scatter.count:
                self.log_density(scatter.about(self.peaks, count))
            if not self.climb_from_evidence():
                break
        return self.found is not before

    def climb_from_evidence(self) -> bool:
        """Whether that led to a new peak. Each peak allows for one try that leads nowhere."""
        (points, logs), futile, before = self.log_density.take(), 0, self.found
        while len(logs) and futile < len(self.found) and self.is_complete:
            known, (tried, is_sure) = self.found, self._model.suspects(points, logs)
            if not len(tried):
                break
            starts = points[:, tried] if is_sure else self._beyond_dips(points[:, tried], True)
            for start in starts.T[: len(known) + 1]:
                if self.found is known:
                    widths = np.linalg.norm(self._model.nearest(start[:, None])[0].factor, axis=1)
                    (self._climb_unexplained if is_sure else self._climb)(start[:, None], widths)
            points, logs = np.delete(points, tried, axis=1), np.delete(logs, tried)
            if self.found is known:
                futile += 1
                self.log_density.take()  # what that climb has shown would only lead there again
            elif len(self.found) in _MERGES:
                self._merge()
        is_new = self.found is not before
        if is_new and 1 < len(self.found) < _MERGES[0] and self._model.misfit > _NEARLY:
            self._merge(_INSTEAD_OF_FEW)
        return is_new

    def add_bulk(self, start: Peak) -> bool:
        """Whether a normal density was found beneath the known peaks, or some that are ripples."""
        if bulk := fit_bulk(self._model.unexplained, start, self.rng, _BENEATH):
            kept = [each for each in self.found if stands_out(each.peak, [bulk])]
            self.adopt([*kept, TailProfile(self.log_density, bulk, is_bulk=True)])
        return bulk is not None

    def _first_round(self, thorough: int) -> tuple[int, float]:
        """Its points, and the share of them on top of the peaks."""
        if len(self.found) > 1:
            return _HARDER * thorough, 1 / 8
        # Where f underflows, another peak as narrow as this one shows only from nearby.
        narrowing = np.log(self._scatter.scale).mean() - self.peaks[0].log_volume / self._dimension
        is_hidden = narrowing > math.log(_NARROW) and not self._is_log
        if not self._model.is_exact and self._model.misfit < _NEARLY:
            peak = refitted(self.log_density, self.peaks[0], self.rng)
            if peak and Mixture(self.log_density, [peak], self.rng).is_exact:
                self.adopt([TailProfile(self.log_density, peak)])
        # On a normal peak a point sees a spike from twice as far, and the rule adds few of its own.
        if self._model.is_exact and self._is_log:
            return 3 * thorough // 2, 1 / 2
        is_thorough = self._model.is_exact or is_hidden or self.found[0].is_bulk
        return thorough if is_thorough else _LEAST, 1 / 4

    def _climb(self, starts: Floats, scale: Floats) -> None:
        peaks = climb(lambda points, _: self.log_density(points), starts, scale)
        for start, peak in zip(starts.T, peaks, strict=True):
            if peak is None or self._is_pole(peak) or not stands_out(peak, self.peaks):
                continue
            if self.found and not self._beyond_dips(peak.centre[:, None], False).size:
                continue
            growth = np.log(np.diag(peak.factor) / scale).max()
            if not peak.is_settled and abs(growth) > _ASTRAY:
                self.runaway = peak.centre if growth > _RUNAWAY else self.runaway
                peak = Peak(start, np.diag(scale), self.log_density(start[:, None])[0], False)
            self._add(peak)
            if len(self.found) == 1 and (not peak.is_settled or self.found[0].is_at_edge):
                self._merge()

    def _climb_unexplained(self, start: Floats, scale: Floats) -> None:
        """With the known peaks taken off, as in iterated Laplace approximation (Bornkamp, 2011)."""
        if (peak := find_peak(self._model.unexplained, start, scale)) and not self._is_pole(peak):
            is_distinct = stands_out(peak, self.peaks)
            if ((is_distinct and peak.is_settled) or not self.add_bulk(peak)) and is_distinct:
                self._add(peak)

    def _add(self, peak: Peak) -> None:
        if not peak.is_settled:
            # The curvature of a plateau or a pole says nothing of the width or slant of the mass.
            upright = np.diag(1 / np.linalg.norm(np.linalg.inv(peak.factor), axis=0))
            widths = TailProfile(self.log_density, replace(peak, factor=upright)).widths
            peak = replace(peak, factor=upright * widths)
        found = TailProfile(self.log_density, peak)
        if not self.found and not peak.is_settled:
            found = self._beyond_tip(found) or found
        self.adopt([*self.found, found])

    def _beyond_tip(self, found: TailProfile) -> TailProfile | None:
        """Rays from the tip of a wedge miss its mass, but points at the given scale meet it."""
        tip = found.peak
        wide = replace(tip, factor=np.diag(self._scatter.scale))
        v = self.rng.standard_normal((self._dimension, int(min(2 * _FEW, self.budget / 4)) + 2))
        heights = self.log_density(wide.place(v)) + (v * v).sum(axis=0) / 2
        # One lucky point says nothing, so the highest is left out.
        height = np.logaddexp.reduce(np.sort(heights)[:-1]) - math.log(len(heights))
        # Unless the rays have met an edge, the peak may be sound, and is given a margin.
        is_more = replace(wide, log_height=height - (not found.is_at_edge)).log_mass > tip.log_mass
        return TailProfile(self.log_density, wide, is_bulk=True) if is_more else None

    def _merge(self, least_share: float = _INSTEAD) -> None:
        """One bulk may do better than a mode on a pole or an edge, or a few of many ripples."""
        peaks, last = self.peaks, self.found[-1]
        if self._dimension == 1 or (len(peaks) > 1 and self._model.is_exact):
            return
        centres, factor = np.array([peak.centre for peak in peaks]), last.peak.factor * last.widths
        root = np.linalg.cholesky(factor @ factor.T + np.cov(centres.T, bias=True)).astype(float)
        bulk = fit_bulk(
            self.log_density, Peak(centres.mean(axis=0), root, 0), self.rng, least_share
        )
        if bulk and not any(peak.is_settled and stands_out(peak, [bulk]) for peak in peaks):
            bulk = replace(bulk, is_settled=len(peaks) > 1)
            self.adopt([TailProfile(self.log_density, bulk, is_bulk=True)])

    def _is_pole(self, peak: Peak) -> bool:
        """Whether a climb has closed in on a point of no mass, which the known peaks surround."""
        heaviest = max((each.log_mass for each in self.peaks), default=-math.inf)
        return not peak.is_settled and peak.log_mass < heaviest - _ASTRAY

    def _beyond_dips(self, points: Floats, takes_bends: bool) -> Floats:
        """Those from which the way to the nearest known peak leads through a valley.

        A bend is an upward one, which no log-concave peak has, but the edge of a basin does.
        """
        way = np.array([peak.centre for peak in self._model.nearest(points)]).T - points
        steps = points[:, :, None] + way[:, :, None] * _VALLEY_STEPS
        logs = self.log_density.unrecorded(steps.reshape(len(points), -1)).reshape(steps.shape[1:])
        dips = np.maximum.accumulate(logs, axis=1) - logs
        if takes_bends:
            slopes = np.diff(logs) / np.diff(_VALLEY_STEPS)
            dips = np.hstack([dips, np.diff(slopes) * np.diff(_VALLEY_STEPS)[1:]])
        return points[:, (dips > _VALLEY).any(axis=1)]

"""Find the modes of a log density: scatter points, and climb from those that stand out.

Even the foot of an unknown peak stands far above the tails of the known ones.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np
from scipy import special

from ..._arrays import Floats
from .climbing import LogDensity, Peak, find_peak
from .fitting import with_moments
from .tail_profile import TailProfile, measure_tails

# Points in the first round: enough for a peak 5 times narrower than the first, 5 of its standard
# deviations away, in 3 variables. Past _MANY variables they meet only wide basins, and few do.
_FIRST_ROUND, _MOST_FIRST, _MANY, _FEW = 256, 4096, 10, 512
# With several peaks, rounds are this many times larger, and go on until one finds nothing.
_HARDER = 12
# While there is no mass in sight, so many points are tried in all.
_BLIND = 2**16
_MOST_NUMBERS = 2**21
# The ranges of the scatter: in units of the caller's scale, of a peak's standard deviations, and of
# the spread of the peaks. A float underflows 38 standard deviations from a normal peak.
_BY_SCALE, _BY_PEAK, _BY_SPREAD, _ANY_SCALE = (0.8, 6.0), (3.0, 30.0), (0.6, 1.8), (0.03, 300.0)
# A point stands out if it is this far above the known peaks, in logs.
_EXCESS = 1.0
# A round ends after so many climbs that lead to nothing new, and one more for each peak.
_FUTILE = 1
MOST_PEAKS = 64
# A valley is at least this deep, in logs, at one of these shares of the way between two peaks.
_VALLEY, _VALLEY_STEPS = 0.1, np.linspace(0, 1, 16) ** 2
# A climb whose greatest width ends this far from the guess, in logs, is on a pole or a plateau.
_ASTRAY = 7
# If they grew by this much, it has met a plateau or a ridge without end.
_RUNAWAY = 16


def log_normals(peaks: Sequence[Peak], points: Floats) -> Floats:
    """Laplace's approximation about each peak, as rows."""
    return np.array([peak.log_height - peak.distance(points) ** 2 / 2 for peak in peaks])


@dataclass
class ModeSearch:
    """`scale` is a first guess of the widths. The search stops short after `budget` points."""

    log_density: LogDensity
    origin: Floats
    scale: Floats
    rng: np.random.Generator
    budget: float
    found: list[TailProfile] = field(default_factory=list)
    # False if peaks were still turning up when the search had to end.
    is_complete: bool = True
    # Where a climb found no end to the mass.
    runaway: Floats | None = None
    _scattered: int = 0

    @property
    def peaks(self) -> list[Peak]:
        return [each.bulk for each in self.found]

    def climb_from(self, starts: Floats) -> None:
        """Each start brings a few points beside it, since an odd factor may vanish on it."""
        d = len(starts)
        beside = np.cos(np.outer(1 + 2.4 * np.arange(d), np.arange(1, 5))) / max(1, d / 8) ** 0.5
        beside = self.scale[:, None] * np.hstack([np.zeros((d, 1)), 0.3 * beside])
        for start in starts.T:
            self._climb(start[:, None] + beside, self.scale)

    def find_any(self, hints: Floats) -> None:
        """Scatter ever more points, near and far, until one has some mass."""
        count, d = _FEW // 2, len(hints)
        while not self.found and count <= min(_BLIND / 2, self.budget - self._scattered):
            clouds = (self._cloud(count // 2, spans) for spans in (_BY_SCALE, _ANY_SCALE))
            self._climb(np.hstack([hints, *clouds]), self.scale)
            self._scattered += count
            count, hints = 2 * count, np.empty((d, 0))

    def find_others(self, allowance: float = math.inf) -> None:
        """`allowance` limits the search only as long as there is a single peak."""
        d = len(self.origin)
        if len(self.found) == 1:
            self.found = [with_moments(self.found[0], self.rng, self.budget)]
        first = min(_FIRST_ROUND * d * d, _MOST_FIRST) if d <= _MANY else _FEW
        known = 0
        while len(self.found) > known:
            known = len(self.found)
            wanted = first * _HARDER if known > 1 else min(first, allowance)
            count = int(min(wanted, self.budget - self._scattered, _MOST_NUMBERS / d))
            if known >= MOST_PEAKS or (known > 1 and count < first):
                self.is_complete = False
                return
            self._scattered += count
            self._climb_from_outliers(np.hstack([self._images(), self._scatter(count)]))

    def _climb_from_outliers(self, points: Floats) -> None:
        logs, futile = self.log_density(points), 0
        points, logs = points[:, logs > -np.inf], logs[logs > -np.inf]
        model = special.logsumexp(log_normals(self.peaks, points), axis=0)
        while futile < _FUTILE + len(self.found) <= MOST_PEAKS and (logs > model + _EXCESS).any():
            # A heavy tail stands out too, but alike in all directions, so the trend is taken off.
            top = max(logs.max(), model.max())
            actual, expected = np.log1p(top - logs), np.log1p(top - model)
            powers = np.vander(expected, 3)
            rest = actual - powers @ np.linalg.lstsq(powers, actual)[0]
            start = np.where(logs > model + _EXCESS, rest, np.inf).argmin()
            point = points[:, [start]]
            widths = np.linalg.norm(self._nearest(point).bulk.factor, axis=1)
            if self._is_apart(point) and self._climb(point, widths):
                model = np.logaddexp(model, log_normals(self.peaks[-1:], points)[0])
            else:
                futile += 1
            model[start] = logs[start]

    def _climb(self, candidates: Floats, scale: Floats) -> bool:
        """Whether that led to a new peak."""
        peak = find_peak(self.log_density, candidates, scale)
        if peak is None or (self.found and not self._is_new(peak)):
            return False
        growth = np.log(np.diag(peak.factor) / scale)
        if not peak.is_settled and abs(growth.max()) > _ASTRAY:
            if growth.max() > _RUNAWAY:
                self.runaway = peak.centre
            logs = self.log_density(candidates)
            peak = Peak(candidates[:, logs.argmax()], np.diag(scale), logs.max(), False)
        self.found.append(measure_tails(self.log_density, peak))
        return True

    def _is_new(self, peak: Peak) -> bool:
        top = peak.centre[:, None]
        stands_out = peak.log_height > special.logsumexp(log_normals(self.peaks, top)) + _EXCESS
        return stands_out and self._is_apart(top)

    def _is_apart(self, point: Floats) -> bool:
        """Whether the way to the nearest known peak leads through a valley."""
        way = self._nearest(point).peak.centre[:, None] - point
        logs = self.log_density(point + way * _VALLEY_STEPS)
        return bool((logs < np.maximum.accumulate(logs) - _VALLEY).any())

    def _nearest(self, point: Floats) -> TailProfile:
        return self.found[log_normals(self.peaks, point).argmax()]

    def _images(self) -> Floats:
        """Symmetric densities are common: the peaks mirrored, and with their variables permuted."""
        d, centres = len(self.origin), np.array([peak.centre for peak in self.peaks]).T
        images = [-centres, 2 * self.origin[:, None] - centres, centres[::-1]]
        if d <= 2 * _MANY:
            images += [centres * (1 - 2 * np.eye(d, 1, -j)) for j in range(d)]
            images += [np.roll(centres, j, axis=0) for j in range(1, d)]
            for i, j in zip(*np.triu_indices(d, 1), strict=True):
                images.append(centres.copy())
                images[-1][[i, j]] = centres[[j, i]]
        return np.hstack(images)

    def _scatter(self, count: int) -> Floats:
        peaks, third = self.peaks, count // 3
        centres = np.array([self.origin, *(peak.centre for peak in peaks)]).T
        middle = centres.mean(axis=1) if len(peaks) > 1 else self.origin
        spread = math.sqrt(np.mean(((centres[:, 1:].T - self.origin) / self.scale) ** 2))
        between = self._cloud(third, np.multiply(_BY_SPREAD, spread) if spread > 1 else _BY_SCALE)
        clouds = [self._cloud(third, _BY_SCALE), between + (middle - self.origin)[:, None]]
        for peak in peaks:
            v = self.rng.standard_normal((len(middle), third // len(peaks)))
            clouds.append(
                peak.place(v * self._sizes(v.shape[1], _BY_PEAK) / np.linalg.norm(v, axis=0))
            )
        return np.hstack(clouds)

    def _cloud(self, count: int, spans: Sequence[float] | Floats) -> Floats:
        v = self.rng.standard_normal((len(self.origin), count)) * self._sizes(count, spans)
        return self.origin[:, None] + self.scale[:, None] * v

    def _sizes(self, count: int, spans: Sequence[float] | Floats) -> Floats:
        return np.geomspace(spans[0], spans[1], count)

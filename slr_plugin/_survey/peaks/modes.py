"""Find the modes of a log density: scatter points, and climb from those that stand out.

Even the foot of an unknown peak stands above the tails of the known ones. Every point at which
the density is evaluated counts as such evidence, whatever it was meant for.
"""

import math
from collections.abc import Sequence
from functools import partial

import numpy as np

from ..._arrays import HUGE, Floats
from .bulk import fit_bulk, refitted
from .climbing import LogDensity, Peak, climb
from .tail_profile import TailProfile, measure_tails

# A thorough round has 256·d² points, and at most 4,096. Past _MANY variables they meet only wide
# basins, and few do.
_THOROUGH, _MOST_THOROUGH, _MANY, _FEW = 256, 4096, 10, 512
# With several peaks, rounds are this many times larger, and go on until one finds nothing.
_HARDER = 8
# About one peak that is not normal, the scatter begins small and takes this share of the run.
_LEAST, _SHARE = 96, 1 / 8
# While there is no mass in sight, so many points are tried in all.
_BLIND = 2**16
_MOST_NUMBERS = 2**20
# The spans of the scatter: in units of the caller's scale, of the spread of the peaks, and of a
# peak's own widths. A float underflows 38 standard deviations from a normal peak.
_BY_SCALE, _ANY_SCALE, _BY_SPREAD = (0.8, 6.0), (0.03, 300.0), (0.6, 1.8)
_ON_PEAK, _OFF_PEAK = (0.2, 1.5), (3.0, 30.0)
# A point stands out if it is this far above the known peaks, in logs, or else so many times
# further than they miss the points about their tops.
_EXCESS, _SURPRISE = 1.0, 100
# Peaks that miss those by less than this are normal to rounding.
_EXACT = 1e-9
# Up to here they may be so too, if the foot of a spike disturbed the climb.
_NEARLY = 0.005
# When there are so many peaks, or no more turn up, they may prove to be ripples on one bulk.
_MERGES, MOST_PEAKS = (4, 16), 64
# A valley is at least this deep, in logs, at one of these shares of the way between two peaks.
_VALLEY, _VALLEY_STEPS = 0.1, np.linspace(0, 1, 16) ** 2
# A climb whose greatest width ends this far from the guess, in logs, is on a pole or a plateau.
_ASTRAY = 7
# If they grew by this much, it has met a plateau or a ridge without end.
_RUNAWAY = 16
# The share of its points that a bulk must keep effective: in place of a peak, and beneath one.
_INSTEAD, _BENEATH = 0.2, 0.8


def log_normals(peaks: Sequence[Peak], points: Floats) -> Floats:
    """Laplace's approximation about each peak, as rows."""
    return np.array([peak.log_height - peak.distance(points) ** 2 / 2 for peak in peaks])


def log_mixture(peaks: Sequence[Peak], points: Floats) -> Floats:
    return np.logaddexp.reduce(log_normals(peaks, points).reshape(-1, points.shape[1]))


class Evidence:
    """A log density that keeps its points and values until they are taken."""

    def __init__(self, log_density: LogDensity) -> None:
        self.unheard, self._numbers = log_density, 0
        self._kept: list[tuple[Floats, Floats]] = []

    def __call__(self, points: Floats) -> Floats:
        logs = self.unheard(points)
        self.add(points, logs)
        return logs

    def add(self, points: Floats, logs: Floats) -> None:
        # Only a climb in some fifty variables fills the room, and its first steps tell the least.
        while self._numbers > _MOST_NUMBERS:
            self._numbers -= self._kept.pop(0)[0].size
        self._kept.append((points, logs))
        self._numbers += points.size

    def take(self) -> tuple[Floats, Floats]:
        """Those that have mass."""
        points, logs = map(np.hstack, zip(*self._kept, strict=True))
        self._kept, self._numbers = [(points[:, :0], logs[:0])], 0
        return points[:, logs > -np.inf], logs[logs > -np.inf]


class ModeSearch:
    """`scale` is a first guess of the widths. At most `budget` points are scattered.

    If the function `is_log`, no point is lost to underflow, and the search is worth more of them.
    """

    def __init__(
        self,
        log_density: LogDensity,
        origin: Floats,
        scale: Floats,
        rng: np.random.Generator,
        budget: float,
        is_log: bool = False,
    ) -> None:
        self.log_density, self.rng, self.budget = Evidence(log_density), rng, budget
        self._origin, self._scale, self._scattered = origin, scale, 0
        d = len(origin)
        self._thorough = min(_THOROUGH * d * d, _MOST_THOROUGH) if d <= _MANY else _FEW
        self._on_normal = self._thorough * (2 if is_log else 1)
        self.found: list[TailProfile] = []
        # False if peaks were still turning up when the search had to end.
        self.is_complete = True
        # Where a climb found no end to the mass.
        self.runaway: Floats | None = None
        self._known_misfit: float | None = None
        self._trend: tuple[Floats, float] | None = None
        # Counts the changes to `found`, and how many of them a round of scatter has followed.
        self._version = self._searched = 0

    @property
    def peaks(self) -> list[Peak]:
        return [each.peak for each in self.found]

    def climb_from(self, starts: Floats) -> None:
        """Each start brings a few points beside it, since an odd factor may vanish on it."""
        d, count = starts.shape
        if d == 1:
            self._climb(starts, self._scale)
            return
        beside = np.cos(np.outer(1 + 2.4 * np.arange(d), np.arange(1, 5))) / max(1, d / 8) ** 0.5
        beside = self._scale[:, None] * np.hstack([np.zeros((d, 1)), 0.3 * beside])
        points = starts[:, :, None] + beside[:, None]
        best = self.log_density(points.reshape(d, -1)).reshape(count, -1).argmax(axis=1)
        self._climb(points[:, np.arange(count), best], self._scale)

    def find_any(self, hints: Floats) -> None:
        """Try the hints, then ever more points near and far, until one has some mass."""
        points, count = hints, _FEW // 2
        while not self.found:
            logs = self.log_density(points)
            if logs.max() > -np.inf:
                self._climb(points[:, [logs.argmax()]], self._scale)
            elif count > min(_BLIND / 2, self.budget - self._scattered):
                return
            else:
                points = np.hstack([self._cloud(count // 2, s) for s in (_BY_SCALE, _ANY_SCALE)])
                self._scattered, count = self._scattered + count, 2 * count

    def find_others(self, spent: float = 0) -> bool:
        """Climb from all evidence that stands out. Returns whether that gave a new peak.

        Each new peak calls for a round of scattered points. Further rounds keep up with the
        evaluations that the run has `spent`.
        """
        version, d = self._version, len(self._origin)
        while self.is_complete:
            most = int(min((self.budget - self._scattered) / 2, _MOST_NUMBERS / d))
            if self._searched < self._version:
                self._polish()
                self._searched, count = self._version, min(self._first_round(), most)
                self.is_complete = len(self.found) == 1 or count >= self._thorough / 2
                self._trend = None
                self.log_density(np.hstack([self._images(), self._scatter(count)]))
            elif (count := min(int(_SHARE * spent) - self._scattered, most)) > self._scattered:
                self.log_density(self._scatter(count))
            if not self._climb_from_evidence():
                break
        return self._version > version

    def _first_round(self) -> int:
        if len(self.found) > 1:
            return _HARDER * self._thorough
        # On a normal peak a point sees a spike from twice as far, and the rule adds few of its own.
        return self._on_normal if self._misfit < _EXACT else _LEAST

    def add_bulk(self, start: Peak) -> bool:
        """Whether a normal density was found beneath the known peaks."""
        if bulk := fit_bulk(self._unexplained, start, self.rng, _BENEATH):
            self._add(TailProfile(self.log_density, bulk, is_bulk=True))
        return bulk is not None

    def _add(self, new: TailProfile) -> None:
        if new.is_bulk:  # it takes the place of the peaks that are but ripples on it
            self.found = [each for each in self.found if _stands_out(each.peak, [new.peak])]
        self.found.append(new)
        self._known_misfit, self._trend, self._version = None, None, self._version + 1
        self.is_complete = len(self.found) < MOST_PEAKS

    def _climb(self, starts: Floats, scale: Floats) -> bool:
        """Whether that led to a new peak."""
        is_new = False
        peaks = climb(lambda points, _: self.log_density(points), starts, scale)
        for start, peak in zip(starts.T, peaks, strict=True):
            if peak is None or self._is_pole(peak) or not _stands_out(peak, self.peaks):
                continue
            if self.found and not self._are_apart(peak.centre[:, None])[0]:
                continue
            growth = np.log(np.diag(peak.factor) / scale).max()
            if not peak.is_settled and abs(growth) > _ASTRAY:
                self.runaway = peak.centre if growth > _RUNAWAY else self.runaway
                peak = Peak(start, np.diag(scale), self.log_density(start[:, None])[0], False)
            self._add(measure_tails(self.log_density, peak))
            is_new = True
            if len(self.found) == 1 and (not peak.is_settled or self.found[0].is_at_edge):
                self._merge()
        return is_new

    def _polish(self) -> None:
        """Find out whether a single peak that is nearly normal is exactly so."""
        if len(self.found) == 1 and _EXACT < self._misfit < _NEARLY:
            kept = self.found, self._misfit
            if peak := refitted(self.log_density, self.peaks[0], self.rng):
                self.found, self._known_misfit = [TailProfile(self.log_density, peak)], None
            if self._misfit > _EXACT:
                self.found, self._known_misfit = kept

    def _merge(self) -> None:
        """One bulk may do better than a mode on a pole or an edge, or a few of many ripples."""
        peaks, last = self.peaks, self.found[-1]
        if len(self._origin) == 1 or (len(peaks) > 1 and self._misfit < _EXACT):
            return
        centres, factor = np.array([peak.centre for peak in peaks]), last.peak.factor * last.widths
        factor = np.linalg.cholesky(factor @ factor.T + np.cov(centres.T, bias=True))
        start = Peak(centres.mean(axis=0), factor, 0.0)
        rival = partial(log_mixture, peaks) if len(peaks) > 1 else None
        bulk = fit_bulk(self.log_density, start, self.rng, _INSTEAD, rival)
        if bulk and not any(peak.is_settled and _stands_out(peak, [bulk]) for peak in peaks):
            self.found = []
            self._add(TailProfile(self.log_density, bulk, is_bulk=True))

    def _climb_from_evidence(self) -> bool:
        """Whether that led to a new peak. Each peak allows for one climb that leads nowhere."""
        (points, logs), futile, is_new = self.log_density.take(), 0, False
        while len(logs) and futile < len(self.found) and self.is_complete:
            model, margin = self._expected(points)
            excess = logs - model
            if (excess > margin).any():
                tried = np.array([(excess / margin).argmax()])
                is_found = self._climb_unexplained(points[:, tried])
            elif len(tried := self._most_outstanding(logs, model)):
                starts = points[:, tried][:, self._are_apart(points[:, tried])][:, :1]
                is_found = bool(starts.size) and self._climb(starts, self._widths_near(starts))
            else:
                break
            futile, is_new = futile + (not is_found), is_new or is_found
            points, logs = np.delete(points, tried, axis=1), np.delete(logs, tried)
            if not is_found:
                self.log_density.take()  # what that climb has shown would only lead there again
            elif len(self.found) in _MERGES:
                self._merge()
        if is_new and 1 < len(self.found) < _MERGES[0]:
            self._merge()
        return is_new

    def _most_outstanding(self, logs: Floats, model: Floats) -> np.ndarray:
        """Up to two points that stand out more than any that were tried about the same peaks.

        A heavy tail stands out too, but alike in all directions, so the trend is taken off.
        """
        top = max(peak.log_height for peak in self.peaks)
        actual, expected = np.arcsinh(top - logs), np.arcsinh(top - model.clip(-HUGE))
        powers = np.vander(expected, 3)
        trend, bar = self._trend or (np.linalg.lstsq(powers, actual)[0], -math.inf)
        scores = np.where(logs > model + _EXCESS, powers @ trend - actual, -np.inf)
        best = np.argsort(-scores)[:2]
        best = best[scores[best] > bar]
        self._trend = trend, scores[best].min() if len(best) else bar
        return best

    def _climb_unexplained(self, start: Floats) -> bool:
        """With the known peaks taken off, as in iterated Laplace approximation (Bornkamp, 2011)."""
        (peak,) = climb(
            lambda points, _: self._unexplained(points), start, self._widths_near(start)
        )
        if peak is None or self._is_pole(peak):
            return False
        is_distinct = _stands_out(peak, self.peaks)
        if not (is_distinct and peak.is_settled) and self.add_bulk(peak):
            return True
        if is_distinct:
            self._add(measure_tails(self.log_density, peak))
        return is_distinct

    def _is_pole(self, peak: Peak) -> bool:
        """Whether a climb has closed in on a point of no mass, which the known peaks surround."""
        heaviest = max((each.log_mass for each in self.peaks), default=-math.inf)
        return not peak.is_settled and peak.log_mass < heaviest - _ASTRAY

    @property
    def _misfit(self) -> float:
        """How far the normal densities miss the points about the worst peak, over (1 + drop)²."""
        if self._known_misfit is None:
            v = self.rng.standard_normal((len(self._origin), 8))
            points = np.hstack([peak.place(v) for peak in self.peaks])
            model = log_mixture(self.peaks, points)
            misses = np.abs(self.log_density(points) - model).reshape(len(self.found), -1)
            misfit = np.median(misses / (1 + (v * v).sum(axis=0) / 2) ** 2, axis=1).max()
            self._known_misfit = max(float(misfit), math.ulp(1 + np.abs(model).max()))
        return self._known_misfit

    def _expected(self, points: Floats) -> tuple[Floats, Floats]:
        """The log of the peaks' normal densities together, and the most that it may fall short."""
        normals = log_normals(self.peaks, points)
        drop = (np.array([[peak.log_height] for peak in self.peaks]) - normals).min(axis=0)
        return np.logaddexp.reduce(normals), _SURPRISE * self._misfit * (1 + drop) ** 2

    def _unexplained(self, points: Floats) -> Floats:
        """The log of the density less the known peaks, wherever that is more than their error."""
        logs, (model, margin) = self.log_density(points), self._expected(points)
        is_real = logs - model > np.minimum(margin / 10, _EXCESS)
        return np.where(is_real, logs + np.log(-np.expm1(model - logs)), -np.inf)

    def _are_apart(self, points: Floats) -> np.ndarray:
        """For each point, whether the way to the nearest known peak leads through a valley."""
        centres = np.array([peak.centre for peak in self.peaks]).T
        way = centres[:, log_normals(self.peaks, points).argmax(axis=0)] - points
        steps = points[:, :, None] + way[:, :, None] * _VALLEY_STEPS
        logs = self.log_density.unheard(steps.reshape(len(points), -1)).reshape(steps.shape[1:])
        return np.asarray((logs < np.maximum.accumulate(logs, axis=1) - _VALLEY).any(axis=1))

    def _widths_near(self, point: Floats) -> Floats:
        return np.linalg.norm(self.peaks[log_normals(self.peaks, point).argmax()].factor, axis=1)

    def _images(self) -> Floats:
        """Symmetric densities are common: the peaks mirrored, and with their variables permuted."""
        d, centres = len(self._origin), np.array([peak.centre for peak in self.peaks]).T
        images = [-centres, 2 * self._origin[:, None] - centres, centres[::-1]]
        if d <= 2 * _MANY:
            images += [centres * (1 - 2 * np.eye(d, 1, -j)) for j in range(d)]
            images += [np.roll(centres, j, axis=0) for j in range(1, d)]
            for i, j in zip(*np.triu_indices(d, 1), strict=True):
                images.append(centres.copy())
                images[-1][[i, j]] = centres[[j, i]]
        return np.hstack(images)

    def _scatter(self, count: int) -> Floats:
        peaks, d, self._scattered = self.peaks, len(self._origin), self._scattered + count
        # On a single peak, half of the points look for a spike. Several call for a wider search.
        near = count // (2 if len(peaks) == 1 else 8)
        third, centres = (count - near) // 3, np.array([peak.centre for peak in peaks])
        middle = (self._origin + centres.sum(axis=0)) / (1 + len(peaks))
        spread = math.sqrt(np.mean(((centres - self._origin) / self._scale) ** 2))
        between = self._cloud(third, np.multiply(_BY_SPREAD, spread) if spread > 1 else _BY_SCALE)
        between += (middle - self._origin)[:, None] * (len(peaks) > 1)
        clouds = [self._cloud(third, _BY_SCALE), between]
        for peak in peaks:
            off = self._spread(third // len(peaks), _OFF_PEAK) / math.sqrt(d)
            clouds.append(peak.place(np.hstack([self._spread(near // len(peaks), _ON_PEAK), off])))
        return np.hstack(clouds)

    def _cloud(self, count: int, spans: Sequence[float] | Floats) -> Floats:
        return self._origin[:, None] + self._scale[:, None] * self._spread(count, spans)

    def _spread(self, count: int, spans: Sequence[float] | Floats) -> Floats:
        """Normal points whose standard deviations run through a span."""
        sizes = spans[0] * (spans[1] / spans[0]) ** (np.arange(count) / max(count, 1))
        return self.rng.standard_normal((len(self._origin), count)) * sizes


def _stands_out(peak: Peak, others: Sequence[Peak]) -> bool:
    return bool(peak.log_height > log_mixture(others, peak.centre[:, None])[0] + _EXCESS)

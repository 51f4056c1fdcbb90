"""What a log density has shown, and which of that the known peaks do not explain."""

import math
from collections.abc import Sequence
from functools import cached_property

import numpy as np

from ..._arrays import HUGE, Floats
from .climbing import LogDensity, Peak

MOST_NUMBERS = 2**20
# A point stands out if it is this far above the known peaks, in logs, or else so many times
# further than they miss the points about their tops.
_EXCESS, _SURPRISE = 1.0, 100
# Peaks that miss those by less than this are normal to rounding.
_EXACT = 1e-9
# So many points are named at a time, for each peak, out of so many times more.
_SUSPECTS, _SIFTED = 4, 16


def log_normals(peaks: Sequence[Peak], points: Floats) -> Floats:
    """Laplace's approximation about each peak, as rows."""
    return np.array([peak.log_height - peak.distance(points) ** 2 / 2 for peak in peaks])


def stands_out(peak: Peak, others: Sequence[Peak]) -> bool:
    model = np.logaddexp.reduce(log_normals(others, peak.centre[:, None]).ravel())
    return bool(peak.log_height > model + _EXCESS)


class Evidence:
    """A log density that keeps its points and values until they are taken."""

    def __init__(self, log_density: LogDensity) -> None:
        self.unrecorded = log_density
        self._kept: list[tuple[Floats, Floats]] = []

    def __call__(self, points: Floats) -> Floats:
        self.add(points, logs := self.unrecorded(points))
        return logs

    def add(self, points: Floats, logs: Floats) -> None:
        # Only a climb in some fifty variables fills the room. Its low or early points tell least.
        if points.size > 1.5 * MOST_NUMBERS:
            highest = np.argsort(-logs)[: len(points)]
            points, logs = points[:, highest], logs[highest]
        while sum(kept.size for kept, _ in self._kept) > MOST_NUMBERS:
            del self._kept[0]
        self._kept.append((points, logs))

    def take(self) -> tuple[Floats, Floats]:
        """Those that have mass."""
        points, logs = map(np.hstack, zip(*self._kept, strict=True))
        self._kept = [(points[:, :0], logs[:0])]
        return points[:, logs > -np.inf], logs[logs > -np.inf]


class Mixture:
    """The sum of some peaks' normal densities, as a model of the whole density."""

    def __init__(self, log_density: LogDensity, peaks: list[Peak], rng: np.random.Generator):
        self._log_density, self.peaks, self._rng = log_density, peaks, rng
        # How the density falls against the model, and by how much a point must beat that.
        self._trend: Floats | None = None
        self._bar, self._fitted_on = -math.inf, 0

    @cached_property
    def misfit(self) -> float:
        """How far it misses the points about its worst peak, over (1 + drop)²."""
        v = self._rng.standard_normal((len(self.peaks[0].centre), 8))
        points = np.hstack([peak.place(v) for peak in self.peaks])
        model = np.logaddexp.reduce(log_normals(self.peaks, points))
        misses = np.abs(self._log_density(points) - model).reshape(len(self.peaks), -1)
        misfit = np.median(misses / (1 + (v * v).sum(axis=0) / 2) ** 2, axis=1).max()
        return max(float(misfit), math.ulp(1 + np.abs(model).max()))

    @property
    def is_exact(self) -> bool:
        return self.misfit < _EXACT

    def nearest(self, points: Floats) -> list[Peak]:
        return [self.peaks[k] for k in log_normals(self.peaks, points).argmax(axis=0)]

    def unexplained(self, points: Floats) -> Floats:
        """The log of the density less the model, wherever that is more than the model's error."""
        logs, (model, margin) = self._log_density(points), self._expected(points)
        is_real = logs - model > np.minimum(margin / 10, _EXCESS)
        return np.where(is_real, logs + np.log(-np.expm1(model - logs)), -np.inf)

    def suspects(self, points: Floats, logs: Floats) -> tuple[np.ndarray, bool]:
        """Which points stand out most, and whether no error of the model can account for them.

        Otherwise they may lie on a heavy tail. That stands out alike in all directions, so its
        trend is taken off, and a point must stand out more than those that were named before.
        """
        model, margin = self._expected(points)
        if (logs - model > margin).any():
            return np.array([((logs - model) / margin).argmax()]), True
        top = max(peak.log_height for peak in self.peaks)
        actual, powers = np.arcsinh(top - logs), np.vander(np.arcsinh(top - model.clip(-HUGE)), 3)
        if self._trend is None or len(logs) > 2 * self._fitted_on:
            self._trend = np.linalg.lstsq(powers, actual)[0]
            self._bar, self._fitted_on = -math.inf, len(logs)
        scores = np.where(logs > model + _EXCESS, powers @ self._trend - actual, -np.inf)
        count = _SUSPECTS * len(self.peaks)
        best = np.argsort(-scores)[: _SIFTED * count]
        best = best[scores[best] > self._bar]
        self._bar = scores[best[:count][-1]] if len(best) else self._bar
        if len(best) > count:
            # Half way to a log-concave peak, the density has made up half of its drop at least.
            tops = self.nearest(points[:, best])
            middle = (points[:, best] + np.array([peak.centre for peak in tops]).T) / 2
            chord = (logs[best] + [peak.log_height for peak in tops]) / 2
            best = best[np.argsort(self._log_density(middle) >= chord, kind="stable")]
        return best[:count], False

    def _expected(self, points: Floats) -> tuple[Floats, Floats]:
        """The model's logarithm, and the most that it may fall short."""
        normals = log_normals(self.peaks, points)
        drop = (np.array([[peak.log_height] for peak in self.peaks]) - normals).min(axis=0)
        return np.logaddexp.reduce(normals), _SURPRISE * self.misfit * (1 + drop) ** 2

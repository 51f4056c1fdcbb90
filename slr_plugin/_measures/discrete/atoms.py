"""What the package needs to know of a discrete distribution in one variable."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ..._arrays import HUGE, Floats
from ..._decay import Decay, ExponentialDecay, PolynomialDecay
from ..logs import log_sum

# Floats hold every whole number up to here, and only even ones beyond.
LAST_WHOLE = 2.0**53
# A probability this far below the largest, in logs, is about to underflow.
_DEPTH = 680.0
# Bins hold one value up to so far from the mode, and from there each is wider by this share.
_SINGLE, _WIDENING = 2048, 1 / 512
# Distances from the mode that grow by half, and more quickly beyond the whole numbers.
_RUNGS = np.unique(np.floor(np.append(1.5 ** np.arange(91), LAST_WHOLE * 4.0 ** np.arange(1, 470))))


@dataclass(frozen=True, eq=False)
class Atoms:
    """A law on the whole numbers k from `first` to `last`. Its values are loc + k, or values[k]."""

    logpmf: Callable[[Floats], Floats]
    first: float
    last: float
    # A likeliest k.
    mode: float
    loc: float = 0.0
    values: Floats | None = None
    # The k between which the probabilities may follow no trend.
    erratic: tuple[float, float] = (math.inf, -math.inf)
    # The law that this one was cut from, whose mass is one.
    whole: "Atoms | None" = None

    @classmethod
    def table(cls, values: Floats, probabilities: Floats) -> "Atoms":
        """`values` must rise."""
        kept = probabilities > 0
        logs, last = np.log(probabilities[kept] / probabilities.sum()), float(kept.sum() - 1)
        mode = float(logs.argmax())
        return cls(lambda k: logs[k.astype(np.intp)], 0, last, mode, 0, values[kept], (0, last))

    @property
    def count(self) -> float:
        return max(self.last - self.first + 1, 0)

    def at(self, k: Floats) -> Floats:
        return self.loc + k if self.values is None else self.values[k.astype(np.intp)]

    def last_at_most(self, x: float) -> float:
        """The k of the largest value <= x, as that value is rounded."""
        if self.values is not None:
            return float(np.searchsorted(self.values, x, side="right") - 1)
        k = float(np.floor(x - self.loc + 0.5))
        return k - (self.loc + k > x)

    def within(self, lower: float, upper: float) -> "Atoms":
        """The values in [lower, upper]."""
        below = self.last_at_most(math.nextafter(lower, -math.inf)) if lower > -HUGE else -math.inf
        return self.between(below + 1, self.last_at_most(upper))

    def between(self, first: float, last: float) -> "Atoms":
        first, last = max(first, self.first), min(last, self.last)
        if (first, last) == (self.first, self.last):
            return self
        if not first <= last or math.isinf(min(max(self.mode, first), last)):
            first, last = 1, 0
        mode = min(max(self.mode, first), last)
        if (start := max(first, self.erratic[0])) <= (stop := min(last, self.erratic[1])):
            mode = start + float(self.logpmf(np.arange(start, stop + 1.0)).argmax())
        return replace(self, first=first, last=last, mode=mode, whole=self.whole or self)

    @cached_property
    def reach(self) -> tuple[float, float]:
        """The outermost k whose probabilities floating point can set beside the largest."""
        floor = float(self.logpmf(np.array([self.mode]))[0]) - _DEPTH
        lower, upper = self._reach(self.first, floor), self._reach(self.last, floor)
        start, stop = max(self.erratic[0], self.first), min(self.erratic[1], self.last)
        return (min(lower, start), max(upper, stop)) if start <= stop else (lower, upper)

    def _reach(self, end: float, floor: float) -> float:
        rungs, live = self._rungs_to(end), 0
        # In stages, since some of SciPy's formulas take ever longer as k grows.
        for stop in (24, 48, 96, len(rungs)):
            live = int(np.flatnonzero(self.logpmf(rungs[:stop]) > floor).max(initial=0))
            if live < stop - 4 or stop >= len(rungs):
                break
        if live == len(rungs) - 1:
            return float(rungs[-1])
        k = np.floor(np.linspace(rungs[live], rungs[live + 1], 65))
        return float(k[max(np.flatnonzero(self.logpmf(k) > floor), default=0)])

    def rungs(self, side: int) -> Floats:
        """From the mode to the end of the reach on one side, ever farther apart."""
        return self._rungs_to(self.reach[side > 0])

    def _rungs_to(self, end: float) -> Floats:
        distances = _RUNGS[: np.searchsorted(_RUNGS, abs(end - self.mode))]
        k = self.mode + math.copysign(1, end - self.mode) * np.append(0, distances)
        return k if math.isinf(end) or end == self.mode else np.append(k, end)

    @cached_property
    def bins(self) -> tuple[Floats, Floats]:
        """Edges that cover the reach, and the log of the mass from each up to before the next."""
        if not self.count:
            return np.zeros(1), np.empty(0)
        lower, upper = self.reach
        start = max(min(self.mode - _SINGLE, self.erratic[0]), lower)
        stop = min(max(self.mode + _SINGLE, self.erratic[1]), upper) + 1
        below, above = start - _widening(start - lower), stop + _widening(upper + 1 - stop)
        parts = [below, np.arange(start, stop + 1), above]
        # The probabilities may rise again towards an end.
        parts += [lower + _widening(start - lower)] * (lower == self.first)
        parts += [upper + 1 - _widening(upper + 1 - stop)] * (upper == self.last)
        edges = np.unique(np.concatenate(parts))
        logs, is_wide = self.logpmf(edges[:-1]), np.diff(edges) > 1
        if is_wide.any():
            logs[is_wide] = self._log_sums(edges[:-1][is_wide], np.diff(edges)[is_wide])
        return edges, logs

    def _log_sums(self, start: Floats, width: Floats) -> Floats:
        """Gauss's three nodes, moved to whole numbers, with weights that keep cubics exact."""
        inner, outer = np.floor((width - 1) / 2), np.floor(width * (0.5 - math.sqrt(0.15)))
        near, far = (((width - 1 - 2 * offset) / width) ** 2 for offset in (inner, outer))
        share = np.where(far > near, ((1 - width**-2.0) / 3 - near) / (far - near), 0)
        offsets = np.array([inner, width - 1 - inner, outer, width - 1 - outer])
        logs = self.logpmf((start + offsets).ravel()).reshape(4, -1)
        logs += np.log(width / 2 * np.array([1 - share, 1 - share, share, share]))
        return np.logaddexp.reduce(logs)

    def log_peaks(self, edges: Floats) -> Floats:
        """About the largest log probability from each of these rising k up to before the next."""
        own, logs = self.bins
        first = (np.searchsorted(own, edges[:-1], side="right") - 1).clip(0, len(logs) - 1)
        heights = (logs - np.log(np.diff(own)))[: np.searchsorted(own, edges[-1])]
        return np.maximum.reduceat(heights, np.minimum(first, len(heights) - 1))

    @cached_property
    def log_mass(self) -> float:
        return 0.0 if self.whole is None else self._log_found

    @cached_property
    def _log_found(self) -> float:
        return log_sum(self.bins[1])

    @property
    def defect(self) -> float:
        """How far the probabilities of the whole law are from adding up to one."""
        return abs(math.expm1(min((self.whole or self)._log_found, 700)))

    def bulk(self, left_out: float) -> tuple[float, float]:
        """The first and last k of a range that leaves at most this share out on each side."""
        edges, logs = self.bins
        shares = np.exp(logs - self._log_found)
        below, above = (int((np.cumsum(s) <= left_out).sum()) for s in (shares, shares[::-1]))
        return float(edges[below]), float(edges[len(logs) - above] - 1)

    @cached_property
    def decay(self) -> Decay:
        """Of the probabilities in the slower tail. Without a tail, a normal law of that width."""
        if math.isfinite(self.count):
            width = np.ptp(self.at(np.array([self.first, self.last])))
            return ExponentialDecay(
                8 / float(np.clip(width, 1e-100, 1e100) if width else 1) ** 2, 2
            )
        k = max(self.rungs(-1), self.rungs(1), key=lambda rungs: abs(rungs[-1] - self.mode))[-3:]
        distance, drop = np.abs(k - self.mode), -float(np.diff(self.logpmf(k[[0, -1]]))[0])
        if distance[-1] > LAST_WHOLE or drop < _DEPTH / 20:
            power = drop / np.log(distance[-1] / distance[0])
            return PolynomialDecay(float(f"{power:.4g}") if power > 1 else 1.0)
        return ExponentialDecay(float(f"{drop / np.ptp(distance):.4g}"), 1)


def likeliest(
    logpmf: Callable[[Floats], Floats], first: float, last: float, centre: float
) -> float:
    """Zoom in on the likeliest of values that lie ever farther from `centre`."""
    distances = np.append(0, 2 ** np.arange(0, 53, 0.25))
    k = centre + np.concatenate([-distances[::-1], distances])
    while True:
        k = np.unique(np.floor(k).clip(first, last))
        best = int(logpmf(k).argmax())
        below, above = k[max(best - 1, 0)], k[min(best + 1, len(k) - 1)]
        if above - below <= 2 * max(np.spacing(abs(k[best])), 1):
            return float(k[best])
        k = np.append(np.linspace(below, above, 65), k[best])


def _widening(length: float) -> Floats:
    """The edges of ever wider bins from 0 to `length`."""
    steps = np.log1p(_WIDENING * min(length, LAST_WHOLE)) / _WIDENING
    near = np.expm1(_WIDENING * np.arange(math.ceil(steps))) / _WIDENING
    far = LAST_WHOLE * 2 ** np.arange(0, math.log2(max(length / LAST_WHOLE, 1)), 0.25)
    return np.concatenate([np.floor(near), far, [length]])

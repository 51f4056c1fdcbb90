"""Notice where g loses its digits on the way out, as 1 - cdf(x) and 1 - cos(x) do.

Such a g turns into noise, then into steps, and at last into zero or infinity. What tells this from
a cut-off, a wave or a table is noise that grows steadily from next to nothing, and that is as
large among close neighbours as among distant ones. Noise is read from high differences, as by
Moré and Wild (2011).
"""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from .._arrays import Floats
from .tails import Remainder, Sampler, Trend, examine

# Maps the numbers of some rays, and a row of distances each, to log|g| by output, ray and point.
LogSizes = Callable[[np.ndarray, Floats], Floats]

# A ladder has so many rungs at least, and so many for each e-fold of its steps.
_FEWEST_RUNGS, _RUNGS_A_FOLD = 48, 32
_ORDER = 8
# The relative noise up to which g is sound, and that at which it is lost.
_QUIET, _LOST = 1e-7, 3e-5
# Four close points, spaced so that no staircase can keep step with them, and the third divided
# difference on them, scaled to leave noise at its size.
_CLOSE = np.array([0, 1, 2.618, 3.414])
_THIRD = 1 / (_CLOSE[:, None] - _CLOSE + np.eye(4)).prod(axis=1)
_THIRD /= np.linalg.norm(_THIRD)
# Those points lie so many times the noise apart, in rungs, to span several steps of the rounding.
_APART = 1000
# Noise has grown if it is this many times what it was half-way, and may stray so far from its mean.
_MARGIN = 30
# The doubt of a slope allows for so many times the noise that was measured.
_DEVIATIONS = 4


@dataclass(frozen=True)
class SoundTail:
    """The trend of g from where it was still sound, and the doubt that its noise adds to that."""

    tail: Trend
    doubt: Floats
    # Where g has lost its digits: the distance, and the point.
    lost_at: float
    point: Floats

    @property
    def lost(self) -> Remainder:
        """For a rule that takes g at its word: the mass from there on, by the trend."""
        tail = self.tail
        fall = (self.lost_at - tail.distance) * tail.height / tail.remainder
        error = np.where(tail.remainder > 0, (tail.remainder + self.doubt) * np.exp(-fall), 0)
        error = np.where(tail.divergent, 0, error)
        return Remainder(error, tail.divergent, self.point, is_rounding=True)


def ladder(outer: Floats, spread: Floats) -> Floats:
    """Distances up to `outer` whose steps grow once they pass `spread`, in rows."""
    folds = np.arcsinh(outer / spread)
    count = max(_FEWEST_RUNGS, round(_RUNGS_A_FOLD * folds.max()))
    return spread[:, None] * np.sinh(folds[:, None] * np.linspace(0, 1, count))


def lost_rungs(log_sizes: LogSizes, rungs: Floats, log_g: Floats) -> np.ndarray:
    """For each row of rungs, the first at which an output has lost its digits; zero if none has."""
    noise, column = _noise(log_g), np.arange(rungs.shape[1])
    last_quiet = np.maximum.accumulate(np.where(noise < _QUIET, column, 0), axis=2)
    last_lost = np.maximum.accumulate(np.where(noise > _LOST, column, 0), axis=2)
    # A cut-off goes from quiet to lost in one rung.
    arrives = (noise > _LOST) & (last_quiet < column - 1)
    before, after = noise[..., :-1], noise[..., 1:]
    arrives[..., 1:] &= (after < _LOST / _QUIET * before) | (before > _LOST / 10)
    arrives[..., 1:] &= last_lost[..., :-1] < last_quiet[..., 1:]
    lost = np.where(arrives, column, 0).max(axis=2)
    ray = np.flatnonzero(lost.any(axis=0))
    found = np.zeros(len(rungs), np.intp)
    if not len(ray):
        return found
    output = np.where(lost > 0, lost, len(column))[:, ray].argmin(axis=0)
    lost = lost[output, ray]
    quiet = last_quiet[output, ray, lost]
    level, at = noise[output, ray, quiet + 1].clip(max=_QUIET), rungs[ray, quiet + 1]
    step = _APART * level * (at - rungs[ray, quiet])
    offsets = step[:, None] * (_CLOSE + 5 * np.arange(3)[:, None]).ravel()
    close = log_sizes(ray, np.hstack([at[:, None] - offsets, at[:, None] / 2 - offsets]))
    close = close[output, np.arange(len(ray))].reshape(-1, 2, 3, 4)
    here, half_way = np.median(np.abs((close - close[..., :1]) @ _THIRD), axis=2).T
    found[ray] = np.where((here > level / _MARGIN) & (here > _MARGIN * half_way), lost, 0)
    return found


def _noise(log_g: Floats) -> Floats:
    """The relative noise in the rungs up to each one; infinite where g is zero or not finite."""
    differences = np.abs(np.diff(log_g, _ORDER)) / math.sqrt(math.comb(2 * _ORDER, _ORDER))
    noise = np.full(log_g.shape, np.inf)
    noise[..., _ORDER:] = np.where(np.isnan(differences), np.inf, differences)
    # One difference may vanish by chance.
    noise[..., _ORDER + 1 :] = np.maximum(noise[..., _ORDER + 1 :], noise[..., _ORDER:-1])
    return noise


def before_rounding(sample: Sampler, outer: float, spread: float) -> SoundTail | None:
    """The tail of a g that loses its digits within this distance, or None if it keeps them."""

    def log_sizes(_: np.ndarray, distance: Floats) -> Floats:
        return np.log(np.abs(sample(distance[0]).values)).T[:, None]

    rungs = ladder(np.array([outer]), np.array([spread]))
    ray = sample(rungs[0])
    log_g = np.log(np.abs(ray.values)).T
    if not (lost := int(lost_rungs(log_sizes, rungs, log_g[:, None])[0])):
        return None
    log_f, noise = log_g + ray.log_density, np.nan_to_num(_noise(log_g), posinf=1)
    if _holds_more_than_noise(rungs[0], log_f, noise, lost):
        return None
    # The rounding of x next to an end passes for noise too, but the distances account for that.
    power = np.diff(log_g[:, [lost - 6, lost - 3]]) / np.diff(ray.distance[[lost - 6, lost - 3]])
    own = np.nan_to_num(_noise(log_g - np.nan_to_num(power) * ray.distance), posinf=1)
    lost += int(np.append(own[:, lost:].max(axis=0) > _LOST, True).argmax())
    # A difference is mostly made of its middle rungs, so the noise at one shows further out.
    later = np.minimum(np.arange(lost) + _ORDER // 4, rungs.size - 1)
    edge, doubt = _best_edge(ray.distance[:lost], log_f[:, :lost], noise[:, later], own[:, later])
    return SoundTail(examine(sample, edge), doubt, ray.distance[lost - 1], ray.x[:, lost - 1])


def _best_edge(distance: Floats, log_f: Floats, noise: Floats, own: Floats) -> tuple[float, Floats]:
    """Where noise and the drift of the trend leave least doubt together, and the part of noise."""
    edges = np.arange(_ORDER, len(distance))
    middles = np.minimum(distance.searchsorted(7 / 8 * distance[edges]), edges - 1)
    starts = np.minimum(distance.searchsorted(6 / 8 * distance[edges]), middles - 1)
    # Over the last two eighths of the way, as `examine` does. An output that is zero stays so.
    marks = np.array([starts, middles, edges])
    steps = np.diff(distance[marks], axis=0)
    slopes = np.nan_to_num(np.diff(log_f[:, marks], axis=1) / steps, posinf=0, neginf=0)
    slope, f = slopes[:, 1], np.exp(log_f)
    # The mass beyond each edge, over its rate of decay, is what an error in that rate multiplies.
    lever = f[:, edges] / np.maximum(-slope, 1 / distance[-1]) ** 2
    unsure = _DEVIATIONS * lever * own[:, edges] / steps[1]
    # What the later rungs show beyond their noise counts against the trend.
    run = distance - distance[edges, None]
    trend = np.exp(log_f[:, edges, None] + slope[..., None] * run)
    excess = np.abs(f[:, None] - trend) - _MARGIN * noise[:, None] * trend
    unsure += np.where((run > 0) & (excess > 0), excess, 0) @ np.gradient(distance)
    doubts = np.nan_to_num(unsure + lever * np.abs(slope - slopes[:, 0]), nan=np.inf)
    best = np.nan_to_num(doubts / f[:, edges].max(axis=1, keepdims=True)).max(axis=0).argmin()
    return distance[edges[best]], np.nan_to_num(unsure[:, best])


def _holds_more_than_noise(distance: Floats, log_f: Floats, noise: Floats, lost: int) -> bool:
    """Whether g comes back further out, above anything that its growing noise could make."""
    rungs = [lost - 3, lost - 1]
    earlier, last = (log_f + np.log(noise))[:, rungs].T
    slope = np.maximum((last - earlier) / np.diff(distance[rungs]), 0) + 1
    bound = log_f[:, lost - 1, None] + slope[:, None] * (distance[lost:] - distance[lost - 1])
    beyond = log_f[:, lost:]
    return bool((np.isfinite(beyond) & (beyond > bound - math.log(_LOST))).any())

"""Judge what lies beyond the last point at which the integrand can be evaluated.

Floating point ends before some tails do: x or g overflows, or x rounds onto an end. The trend up
to that edge tells a divergent integral from one that barely exists, and sizes the remainder.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from .._arrays import Floats, Values

# A trend is read from three windows of so many samples.
WINDOW = 8
# A power of g that changes by less than this is exact.
_EXACT = 1e-6
# Past this, a square or a fourth power inside g overflows, whatever g then returns.
ASTRONOMICAL = 1e75


@dataclass(frozen=True)
class Ray:
    """Samples on the way out. `log_density` is per unit of `distance`."""

    distance: Floats
    log_density: Floats
    values: Values
    x: Floats

    def is_sound(self, alive: np.ndarray) -> np.ndarray:
        """Where there is a density, and g has neither overflowed nor lost an `alive` output."""
        vanished = ((self.values == 0) & alive).any(axis=1) & self.is_astronomical
        return np.isfinite(self.values).all(axis=1) & np.isfinite(self.log_density) & ~vanished

    @property
    def is_astronomical(self) -> np.ndarray:
        return np.abs(self.x).max(axis=0) > ASTRONOMICAL


Sampler = Callable[[Floats], Ray]


@dataclass(frozen=True)
class Trend:
    """The trend at the edge. Arrays have one entry for each output of g."""

    distance: float
    divergent: np.ndarray
    # The mass of |g|·density per unit of distance at the edge, and in all beyond it.
    height: Floats
    remainder: Floats
    # The error of the remainder, where that `is_smooth`.
    doubt: Floats
    is_smooth: np.ndarray
    # What log|g| gains per unit of distance, and whether it gained the same just before.
    power: Floats
    is_exact_power: np.ndarray
    # The sign of g, or its phase.
    phase: Values
    log_density: float
    density_slope: float
    overflows: bool

    def continued(self, is_trusted: np.ndarray | bool) -> tuple[Values, Floats]:
        """A smooth tail that is trusted has a value and a small error. The others are all error."""
        goes_on = is_trusted & self.is_smooth & np.isfinite(self.remainder)
        error = np.where(goes_on, 0, self.remainder) + self.doubt
        return np.where(goes_on, self.phase * self.remainder, 0), error


def find_edge(sample: Sampler, good: float, bad: float, alive: np.ndarray) -> float:
    """Narrow down the last usable distance between a good and a bad one."""
    for _ in range(4):
        grid = np.linspace(good, bad, 7)
        usable = np.append(sample(grid[1:-1]).is_sound(alive), False).argmin()
        good, bad = grid[usable], grid[usable + 1]
    return float(good)


def examine(sample: Sampler, edge: float) -> Trend:
    """The trend over the last three quarters of the way to the edge."""
    return trend_of(sample(np.linspace(edge / 4, edge, 3 * WINDOW + 1)[1:]))


def trend_of(ray: Ray) -> Trend:
    """Of samples in three equal windows, of two or more each."""
    log_g, window = np.log(np.abs(ray.values)), len(ray.distance) // 3
    log_g[~(log_g < np.inf)] = -np.inf
    log_f = log_g + ray.log_density[:, None]

    # The slopes over both halves of the last window.
    marks = [-1 - window, -1 - window // 2, -1]
    steps = np.diff(ray.distance[marks])
    earlier_power, power = np.diff(log_g[marks], axis=0) / steps[:, None]
    earlier_slope, slope = np.diff(log_f[marks], axis=0) / steps[:, None]
    phase, bend = (ray.values / np.abs(ray.values))[marks[0] :], np.abs(slope - earlier_slope)
    is_steady = (np.abs(phase - phase[-1]) < 1e-6).all(axis=0)
    is_power = is_steady & (bend < 1e-9 + 1e-3 * np.abs(slope))
    is_smooth = is_power | (is_steady & (np.diff(log_f[marks[0] :], axis=0) < 0).all(axis=0))

    # The highest point of each window follows the envelope of an oscillating g.
    top_f, top_g = (logs.reshape(3, window, -1).max(axis=1) for logs in (log_f, log_g))
    rise, falls = top_f[2] - top_f[1], -np.diff(ray.log_density[window - 1 :: window])
    holds_up = rise > -0.1 * min(abs(falls[1]), 1)
    # A g that loses ground against the density, as exp(30x) or log x do, is beaten in the end.
    pace = np.diff(top_g, axis=0) / falls[:, None]
    loses_ground = (falls[1] > 0) & (pace[1] < 0.9 * pace[0]) & is_steady
    # So is a power times a slow exponential: its slope a/distance + b tends to b < 0.
    middles = steps / np.diff(np.log(ray.distance[marks]))
    limit = (slope * middles[1] - earlier_slope * middles[0]) / np.diff(middles)
    turns_down = is_steady & (limit < -0.1 * np.abs(slope) - 1e-6)
    divergent = np.where(is_power, slope > -1e-9, holds_up & ~loses_ground & ~turns_down)

    height = np.exp(np.where(is_smooth, log_f[-1], top_f[2]))
    rate = -np.where(is_smooth, slope, rise / steps.sum())
    remainder = np.where(height == 0, 0, np.where(rate > 0, height / rate, np.inf))
    # A drifting slope drifts on for as long as the tail lasts.
    share = (2 * np.maximum(1, 1 / (rate * steps[1])) * bend + 4e-15) / np.abs(rate)
    return Trend(
        distance=float(ray.distance[-1]),
        divergent=divergent & (top_f[1:] > -np.inf).all(axis=0),
        height=height,
        remainder=remainder,
        doubt=np.where(is_smooth & (remainder > 0), share * remainder, 0),
        is_smooth=is_smooth,
        power=power,
        is_exact_power=np.abs(power - earlier_power) < _EXACT,
        phase=np.nan_to_num(phase[-1]),
        log_density=float(ray.log_density[-1]),
        density_slope=float(np.diff(ray.log_density[marks])[1] / steps[1]),
        overflows=bool(log_g[-1].max() > 600 or ray.is_astronomical[-1]),
    )


@dataclass
class Remainder:
    """What a rule leaves out or has to guess, which no number of nodes will mend."""

    error: Floats | float = 0.0
    divergent: np.ndarray | bool = False
    # The point to name: where the tail diverges, or where g stopped being finite.
    point: Floats | None = None
    # Whether NaN or inf from g is to blame, as opposed to the range of floats.
    blames_g: bool = False
    # What the search for peaks knows of why a run may fail: a key of `outcome.PEAK_FAULTS`.
    fault: str | None = None
    # Whether g loses its digits at the point.
    is_rounding: bool = False

    @property
    def any_diverges(self) -> bool:
        return self.divergent is not False and bool(np.any(self.divergent))

    @property
    def all_diverge(self) -> bool:
        return self.divergent is not False and bool(np.all(self.divergent))

    def add(self, other: "Remainder") -> None:
        """A g that is known to lose its digits is not blamed for the infinities that follow."""
        is_worse = np.max(other.error) > np.max(self.error)
        if other.is_rounding != self.is_rounding and (self.blames_g or other.blames_g):
            is_worse = other.is_rounding
        if (is_worse or other.any_diverges) and not self.any_diverges:
            self.point, self.blames_g = other.point, other.blames_g
            self.is_rounding = other.is_rounding
        self.error, self.fault = self.error + other.error, self.fault or other.fault
        self.divergent = self.divergent | other.divergent

    def __add__(self, other: "Remainder") -> "Remainder":
        total = replace(self)
        total.add(other)
        return total

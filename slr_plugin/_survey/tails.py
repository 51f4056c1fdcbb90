"""Judge what lies beyond the last point at which the integrand can be evaluated.

Floating point ends before some tails do: x or g overflows, or x rounds onto an end. The trend up
to that edge tells a divergent integral from one that barely exists, and sizes the remainder.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from .._arrays import Floats, Values

_WINDOW = 8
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

    def usable(self, alive: np.ndarray) -> int:
        """The length of the leading run of sound samples."""
        sound = self.is_sound(alive)
        return len(sound) if sound.all() else int(sound.argmin())

    @property
    def is_astronomical(self) -> np.ndarray:
        return np.abs(self.x).max(axis=0) > ASTRONOMICAL


Sampler = Callable[[Floats], Ray]


@dataclass(frozen=True)
class Tail:
    """The trend at the edge. Arrays have one entry for each output of g."""

    distance: float
    divergent: np.ndarray
    # The mass of |g|·density per unit of distance at the edge, and in all beyond it.
    height: Floats
    remainder: Floats
    # log|g| gains `power` per unit of distance; just before, it gained `earlier_power`.
    power: Floats
    earlier_power: Floats
    density_slope: float
    is_smooth: np.ndarray
    # The sign of g, or its phase.
    phase: Values
    # The change in the slope of log(|g|·density) over the last `step`.
    bend: Floats
    step: float
    log_density: float
    overflows: bool

    @property
    def doubt(self) -> Floats:
        """The error of the `remainder`, for an output that is smooth."""
        lasts = self.remainder / self.height
        # A drifting slope drifts on for as long as the tail lasts.
        share = (2 * np.maximum(1, lasts / self.step) * self.bend + 4e-15) * lasts
        return np.where(self.remainder > 0, np.nan_to_num(share * self.remainder, nan=np.inf), 0)

    @property
    def doubt_of_standing_still(self) -> Floats:
        """The error of continuing g beyond the edge as a constant."""
        mass = self.height / -self.density_slope if self.density_slope < 0 else np.inf
        smooth = np.abs(self.remainder - mass) + self.doubt
        error = np.where(self.is_smooth, smooth, self.remainder + mass)
        return np.where(self.remainder == 0, 0, np.nan_to_num(error, nan=np.inf, posinf=np.inf))


def find_edge(sample: Sampler, good: float, bad: float, alive: np.ndarray) -> float:
    """Narrow down the last usable distance between a good and a bad one."""
    for _ in range(4):
        grid = np.linspace(good, bad, 7)
        usable = sample(grid[1:-1]).usable(alive)
        good, bad = grid[usable], grid[usable + 1]
    return float(good)


def examine(sample: Sampler, edge: float) -> Tail:
    """Measure the trend over the last three quarters of the way to the edge."""
    ray = sample(np.linspace(edge / 4, edge, 3 * _WINDOW + 1)[1:])
    log_g = np.log(np.abs(ray.values))
    log_g[~(log_g < np.inf)] = -np.inf
    log_f = log_g + ray.log_density[:, None]
    distance = ray.distance

    # The highest point of each window follows the envelope of an oscillating g.
    starts = _WINDOW * np.arange(3)[:, None]
    tops = starts + log_f.reshape(3, _WINDOW, -1).argmax(axis=1)
    top_f = np.take_along_axis(log_f, tops, axis=0)
    rise = top_f[2] - top_f[1]
    fall = ray.log_density[-1 - _WINDOW] - ray.log_density[-1]

    marks = [-9, -5, -1]
    steps = np.diff(distance[marks])
    earlier_power, power = np.diff(log_g[marks], axis=0) / steps[:, None]
    earlier_slope, density_slope = np.diff(ray.log_density[marks]) / steps
    slope = power + density_slope
    phase = ray.values[-9:] / np.abs(ray.values[-9:])
    bend = np.abs(slope - earlier_power - earlier_slope)
    is_steady = (np.abs(phase - phase[-1]) < 1e-6).all(axis=0)
    is_power = is_steady & (bend < 1e-9 + 1e-3 * np.abs(slope))
    is_smooth = is_power | (is_steady & (np.diff(log_f[-9:], axis=0) < 0).all(axis=0))

    # A g that loses ground against the density, as exp(30x) or log x do, is beaten in the end.
    top_g = log_g.reshape(3, _WINDOW, -1).max(axis=1)
    pace = np.diff(top_g, axis=0) / -np.diff(ray.log_density[_WINDOW - 1 :: _WINDOW])[:, None]
    loses_ground = (fall > 0) & (pace[1] < 0.9 * pace[0]) & is_steady
    holds_up = rise > -0.1 * min(abs(fall), 1)
    # So is a power times a slow exponential: its slope a/distance + b tends to b < 0.
    middles = steps / np.diff(np.log(distance[marks]))
    limit = (slope * middles[1] - (earlier_power + earlier_slope) * middles[0]) / np.diff(middles)
    turns_down = is_steady & (limit < -0.1 * np.abs(slope) - 1e-6)
    divergent = np.where(is_power, slope > -1e-9, holds_up & ~loses_ground & ~turns_down)

    height = np.exp(np.where(is_smooth, log_f[-1], top_f[2]))
    rate = -np.where(is_smooth, slope, rise / (distance[-1] - distance[-1 - _WINDOW]))
    remainder = np.where(height == 0, 0, np.where(rate > 0, height / rate, np.inf))
    return Tail(
        distance=float(distance[-1]),
        divergent=divergent & (top_f[1:] > -np.inf).all(axis=0),
        height=height,
        remainder=remainder,
        power=power,
        earlier_power=earlier_power,
        density_slope=float(density_slope),
        is_smooth=is_smooth,
        phase=np.nan_to_num(phase[-1]),
        bend=bend,
        step=float(steps[-1]),
        log_density=float(ray.log_density[-1]),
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
        worse = other.any_diverges or np.max(other.error) > np.max(self.error)
        if worse and not self.any_diverges:
            self.point, self.blames_g = other.point, other.blames_g
            self.is_rounding = other.is_rounding
        self.error, self.fault = self.error + other.error, self.fault or other.fault
        self.divergent = self.divergent | other.divergent

    def __add__(self, other: "Remainder") -> "Remainder":
        total = replace(self)
        total.add(other)
        return total

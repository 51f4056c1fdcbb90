"""In one variable, look along the whole line before any rule is laid, and choose its box."""

import math
from dataclasses import dataclass

import numpy as np

from .._arrays import Floats, Values
from .._evaluation.integrand import Integrand, NotFinite
from .._measures.cells import LineCell
from .tails import Ray, Remainder, Sampler, Tail, examine, find_horizon

# Mass this far below the top, in logs, is lost to rounding anyway.
NEGLIGIBLE = 38.0
# g is called at first wherever it could count by growing exp(32) times, and then only on evidence.
PLAUSIBLE = 70.0
# No finite g can make up for a weight this small.
_HOPELESS = 1500.0
# The offset keeps nodes off the exact centre, where sin(x)/x and its like are NaN.
OFFSET = 1.1e-7
DENSITY_STEP = 0.125
VOLUME_STEP, VOLUME_REACH = 1 / 32, 2.9
SPIKE = 20.0
_DENSITY_GRID = 0.125 * np.arange(-36, 37) + 1.1e-7
# Without a density to show the way, the scan must be fine enough to meet a distant peak.
_VOLUME_GRID = 0.025 * np.arange(-116, 117) + 1.1e-7


@dataclass
class LinePlan:
    cell: LineCell
    lower: float
    upper: float
    # The widest spacing of nodes that cannot miss what the scan saw.
    spacing: float
    beyond: Remainder


class _Scan:
    def __init__(self, cell: LineCell, integrand: Integrand, has_density: bool) -> None:
        self.cell, self.piece, self.integrand = cell, cell.piece, integrand
        self.has_density = has_density
        y = _DENSITY_GRID if has_density else _VOLUME_GRID
        self.step = float(y[1] - y[0])
        self.limits = {side: self.piece.y_of(self.piece.chart.horizon(side)) for side in (-1, 1)}
        t = self.piece.t_of(y)
        log_weight = self.piece.log_weight(y, t)
        keep = (y > self.limits[-1]) & (y < self.limits[1])
        if not keep.any():  # x cannot resolve the mass at all
            keep[int(np.abs(y - np.clip(0, self.limits[-1], self.limits[1])).argmin())] = True
        self.top = float(log_weight.max()) if has_density else 0.0
        middle = int(np.where(keep, log_weight if has_density else -np.abs(y), -np.inf).argmax())
        if has_density:
            plausible = log_weight > self.top - PLAUSIBLE
            # One node more saves a second call of g where a tail is steep.
            plausible[1:-1] |= plausible[2:] | plausible[:-2]
            keep &= plausible & (log_weight > self.top - 4 * PLAUSIBLE)
        kept = _run_around(keep, middle)
        x = cell.place(self.piece.chart.point(t[kept]))
        values = integrand(x, probing=True)
        middle -= kept.start
        finite = np.asarray(np.isfinite(values).all(axis=1))
        if not finite[middle]:
            raise NotFinite(x[:, middle])
        sound = _run_around(finite, middle)
        self.y, self.log_weight = y[kept][sound], log_weight[kept][sound]
        self.log_g = np.log(np.abs(values[sound]))

    @property
    def log_f(self) -> Floats:
        return self.log_g + self.log_weight[:, None]

    def is_settled(self, side: int) -> bool:
        """Whether g·density is negligible and still falling at the outermost node."""
        last, inner = (-1, -2) if side > 0 else (0, 1)
        if len(self.y) < 2:
            return False
        if self.log_weight[last] < self.top - _HOPELESS:
            return True
        log_f = self.log_f
        outer = log_f[last]
        if self.has_density and -np.inf in outer.tolist():
            # g may be zero here and large further out, so credit it with the most it has shown.
            outer = np.where(outer > -np.inf, outer, self.log_g.max(axis=0) + self.log_weight[last])
        fades = (outer < log_f.max(axis=0) - NEGLIGIBLE) & (log_f[last] <= log_f[inner])
        return bool(fades.all()) and not self._gains_ground(side)

    def _gains_ground(self, side: int) -> bool:
        """Whether g is catching up with the density, as exp does in the end with a lognormal."""
        if not self.has_density or len(self.y) < 4:
            return False
        outer = slice(-4, None) if side > 0 else slice(3, None, -1)
        log_g, log_weight = self.log_g[outer], self.log_weight[outer]
        pace = (log_g[1:] - log_g[:-1]) / (log_weight[:-1] - log_weight[1:])[:, None]
        return any(a > 1e-4 and b > 1.05 * a and c > 1.05 * b for a, b, c in pace.T.tolist())

    def extend(self, side: int) -> float | None:
        """Walk outwards until settled. Returns the first y that is of no use, if it meets one."""
        while not self.is_settled(side):
            last = -1 if side > 0 else 0
            y = self.y[last] + side * self.step * np.arange(1, 5 if self.has_density else 33)
            inside = y[side * y < side * self.limits[side]]
            ray = self.sampler(side)(side * (self.piece.t_of(inside) - self.piece.centre))
            usable = ray.usable(self.log_g[last] > -np.inf)
            log_weight = ray.log_density + np.log(self.piece.spread * np.cosh(inside))
            new = inside[:usable], log_weight[:usable], np.log(np.abs(ray.values[:usable]))
            self.y, self.log_weight, self.log_g = (
                np.concatenate([old, more] if side > 0 else [more[::-1], old])
                for old, more in zip((self.y, self.log_weight, self.log_g), new, strict=True)
            )
            if usable < len(y) and not self.is_settled(side):
                return float(y[usable])
        return None

    def sampler(self, side: int) -> Sampler:
        """Samples at distances in t from the centre."""

        def sample(distance: Floats) -> Ray:
            chart = self.piece.chart
            x = chart.point(self.piece.centre + side * distance)
            t = chart.inverse(x)  # g sees the rounded x, so measure from there
            nodes = self.cell.place(x)
            log_density = self.piece.log_density(t) if len(t) else t
            values = self.integrand(nodes, probing=True)
            return Ray(side * (t - self.piece.centre), log_density, values, nodes)

        return sample


def gains_ground(log_g: Floats, log_weight: Floats) -> np.ndarray:
    """Whether g is catching up with the density, as exp does in the end with a lognormal.

    The last axis holds the four outermost nodes, on the way out.
    """
    pace = (log_g[..., 1:] - log_g[..., :-1]) / (log_weight[..., :-1] - log_weight[..., 1:])
    return (pace[..., 0] > 1e-4) & (pace[..., 1:] > 1.05 * pace[..., :-1]).all(axis=-1)


def _run_around(flags: np.ndarray, middle: int) -> slice:
    """The longest run of true flags that holds `middle`."""
    gaps = (~flags).nonzero()[0]
    split = int(gaps.searchsorted(middle))
    later = gaps[split:][gaps[split:] > middle]
    return slice(
        int(gaps[split - 1]) + 1 if split else 0, int(later[0]) if len(later) else len(flags)
    )


def plan_line(cell: LineCell, integrand: Integrand, has_density: bool) -> LinePlan:
    scan = _Scan(cell, integrand, has_density)
    stops = {side: scan.extend(side) for side in (-1, 1)}
    log_f = scan.log_f
    counts = (log_f > log_f.max(axis=0) - NEGLIGIBLE).any(axis=1)
    spacing = math.inf
    if has_density:
        counts |= scan.log_weight > scan.top - NEGLIGIBLE
    else:
        spacing = scan.step / (16 if _flag_hidden_peaks(scan, counts) else 2)
        counts |= np.abs(scan.y) < (0.0 if counts.any() else 2.0)
    inside = counts.nonzero()[0] if counts.any() else [0, len(counts) - 1]
    first, last = max(inside[0] - 1, 0), min(inside[-1] + 1, len(counts) - 1)
    outside = np.exp(log_f[: first + 1]).sum(axis=0) * (stops[-1] is None or first > 0)
    outside += np.exp(log_f[last:]).sum(axis=0) * (stops[1] is None or last < len(counts) - 1)
    ends = {-1: float(scan.y[first]), 1: float(scan.y[last])}
    beyond, powers = Remainder(outside * scan.step), {}
    for side, stop in stops.items():
        if stop is not None and (first == 0 if side < 0 else last == len(counts) - 1):
            ends[side], power, more = _close(scan, side, stop)
            beyond.add(more)
            if power is not None:
                powers[side] = power
    cell = LineCell(cell.piece, cell.mix, powers)
    return LinePlan(cell, ends[-1], ends[1], spacing, beyond)


def _flag_hidden_peaks(scan: _Scan, counts: np.ndarray) -> bool:
    """Look closely at spikes in the scan, which may be the feet of narrow peaks."""
    log_f = scan.log_f
    spikes = (log_f[1:-1] > np.maximum(log_f[:-2], log_f[2:])) & (
        2 * log_f[1:-1] > log_f[:-2] + log_f[2:] + 20
    )
    found = False
    for index in 1 + np.flatnonzero(spikes.any(axis=1))[:8]:
        x, log_weight = scan.cell(scan.y[index] + scan.step * np.linspace(-1, 1, 33)[None])
        near = np.log(np.abs(scan.integrand(x, probing=True))) + log_weight[:, None]
        if (near > log_f.max(axis=0) - NEGLIGIBLE).any():
            counts[index] = found = True
    return found


def _close(
    scan: _Scan, side: int, stop: float
) -> tuple[float, tuple[float, float] | None, Remainder]:
    """End a side that the scan could not settle: its last y, a power for g, and what is left."""
    piece, sample, last = scan.piece, scan.sampler(side), -1 if side > 0 else 0
    alive = scan.log_g[last] > -np.inf
    rim = side * (piece.chart.horizon(side) - piece.centre)
    good = side * piece.spread * math.sinh(scan.y[last])
    bad = min(side * piece.spread * math.sinh(stop), rim)
    past = sample(np.array([bad]))
    point = past.x[:, 0]
    at_rim = past.usable(alive) == 1
    horizon = bad if at_rim else find_horizon(sample, good, bad, alive)
    end = piece.y_of(piece.centre + side * horizon)
    edge = past if at_rim else sample(np.array([horizon]))
    magnitude = np.exp(scan.log_f).sum(axis=0) * scan.step
    height = np.exp(np.log(np.abs(edge.values[0])) + edge.log_density[0])
    g_failed = not np.isfinite(past.values).all() and past.log_density[0] > -np.inf
    depth = scan.top - float(edge.log_density[0])
    if g_failed and scan.has_density and depth < 100 and not _overflows(edge):
        # Credit the region where g fails with the largest value that g has shown.
        largest = np.exp(scan.log_g.max(axis=0))
        error = np.where(largest > 0, largest, 1) * math.exp(edge.log_density[0])
        return end, None, Remainder(error, point=point, blames_g=True)
    if past.log_density[0] == -np.inf and depth < 25:
        return stop, None, Remainder()  # the density really ends here
    if (height <= 1e-14 * magnitude).all() and (height <= np.exp(scan.log_f[last])).all():
        return end, None, Remainder(height, point=point)
    if at_rim and not edge.is_astronomical[0]:
        # Where g has levelled off, x may go on rounding onto the end.
        change = np.abs(sample(np.array([horizon - 3])).values[0] - edge.values[0])
        if (change <= 1e-12 * np.abs(edge.values[0])).all():
            end = side * max(side * end, side * piece.extent(45)[side > 0])
            return end, None, Remainder(change * math.exp(min(scan.top, 700)), point=point)
    is_sliver = horizon <= (8 if at_rim else 0)
    if is_sliver or (g_failed and not scan.has_density and not _overflows(edge)):
        # Either no trend can be measured, or g fails for reasons of its own.
        error = np.maximum(height, magnitude * is_sliver)
        return end, None, Remainder(error, point=point, blames_g=g_failed)
    tail = examine(sample, horizon)
    if at_rim and not tail.overflows and horizon > 12 and not np.isfinite(tail.remainder).all():
        # A jump that misses the end by a few floats is no singularity.
        before = examine(sample, max(horizon - 9, horizon / 2))
        if np.isfinite(before.remainder).all() and not before.divergent.any():
            sliver = np.abs(edge.values[0]) * math.exp(before.log_density)
            return end, None, Remainder(before.remainder + sliver, point=point)
    # A density that does not fall is a faulty one, and proves nothing about the integral.
    is_telling = (at_rim or depth > 100 or tail.overflows) and not (
        scan.has_density and tail.density_slope >= 0
    )
    if tail.divergent.any() and is_telling:
        return end, None, Remainder(0.0, tail.divergent, edge.x[:, 0])
    power = _power_to_continue(tail, magnitude, at_rim)
    if power is not None:
        t_edge = piece.centre + side * tail.horizon
        far = t_edge + side * 45 / -(tail.density_slope + power)
        if np.isfinite(piece.log_density(np.array([far]))[0]):
            return piece.y_of(far), (t_edge, power), Remainder(tail.uncertainty(power), point=point)
    blames_g = g_failed and not np.isfinite(tail.remainder).all()
    return end, None, Remainder(tail.remainder, point=point, blames_g=blames_g)


def _overflows(edge: Ray) -> bool:
    values: Values = edge.values
    return bool(np.abs(values).max() > 1e250 or edge.is_astronomical[0])


def _power_to_continue(tail: Tail, magnitude: Floats, at_rim: bool) -> float | None:
    """The power of the output with most at stake, if it can be trusted beyond the horizon."""
    worst = int(np.nan_to_num(tail.remainder / magnitude).argmax())
    power = float(tail.power[worst])
    is_exact = abs(power - tail.earlier_power[worst]) < 1e-6
    if not (tail.is_smooth[worst] and (at_rim or is_exact) and tail.density_slope + power < 0):
        return 0.0 if at_rim and tail.density_slope < 0 else None
    return power

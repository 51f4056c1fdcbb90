"""End a side of a piece on which the scan ran out of usable points before the mass ran out.

Distances are in t, from the piece's centre. The `edge` is the last point at which g can be called.
"""

import math
from dataclasses import dataclass

import numpy as np

from .._arrays import Floats
from .line_scan import Scan
from .tails import Ray, Remainder, Tail, examine, find_edge

# Where the density has fallen by more than this, in logs, a g that fails has overflowed.
_REMOTE = 100.0
# A density that vanishes before it has fallen by this much has ended, and not underflowed.
_ABRUPT = 25.0
# A rule that goes on past the edge does so until the mass has fallen by this much.
_FURTHER = 45.0
# The share of the integral, and of g, that is taken for rounding.
_LOST, _LEVEL = 1e-14, 1e-12
# A piece that x resolves over a shorter distance is a few thousand floats wide.
_SLIVER = 8.0
# So far short of the edge, x is some thousand floats from the end.
_CLEAR = 9.0
# A power of g that changes by less is continued even past the point where g overflows.
_EXACT = 1e-6
_NEARLY_OVERFLOWS = 1e250


@dataclass(frozen=True)
class End:
    y: float
    remainder: Remainder
    # The t from which g is continued as a power, and that power; see `LineCell`.
    power: tuple[float, float] | None = None


def close(scan: Scan, side: int, stop: float) -> End:
    """`stop` is the first y of the scan that was of no use."""
    piece, sample, last = scan.piece, scan.sampler(side), -1 if side > 0 else 0
    alive = scan.log_g[last] > -np.inf
    good = side * piece.spread * math.sinh(scan.y[last])
    limit = side * (piece.chart.last_t(side) - piece.centre)
    bad = min(side * piece.spread * math.sinh(stop), limit)
    past = sample(np.array([bad]))
    # Either the floats have run out, or g or the density has failed before that.
    is_last_float = past.usable(alive) == 1
    distance = bad if is_last_float else find_edge(sample, good, bad, alive)
    edge = past if is_last_float else sample(np.array([distance]))
    y, point = piece.y_of(piece.centre + side * distance), past.x[:, 0]

    magnitude = np.exp(scan.log_f).sum(axis=0) * scan.step
    height = np.exp(np.log(np.abs(edge.values[0])) + edge.log_density[0])
    drop = scan.top - float(edge.log_density[0])
    g_failed = not np.isfinite(past.values).all() and past.log_density[0] > -np.inf
    is_outside_domain = g_failed and not _overflows(edge)
    if is_outside_domain and scan.is_guided and drop < _REMOTE:
        return End(y, Remainder(_at_stake(scan, side, edge), point=point, blames_g=True))
    if past.log_density[0] == -np.inf and drop < _ABRUPT:
        return End(stop, Remainder())
    if (height <= _LOST * magnitude).all() and (height <= np.exp(scan.log_f[last])).all():
        return End(y, Remainder(height, point=point))
    if is_last_float and not edge.is_astronomical[0]:
        # Where g has levelled off, x may go on rounding onto the end.
        change = np.abs(sample(np.array([distance - _CLEAR / 3])).values[0] - edge.values[0])
        if (change <= _LEVEL * np.abs(edge.values[0])).all():
            y = side * max(side * y, side * piece.extent(_FURTHER)[side > 0])
            return End(y, Remainder(change * math.exp(min(scan.top, 700)), point=point))
    is_sliver = distance <= (_SLIVER if is_last_float else 0)
    if is_sliver or (is_outside_domain and not scan.is_guided):
        # Either no trend can be measured, or g fails for reasons of its own.
        error = np.maximum(height, magnitude * is_sliver)
        return End(y, Remainder(error, point=point, blames_g=g_failed))

    tail = examine(sample, distance)
    is_unbounded = not np.isfinite(tail.remainder).all()
    if is_unbounded and is_last_float and not tail.overflows and distance > _CLEAR + 3:
        # A jump that misses the end by a few floats is no singularity.
        before = examine(sample, max(distance - _CLEAR, distance / 2))
        if np.isfinite(before.remainder).all() and not before.divergent.any():
            sliver = np.abs(edge.values[0]) * math.exp(before.log_density)
            return End(y, Remainder(before.remainder + sliver, point=point))
    if tail.divergent.any() and (is_last_float or drop > _REMOTE or tail.overflows):
        return End(y, Remainder(0.0, tail.divergent, edge.x[:, 0]))
    power = _power_to_continue(tail, magnitude, is_last_float)
    if power is not None:
        t_edge = piece.centre + side * tail.distance
        far = t_edge + side * _FURTHER / -(tail.density_slope + power)
        if np.isfinite(piece.log_density(np.array([far]))[0]):
            remainder = Remainder(tail.uncertainty(power), point=point)
            return End(piece.y_of(far), remainder, (t_edge, power))
    return End(y, Remainder(tail.remainder, point=point, blames_g=g_failed and is_unbounded))


def _overflows(edge: Ray) -> bool:
    return bool(np.abs(edge.values).max() > _NEARLY_OVERFLOWS or edge.is_astronomical[0])


def _at_stake(scan: Scan, side: int, edge: Ray) -> Floats:
    """The mass beyond the edge, times the largest |g| so far, which goes on growing as it did."""
    piece, inner = scan.piece, slice(None, -1) if side > 0 else slice(1, None)
    start = piece.centre + side * float(edge.distance[0])
    log_g = np.maximum(scan.log_g.max(axis=0), np.log(np.abs(edge.values[0])))
    power = np.zeros_like(log_g)
    if len(scan.y) > 1:
        run = abs(start - piece.t_of(scan.y[inner])[-1 if side > 0 else 0])
        power = np.nan_to_num((log_g - scan.log_g[inner].max(axis=0)) / run, posinf=0)
    # From well within the steepest tail to well beyond the slowest, in steps of a quarter.
    log_further = np.arange(-12, 5, 0.25)
    further = np.exp(log_further)
    log_mass = piece.log_density(start + side * further) + log_further + math.log(0.25)
    mass = np.exp(log_mass[:, None] + power * further[:, None]).sum(axis=0)
    return mass * np.where(log_g > -np.inf, np.exp(log_g), 1)


def _power_to_continue(tail: Tail, magnitude: Floats, is_last_float: bool) -> float | None:
    """The power of the output with most at stake, if it can be trusted beyond the edge."""
    worst = int(np.nan_to_num(tail.remainder / magnitude).argmax())
    power = float(tail.power[worst])
    is_trusted = is_last_float or abs(power - tail.earlier_power[worst]) < _EXACT
    if tail.is_smooth[worst] and is_trusted and tail.density_slope + power < 0:
        return power
    return 0.0 if is_last_float and tail.density_slope < 0 else None

"""Look along many pieces at once, as `_survey/line_scan.py` does along one.

A row whose tails, NaNs or peaks need a closer look is marked as hard, and is left to that module.
Arrays have the shape (outputs, rows, nodes), or are the same along an axis of length one.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..._arrays import HUGE, Floats, Values
from ..._measures.univariate.lines import Pieces, Rows
from ..._measures.univariate.peak import find_peaks
from ..._survey.line_plan import BLANK_REACH
from ..._survey.line_scan import (
    DENSITY_STEP,
    DENSITY_STRIDE,
    NEGLIGIBLE,
    OFFSET,
    SPIKE,
    VOLUME_REACH,
    VOLUME_STEP,
    VOLUME_STRIDE,
    gains_ground,
    is_plausible,
)

# Takes x of shape (rows, nodes), where it is wanted, and the element of each row. The integrand is
# values·exp(logs), and zero where it is not wanted. Returns both; either may be None.
Sampler = Callable[[Floats, np.ndarray, Rows], tuple[Values | None, Floats | None]]

# By this y, even a tail like |x|**-1.25 has fallen by 13 digits.
_REACH = 5.5
# This y lies 1e13 widths from a peak, and x cannot resolve one that is narrower still.
_FURTHEST = 30.0
# A length whose log is below minus this is negligible, even next to a narrow peak.
_SHORTEST = NEGLIGIBLE + 6
# Further below the top, in logs, a weight underflows.
_UNDERFLOW = 700.0
# A peak is sharp if the second difference of its log exceeds this: a rule would need over twice
# the nodes that the density's own peak does.
_SHARP = 0.5


@dataclass
class Scan:
    """Column j is at y = OFFSET + step·(start + j). Row i counts from first[i] to last[i]."""

    pieces: Pieces
    step: float
    start: int
    first: np.ndarray
    last: np.ndarray
    # The integrand per unit of y, over exp(log_scale + pieces.log_factor); zero elsewhere.
    terms: Values
    log_scale: Floats
    # What lies outside, in the same units. It is infinite for the hard rows.
    truncation: Floats

    def take(self, rows: Rows) -> "Scan":
        if len(rows) == len(self.first):
            return self
        ends = self.first[rows], self.last[rows]
        arrays = self.terms[:, rows], self.log_scale[:, rows], self.truncation[:, rows]
        return Scan(self.pieces.take(rows), self.step, self.start, *ends, *arrays)


def nodes_at(pieces: Pieces, y: Floats) -> tuple[Floats, Floats]:
    """x for every row, and the log of the mass per unit of y."""
    x, log_density = pieces.nodes(pieces.t_of(y))
    log_weight = log_density + np.log(pieces.spread)
    log_weight += np.log(np.cosh(y))
    return np.broadcast_to(x, (len(pieces.elements), len(y))), log_weight


def scan(pieces: Pieces, sample: Sampler, reach: Floats | None = None) -> list[Scan]:
    """Scan all rows. Those with one sharp peak are centred on it, and come in a second scan.

    That one is given the `reach` in y up to which each row must be looked at.
    """
    step, may_move = DENSITY_STEP if pieces.is_guided else VOLUME_STEP, reach is None
    reach = np.array(VOLUME_REACH) if reach is None else reach.clip(VOLUME_REACH, _FURTHEST)
    start = -round(max(_REACH, reach.max()) / step)
    y = OFFSET + step * np.arange(start, 1 - start)
    walk = _Walk(pieces, sample, y, reach)
    first, last = _stretch(walk, y)
    column = np.arange(len(y))
    terms = weigh(walk.values, walk.logs, walk.log_weight, walk.log_scale)
    terms = np.where((column >= first[:, None]) & (column <= last[:, None]), terms, 0)
    truncation = step * (_left_out(walk, first, -1) + _left_out(walk, last, 1))
    is_hard, moves = walk.is_hard | (first >= last), np.zeros(len(first), bool)
    found: list[Scan] = []
    if walk.logs is not None or not pieces.is_guided:
        # With no density to vouch for its place, the mass may be in a peak between two nodes.
        log_f = walk.log_f if walk.logs is None else walk.log_f[: len(walk.logs)]
        count, bend = _peaks(log_f, walk.seen)
        moves = (may_move and len(log_f) == 1) & (count == 1) & (bend > _SHARP) & ~is_hard
        is_hard |= bend > SPIKE
        if moves.any():
            peak = y[log_f[0, moves].argmax(axis=1)[:, None]]
            seen = y[np.stack([walk.first, walk.last], axis=1)[moves]]
            found = _scan_peak(pieces.take(np.flatnonzero(moves)), sample, peak, step, seen)
    truncation[:, is_hard] = np.inf
    whole = Scan(pieces, step, start, first, last, terms, walk.log_scale, truncation)
    return found if moves.all() else [*found, whole.take(np.flatnonzero(~moves))]


def _stretch(walk: "_Walk", y: Floats) -> tuple[np.ndarray, np.ndarray]:
    """The first and the last column that each row's rule covers."""
    counts, log_weight = (walk.log_f > walk.top - NEGLIGIBLE).any(axis=0), walk.log_weight
    if walk.is_guided:
        counts |= walk.seen & (log_weight > log_weight.max(axis=1, keepdims=True) - NEGLIGIBLE)
    else:
        counts[~counts.any(axis=1)] = np.abs(y) < BLANK_REACH
    return np.maximum(_first(counts) - 1, walk.first), np.minimum(_last(counts) + 1, walk.last)


def _left_out(walk: "_Walk", end: np.ndarray, side: int) -> Floats:
    """Twice the sum of the terms beyond an end. They fall ever faster, so their rate bounds it."""
    outer, inner = np.moveaxis(_columns(walk.log_f, end, -side, 2), -1, 0)
    steps = np.where(inner > outer, 1 / (inner - outer), np.inf)
    steps = np.where(walk.settled[side > 0], 1, steps)
    return np.where(outer > -np.inf, 2 * steps * np.exp(outer - walk.log_scale), 0)


def _peaks(log_f: Floats, seen: np.ndarray) -> tuple[np.ndarray, Floats]:
    """The number of local maxima in each row, and the largest second difference at one."""
    inner, before, after = log_f[..., 1:-1], log_f[..., :-2], log_f[..., 2:]
    is_peak = (inner > before) & (inner >= after) & seen[:, :-2] & seen[:, 2:]
    bends = np.where(is_peak, 2 * inner - before - after, 0)
    return is_peak.sum(axis=(0, 2)), bends.max(axis=(0, 2))


class _Walk:
    """Sample where the density makes mass plausible, then outwards until the tails have settled."""

    def __init__(self, pieces: Pieces, sample: Sampler, y: Floats, reach: Floats) -> None:
        t, (x, log_weight) = pieces.t_of(y), nodes_at(pieces, y)
        self.log_weight, self.is_guided = log_weight, pieces.is_guided
        shape, column = (len(pieces.elements), len(y)), np.arange(len(y))
        usable = pieces.chart.resolves(t) & pieces.z_chart.resolves(t) & (log_weight > -np.inf)
        drop = log_weight.max(axis=1, keepdims=True) - log_weight
        # Next to an end, plain length falls as a density would.
        is_short = pieces.densities.is_flat & (log_weight < 0) & (log_weight > -_SHORTEST)
        wanted = usable & ((np.abs(y) < reach) | is_short)
        if pieces.is_guided:
            wanted = usable & is_plausible(drop)
        self.seen = wanted = np.broadcast_to(wanted, shape)
        self.values, self.logs = sample(x, wanted, pieces.elements)
        if self.logs is None and pieces.is_guided:
            usable = usable & (drop < _UNDERFLOW)
        stride = DENSITY_STRIDE if pieces.is_guided else VOLUME_STRIDE
        while True:
            self._judge()
            first, last = self.first[:, None], self.last[:, None]
            wanted = ~self.settled[0][:, None] & (column < first) & (column >= first - stride)
            wanted |= ~self.settled[1][:, None] & (column > last) & (column <= last + stride)
            wanted &= usable & ~self.seen & ~self.is_hard[:, None]
            if not wanted.any():
                break
            values, logs = sample(x, wanted, pieces.elements)
            if values is not None:
                self.values = self.values + values
            if logs is not None and self.logs is not None:
                self.logs = np.where(wanted, logs, self.logs)
            self.seen = self.seen | wanted
        self.is_hard |= self._is_rising
        if self.logs is None:
            top = log_weight.max(axis=1) if pieces.is_guided else 0.0
            self.log_scale = np.broadcast_to(top, (1, shape[0]))
        else:
            self.log_scale = np.fmax.reduce(self.logs + log_weight, axis=2)
            self.log_scale[~np.isfinite(self.log_scale)] = -HUGE

    def _judge(self) -> None:
        """Find the run of finite values around the centre, and whether its ends have settled."""
        log_g = _log_size(self.values, self.logs)
        is_bad = np.asarray(~(log_g < np.inf).all(axis=0))
        column = np.arange(is_bad.shape[1])
        middle = len(column) // 2
        after = np.where(is_bad & (column <= middle), column, -1).max(axis=1, keepdims=True)
        before = np.where(is_bad & (column >= middle), column, len(column)).min(1, keepdims=True)
        sound = self.seen & (column > after) & (column < before)
        self.first, self.last = _first(sound), _last(sound)
        log_g = np.where(sound, log_g, -np.inf)
        self.log_f = log_g + self.log_weight
        self.top = self.log_f.max(axis=2, keepdims=True)
        self.is_hard = sound.sum(axis=1) < 4
        self._is_rising = np.zeros_like(self.is_hard)
        self.settled = []
        log_weight = np.broadcast_to(self.log_weight, sound.shape)[None]
        for end, inwards in ((self.first, 1), (self.last, -1)):
            g, weight = _columns(log_g, end, inwards, 4), _columns(log_weight, end, inwards, 4)
            outer, inner = g[..., 0] + weight[..., 0], g[..., 1] + weight[..., 1]
            gains = self.is_guided & gains_ground(g[..., ::-1], weight[..., ::-1]).any(axis=0)
            # An output that is zero throughout may have all its mass in another piece.
            is_low = (outer < self.top[..., 0] - NEGLIGIBLE) | (outer == -np.inf)
            fades = (is_low & (outer <= inner)).all(axis=0) & ~gains
            self.settled.append(fades & (self.top > -np.inf).all(axis=(0, 2)))
            self.is_hard |= _columns(is_bad[None], end, -inwards, 2)[0, :, 1] & ~fades
            self._is_rising |= gains


def _log_size(values: Values | None, logs: Floats | None) -> Floats:
    log_g: Any = 0 if logs is None else logs
    return log_g if values is None else log_g + np.log(np.abs(values))


def weigh(
    values: Values | None, logs: Floats | None, log_weight: Floats, log_scale: Floats
) -> Values:
    is_shared = log_scale.min() == log_scale.max()
    exponent = log_weight - (log_scale[:1, :1] if is_shared else log_scale)[..., None]
    weight = np.exp(exponent if logs is None else exponent + logs)
    return weight if values is None else weight * values


def _scan_peak(pieces: Pieces, sample: Sampler, y: Floats, step: float, seen: Floats) -> list[Scan]:
    """Scan again from the peak near y, as far as the two y in `seen`: it may mask a second one."""

    def log_f(t: Floats, rows: Rows) -> Floats:
        some = pieces.take(rows)
        x, log_density = some.nodes(t)
        values, logs = sample(x, some.chart.resolves(t), some.elements)
        return _log_size(values, logs)[0] + log_density

    grid = pieces.t_of(y + step * np.linspace(-3, 3, 13))
    moved = pieces.centred(*find_peaks(log_f, grid), is_guided=False)
    distance = np.abs(pieces.t_of(seen) - moved.centre).max(axis=1, keepdims=True)
    return scan(moved, sample, np.arcsinh(distance / moved.spread))


def _first(flags: np.ndarray) -> np.ndarray:
    return flags.argmax(axis=1)


def _last(flags: np.ndarray) -> np.ndarray:
    return flags.shape[1] - 1 - flags[:, ::-1].argmax(axis=1)


def _columns(array: np.ndarray, start: np.ndarray, step: int, count: int) -> np.ndarray:
    """`count` neighbouring columns of each row, from its own start."""
    index = np.clip(start[:, None] + step * np.arange(count), 0, array.shape[2] - 1)
    return array[:, np.arange(len(start))[:, None], index]

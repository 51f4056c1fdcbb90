"""Integrals of piecewise smooth functions against the normal density, on many lines at once.

A line is scanned, cut at its breaks, and modelled between them by constants or by Chebyshev
interpolants. The model is integrated exactly. What it misses is estimated from one random point in
each piece, so that the result has no bias, whatever the scan overlooked.
"""

from dataclasses import dataclass, field
from functools import cache

import numpy as np
from numpy.polynomial import chebyshev, legendre

from ..._arrays import EPS, LOG_SQRT_2PI, Floats, Values
from .breaks import SURE_AFTER, Brackets, Indices, OnLines, locate, normal_mass, size_of, suspects

# These integrate the normal density times a polynomial to rounding, over a length of up to 16.
_GAUSS = legendre.leggauss(48)
# A noisy function would be cut for ever. These bound the rounds, and the pieces alive in each.
_MOST_ROUNDS, _PIECES_A_LINE, _SPARE_PIECES = 40, 6, 32
# No function is asked to be smoother than its rounding errors.
_ROUNDING = 32 * EPS


@dataclass
class LineIntegrals:
    """One row for each line, and one column for each output."""

    value: Values
    magnitude: Floats
    # A cautious estimate. It is of use to a caller that does not average over many lines.
    error: Floats
    # Where each line breaks last; NaN if nowhere.
    last_break: Floats
    # The lines and middles of the pieces between two breaks, and their lengths.
    islands: list[tuple[Indices, Floats, Floats]] = field(default_factory=list)


@dataclass(frozen=True)
class _Pieces:
    """Intervals of lines, with the values at their ends. The first axis of both is the side."""

    line: Indices
    t: Floats
    values: Values

    def __getitem__(self, chosen: np.ndarray) -> "_Pieces":
        return _Pieces(self.line[chosen], self.t[:, chosen], self.values[:, chosen])


def scan_nodes(lower: Floats, upper: Floats, count: int, rng: np.random.Generator) -> Floats:
    """The ends of each line, and between them an even grid with a random shift of its own."""
    inner = (np.arange(count) + rng.uniform(0.02, 0.98, (len(lower), 1))) / count
    fractions = np.pad(inner, [(0, 0), (1, 1)], constant_values=[(0, 0), (0, 1)])
    return lower[:, None] + (upper - lower)[:, None] * fractions


def integrate_lines(
    f: OnLines, t: Floats, tolerance: Floats, degree: int, rng: np.random.Generator
) -> LineIntegrals:
    """Integrate from the first to the last of each row of scan nodes t, to `tolerance` a piece."""
    line = np.arange(len(t))
    values = _on_rows(f, line, t)
    tally = _Tally(f, values, rng)
    most = _PIECES_A_LINE * len(t) + _SPARE_PIECES
    for round_ in range(_MOST_ROUNDS):
        pieces = _cut(tally, line, t, values, tolerance)
        if not len(pieces.line):
            break
        t = _lobatto(degree)[0] * np.diff(pieces.t.T) / 2 + pieces.t.mean(axis=0)[:, None]
        t[:, 0], t[:, -1] = pieces.t
        inside = _on_rows(f, pieces.line, t[:, 1:-1])
        values = np.hstack([pieces.values[0][:, None], inside, pieces.values[1][:, None]])
        series = _lobatto(degree)[1] @ values
        misfit = np.abs(series[:, -2:]).sum(axis=1)
        error = misfit * normal_mass(*pieces.t)[:, None]
        is_open = misfit > _ROUNDING * np.abs(values).max(axis=1)
        is_open = size_of(error * is_open, tolerance) > 1
        if round_ == _MOST_ROUNDS - 1 or 2 * is_open.sum() > most:
            is_open[:] = False
        tally.add(pieces[~is_open], series[~is_open], error[~is_open])
        line, t, values = pieces.line[is_open], t[is_open], values[is_open]
        if not len(line):
            break
    return tally.result


def _on_rows(f: OnLines, line: Indices, t: Floats) -> Values:
    return f(line.repeat(t.shape[1]), t.ravel()).reshape(*t.shape, -1)


def _cut(tally: "_Tally", line: Indices, t: Floats, values: Values, tolerance: Floats) -> _Pieces:
    """Cut rows of nodes at their breaks, tally the constant pieces and return the others."""
    cuts = locate(tally.f, line, suspects(t, values, tolerance), tolerance)
    tally.note_breaks(line, cuts)
    # The variation of the values, summed from the start of the row, tells the constant pieces.
    steps = size_of(np.diff(values, axis=1), tolerance)
    summed = np.pad(steps.cumsum(axis=1), [(0, 0), (1, 0)])
    nodes = cuts.row, np.stack([cuts.gap, cuts.gap + 1])
    at_cuts = summed[nodes] + [[1], [-1]] * size_of(cuts.values - values[nodes], tolerance)

    # A row without a break is halved. The ends of its pieces are then nodes or sides of brackets.
    every, last = np.arange(len(t)), t.shape[1] - 1
    whole = np.setdiff1d(every, cuts.row)
    whole = whole[summed[whole, -1] > 0]
    rows = np.concatenate([every, every, whole, whole])
    columns = np.repeat([0, last, last // 2], [len(t), len(t), 2 * len(whole)])
    row = np.concatenate([rows, cuts.row, cuts.row])
    position = np.concatenate([t[rows, columns], *cuts.t])
    order = np.lexsort((position, row))
    ends = np.stack([order[:-1], order[1:]])
    ends = ends[:, (np.diff(row[order]) == 0) & (np.diff(position[order]) > 0)]
    at_ends = np.concatenate([values[rows, columns], *cuts.values])[ends]
    pieces = _Pieces(line[row[ends[0]]], position[ends], at_ends)

    variation = np.ptp(np.concatenate([summed[rows, columns], *at_cuts])[ends], axis=0)
    mass = normal_mass(*pieces.t)
    is_flat = (variation * mass <= 1) | (np.ptp(pieces.t, axis=0) < 256 * EPS)
    flat = pieces[is_flat]
    error = np.abs(flat.values[1] - flat.values[0]) * mass[is_flat, None] / 2
    tally.add(flat, flat.values.mean(axis=0)[:, None], error)
    return pieces[~is_flat]


class _Tally:
    def __init__(self, f: OnLines, scanned: Values, rng: np.random.Generator) -> None:
        self.f, self._rng = f, rng
        n, _, m = scanned.shape
        sums = np.zeros((n, m), scanned.dtype), np.zeros((n, m)), np.zeros((n, m))
        self.result = LineIntegrals(*sums, np.full(n, np.nan))

    def add(self, pieces: _Pieces, series: Values, error: Floats) -> None:
        """Take pieces as done, given the Chebyshev series of their models."""
        if not len(series):
            return
        middle, half, degree = (
            pieces.t.mean(axis=0),
            np.ptp(pieces.t, axis=0) / 2,
            series.shape[1] - 1,
        )
        if degree:
            weights = (
                half[:, None] * _GAUSS[1] * density(middle[:, None] + np.outer(half, _GAUSS[0]))
            )
            moments = weights @ chebyshev.chebvander(_GAUSS[0], degree)
            value = np.einsum("pk,pkm->pm", moments, series)
            nodes, to_series = _lobatto(degree)
            sizes = to_series @ np.abs(chebyshev.chebvander(nodes, degree) @ series)
            magnitude = np.maximum(np.einsum("pk,pkm->pm", moments, sizes), np.abs(value))
        else:
            value = series[:, 0] * normal_mass(*pieces.t)[:, None]
            magnitude = np.abs(value)
        u = self._rng.uniform(-1, 1, len(series))
        t = middle + half * u
        model = np.einsum("pk,pkm->pm", chebyshev.chebvander(u, degree), series)
        missed = (self.f(pieces.line, t) - model) * (2 * half * density(t))[:, None]
        np.add.at(self.result.value, pieces.line, value + missed)
        np.add.at(self.result.magnitude, pieces.line, np.maximum(magnitude, np.abs(value + missed)))
        np.add.at(self.result.error, pieces.line, error + np.abs(missed))

    def note_breaks(self, line: Indices, cuts: Brackets) -> None:
        sure = cuts[cuts.halvings >= SURE_AFTER]
        t = sure.t.mean(axis=0)
        np.fmax.at(self.result.last_break, line[sure.row], t)
        k = np.flatnonzero(np.diff(cuts.row) == 0)
        k = k[np.maximum(cuts.halvings[k], cuts.halvings[k + 1]) >= SURE_AFTER]
        lower, upper = cuts.t[1, k], cuts.t[0, k + 1]
        self.result.islands.append((line[cuts.row[k]], (lower + upper) / 2, upper - lower))


def density(t: Floats) -> Floats:
    return np.exp(-0.5 * t * t - LOG_SQRT_2PI)


@cache
def _lobatto(degree: int) -> tuple[Floats, Floats]:
    """Chebyshev's extreme points, and the matrix that takes values there to their series."""
    nodes = chebyshev.chebpts2(degree + 1)
    return nodes, np.linalg.inv(chebyshev.chebvander(nodes, degree))

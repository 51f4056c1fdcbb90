"""Integrals of piecewise smooth functions against the normal density, on many lines at once.

A line is scanned, cut at its breaks, and modelled between them by constants or by Chebyshev
interpolants. The model is integrated exactly. What it misses is estimated from one random point in
each piece, so that the result has no bias, whatever the scan overlooked.
"""

from dataclasses import dataclass, field

import numpy as np

from ..._arrays import EPS, Floats, Values
from .breaks import SURE_AFTER, Brackets, Indices, OnLines, locate, size_of, suspects
from .pieces import MOST_DEGREE, Pieces, nodes, to_series, to_values

# A noisy function would be cut for ever. These bound the rounds, and the pieces alive in each.
_MOST_ROUNDS, _PIECES_A_LINE, _SPARE_PIECES = 30, 4, 32
# No function is asked to be smoother than its rounding errors.
_ROUNDING = 32 * EPS
# Over the second half of a series, a kink lets the coefficients fall to a quarter. If they fall
# below this share, a higher degree does more good than a cut.
_SMOOTH_FALL = 0.1


@dataclass(frozen=True)
class Islands:
    """Pieces between two breaks, and the jump in the values that they begin with."""

    line: Indices
    lower: Floats
    upper: Floats
    jump: Floats


@dataclass
class LineIntegrals:
    """One row for each line, and one column for each output."""

    value: Values
    magnitude: Floats
    # A cautious estimate. It is of use to a caller that does not average over many lines.
    error: Floats
    # Where each line breaks last; NaN if nowhere.
    last_break: Floats
    islands: list[Islands] = field(default_factory=list)


def scan_nodes(lower: Floats, upper: Floats, count: int, rng: np.random.Generator) -> Floats:
    """The ends of each line, and between them an even grid with a random shift of its own."""
    inner = (np.arange(count) + rng.uniform(0.02, 0.98, (len(lower), 1))) / count
    return np.column_stack([lower, lower[:, None] + (upper - lower)[:, None] * inner, upper])


def integrate_lines(
    f: OnLines, t: Floats, tolerance: Floats, least_degree: int, rng: np.random.Generator
) -> LineIntegrals:
    """Integrate from the first to the last of each row of scan nodes t, to `tolerance` a piece."""
    line = np.arange(len(t))
    values = _on_rows(f, line, t)
    work = _Work(f, tolerance, rng, values)
    pieces = work.cut(line, t, values, warps=False)
    for rounds_left in reversed(range(_MOST_ROUNDS)):
        if not len(pieces):
            break
        is_last = not rounds_left or len(pieces) > _PIECES_A_LINE * len(t) + _SPARE_PIECES
        pieces = work.interpolate(pieces, least_degree, is_last)
    return work.result


def _on_rows(f: OnLines, line: Indices, t: Floats) -> Values:
    return f(line.repeat(t.shape[1]), t.ravel()).reshape(*t.shape, -1)


class _Work:
    """Each step adds the pieces that are done to the result, and returns the others."""

    def __init__(self, f: OnLines, tolerance: Floats, rng: np.random.Generator, scanned: Values):
        self._f, self._tolerance, self._rng = f, tolerance, rng
        n, _, m = scanned.shape
        sums = np.zeros((n, m), scanned.dtype), np.zeros((n, m)), np.zeros((n, m))
        self.result = LineIntegrals(*sums, np.full(n, np.nan))

    def interpolate(self, pieces: Pieces, degree: int, is_last: bool) -> Pieces:
        """Double the degree while that pays, and cut the pieces on which it does not."""
        inside = _on_rows(self._f, pieces.line, pieces.place(nodes(degree)[1:-1]))
        values = np.hstack([pieces.values[0][:, None], inside, pieces.values[1][:, None]])
        left = [pieces[:0]]
        while True:
            # The ends of a warped piece have no weight, and may keep a trace of their square root.
            fading = 1 - np.outer(pieces.is_warped, nodes(degree) ** 2)
            series = np.abs(to_series(degree) @ (values * fading[..., None]))
            misfit = series[:, -2:].sum(axis=1)
            is_real = misfit > _ROUNDING * np.abs(values).max(axis=1)
            excess = size_of(misfit * is_real, self._tolerance)
            is_done = (excess * pieces.mass[:, 0] <= 1) | is_last
            self._add(pieces[is_done], values[is_done], (misfit * pieces.mass)[is_done])
            halfway = series[:, degree // 2 - 1 : degree // 2 + 1].sum(axis=1)
            is_falling = excess < _SMOOTH_FALL * size_of(halfway, self._tolerance)
            goes_on = ~is_done & (is_falling | (degree < 8)) & (degree < MOST_DEGREE)
            if (is_cut := ~is_done & ~goes_on).any():
                t = pieces[is_cut].place(nodes(degree))
                left.append(self.cut(pieces.line[is_cut], t, values[is_cut], ~is_falling[is_cut]))
            if not goes_on.any():
                return Pieces.joined(left)
            pieces, degree = pieces[goes_on], 2 * degree
            values = values[goes_on].repeat(2, axis=1)[:, :-1]
            values[:, 1::2] = _on_rows(self._f, pieces.line, pieces.place(nodes(degree)[1::2]))

    def cut(self, line: Indices, t: Floats, values: Values, warps: np.ndarray | bool) -> Pieces:
        """Cut rows of nodes at their breaks. A row without one is halved, and may be warped."""
        tolerance = self._tolerance
        cuts = locate(self._f, line, suspects(t, values, tolerance), tolerance)
        self._note(line, cuts)
        # The variation of the values, summed from the start of the row, tells the constant pieces.
        summed = np.zeros_like(t)
        summed[:, 1:] = size_of(np.diff(values, axis=1), tolerance).cumsum(axis=1)
        beside = cuts.row, np.stack([cuts.gap, cuts.gap + 1])
        at_cuts = summed[beside] + [[1], [-1]] * size_of(cuts.values - values[beside], tolerance)

        is_halved = summed[:, -1] > 1
        is_halved[cuts.row[cuts.halvings >= SURE_AFTER]] = False
        every, last = np.arange(len(t)), t.shape[1] - 1
        rows = np.concatenate([every, every, every[is_halved]])
        kept = rows, np.repeat([0, last, last // 2], [len(t), len(t), is_halved.sum()])
        row = np.concatenate([rows, cuts.row, cuts.row])
        position = np.concatenate([t[kept], *cuts.t])
        order = np.lexsort((position, row))
        ends = np.stack([order[:-1], order[1:]])
        ends = ends[:, (np.diff(row[order]) == 0) & (np.diff(position[order]) > 0)]
        row, at_ends = row[ends[0]], np.concatenate([values[kept], *cuts.values])[ends]
        pieces = Pieces(line[row], position[ends], at_ends, (is_halved & warps)[row])

        variation = np.ptp(np.concatenate([summed[kept], *at_cuts])[ends], axis=0)
        is_flat = (variation * pieces.mass[:, 0] <= 1) | (np.ptp(pieces.t, axis=0) < 512 * EPS)
        flat = pieces[is_flat]
        error = np.abs(flat.values[1] - flat.values[0]) * flat.mass / 2
        self._add(flat, flat.values.mean(axis=0)[:, None], error)
        return pieces[~is_flat]

    def _add(self, pieces: Pieces, values: Values, error: Floats) -> None:
        """Take pieces as done, given the values at the nodes of their interpolants."""
        if not len(pieces):
            return
        degree = values.shape[1] - 1
        weights, s = pieces.weights(degree), self._rng.uniform(-1, 1, (len(pieces), 1))
        model = np.einsum("pk,pkm->pm", to_values(s[:, 0], degree), values)
        missed = (self._f(pieces.line, pieces.place(s)[:, 0]) - model) * 2 * pieces.density(s)
        value = np.einsum("pk,pkm->pm", weights, values) + missed
        magnitude = np.maximum(np.einsum("pk,pkm->pm", weights, np.abs(values)), np.abs(value))
        np.add.at(self.result.value, pieces.line, value)
        np.add.at(self.result.magnitude, pieces.line, magnitude)
        np.add.at(self.result.error, pieces.line, error + np.abs(missed))

    def _note(self, line: Indices, cuts: Brackets) -> None:
        is_sure = cuts.halvings >= SURE_AFTER
        np.fmax.at(self.result.last_break, line[cuts.row[is_sure]], cuts.t[0, is_sure])
        k = np.flatnonzero((np.diff(cuts.row) == 0) & (is_sure[:-1] | is_sure[1:]))
        jump = np.abs(cuts.values[1, k] - cuts.values[0, k])
        self.result.islands.append(Islands(line[cuts.row[k]], cuts.t[1, k], cuts.t[0, k + 1], jump))

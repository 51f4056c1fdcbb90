"""Integrals of piecewise smooth functions against the normal density, on many lines at once.

A line is scanned, cut at its breaks, and modelled between them by constants or by Chebyshev
interpolants. The model is integrated exactly. What it misses is estimated from one random point in
each piece, so that the result has no bias, whatever the scan overlooked.
"""

from dataclasses import dataclass, field, replace

import numpy as np
from scipy import special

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
_LEAST_DEGREE = 4
# A warped piece is smooth only if it ends this much nearer to a square root than its mass asks for.
_OUTER_SHARPNESS = 1e3


@dataclass
class LineIntegrals:
    """One row for each line, and one column for each output."""

    value: Values
    magnitude: Floats
    # A cautious estimate. It is of use to a caller that does not average over many lines.
    error: Floats
    # The integral of t times the magnitude, in tolerances of the output that has the most.
    moment: Floats
    # Of each round of cuts, in order along the lines. A `row` is the number of a line.
    cuts: list[Brackets] = field(default_factory=list)


def scan_nodes(
    lower: Floats, upper: Floats, count: int, crowd: int, rng: np.random.Generator
) -> Floats:
    """The ends of each line and two randomly shifted grids: one even in t, and one in Φ(t)."""

    def grid(start: Floats, end: Floats, size: int) -> Floats:
        shares = (np.arange(size) + rng.uniform(0.02, 0.98, (len(start), 1))) / max(size, 1)
        return start[:, None] + (end - start)[:, None] * shares

    crowded = special.ndtri(grid(special.ndtr(lower), special.ndtr(upper), crowd))
    return np.sort(np.column_stack([lower, grid(lower, upper, count), crowded, upper]))


def integrate_lines(
    f: OnLines, t: Floats, tolerance: Floats, rng: np.random.Generator, is_outer: bool = False
) -> LineIntegrals:
    """Integrate from the first to the last of each row of scan nodes t, to `tolerance` a piece.

    An outer function, whose values are line integrals, has square roots where those graze a break.
    """
    line = np.arange(len(t))
    values = _on_rows(f, line, t)
    work = _Work(f, tolerance, rng, values, _OUTER_SHARPNESS if is_outer else 1.0)
    pieces = work.cut(line, t, values, warps=False)
    for rounds_left in reversed(range(_MOST_ROUNDS)):
        if not len(pieces):
            break
        is_last = not rounds_left or len(pieces) > _PIECES_A_LINE * len(t) + _SPARE_PIECES
        pieces = work.interpolate(pieces, _LEAST_DEGREE * (1 + is_outer), is_last)
    return work.result


def _on_rows(f: OnLines, line: Indices, t: Floats) -> Values:
    return f(line.repeat(t.shape[1]), t.ravel()).reshape(*t.shape, -1)


class _Work:
    """Each step adds the pieces that are done to the result, and returns the others."""

    def __init__(
        self,
        f: OnLines,
        tolerance: Floats,
        rng: np.random.Generator,
        scanned: Values,
        sharpness: float,
    ):
        self._sharpness = sharpness
        self._f, self._tolerance, self._rng = f, tolerance, rng
        n, _, m = scanned.shape
        sums = np.zeros((n, m), scanned.dtype), np.zeros((n, m)), np.zeros((n, m))
        self.result = LineIntegrals(*sums, np.zeros(n))

    def interpolate(self, pieces: Pieces, degree: int, is_last: bool) -> Pieces:
        """Double the degree while that pays, and cut the pieces on which it does not."""
        inside = _on_rows(self._f, pieces.line, pieces.place(nodes(degree)[1:-1]))
        values = np.hstack([pieces.values[0][:, None], inside, pieces.values[1][:, None]])
        left = [pieces[np.arange(0)]]
        while True:
            faded = values * pieces.fading(nodes(degree))[..., None]
            series = np.abs(to_series(degree) @ faded)
            misfit = series[:, -2:].sum(axis=1)
            is_real = misfit > _ROUNDING * np.abs(values).max(axis=1)
            excess = size_of(misfit * is_real, self._tolerance)
            is_done = (excess * pieces.mass[:, 0] <= 1) | is_last
            self._add(pieces[is_done], faded[is_done], (misfit * pieces.mass)[is_done])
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
        cuts = locate(self._f, line, suspects(t, values, tolerance), tolerance, self._sharpness)
        self.result.cuts.append(replace(cuts, row=line[cuts.row]))
        # The variation of the values, summed from the start of the row, tells the constant pieces.
        summed = np.zeros_like(t)
        summed[:, 1:] = size_of(np.diff(values, axis=1), tolerance).cumsum(axis=1)
        beside = cuts.row, np.stack([cuts.gap, cuts.gap + 1])
        at_cuts = summed[beside] + np.array([[1], [-1]]) * size_of(
            cuts.values - values[beside], tolerance
        )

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
        flat = replace(pieces[is_flat], is_warped=np.zeros(is_flat.sum(), dtype=bool))
        error = np.abs(flat.values[1] - flat.values[0]) * flat.mass / 2
        self._add(flat, flat.values.mean(axis=0)[:, None], error)
        return pieces[~is_flat]

    def _add(self, pieces: Pieces, values: Values, error: Floats) -> None:
        """Take pieces as done, given the faded values at the nodes of their interpolants."""
        if not len(pieces):
            return
        degree = values.shape[1] - 1
        weights, s = pieces.weights(degree), self._rng.uniform(-1, 1, (len(pieces), 1))
        model = np.einsum("pk,pkm->pm", to_values(s[:, 0], degree), values)
        found = self._f(pieces.line, pieces.place(s)[:, 0]) * pieces.fading(s)
        missed = (found - model) * 2 * pieces.density(s)
        value = np.einsum("pk,pkm->pm", weights, values) + missed
        magnitude = np.maximum(np.einsum("pk,pkm->pm", weights, np.abs(values)), np.abs(value))
        np.add.at(self.result.value, pieces.line, value)
        np.add.at(self.result.magnitude, pieces.line, magnitude)
        np.add.at(self.result.error, pieces.line, error + np.abs(missed))
        np.add.at(
            self.result.moment, pieces.line, size_of(magnitude, self._tolerance) * pieces.mean
        )

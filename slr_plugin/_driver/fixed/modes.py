"""The mode of each of many log integrands, all climbed in the same calls."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np

from ..._arrays import Floats, Indices, Values
from ..._evaluation.model import LogModel
from ..._measures.cells import Cell
from ..._measures.lebesgue import Lebesgue
from ..._measures.maps.charted import chart_through, climbing_cells, reach_of
from ..._measures.measure import Measure
from ..._survey.peaks.climbing import Peaks, climb_together
from ..likelihood.peaked import HIGHEST, LEAST_REACH
from ..likelihood.pilot import trial_points
from ..request import Request
from .rule import slices

# A mode that is found this closely is a smooth function of the parameters, for any optimiser.
_TOLERANCE = 1e-5
# Numbers in the points of one pass.
BLOCK = 2**18
# A few points are tried as the start of a climb, and where those have no mass many more. Each round
# has so many that are spread as the measure is, and an eighth of that at each further width.
_ROUNDS = ((8, ()), (256, (4, 16)))
# In standard deviations: as far as the flank of a peak counts.
_FLANK = 9
# A climb that was given up beyond this place or width in y was on a slope without end.
_RUNAWAY = 1e4


@dataclass(frozen=True)
class Integrands:
    """Each is one output of the model, for one element, as a function of y on one cell."""

    model: LogModel
    cells: list[tuple[Measure | Lebesgue, Cell]]
    # For each integrand: its index in `cells`, its element, and its output.
    cell: Indices
    element: Indices
    output: Indices

    def __len__(self) -> int:
        return len(self.cell)

    def __getitem__(self, rows: slice | np.ndarray) -> "Integrands":
        cell, element, output = self.cell[rows], self.element[rows], self.output[rows]
        return Integrands(self.model, self.cells, cell, element, output)

    def place(self, y: Floats, which: Indices) -> tuple[Floats, Floats]:
        """x and the log weight. `which` gives each point's integrand, in ascending order."""
        if len(self.cells) == 1:
            return self.cells[0][1](y)
        cell = self.cell[which]
        cuts = [0, *(1 + np.flatnonzero(np.diff(cell))).tolist(), len(which)]
        parts = [self.cells[cell[a]][1](y[:, a:b]) for a, b in pairwise(cuts)]
        return np.hstack([x for x, _ in parts]), np.concatenate([logs for _, logs in parts])

    def evaluate(self, y: Floats, which: Indices) -> tuple[Floats, Floats, Values]:
        """x, the log weight, and the model's logarithm, which is -inf where there is no weight."""
        x, log_weight = self.place(y, which)
        is_live = log_weight > -np.inf
        live = slice(None) if is_live.all() else is_live
        owners = which[live]
        outputs = self.output[owners, None] if self.output.any() else None
        values = self.model.log_values(x[:, live], True, self.element[owners], outputs)
        logs = np.full(len(which), -np.inf, values.dtype)
        logs[live] = values[:, 0]
        return x, np.where(is_live, log_weight, -np.inf), logs

    def height(self, y: Floats, which: Indices) -> Floats:
        _, log_weight, logs = self.evaluate(y, which)
        return log_weight + logs.real

    def heights_at(self, y: Floats, probing: bool) -> Floats:
        """Of every output, at y of shape (d, integrands, points)."""
        which = np.arange(len(self)).repeat(y.shape[2])
        x, log_weight = self.place(y.reshape(len(y), -1), which)
        logs = self.model.log_values(x, probing, self.element[which])
        if not probing:
            self.model.check(x, logs, self.element[which])
        heights = (logs.real + log_weight[:, None]).reshape(*y.shape[1:], -1)
        return np.where(heights < np.inf, heights, -np.inf)


@dataclass(frozen=True)
class Modes:
    """Of the integrands that have any mass."""

    integrands: Integrands
    peaks: Peaks
    # Whether the climb ended where its cell no longer resolves x, or never ended at all.
    is_at_reach: np.ndarray
    # The most cells that an element has, and the outputs of the model.
    n_cells: int
    n_outputs: int


def find_modes(requests: Sequence[Request], elements: Indices, model: LogModel) -> Modes:
    """A mode for each element, cell and output that has one."""
    whole, n_cells = _on_each_cell(requests, elements, model)
    integrands, starts, n_outputs = _starts(whole, requests[0])
    parts = slices(len(integrands), max(BLOCK // len(starts) ** 3, 1))
    found = [
        climb_together(integrands[k].height, starts[:, k], 1, _TOLERANCE, is_thrifty=True)
        for k in parts
    ]
    peaks = Peaks.joined(found, len(starts))
    is_at_reach = _has_run_away(peaks)
    is_far = np.abs(peaks.centre).max(axis=1) >= LEAST_REACH
    for k in np.flatnonzero(is_at_reach | is_far).tolist():
        is_at_reach[k] = _follow_further(integrands, peaks, k)
    return Modes(integrands, peaks, is_at_reach, n_cells, n_outputs)


def _on_each_cell(
    requests: Sequence[Request], elements: Indices, model: LogModel
) -> tuple[Integrands, int]:
    cells: list[tuple[Measure | Lebesgue, Cell]] = []
    indices: dict[int, range] = {}
    for key, measure in {id(each.measure): each.measure for each in requests}.items():
        first = len(cells)
        cells += [(measure, cell) for cell in climbing_cells(measure)]
        indices[key] = range(first, len(cells))
    owned = [indices[id(each.measure)] for each in requests]
    cell = np.array([k for each in owned for k in each], np.intp)
    order, element = np.argsort(cell, kind="stable"), elements.repeat(list(map(len, owned)))
    whole = Integrands(model, cells, cell, element, np.zeros_like(cell))
    return whole[order], max(1, *map(len, indices.values()))


def _starts(whole: Integrands, request: Request) -> tuple[Integrands, Floats, int]:
    """An integrand for each output that shows any mass, its highest point, and the outputs."""
    d, rng = request.dimension, request.settings.generator()
    starts, tops = np.zeros((d, len(whole), 1)), np.full((len(whole), 1), -np.inf)
    pending = np.arange(len(whole))
    for n, widths in _ROUNDS:
        if not len(pending):
            break
        # The centre of a plain volume, which the user may have given, lies at the origin.
        centre = np.zeros((d, int(not request.has_density)))
        points = np.hstack([trial_points(request, n, widths, rng), centre])
        for rows in (pending[k] for k in slices(len(pending), max(BLOCK // (16 * d * n), 1))):
            y = np.repeat(points[:, None], len(rows), axis=1)
            # Only at the near points must the model be valid.
            heights = whole[rows].heights_at(y[..., :n], False)
            if y.shape[2] > n:
                heights = np.hstack([heights, whole[rows].heights_at(y[..., n:], True)])
            if heights.shape[2] > tops.shape[1]:
                starts, tops = starts.repeat(heights.shape[2], 2), tops.repeat(heights.shape[2], 1)
            best = np.take_along_axis(y, heights.argmax(axis=1)[None], axis=2)
            starts[:, rows], tops[rows] = best, heights.max(axis=1)
        pending = np.flatnonzero(tops.min(axis=1) == -np.inf)
    rows, outputs = np.nonzero(tops > -np.inf)
    return replace(whole[rows], output=outputs), starts[:, rows, outputs], tops.shape[1]


def _has_run_away(peaks: Peaks) -> np.ndarray:
    size = np.maximum(np.abs(peaks.centre).max(axis=1), np.abs(peaks.factor).max(axis=(1, 2)))
    return (~peaks.is_settled & (size > _RUNAWAY)) | (np.abs(peaks.log_height) > HIGHEST)


def _follow_further(integrands: Integrands, peaks: Peaks, k: int) -> bool:
    """The data may put a mode further into a tail of the prior than its normal scores go.

    Climb again in charts if so, and change entry k. Returns whether it is still out of reach.
    """
    row = slice(k, k + 1)
    measure, cell = integrands.cells[integrands.cell[k]]
    is_at_reach = _is_near_reach(cell, peaks[row], 1)
    flank = _FLANK * np.linalg.norm(peaks.factor[k], axis=1)
    if not (is_at_reach or _is_near_reach(cell, peaks[row], flank)):
        return False
    if (further := chart_through(measure, cell, peaks.centre[k])) is None:
        return is_at_reach
    chart, start = further
    charted = replace(integrands[row], cells=[(measure, chart)])
    again = climb_together(charted.height, start[:, None], 1, _TOLERANCE, is_thrifty=True)
    if again.log_height[0] == -np.inf:
        return is_at_reach
    integrands.cell[k], peaks[row] = len(integrands.cells), again
    integrands.cells.append((measure, chart))
    return _is_near_reach(chart, again, 1)


def _is_near_reach(cell: Cell, peak: Peaks, margin: Floats | float) -> bool:
    centre = peak.centre[0]
    lower, upper = reach_of(cell, len(centre))
    is_near = (centre < lower + margin) | (centre > upper - margin)
    return bool(_has_run_away(peak)[0] or is_near.any())

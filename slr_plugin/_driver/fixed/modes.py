"""The mode of each of many log integrands, all climbed in the same calls."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial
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

    def log_terms(
        self, y: Floats, which: Indices, probing: bool = True, has_output: bool = True
    ) -> tuple[Floats, Values]:
        """x, and the logarithms of each point's own output, or else of all."""
        outputs = self.output[which, None] if has_output else None
        cell = partial(self.place, which=which)
        return self.model.log_terms(cell, y, outputs, probing, self.element[which])

    def climbed(self, starts: Floats) -> Peaks:
        def height(y: Floats, which: Indices) -> Floats:
            return self.log_terms(y, which)[1][:, 0].real

        return climb_together(height, starts, 1, _TOLERANCE)

    def heights_at(self, y: Floats, probing: bool) -> Floats:
        """At the same points for each, with shape (integrands, points, outputs)."""
        which = np.arange(len(self)).repeat(y.shape[1])
        x, logs = self.log_terms(np.tile(y, len(self)), which, probing, has_output=False)
        if not probing:
            self.model.check(x, logs, self.element[which])
        return np.where(logs.real < np.inf, logs.real, -np.inf).reshape(len(self), y.shape[1], -1)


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
    peaks = Peaks.joined([integrands[k].climbed(starts[:, k]) for k in parts], len(starts))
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
            # Only at the near points must the model be valid.
            heights = whole[rows].heights_at(points[:, :n], False)
            if points.shape[1] > n:
                heights = np.hstack([heights, whole[rows].heights_at(points[:, n:], True)])
            if heights.shape[2] > tops.shape[1]:
                starts, tops = starts.repeat(heights.shape[2], 2), tops.repeat(heights.shape[2], 1)
            starts[:, rows], tops[rows] = points[:, heights.argmax(axis=1)], heights.max(axis=1)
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
    flank = np.maximum(_FLANK * np.linalg.norm(peaks.factor[k], axis=1), 1)
    is_near = _is_near_reach(cell, peaks[row], flank)
    if further := is_near and chart_through(measure, cell, peaks.centre[k]):
        again = replace(integrands[row], cells=[(measure, further[0])]).climbed(further[1][:, None])
        if again.log_height[0] > -np.inf:
            cell, peaks[row], integrands.cell[k] = further[0], again, len(integrands.cells)
            integrands.cells.append((measure, cell))
    return _is_near_reach(cell, peaks[row], 1)


def _is_near_reach(cell: Cell, peak: Peaks, margin: Floats | float) -> bool:
    centre = peak.centre[0]
    lower, upper = reach_of(cell, len(centre))
    is_near = (centre < lower + margin) | (centre > upper - margin)
    return bool(_has_run_away(peak)[0] or is_near.any())

"""Search a sharp log integrand for its modes, and pose it as an integral over plain volume."""

import math
from collections.abc import Sequence
from functools import partial

import numpy as np

from ..._arrays import Floats
from ..._evaluation.model import LogModel
from ..._measures.cells import Cell
from ..._measures.lebesgue import Lebesgue
from ..._measures.maps.charted import ChartCell, chart_through, known_peaks, reach_of
from ..._measures.maps.proposal import Domain
from ..._survey.peaks.climbing import NEGLIGIBLE, Peak
from ..._survey.peaks.cover import Cover
from ..._survey.peaks.modes import ModeSearch
from ..._survey.peaks.scatter import Scatter
from ..request import Request
from .pilot import LogPilot

# No cell's reach ends nearer than this in y.
LEAST_REACH = 5.0
# Beyond this height a logarithm is rounded by over 1e-3, and its noise makes peaks of its own.
HIGHEST = 1e13
# On a line, each cell ends so many of its own widths, or of its peaks', beyond the last peak.
_DEVIATIONS = 750


class Hill:
    """One output of a model on one cell, and the search for its modes there."""

    def __init__(self, request: Request, model: LogModel, output: int, cell: Cell, budget: float):
        self._model, self._output, self.cell, d = model, output, cell, request.dimension
        zero = cell.standardised(np.zeros((d, 1))) if isinstance(cell, ChartCell) else 0.0
        scatter = Scatter(np.zeros(d), np.ones(d), request.settings.generator(), zero)
        self.reach = reach_of(cell, d)
        self.search = ModeSearch(self._heights, scatter, budget, True)

    @property
    def top(self) -> Peak:
        return max(self.search.peaks, key=lambda peak: peak.log_mass)

    @property
    def is_lost(self) -> bool:
        """Whether a climb ended where the cell no longer resolves x, or never ended at all."""
        centre, (lower, upper) = self.top.centre, self.reach
        is_at_reach = ((centre < lower + 1) | (centre > upper - 1)) & (abs(centre) > LEAST_REACH)
        is_endless = self.search.runaway is not None or abs(self.top.log_height) > HIGHEST
        return is_endless or bool(is_at_reach.any())

    def is_cut_off(self) -> bool:
        """Whether the integrand still grows, and still counts, where floating point ends."""
        side, axis = np.isfinite(self.reach).nonzero()
        if self.is_lost or (len(self.top.centre) > 1 and self.search.found[0].is_endless):
            return True
        if not len(axis):
            return False
        y = np.tile(self.top.centre[:, None, None], (1, 2, len(axis)))
        y[axis, :, np.arange(len(axis))] = (self.reach[side, axis] + np.outer([0, 1], 0.5 - side)).T
        y = y.reshape(len(y), -1)
        heights = self.search.log_density(y)
        outer, inner = (heights - self.cell(y)[1]).reshape(2, -1)
        counts = heights[: len(axis)] > self.top.log_height - NEGLIGIBLE
        return bool((counts & (outer > inner + 0.01)).any())

    def _heights(self, y: Floats) -> Floats:
        heights = self._model.log_terms(self.cell, y, np.array([self._output]), True)[1][:, 0].real
        return np.where(heights < np.inf, heights, -np.inf)


def climbed(
    request: Request, model: LogModel, pilot: LogPilot, output: int, room: int
) -> list[Hill]:
    """The cells that hold mass that counts, heaviest first."""
    hills, budget = [], room / 4 / len(pilot.cells)
    for cell, heights in zip(pilot.cells, pilot.heights[:, :, output], strict=True):
        hill = Hill(request, model, output, cell, budget)
        hill.search.log_density.add(pilot.y, heights)
        known = known_peaks(request.measure, cell)
        hill.search.climb_from(np.hstack([pilot.y[:, [heights.argmax()]], known]))
        if not hill.search.found:
            continue
        if request.dimension == 1:
            hill.search.climb_from_evidence()  # the rule for one variable does its own scan
        # The data may put the mode further into a tail of the prior than its normal scores go.
        is_far = np.abs(hill.top.centre).max() > LEAST_REACH or not hill.top.is_settled
        is_beyond = is_far and hill.is_cut_off()
        if is_beyond and (further := chart_through(request.measure, cell, hill.top.centre)):
            charted = Hill(request, model, output, further[0], budget)
            charted.search.climb_from(further[1][:, None])
            hill = charted if charted.search.found else hill
        hills.append(hill)
    hills.sort(key=lambda hill: -hill.top.log_mass)
    return [hill for hill in hills if hill.top.log_mass >= hills[0].top.log_mass - NEGLIGIBLE]


class Volume:
    """The hills' cells as one. The weight at a mode may underflow, so g must meet it in logs.

    In several variables a further row of each point names its cell. On a line the cells lie side
    by side, since the rule for one variable takes a single measure.
    """

    def __init__(self, hills: Sequence[Hill]) -> None:
        self._hills, self._dimension = hills, len(hills[0].top.centre)
        self.mass_error = max(getattr(hill.cell, "mass_error", 0.0) for hill in hills)
        # Volume is counted in this unit, or the density of a sharp peak could overflow.
        self._log_unit = hills[0].top.log_volume * (self._dimension > 1)
        ends = (abs(p.centre[0]) + _DEVIATIONS * max(p.factor[0, 0], 1) for _, p in self._peaks)
        self._spacing = 2 * max(ends)

    @property
    def _peaks(self) -> list[tuple[int, Peak]]:
        """With the number of each one's cell, and the heaviest first."""
        found = [(k, peak) for k, hill in enumerate(self._hills) for peak in hill.search.peaks]
        found.sort(key=lambda each: -each[1].log_mass)
        return [each for each in found if each[1].log_mass >= found[0][1].log_mass - NEGLIGIBLE]

    @property
    def log_mass(self) -> float:
        return float(np.logaddexp.reduce([peak.log_mass for _, peak in self._peaks]))

    def posed(self, request: Request) -> Request:
        """The request over this volume. In several variables that takes the rest of the search."""
        d = self._dimension
        endless, peaks = np.full(d, np.inf), self._peaks
        if d == 1:
            # Nodes crowd towards a break, so one at each mode resolves it whatever its width.
            centres = np.array([peak.centre + k * self._spacing for k, peak in peaks])
            breaks = tuple(centres[:, 0].tolist()) if len(peaks) > 1 else ()
            width = 2 * peaks[0][1].factor[0]
            line = Lebesgue.between(-endless, endless, centres[:1], width, breaks)
            return Request(line, request.settings)
        covers = [
            Cover(Domain(partial(self._labelled, k), hill.reach), hill.search, is_adaptive=True)
            for k, hill in enumerate(self._hills)
        ]
        space = Lebesgue.between(-endless, endless, None, np.ones(d))
        return Request(space, request.settings, covers)

    def climb_from(self, point: Floats) -> None:
        owner, y = self._local(point[:, None])
        self._hills[int(owner[0])].search.climb_from(y)

    def __call__(self, y: Floats) -> tuple[Floats, Floats]:
        owner, y = self._local(y)
        near = y.clip(-self._spacing / 2, self._spacing / 2) if len(y) == 1 else y
        first = int(owner[0]) if len(owner) else 0
        x, log_weight = self._hills[first].cell(near)
        for k in np.unique(owner[owner != first]).astype(int).tolist():
            x, mine = x.copy(), owner == k
            x[:, mine], log_weight[mine] = self._hills[k].cell(near[:, mine])
        return x, np.where(near[0] == y[0], log_weight + self._log_unit, -math.inf)

    def _labelled(self, k: int, y: Floats) -> tuple[Floats, Floats]:
        return np.vstack([y, np.full(y.shape[1], k)]), np.full(y.shape[1], -self._log_unit)

    def _local(self, points: Floats) -> tuple[Floats, Floats]:
        if self._dimension > 1:
            return points[-1], points[:-1]
        owner = np.nan_to_num(np.rint(points[0] / self._spacing)).clip(0, len(self._hills) - 1)
        return owner, points - owner * self._spacing

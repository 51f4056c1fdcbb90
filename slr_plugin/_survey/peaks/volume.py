"""The cells that hold modes, as one plain volume on which the driver can lay its rules."""

import math
from collections.abc import Sequence

import numpy as np

from ..._arrays import Floats
from ..._measures.cells import NormalCell
from ..._measures.lebesgue import Lebesgue
from .targets import Mode, Target

# Neither a normal density nor a peak leaves any mass this many standard deviations out.
_DEVIATIONS = 40
# Nor does a chart go further than this.
_CHART_REACH = 750.0


class Volume:
    """A cell made of several, set side by side along the first axis of y.

    `modes` come highest first. Each cell is cut off far from them, which also spares the user's
    function the absurd points that a search of plain volume would try.
    """

    def __init__(self, modes: Sequence[Mode]) -> None:
        parts = {mode.target.part: mode.target for mode in reversed(modes)}
        self._targets = [parts[part] for part in dict.fromkeys(mode.target.part for mode in modes)]
        self._modes = [mode for mode in modes if mode.target.cell is parts[mode.target.part].cell]
        cells = [target.cell for target in self._targets]
        farthest = max(np.abs(mode.peak.centre).max() for mode in self._modes)
        widest = max(np.abs(mode.peak.factor).sum(axis=1).max() for mode in self._modes)
        self._radius = farthest + _DEVIATIONS * max(widest, 1)
        if not all(isinstance(cell, NormalCell) for cell in cells):
            self._radius = max(self._radius, _CHART_REACH) if len(cells) > 1 else math.inf
        self._spacing = 2 * self._radius if len(cells) > 1 else 0.0
        # Volume is counted in this unit, or the density of a sharp peak in many variables would
        # overflow. A power of two adds no rounding.
        self._unit = 2.0 ** round(
            modes[0].peak.log_volume / len(modes[0].peak.centre) / math.log(2)
        )
        self.mass_error = max(getattr(cell, "mass_error", 0.0) for cell in cells)

    @property
    def measure(self) -> Lebesgue:
        parts = [target.part for target in self._targets]
        centres = np.array([mode.peak.centre for mode in self._modes])
        centres[:, 0] += [self._spacing * parts.index(mode.target.part) for mode in self._modes]
        centres /= self._unit
        endless = np.full(centres.shape[1], np.inf)
        if len(endless) > 1:
            # The scale stays that of the measure, for that is how far apart other modes may be.
            return Lebesgue.between(
                -endless, endless, centres, np.full(len(endless), 1 / self._unit)
            )
        # Nodes crowd towards a break, so one at each mode resolves it whatever its width.
        breaks = tuple(centres[:, 0].tolist()) if len(centres) > 1 else ()
        width = 2 * self._modes[0].peak.factor[0] / self._unit
        return Lebesgue.between(-endless, endless, centres[:1], width, breaks)

    def __call__(self, y: Floats) -> tuple[Floats, Floats]:
        owner, y = self._local(y)
        near = np.clip(y, -self._radius, self._radius)
        x, log_weight = self._targets[0].cell(near)
        x = x.copy()
        for k, target in enumerate(self._targets[1:], 1):
            if (mine := owner == k).any():
                x[:, mine], log_weight[mine] = target.cell(near[:, mine])
        log_weight = log_weight + len(y) * math.log(self._unit)
        return x, np.where((near == y).all(axis=0), log_weight, -np.inf)

    def start_at(self, y: Floats) -> tuple[Target, Floats]:
        owner, local = self._local(y[:, None])
        return self._targets[int(owner[0])], local[:, 0]

    def _local(self, y: Floats) -> tuple[Floats, Floats]:
        y = y * self._unit
        if not self._spacing:
            return np.zeros(y.shape[1]), y
        owner = np.clip(np.nan_to_num(np.rint(y[0] / self._spacing)), 0, len(self._targets) - 1)
        return owner, np.vstack([y[0] - owner * self._spacing, y[1:]])

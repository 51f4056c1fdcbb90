"""The modes of many log integrands, climbed together."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np

from ..._arrays import Floats, Values
from ..._evaluation.model import Indices, Model
from ..._measures.cells import Cell
from ..._measures.lebesgue import Lebesgue
from ..._measures.maps.charted import chart_through, reach_of
from ..._measures.measure import Measure
from .climbing import NEGLIGIBLE, Peak, climb

# No cell's reach ends nearer than this in y.
_LEAST_REACH = 5.0
# A climb that was given up beyond this place or width in y was on a slope without end.
_RUNAWAY = 1e4
# Beyond this height a logarithm is rounded by over 1e-3, and its noise makes peaks of its own.
_HIGHEST = 1e13


@dataclass(frozen=True, eq=False)
class Target:
    """One output of a model, for one element of the call, as a function of y on one cell."""

    measure: Measure | Lebesgue
    cell: Cell
    # Which of the measure's cells this one is, or stands in for.
    part: int
    element: int = 0
    output: int = 0

    def for_output(self, output: int) -> "Target":
        return self if output == self.output else replace(self, output=output)


class Targets:
    """Several targets in one call. `which` gives each point's target, in ascending order."""

    def __init__(self, model: Model, targets: Sequence[Target]) -> None:
        self._model, self._cells = model, [each.cell for each in targets]
        self._runs = np.cumsum([0, *(a is not b for a, b in pairwise(self._cells))])
        self.elements = np.array([each.element for each in targets])
        self._outputs = np.array([each.output for each in targets])

    def place(self, y: Floats, which: Indices) -> tuple[Floats, Floats]:
        cuts = [0, *(1 + np.flatnonzero(np.diff(self._runs[which]))).tolist(), len(which)]
        parts = [self._cells[which[a]](y[:, a:b]) for a, b in pairwise(cuts)]
        return np.hstack([x for x, _ in parts]), np.concatenate([logs for _, logs in parts])

    def evaluate(self, y: Floats, which: Indices, probing: bool) -> tuple[Floats, Floats, Values]:
        """x, the log weight, and the model's logarithm, which is -inf where there is no weight."""
        x, log_weight = self.place(y, which)
        live = log_weight > -np.inf
        owners = which[live]
        values = self._model.log_values(
            x[:, live], probing, self.elements[owners], self._outputs[owners, None]
        )
        logs = np.full(len(which), -np.inf, values.dtype)
        logs[live] = values[:, 0]
        return x, np.where(live, log_weight, -np.inf), logs

    def height(self, y: Floats, which: Indices) -> Floats:
        _, log_weight, logs = self.evaluate(y, which, True)
        return log_weight + logs.real

    def heights_at(self, y: Floats, probing: bool) -> Floats:
        """At the same y on every target, with shape (targets, points, outputs)."""
        which = np.arange(len(self._cells)).repeat(y.shape[1])
        x, log_weight = self.place(np.tile(y, len(self._cells)), which)
        logs = self._model.log_values(x, probing, self.elements[which])
        if not probing:
            self._model.check(x, logs, self.elements[which])
        heights = (logs.real + log_weight[:, None]).reshape(len(self._cells), y.shape[1], -1)
        return np.where(heights < np.inf, heights, -np.inf)


@dataclass(frozen=True)
class Mode:
    target: Target
    peak: Peak

    @property
    def is_far(self) -> bool:
        return bool(np.abs(self.peak.centre).max() >= _LEAST_REACH)

    @property
    def is_at_reach(self) -> bool:
        """Whether the climb ended where its cell no longer resolves x, or never ended at all."""
        centre = self.peak.centre
        if not self.peak.is_settled and np.abs([centre, *self.peak.factor]).max() > _RUNAWAY:
            return True
        if abs(self.peak.log_height) > _HIGHEST:
            return True
        if not self.is_far:
            return False
        lower, upper = reach_of(self.target.cell, len(centre))
        return bool(((centre < lower + 1) | (centre > upper - 1)).any())

    def is_within(self, other: "Mode") -> bool:
        is_near = other.peak.distance(self.peak.centre[:, None])[0] < 1
        return self.target.cell is other.target.cell and bool(is_near)

    def was_missed(self, log_integral: float) -> bool:
        """Laplace's approximation errs by a factor for each variable, but not by this much."""
        slack = 5 + len(self.peak.centre) / 2
        return self.peak.is_settled and not log_integral > self.peak.log_mass - slack

    def is_cut_off(self, model: Model) -> bool:
        """Whether the integrand still grows, and still counts, where floating point ends."""
        if self.is_at_reach:
            return True
        d = len(self.peak.centre)
        reach = reach_of(self.target.cell, d)
        side, axis = np.isfinite(reach).nonzero()
        if not len(axis):
            return False
        y = np.tile(self.peak.centre[:, None, None], (1, 2, len(axis)))
        y[axis, 0, np.arange(len(axis))] = reach[side, axis]
        y[axis, 1, np.arange(len(axis))] = reach[side, axis] + 0.5 - side
        which = np.zeros(2 * len(axis), np.intp)
        _, log_weight, logs = Targets(model, [self.target]).evaluate(y.reshape(d, -1), which, True)
        outer, inner = logs.real.reshape(2, -1)
        counts = outer + log_weight[: len(axis)] > self.peak.log_height - NEGLIGIBLE
        return bool((counts & (outer > inner + 0.01)).any())


def climb_all(
    model: Model, targets: Sequence[Target], starts: Floats, tolerance: float = 0.1
) -> list[Mode | None]:
    """The mode above each column of `starts`, or None where there is no mass."""
    modes = _climbed(model, targets, starts, tolerance)
    # The data may put the mode further into a tail of the prior than its normal scores go.
    for k, mode in enumerate(modes):
        if mode is not None and (mode.is_at_reach or (mode.is_far and mode.is_cut_off(model))):
            target = mode.target
            if further := chart_through(target.measure, target.cell, mode.peak.centre):
                cell, start = further
                again = _climbed(model, [replace(target, cell=cell)], start[:, None], tolerance)
                modes[k] = again[0] or mode
    return modes


def distinct(modes: Sequence[Mode]) -> list[Mode]:
    """Each mode that counts once, and the heaviest first."""
    kept: list[Mode] = []
    for mode in sorted(modes, key=lambda mode: -mode.peak.log_height):
        if not any(mode.is_within(other) for other in kept):
            kept.append(mode)
    kept.sort(key=lambda mode: -mode.peak.log_mass)
    return [mode for mode in kept if mode.peak.log_mass >= kept[0].peak.log_mass - NEGLIGIBLE]


def _climbed(
    model: Model, targets: Sequence[Target], starts: Floats, tolerance: float
) -> list[Mode | None]:
    peaks = climb(Targets(model, targets).height, starts, tolerance=tolerance)
    return [Mode(each, peak) if peak else None for each, peak in zip(targets, peaks, strict=True)]

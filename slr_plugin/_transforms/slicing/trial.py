"""A few lines at random, which tell what slicing would cost, and where to turn the lines."""

import numpy as np

from ..._rules.total import excess
from ..._survey.planes import unit
from .regions import Crossing
from .slicer import Accuracy, Slicer

# A break counts as a plane if a plane leaves at most this share of its variance.
_UNEXPLAINED = 0.25
# Another direction is tried if this share of the lines leave the region again, and their integrals
# differ by more than the second share.
_EXITS, _ALIKE = 0.25, 0.1


def trial_lines(dimension: int) -> int:
    return 2 * dimension + 8


class Trial:
    def __init__(self, slicer: Slicer, accuracy: Accuracy) -> None:
        evaluator, d = slicer.task.evaluator, len(slicer.frame)
        before, n = evaluator.n_evals, trial_lines(d)
        self.slicer, self.z = slicer, slicer.task.rng.standard_normal((d - 1, n))
        self.lines = lines = slicer(self.z, accuracy)
        self.line_cost = (evaluator.n_evals - before) / n
        self.value, self.magnitude = lines.value.mean(axis=0), lines.magnitude.mean(axis=0)
        self.spread = np.abs(lines.value - self.value).mean(axis=0)
        # The share of the lines with any mass that end without.
        has_mass = lines.magnitude.any(axis=1)
        self.exits = np.sum(has_mass & ~lines.left_out.any(axis=1)) / max(has_mass.sum(), 1)


def best_trial(slicer: Slicer, region: Crossing, accuracy: Accuracy) -> Trial:
    """The lines are turned onto the normal of their break, if a plane explains most of it."""
    first, heading = Trial(slicer, accuracy), region.heading
    # Lines towards the design point of a narrow ridge would leave it again through its side.
    # Those across a slab leave it too, but they agree.
    is_narrow = first.exits > _EXITS and excess(first.spread, first.magnitude) > _ALIKE
    if is_narrow and heading is not None and (turned := slicer.turned(heading)):
        along = Trial(turned, accuracy)
        if along.magnitude.any() and along.exits < first.exits / 2:
            return along
    has_break = ~np.isnan(first.lines.last_break)
    z, t = first.z[:, has_break], first.lines.last_break[has_break]
    spare = len(t) - len(z) - 1
    if excess(first.spread, accuracy.tolerance) <= 1 or spare < 4:
        return first
    design = np.column_stack([np.ones(len(t)), z.T])
    fit = np.linalg.lstsq(design, t)[0]
    is_plane = ((t - design @ fit) ** 2).sum() / spare < _UNEXPLAINED * t.var(ddof=1)
    if not (is_plane and (turned := slicer.turned(slicer.frame @ unit(np.append(1, -fit[1:]))))):
        return first
    second = Trial(turned, accuracy)
    is_better = excess(second.spread, second.magnitude) < excess(first.spread, first.magnitude)
    # Lines along one face of a corner agree because they miss it.
    is_better = is_better and bool(2 * np.count_nonzero(second.lines.breaks) > len(t))
    return second if is_better and second.magnitude.any() else first

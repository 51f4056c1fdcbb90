"""Lattices that are graded along the variables as they stand: all of them, or the leading ones."""

import math

import numpy as np

from ..._arrays import Floats
from ..._measures.cells import FramedCell
from ..._scaling import MILD_STRETCH, Graded, stretch_for
from ..._survey.pilot import PROBES, Pilot
from ..._survey.rare_events import RareEvent
from ..rule import Rule, Task
from .grading import guarded_rule, is_harmless
from .rule import FIRST_COST

# The evaluations that a profile usually takes along each axis.
_PROFILE_COST = 12


def least_cost(dimension: int) -> float:
    return FIRST_COST + _PROFILE_COST * dimension if dimension <= PROBES else math.inf


def start_all_axes(task: Task, pilot: Pilot, target: Floats, allowance: float) -> Rule | None:
    """Grade every axis, which gives a smooth g a high order in few variables."""
    d, profile = pilot.cell.dimension, pilot.axes
    if profile is None:
        return None
    stretch = stretch_for(d, pilot.digits, task.smoothness)
    scaling = Graded(profile.centre, profile.width, stretch, d)
    return guarded_rule(
        task, pilot, FramedCell(pilot.cell), scaling, profile, _events(pilot, scaling)
    )


def start_leading_axes(task: Task, pilot: Pilot, target: Floats, allowance: float) -> Rule | None:
    """Grade only the few axes that g depends on, and give them the lattice's best components."""
    if pilot.has_plateau or (profile := pilot.axes) is None:
        return None  # a kink allows no high order
    d = pilot.cell.dimension
    order = np.argsort(-profile.variation, kind="stable")
    rests = np.hypot.accumulate(profile.variation[order[::-1]])[::-1]
    count = int(np.count_nonzero(~is_harmless(pilot, rests)))
    stretch = stretch_for(max(count, 1), pilot.digits, task.smoothness)
    if not 0 < count < d or stretch <= MILD_STRETCH:
        return None
    is_graded = np.isin(np.arange(d), order[:count])
    centre, width = np.where(is_graded, profile.centre, 0), np.where(is_graded, profile.width, 1)
    scaling = Graded(centre, width, stretch, count, order)
    return guarded_rule(
        task, pilot, FramedCell(pilot.cell), scaling, profile, _events(pilot, scaling)
    )


def _events(pilot: Pilot, scaling: Graded) -> tuple[RareEvent, ...]:
    """Only a rule that is strongly graded along every axis is sure to meet the hidden ones."""
    is_sure = scaling.graded == pilot.cell.dimension and not scaling.is_mild
    return pilot.rare_events if is_sure else pilot.all_events

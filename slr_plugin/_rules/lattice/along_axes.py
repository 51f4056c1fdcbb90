"""Lattices that are graded along the variables as they stand: all of them, or the leading ones."""

import math

import numpy as np

from ..._arrays import Floats
from ..._measures.cells import FramedCell
from ..._scaling import MILD_STRETCH, Graded, stretch_for
from ..._survey.look import PROBES, FirstLook
from ..._survey.rare_events import RareEvent
from ..rule import Rule, Task
from .grading import guarded_rule, is_harmless
from .rule import FIRST_COST

# The evaluations that a profile usually takes along each axis.
_PROFILE_COST = 12


def least_cost(dimension: int) -> float:
    return FIRST_COST + _PROFILE_COST * dimension if dimension <= PROBES else math.inf


def start_all_axes(task: Task, look: FirstLook, target: Floats, allowance: float) -> Rule | None:
    """Grade every axis, which gives a smooth g a high order in few variables."""
    d, profile = look.cell.dimension, look.axes
    if profile is None:
        return None
    stretch = stretch_for(d, look.digits, task.smoothness)
    scaling = Graded(profile.centre, profile.width, stretch, d)
    return guarded_rule(task, look, FramedCell(look.cell), scaling, profile, _events(look, scaling))


def start_leading_axes(
    task: Task, look: FirstLook, target: Floats, allowance: float
) -> Rule | None:
    """Grade only the few axes that g depends on, and give them the lattice's best components."""
    if look.has_plateau or (profile := look.axes) is None:
        return None  # a kink allows no high order
    d = look.cell.dimension
    order = np.argsort(-profile.variation, kind="stable")
    rests = np.hypot.accumulate(profile.variation[order[::-1]])[::-1]
    count = int(np.count_nonzero(~is_harmless(look, rests)))
    stretch = stretch_for(max(count, 1), look.digits, task.smoothness)
    if not 0 < count < d or stretch <= MILD_STRETCH:
        return None
    is_graded = np.isin(np.arange(d), order[:count])
    centre, width = np.where(is_graded, profile.centre, 0), np.where(is_graded, profile.width, 1)
    scaling = Graded(centre, width, stretch, count, order)
    return guarded_rule(task, look, FramedCell(look.cell), scaling, profile, _events(look, scaling))


def _events(look: FirstLook, scaling: Graded) -> tuple[RareEvent, ...]:
    """Only a rule that is strongly graded along every axis is sure to meet the hidden ones."""
    is_sure = scaling.graded == look.cell.dimension and not scaling.is_mild
    return look.rare_events if is_sure else look.all_events

"""Lattices that are graded along the variables as they stand: all of them, or the leading ones."""

import math

import numpy as np

from ..._arrays import Floats
from ..._measures.cells import FramedCell
from ..._scaling import Graded, stretch_for
from ..._survey.look import PROBES, FirstLook
from ..._survey.rare_events import RareEvent
from ..rule import Rule, Task
from .grading import centre_for, guarded_rule, stretch_along
from .rule import FIRST_COST

# The evaluations that a profile usually takes along each axis.
_PROFILE_COST = 12
# An axis leads if g varies along it by this share of the most that it does along any.
_LEADING = 0.3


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
    """Grade only the axes along which g varies most, and give them the best components."""
    profile = look.axes
    if profile is None:
        return None
    tails = profile.tail_variation
    is_graded = tails > _LEADING * tails.max()
    order, count = np.lexsort((-profile.variation, ~is_graded)), int(is_graded.sum())
    if count == len(order) or (count == 0 and (order == np.arange(len(order))).all()):
        return None
    rest = float(np.linalg.norm(profile.variation[order[count:]]))
    stretch = stretch_along(task, look, count, rest) if count else 1.0
    centre, width = (
        np.where(is_graded, centre_for(profile, stretch), 0),
        np.where(is_graded, profile.width, 1),
    )
    scaling = Graded(centre, width, stretch, count if stretch > 1 else 0, order)
    return guarded_rule(task, look, FramedCell(look.cell), scaling, profile, _events(look, scaling))


def _events(look: FirstLook, scaling: Graded) -> tuple[RareEvent, ...]:
    """Events that the growth of g hides show up once its ridge is taken off.

    Only a rule that is strongly graded along every axis is sure to meet them.
    """
    is_sure = scaling.graded == look.cell.dimension and not scaling.is_mild
    return look.rare_events + (() if is_sure or look.ridge is None else look.ridge.events)

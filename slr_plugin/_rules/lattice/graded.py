"""Lattices that are graded towards the mass, along every axis or along the first."""

import math
from dataclasses import replace

import numpy as np

from ..._arrays import Floats
from ..._scaling import Graded, stretch_for
from ..._survey.pilot import PROBES, Pilot, digits_to_reach
from ..._survey.profiles import profile_along
from ..._survey.tails import Remainder
from ..rule import Rule, Task
from .layouts import graded_layout
from .rule import FIRST_COST, LatticeRule

# The evaluations that a profile usually takes along each axis.
_PROFILE_COST = 12


def least_cost(dimension: int) -> float:
    return FIRST_COST + _PROFILE_COST * dimension if dimension <= PROBES else math.inf


def start(task: Task, pilot: Pilot, target: Floats, allowance: float) -> Rule | None:
    """Grade every axis, which gives a smooth g a high order in few variables."""
    if pilot.heaviest is None:
        return None
    d = pilot.cell.dimension
    profile = profile_along(pilot.cell, task.evaluator, pilot.heaviest, np.eye(d), pilot.drop)
    scaling = Graded(
        profile.centre, profile.width, stretch_for(d, pilot.digits, task.smoothness), d
    )
    return graded_rule(task, pilot, scaling, profile.remainder)


def graded_rule(task: Task, pilot: Pilot, scaling: Graded, beyond: Remainder) -> LatticeRule:
    """`beyond` is the share of the integral that lies past the end of floating point."""
    digits = digits_to_reach(pilot)
    rule = LatticeRule.lay(task, graded_layout(pilot.cell, scaling, task.vector.z, digits))
    rule.is_rough = pilot.has_plateau
    error = np.nan_to_num(beyond.error * rule.estimate.magnitude, posinf=np.inf)
    return rule.leaving(pilot.remainder + replace(beyond, error=error))

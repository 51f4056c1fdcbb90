"""Lattices graded in one new coordinate on which g mostly depends: a ridge or a radius."""

from dataclasses import replace

import numpy as np

from ..._arrays import Floats
from ..._lattice.vectors import MAX_DIMENSION, resolve_vector
from ..._measures.cells import FramedCell, NormalCell
from ..._measures.maps.polar import PolarCell
from ..._scaling import MILD_STRETCH, Graded, stretch_for
from ..._survey.pilot import PROBES, Pilot
from ..._survey.profiles import Profile, profile_along
from ..._survey.rare_events import RareEvent, event_along
from ..._survey.reductions import TEST_NODES, find_radius
from ..._survey.sample import terms_of
from ..rule import Rule, Task
from .grading import guarded_rule, is_harmless
from .rule import FIRST_COST

# Mild nodes are centred this many standard deviations short of the mass: 15% fewer on options.
_PULL = 1.0


def least_cost(dimension: int) -> float:
    return FIRST_COST + PROBES + TEST_NODES + 2 * dimension


def start_ridge(task: Task, pilot: Pilot, target: Floats, allowance: float) -> Rule | None:
    """Turn the first axis onto the gradient, for a g that varies little across it."""
    if (ridge := pilot.ridge) is None:
        return None
    # This sign keeps the other axes, and so the order of principal components, nearly as they are.
    direction = -ridge.direction if ridge.direction[0] > 0 else ridge.direction
    mirror = direction - np.eye(len(direction), 1)[:, 0]
    frame = FramedCell(pilot.cell, mirror / np.linalg.norm(mirror))
    profile = profile_along(
        pilot.cell, task.evaluator, 0 * direction, direction[:, None], pilot.drop
    )
    scaling = _first_axis(task, pilot, profile, ridge.rest, len(direction))
    events = [*ridge.events, *_both_ways(task, pilot.cell, 0 * direction, direction)]
    return guarded_rule(task, pilot, frame, scaling, profile, events)


def start_polar(task: Task, pilot: Pilot, target: Floats, allowance: float) -> Rule | None:
    """Polar coordinates, for a g that varies little over each sphere about the mean."""
    d = pilot.cell.dimension
    # They need one component more than a user's vector was chosen to have.
    if not _is_built_in(task, d) or (radial := find_radius(pilot)) is None:
        return None
    cell, base = PolarCell(pilot.cell), np.append(0, radial.direction)
    profile = profile_along(cell, task.evaluator, base, np.eye(d + 1, 1), pilot.drop)
    scaling = _first_axis(task, pilot, profile, radial.rest, d + 1)
    events = [replace(event, direction=np.append(0, event.direction)) for event in radial.events]
    events += _both_ways(task, cell, base, np.eye(d + 1)[0])
    task = replace(task, vector=resolve_vector(None, d + 1))
    return guarded_rule(task, pilot, FramedCell(cell), scaling, profile, events)


def _is_built_in(task: Task, dimension: int) -> bool:
    return dimension < MAX_DIMENSION and task.vector is resolve_vector(None, dimension)


def _both_ways(task: Task, cell: NormalCell, origin: Floats, axis: Floats) -> list[RareEvent]:
    return [event_along(terms_of(cell, task.evaluator), origin, side * axis) for side in (-1, 1)]


def _first_axis(task: Task, pilot: Pilot, profile: Profile, rest: float, d: int) -> Graded:
    stretch = stretch_for(1, pilot.digits, task.smoothness)
    centre, width = np.zeros(d), np.ones(d)
    centre[0], width[0] = profile.centre[0], profile.width[0]
    if not is_harmless(pilot, rest):
        stretch = min(stretch, MILD_STRETCH)
        # The rest of g matters most where a payoff switches on, which is short of its mass.
        centre -= centre.clip(-_PULL, _PULL)
    return Graded(centre, width, stretch, 1)

"""Lattices graded in one new coordinate on which g mostly depends: a ridge or a radius."""

from dataclasses import replace

import numpy as np

from ..._arrays import Floats
from ..._lattice.vectors import MAX_DIMENSION, resolve_vector
from ..._measures.cells import FramedCell, NormalCell
from ..._measures.polar import PolarCell
from ..._scaling import MILD_STRETCH, Graded, stretch_for
from ..._survey.look import PROBES, FirstLook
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


def start_ridge(task: Task, look: FirstLook, target: Floats, allowance: float) -> Rule | None:
    """Turn the first axis onto the gradient, for a g that varies little across it."""
    if (ridge := look.ridge) is None:
        return None
    # This sign keeps the other axes, and so the order of principal components, nearly as they are.
    direction = -ridge.direction if ridge.direction[0] > 0 else ridge.direction
    mirror = direction - np.eye(len(direction), 1)[:, 0]
    frame = FramedCell(look.cell, mirror / np.linalg.norm(mirror))
    profile = profile_along(look.cell, task.integrand, 0 * direction, direction[:, None], look.drop)
    scaling = _first_axis(task, look, profile, ridge.rest, len(direction))
    events = [*ridge.events, *_both_ways(task, look.cell, 0 * direction, direction)]
    return guarded_rule(task, look, frame, scaling, profile, events)


def start_polar(task: Task, look: FirstLook, target: Floats, allowance: float) -> Rule | None:
    """Polar coordinates, for a g that varies little over each sphere about the mean."""
    d = look.cell.dimension
    # They need one component more than a user's vector was chosen to have.
    if not _is_built_in(task, d) or (radial := find_radius(look)) is None:
        return None
    cell, base = PolarCell(look.cell), np.append(0, radial.direction)
    profile = profile_along(cell, task.integrand, base, np.eye(d + 1, 1), look.drop)
    scaling = _first_axis(task, look, profile, radial.rest, d + 1)
    events = [replace(event, direction=np.append(0, event.direction)) for event in radial.events]
    events += _both_ways(task, cell, base, np.eye(d + 1)[0])
    task = replace(task, vector=resolve_vector(None, d + 1))
    return guarded_rule(task, look, FramedCell(cell), scaling, profile, events)


def _is_built_in(task: Task, dimension: int) -> bool:
    return dimension < MAX_DIMENSION and task.vector is resolve_vector(None, dimension)


def _both_ways(task: Task, cell: NormalCell, origin: Floats, axis: Floats) -> list[RareEvent]:
    return [event_along(terms_of(cell, task.integrand), origin, side * axis) for side in (-1, 1)]


def _first_axis(task: Task, look: FirstLook, profile: Profile, rest: float, d: int) -> Graded:
    stretch = stretch_for(1, look.digits, task.smoothness)
    centre, width = np.zeros(d), np.ones(d)
    centre[0], width[0] = profile.centre[0], profile.width[0]
    if not is_harmless(look, rest):
        stretch = min(stretch, MILD_STRETCH)
        # The rest of g matters most where a payoff switches on, which is short of its mass.
        centre -= centre.clip(-_PULL, _PULL)
    return Graded(centre, width, stretch, 1)

"""New coordinates in which g depends mostly on the first: a direction, or the radius."""

from dataclasses import replace

import numpy as np
from scipy import special

from .._arrays import Floats
from .._lattice.vectors import MAX_DIMENSION, resolve_vector
from .._measures.cells import NormalCell
from .._measures.maps.composed import mirrored, polar
from .._rules.lattice.graded import graded_rule
from .._rules.lattice.rule import FIRST_COST
from .._rules.rule import Task
from .._scaling import MILD_STRETCH, Graded, stretch_for
from .._survey.pilot import PROBES, Pilot
from .._survey.profiles import Profile, profile_along
from .._survey.rare_events import RareEvent, event_along
from .._survey.record import Record
from .._survey.reductions import TEST_NODES, find_radius, find_ridge
from .._survey.sample import terms_of
from .split import Problem, Split

# A few hundred nodes at first order do for a part of g that is this many tolerances large.
_HARMLESS = 30
# In so few variables, grading every axis beats a ridge that leaves more than that.
_FEW = 3
# Mild nodes are centred this many standard deviations short of the mass: 15% fewer on options.
_PULL = 1.0


def least_cost(dimension: int) -> float:
    return FIRST_COST + PROBES + TEST_NODES + 2 * dimension


def along_ridge(task: Task, pilot: Pilot, target: Floats, allowance: float) -> Split | None:
    """Turn the first axis onto the gradient, for a g that varies little across it."""
    # What is left converges at first order, and the leader needs about four allowances.
    most = 4 * allowance if pilot.cell.dimension > _FEW else _HARMLESS
    if (ridge := find_ridge(pilot, most * pilot.tolerance)) is None:
        return None
    # This sign keeps the other axes, and so the order of principal components, nearly as they are.
    direction = -ridge.direction if ridge.direction[0] > 0 else ridge.direction
    normal = direction - np.eye(len(direction), 1)[:, 0]
    normal /= np.linalg.norm(normal)

    def turned(y: Floats) -> Floats:
        return y - np.multiply.outer(2 * normal, normal @ y)

    profile = profile_along(pilot.cell, task.evaluator, 0 * normal, direction[:, None], pilot.drop)
    events = [*ridge.events, *_both_ways(task, pilot.cell, 0 * normal, direction)]
    events = [replace(event, direction=turned(event.direction)) for event in events]
    sample, wide = (replace(each, y=turned(each.y)) for each in (pilot.sample, pilot.wide))
    inherited = replace(pilot, cell=mirrored(pilot.cell, normal), sample=sample, wide=wide)
    return _graded_first(task, inherited, events, profile, ridge.rest)


def about_mean(task: Task, pilot: Pilot, target: Floats, allowance: float) -> Split | None:
    """Polar coordinates, for a g that varies little over each sphere about the mean."""
    d = pilot.cell.dimension
    # They need one component more than a user's vector was chosen to have.
    is_built_in = d < MAX_DIMENSION and task.vector is resolve_vector(None, d)
    if not is_built_in or (radial := find_radius(pilot)) is None:
        return None
    cell, base = polar(pilot.cell), np.append(0, radial.direction)
    profile = profile_along(cell, task.evaluator, base, np.eye(d + 1, 1), pilot.drop)
    events = [replace(event, direction=np.append(0, event.direction)) for event in radial.events]
    events += _both_ways(task, cell, base, np.eye(d + 1)[0])
    task = replace(task, vector=resolve_vector(None, d + 1))
    split = _graded_first(task, replace(pilot, cell=cell), events, profile, radial.rest)
    # The box of the result is that of the furthest sphere.
    radius, axes = np.sqrt(special.chdtri(d, pilot.tolerance / 1e3)), np.eye(d)
    return replace(split, outline=lambda: pilot.cell(radius * np.hstack([axes, -axes]))[0])


def _both_ways(task: Task, cell: NormalCell, origin: Floats, axis: Floats) -> list[RareEvent]:
    return [event_along(terms_of(cell, task.evaluator), origin, side * axis) for side in (-1, 1)]


def _graded_first(
    task: Task, pilot: Pilot, events: list[RareEvent], profile: Profile, rest: float
) -> Split:
    """`rest` is the relative size of what g does along the other axes."""
    pilot, d = replace(pilot, record=Record(tuple(events))), pilot.cell.dimension
    stretch = stretch_for(1, pilot.digits, task.smoothness)
    centre, width = np.zeros(d), np.ones(d)
    centre[0], width[0] = profile.centre[0], profile.width[0]
    if rest > _HARMLESS * pilot.tolerance:
        stretch = min(stretch, MILD_STRETCH)
        # The rest of g matters most where a payoff switches on, which is short of its mass.
        centre -= centre.clip(-_PULL, _PULL)
    rule = graded_rule(task, pilot, Graded(centre, width, stretch, 1), profile.remainder)
    return Split([Problem(task, pilot.cell, start=(rule, pilot))])

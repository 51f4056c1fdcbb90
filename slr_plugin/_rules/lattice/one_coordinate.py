"""Lattices graded in one new coordinate on which g mostly depends: a ridge or a radius."""

import math
from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from ..._arrays import Floats, Values
from ..._lattice.vectors import MAX_DIMENSION, resolve_vector
from ..._measures.cells import FramedCell, NormalCell
from ..._measures.polar import PolarCell
from ..._scaling import Graded
from ..._survey.directions import find_jump, gradient, normal_of
from ..._survey.look import PROBES, FirstLook
from ..._survey.profiles import Profile, profile_along
from ..._survey.rare_events import RareEvent, event_along, find_rare_events
from ..._survey.sample import relative_size, terms_of
from ..rule import Rule, Task
from .grading import centre_for, guarded_rule, stretch_along
from .rule import FIRST_COST

# So many nodes of the first look test whether g depends on little but one new coordinate.
_TEST_NODES = 32
# What is left must vary less than g by this factor, or the new coordinate does not pay.
_GAIN = 0.5
# Beside a ridge, a rare event is a wedge and fills only part of its half-space. On 150 maxima of
# normal variables, this took the false claims from 21 to 3, for 5% more evaluations on options.
_WEDGE = 0.15


def least_cost(dimension: int) -> float:
    return FIRST_COST + PROBES + _TEST_NODES + 2 * dimension


def start_ridge(task: Task, look: FirstLook, target: Floats, allowance: float) -> Rule | None:
    """Turn the first axis onto the gradient, for a g that varies little across it."""
    # Turning would mix the ends of a bounded variable into the others.
    is_bounded = any(math.isfinite(c.ends[1] - c.ends[0]) for c in look.cell.coordinates)
    direction = None if is_bounded else _ridge_direction(look)
    if direction is None:
        return None
    # This sign keeps the other axes, and so the order of principal components, nearly as they are.
    direction = -direction if direction[0] > 0 else direction
    mirror = direction - np.eye(len(direction), 1)[:, 0]
    frame = FramedCell(look.cell, mirror / np.linalg.norm(mirror))
    found = _left_over(look, lambda y: np.outer(direction, direction @ y))
    if found is None:
        return None
    profile = profile_along(look.cell, task.integrand, 0 * direction, direction[:, None], look.drop)
    scaling = _first_axis(profile, len(direction), stretch_along(task, look, 1, found[0]))
    events = [*found[1], *_both_ways(task, look.cell, 0 * direction, direction)]
    return guarded_rule(task, look, frame, scaling, profile, events)


def start_polar(task: Task, look: FirstLook, target: Floats, allowance: float) -> Rule | None:
    """Polar coordinates, for a g that varies little over each sphere about the mean."""
    d, base = look.cell.dimension, look.heaviest
    # They need one component more than a user's vector was chosen to have.
    if base is None or not (look.cell.is_gaussian and _is_built_in(task, d)):
        return None
    base = base / np.linalg.norm(base)
    found = _left_over(look, lambda y: np.outer(base, np.linalg.norm(y, axis=0)))
    if found is None:
        return None
    cell = PolarCell(look.cell)
    profile = profile_along(cell, task.integrand, np.append(0, base), np.eye(d + 1, 1), look.drop)
    scaling = _first_axis(profile, d + 1, stretch_along(task, look, 1, found[0]))
    events = [replace(event, direction=np.append(0, event.direction)) for event in found[1]]
    events += _both_ways(task, cell, np.append(0, base), np.eye(d + 1)[0])
    task = replace(task, vector=resolve_vector(None, d + 1))
    return guarded_rule(task, look, FramedCell(cell), scaling, profile, events)


def _is_built_in(task: Task, dimension: int) -> bool:
    return dimension < MAX_DIMENSION and task.vector is resolve_vector(None, dimension)


def _ridge_direction(look: FirstLook) -> Floats | None:
    f, top = terms_of(look.cell, look.integrand), look.heaviest
    if top is None:
        return None
    direction = gradient(f, top)
    if direction is not None:
        # Where the gradient varies, the one on the axis itself is nearer to its average.
        on_axis = gradient(f, direction * (direction @ top))
        return direction if on_axis is None else on_axis
    lightest = relative_size(look.sample.terms, look.magnitude).argmin()
    jump = find_jump(f, look.sample.y[:, lightest], top) if len(top) <= 2 * PROBES else None
    return None if jump is None else normal_of(f, jump)


def _left_over(
    look: FirstLook, project: Callable[[Floats], Floats]
) -> tuple[float, Sequence[RareEvent]] | None:
    """What g does beside g(project(y)): its size relative to g's, and its rare events.

    None if that is too much. The rule will follow the projection far out, but not the rest.
    """
    f, sample, wide = terms_of(look.cell, look.integrand), look.sample, look.wide
    nodes = slice(None, None, max(len(sample.terms) // _TEST_NODES, 1) | 1)
    rest = np.nan_to_num(sample.terms[nodes] - f(project(sample.y[:, nodes])))
    size = _spread(rest)
    if (size > _GAIN * _spread(sample.terms)).any():
        return None
    far = np.nan_to_num(wide.terms - f(project(wide.y)), posinf=0, neginf=0)
    is_constant = _spread(sample.terms) <= look.negligible
    if (_spread(far) > _GAIN * _spread(wide.terms))[is_constant].any():
        return None

    def left(y: Floats) -> Values:
        both = f(np.hstack([y, project(y)]))
        return both[: y.shape[1]] - both[y.shape[1] :]

    events = list(find_rare_events(left, rest, wide.y, far, look.negligible))
    for each in look.rare_events:
        events.append(
            each if each.origin is None else event_along(left, each.origin, each.direction)
        )
    events = [replace(each, fill=_WEDGE) for each in events]
    return float(relative_size(size, look.magnitude)), events


def _both_ways(task: Task, cell: NormalCell, origin: Floats, axis: Floats) -> list[RareEvent]:
    return [event_along(terms_of(cell, task.integrand), origin, side * axis) for side in (-1, 1)]


def _spread(values: Values) -> Floats:
    return np.abs(values - values.mean(axis=0)).mean(axis=0)


def _first_axis(profile: Profile, dimension: int, stretch: float) -> Graded:
    centre, width = np.zeros(dimension), np.ones(dimension)
    centre[0], width[0] = centre_for(profile, stretch)[0], profile.width[0]
    return Graded(centre, width, stretch, 1)

"""Where to put the nodes of a lattice: plainly, or graded along the axes that the mass needs."""

import math
from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np
from scipy import special

from ..._arrays import Floats, Values
from ..._lattice.vectors import MAX_DIMENSION, resolve_vector
from ..._measures.cells import FramedCell, NormalCell
from ..._measures.polar import PolarCell
from ..._scaling import MILD_STRETCH, Graded, stretch_for
from ..._survey.directions import find_jump, gradient, normal_of
from ..._survey.look import PROBES, FirstLook, wide_probes
from ..._survey.profiles import Profile, profile_along
from ..._survey.rare_events import RareEvent, event_along, find_rare_events
from ..._survey.sample import Sample, relative_size, terms_of
from ..rule import Rule, State, Task
from .layouts import graded_layout
from .nodes import Nodes
from .rule import COPIES, FIRST_N, LatticeRule
from .stored import restored_parts
from .unmet import unmet_by

FIRST_COST = COPIES * FIRST_N
# The first look keeps its nodes, so it is no larger than this even if `min_evals` asks for more.
_LARGEST_LOOK = 256
# So many nodes of the first look test whether g depends on little but one new coordinate.
_TEST_NODES = 32
# What is left must vary less than g by this factor, or the new coordinate does not pay.
_GAIN = 0.5
# A few hundred nodes at first order do for a part of g that is this many tolerances large.
_HARMLESS = 30
# An axis leads if g varies along it by this share of the most that it does along any.
_LEADING = 0.3
# It is graded only if its tails hold this share of the largest variation. Bounded g has less.
_HEAVY = 3e-4
# Mildly graded nodes are centred this many standard deviations short of the mass.
_PULL = 1.0
# Beside a ridge, a rare event is a wedge and fills only part of its half-space. On 150 maxima of
# normal variables, this took the false claims from 21 to 3, for 5% more evaluations on options.
_WEDGE = 0.15


def plain_rule(task: Task, cell: NormalCell) -> LatticeRule:
    """The lattice under the tent map, whose nodes are spread as the measure is."""
    return graded_rule(task, cell, 0.0)


def graded_rule(task: Task, cell: NormalCell, digits: float) -> LatticeRule:
    """A lattice that is graded for so many digits of a smooth g that leaves the mass in place."""
    d = cell.dimension
    scaling = Graded.standard(d, stretch_for(d, digits, task.smoothness))
    return LatticeRule.lay(task, graded_layout(FramedCell(cell), scaling, task.vector.z, digits))


def first_look(task: Task, cell: NormalCell) -> tuple[LatticeRule, FirstLook]:
    """The plain rule, and what its nodes and the wide probes show."""
    blocks: list[tuple[Nodes, Values]] = []
    n = FIRST_N
    while COPIES * n < task.min_evals and n < _LARGEST_LOOK and n * cell.dimension < 2**15:
        n *= 2
    frame, scaling = FramedCell(cell), Graded.standard(cell.dimension, 1.0)
    layout = graded_layout(frame, scaling, task.vector.z, 0.0)
    rule = LatticeRule.lay(task, layout, n, lambda *block: blocks.append(block))
    sample = Sample(
        np.hstack([nodes.y for nodes, _ in blocks]),
        np.concatenate([values for _, values in blocks]),
        np.concatenate([nodes.log_weight for nodes, _ in blocks]),
    )
    wide = wide_probes(cell, task.integrand, task.rng, sample)
    value, magnitude = rule.estimate.value, rule.estimate.magnitude
    digits = task.digits(np.where(magnitude > 0, value, 1), np.where(magnitude > 0, magnitude, 1))
    look = FirstLook(cell, task.integrand, sample, wide, digits)
    events = () if look.remainder.all_diverge else look.rare_events
    unmet = unmet_by(
        events, frame, scaling, look.magnitude * (sample.terms == sample.terms[0]).all(axis=0)
    )
    return replace(rule, unmet=unmet, remainder=look.remainder), look


def restore(task: Task, cell: NormalCell, state: State) -> Rule | None:
    parts = restored_parts(cell, state)
    return None if parts is None else LatticeRule(task, *parts)


def axes_cost(dimension: int) -> float:
    return FIRST_COST + 12 * dimension if dimension <= PROBES else math.inf


def start_all_axes(task: Task, look: FirstLook, target: Floats, allowance: float) -> Rule | None:
    """Grade every axis, which gives a smooth g a high order in few variables."""
    d, profile = look.cell.dimension, look.axes
    if profile is None:
        return None
    stretch = max(stretch_for(d, look.digits, task.smoothness), profile.least_stretch)
    scaling = Graded(profile.centre, profile.width, stretch, d)
    return _guarded(task, look, FramedCell(look.cell), scaling, profile, look.rare_events)


def start_leading_axes(
    task: Task, look: FirstLook, target: Floats, allowance: float
) -> Rule | None:
    """Grade only the axes along which g varies most, and give them the best components."""
    profile = look.axes
    if profile is None:
        return None
    tails = profile.tail_variation
    is_graded = tails > max(_LEADING * tails.max(), _HEAVY * profile.variation.max())
    order, count = np.lexsort((-profile.variation, ~is_graded)), int(is_graded.sum())
    if count == len(order) or (count == 0 and (order == np.arange(len(order))).all()):
        return None
    rest = float(np.linalg.norm(profile.variation[order[count:]]))
    stretch = _stretch(task, look, count, rest) if count else 1.0
    centre, width = (
        np.where(is_graded, _centre(profile, stretch), 0),
        np.where(is_graded, profile.width, 1),
    )
    scaling = Graded(centre, width, stretch, count if stretch > 1 else 0, order)
    return _guarded(task, look, FramedCell(look.cell), scaling, profile, look.rare_events)


def frame_cost(dimension: int) -> float:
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
    scaling = _first_axis(profile, len(direction), _stretch(task, look, 1, found[0]))
    events = [*found[1], *_both_ways(task, look.cell, 0 * direction, direction)]
    return _guarded(task, look, frame, scaling, profile, events)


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
    scaling = _first_axis(profile, d + 1, _stretch(task, look, 1, found[0]))
    events = [replace(event, direction=np.append(0, event.direction)) for event in found[1]]
    events += _both_ways(task, cell, np.append(0, base), np.eye(d + 1)[0])
    task = replace(task, vector=resolve_vector(None, d + 1))
    return _guarded(task, look, FramedCell(cell), scaling, profile, events)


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
    return float(relative_size(size, look.magnitude)), [replace(e, fill=_WEDGE) for e in events]


def _both_ways(task: Task, cell: NormalCell, origin: Floats, axis: Floats) -> list[RareEvent]:
    return [event_along(terms_of(cell, task.integrand), origin, side * axis) for side in (-1, 1)]


def _spread(values: Values) -> Floats:
    return np.abs(values - values.mean(axis=0)).mean(axis=0)


def _stretch(task: Task, look: FirstLook, graded: int, rest: float) -> float:
    """A high order in the graded axes is of use only if the rest of g does not hold it back."""
    stretch = stretch_for(graded, look.digits, task.smoothness)
    return stretch if rest <= _HARMLESS * look.tolerance else min(stretch, MILD_STRETCH)


def _centre(profile: Profile, stretch: float) -> Floats:
    """The rest of g matters most where a payoff switches on, which is short of its mass."""
    return profile.centre - profile.centre.clip(-_PULL, _PULL) * (stretch <= MILD_STRETCH)


def _first_axis(profile: Profile, dimension: int, stretch: float) -> Graded:
    centre, width = np.zeros(dimension), np.ones(dimension)
    centre[0], width[0] = _centre(profile, stretch)[0], profile.width[0]
    return Graded(centre, width, stretch, 1)


def _guarded(
    task: Task,
    look: FirstLook,
    frame: FramedCell,
    scaling: Graded,
    profile: Profile,
    events: Sequence[RareEvent],
) -> LatticeRule:
    """A rule that knows what it could miss, and what lies beyond floating point."""
    # The nodes must not stop short of any event that counts.
    counted = (e.distances[(e.masses > look.negligible).any(axis=1)] for e in events)
    furthest = max((each.max(initial=0) for each in counted), default=0)
    digits = max(look.digits, -special.log_ndtr(-furthest) / math.log(10))
    rule = LatticeRule.lay(task, graded_layout(frame, scaling, task.vector.z, min(digits, 300)))
    error = np.nan_to_num(profile.remainder.error * rule.estimate.magnitude, posinf=np.inf)
    remainder = look.remainder + replace(profile.remainder, error=error)
    return replace(rule, unmet=unmet_by(events, frame, scaling), remainder=remainder)

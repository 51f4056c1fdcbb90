"""Leave out the variables that g ignores."""

import math
from dataclasses import replace

import numpy as np

from .._arrays import Floats, Values
from .._lattice.vectors import resolve_vector
from .._measures.maps.composed import keeping
from .._rules.lattice.rule import FIRST_COST
from .._rules.rule import Task
from .._survey.directions import find_jump
from .._survey.pilot import PROBES, Pilot, wide_points
from .._survey.rare_events import usual_range
from .._survey.sample import Sample, probe, relative_size
from .split import Problem, Split

# Variables are moved one by one at two points, and then at so many that contradict the result.
_POINTS, _ROUNDS = 4, 4
# A variable is moved by so many standard deviations, towards the centre or past it.
_MOVE = 3.3
# Further probes, if g leaves its usual value at only a few.
_FURTHER = 8 * PROBES
# So many scans place a jump between these two offsets.
_SCANS, _SIDES = 10, (-2e-7, 2e-7)
_MOST_VARIABLES = 256
# Weights are differences of logarithms.
_ROUNDING = 1e-12


def least_cost(dimension: int) -> float:
    """Moving the variables, one check of the result, and a new pilot."""
    is_suited = 2 < dimension <= _MOST_VARIABLES
    return _POINTS * dimension + FIRST_COST + 2 * PROBES if is_suited else math.inf


def start(task: Task, pilot: Pilot, target: Floats, allowance: float) -> Split | None:
    """A variable is ignored if no node or wide probe of the pilot feels it move."""
    y = np.hstack([pilot.wide.y, pilot.sample.y[:, :PROBES]])
    values = np.vstack([_seen(pilot, pilot.wide), _seen(pilot, pilot.sample)[:PROBES]])
    usual = usual_range(_seen(pilot, pilot.sample))[0]
    if 0 < _count_unusual(values, usual) < 2 * _POINTS and allowance > 2 * _FURTHER:
        more = probe(pilot.cell, pilot.evaluator, wide_points(task.rng, len(y), _FURTHER))
        more = more[np.flatnonzero((_seen(pilot, more) != usual).any(axis=1))]
        y, values = np.hstack([y, more.y]), np.vstack([values, _seen(pilot, more)])
    if _count_unusual(values, usual) < 2 * _POINTS:
        return None  # too few points would notice
    deviation = values - usual
    order = np.argsort(-relative_size(deviation, np.fmax.reduce(np.abs(deviation))))
    # An indicator feels a weak variable only at its very edge.
    if (jump := find_jump(pilot.f, y[:, order[-1]], y[:, order[0]], _SCANS)) is not None:
        edge = jump.point[:, None] + np.outer(jump.heading, _SIDES)
        order, y = np.append([-2, -1], order), np.hstack([y, edge])
        values = np.vstack([values, _seen(pilot, probe(pilot.cell, pilot.evaluator, edge))])
    tested = order[:2]
    is_idle, moves = np.ones(len(y), bool), np.copysign(_MOVE, -y)
    for _ in range(_ROUNDS):
        idle = np.flatnonzero(is_idle)
        moved = y[:, None, tested] + moves[:, None, tested] * np.eye(len(y))[:, idle, None]
        is_felt = _differs(
            pilot, moved.reshape(len(y), -1), np.tile(values[tested], (len(idle), 1))
        )
        is_idle[idle] = ~is_felt.reshape(len(idle), -1).any(axis=1)
        if not is_idle.any():
            return None
        # The points at which g stands out are the likeliest to object, so they are asked first.
        for some in np.split(order, [_POINTS**2]):
            moved = y[:, some] + moves[:, some] * is_idle[:, None]
            if len(tested := some[_differs(pilot, moved, values[some])][:_POINTS]):
                break
        else:
            # One variable would leave the lattice nothing to do.
            is_idle[np.flatnonzero(is_idle)[: max(2 - np.sum(~is_idle), 0)]] = False
            cell = keeping(pilot.cell, np.flatnonzero(~is_idle))
            task = replace(task, vector=resolve_vector(task.vector, cell.dimension))
            return Split([Problem(task, cell)])
    return None


def _count_unusual(values: Values, usual: Values) -> int:
    return int((values != usual).any(axis=1).sum())


def _seen(pilot: Pilot, sample: Sample) -> Values:
    """The weight of a factor of a product goes with it, but any other must not change."""
    return sample.values if pilot.cell.is_product else sample.terms


def _differs(pilot: Pilot, y: Floats, values: Values) -> np.ndarray:
    found = _seen(pilot, probe(pilot.cell, pilot.evaluator, y))
    rounding = 0 if pilot.cell.is_product else _ROUNDING
    return np.asarray(~np.isclose(found, values, rounding, 0, equal_nan=True).all(axis=1))

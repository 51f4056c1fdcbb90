"""Elements on one measure, refined together as the outputs of one integrand."""

import math
from dataclasses import replace
from itertools import repeat

import numpy as np

from .._arrays import Floats, Indices, Values
from .._evaluation.evaluator import LARGE_ROUND, Evaluator
from .._evaluation.workers import SERIAL
from .outcome import Outcome
from .request import Request
from .solve import solve, tolerance_of

# A group may take this many times the nodes that one element took alone, and at least so many.
_PATIENCE, _FEWEST_NODES = 4, 2**12
# Values in a group, all of which a rule may keep.
_MOST_VALUES = 2**20
# The last of a group go on alone once they are this share of it.
_STRAGGLERS = 1 / 8


class _BadNode(ValueError):
    pass


def group_size(cost: int, outputs: int) -> int:
    """How many elements fit in a group, if one takes `cost` evaluations alone."""
    return _MOST_VALUES // (max(_PATIENCE * cost, _FEWEST_NODES) * outputs)


class ColumnEvaluator(Evaluator):
    """g for each of some elements at the same nodes, times a factor for each element."""

    def __init__(self, g: Evaluator, elements: Indices, factors: Floats) -> None:
        def columns(points: Floats) -> Values:
            x, n = points.reshape(len(points), -1).T, len(points)
            step = max(g.block_size(len(x)) // n, 1)
            tiles = (g.form.tiled(x, elements[k : k + step]) for k in range(0, len(elements), step))
            parts = [values for values, _ in g.stream(zip(tiles, repeat(None)), LARGE_ROUND)]
            values = np.concatenate(parts).reshape(len(elements), n, -1).swapaxes(0, 1)
            return (values * factors[:, None]).reshape(n, -1)

        super().__init__(columns, g.name, True, SERIAL, (len(elements) * math.prod(g.shape or ()),))

    def not_finite(self, x: Floats) -> ValueError:
        return _BadNode()


def solve_columns(
    request: Request, columns: ColumnEvaluator, count: int, cost: int, room: int
) -> tuple[Outcome | None, np.ndarray]:
    """An outcome with a row for each of `count` elements, and which of them have converged.

    The others must go on alone. No element takes more than `room` evaluations.
    """
    limit = min(max(_PATIENCE * cost, _FEWEST_NODES), room)
    tolerance, is_let_go = tolerance_of(request), np.zeros(count, bool)

    def goal(estimate: Values, error: Floats, magnitude: Floats) -> Floats:
        """The engine vouches for all outputs or for none, so the slow ones are taken out."""
        allowed = np.broadcast_to(tolerance(estimate, error, magnitude), columns.shape or ())
        is_short = ~(error <= allowed).reshape(count, -1).all(axis=1)
        is_few = columns.n_evals > cost and is_short.mean() <= _STRAGGLERS
        if is_few or columns.n_evals > 0.75 * limit:
            is_let_go[is_short] = True
        return np.where(is_let_go.repeat(len(allowed) // count), np.inf, allowed)

    try:
        settings = replace(request.settings, max_evals=limit)
        found = solve(Request(request.measure, settings), columns, goal)
    except _BadNode:
        return None, np.zeros(count, bool)
    if found.status != "converged":
        return None, np.zeros(count, bool)
    found = found.mapped(lambda each: np.broadcast_to(each, columns.shape or ()).reshape(count, -1))
    # Alone, an integrand that has shown nothing is searched for. Here the others vouched for it.
    is_blank = ((found.estimate == 0) & (found.error == 0)).all(axis=1)
    return found, ~is_let_go & ~is_blank

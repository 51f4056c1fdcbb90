"""Elements on one measure, refined together as the outputs of one integrand."""

import math
from dataclasses import replace

import numpy as np

from .._arrays import Floats, Indices, Values
from .._evaluation.calling import Inconsistent
from .._evaluation.evaluator import Evaluator
from .._evaluation.mixing import LARGE_ROUND, MixedRows, check_rows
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
        self.__g, self.__elements, self.__factors = g, elements, factors[:, None]
        self.__is_checked = not g.form.is_tagged
        size = len(elements) * math.prod(g.shape or ())
        super().__init__(self.__values, g.name, True, SERIAL, (size,))

    def __values(self, points: Floats) -> Values:
        g, elements, x = self.__g, self.__elements, points.reshape(len(points), -1).T
        step = max(g.block_size(len(x)) // len(points), 1)
        tiles = (g.form.tiled(x, elements[k : k + step]) for k in range(0, len(elements), step))
        parts = []
        try:
            for values, tile in g.stream(((tile, tile) for tile in tiles), LARGE_ROUND):
                if not self.__is_checked and tile[-1, 0] != tile[-1, -1]:
                    self.__is_checked = True
                    check_rows(g, tile, values)
                parts.append(values.reshape(-1, len(points), values.shape[1]))
        except Inconsistent:
            raise MixedRows from None
        return (np.concatenate(parts).swapaxes(0, 1) * self.__factors).reshape(len(points), -1)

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
    estimate, error, truncation = (
        np.broadcast_to(each, columns.shape or ()).reshape(count, -1)
        for each in (found.estimate, found.error, found.truncation_error)
    )
    # Alone, an integrand that has shown nothing is searched for. Here the others vouched for it.
    is_blank = ((estimate == 0) & (error == 0)).all(axis=1)
    rows = replace(found, estimate=estimate, error=error, truncation_error=truncation, history=[])
    return rows, ~is_let_go & ~is_blank

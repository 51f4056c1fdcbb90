"""Which rules a problem may use. This is the one place that names them."""

import math
from collections.abc import Callable, Collection
from dataclasses import replace
from functools import partial

from .._measures.cells import NormalCell
from .._rules import line, peaks, sliced
from .._rules.lattice import along_axes, one_coordinate, plain
from .._rules.lattice.boxes import box_rule
from .._rules.lattice.rule import FIRST_N
from .._rules.rule import Rule, State, Task
from .._rules.sparse import rule as sparse
from .._rules.total import Total
from .problem import Problem
from .race import Candidate, Race

# In the order of their trials, after the plain lattice.
CANDIDATES = (
    Candidate("graded", peaks.start, peaks.least_cost, delegates=True),
    Candidate("sparse", sparse.start, sparse.least_cost),
    Candidate("graded", one_coordinate.start_ridge, one_coordinate.least_cost),
    Candidate("graded", one_coordinate.start_polar, one_coordinate.least_cost),
    Candidate("graded", along_axes.start_all_axes, along_axes.least_cost),
    Candidate("graded", along_axes.start_leading_axes, along_axes.least_cost),
    Candidate("sliced", sliced.start, sliced.least_cost),
)

# By the "kind" of a stored state. Each returns None if it cannot go on with that state.
RESTORERS: dict[str, Callable[[Task, NormalCell, State], Rule | None]] = {
    "lattice": plain.restore,
}

# About the fewest evaluations in which a first estimate and its checks fit.
LEAST_EVALS = 512


def first_rule(problem: Problem, task: Task) -> Rule | None:
    """The rule on the whole measure, or None if the density shows no mass at all."""
    if problem.is_on_line:
        return line.start(task, problem.measure) if problem.measure.line_cells() else None
    problem.vector.require(FIRST_N)
    problem.locate(task.integrand)
    cells = problem.normal_cells()
    if not cells:
        return None
    if problem.settings.method == "box":
        boxes, decays = problem.box_cells()
        parts = [box_rule(task, cells, boxes, decays, problem.mass_error(boxes))]
    else:
        parts = [_race(problem, _share(task, cell, cells), cell) for cell in cells]
    return peaks.PeaksRule(parts, problem.covers) if problem.covers else Total(parts)


def stored_rules(rule: Rule | None) -> list[State]:
    """One state for each piece of a line, or for each cell. None if any is missing."""
    state = None if rule is None else rule.state()
    return [] if state is None else state.get("runs") or state["parts"]


def restored_rule(problem: Problem, task: Task, states: list[State]) -> Rule | None:
    """Go on from `stored_rules`, or return None if they do not fit this problem."""
    if problem.is_on_line:
        is_line = all(state["kind"] == "line" for state in states)
        return line.restore(task, problem.measure, states) if is_line else None
    cells, races = problem.normal_cells(), []
    if len(cells) != len(states) or any(state["kind"] not in RESTORERS for state in states):
        return None
    for cell, state in zip(cells, states, strict=True):
        part = _share(task, cell, cells)
        if (rule := RESTORERS[state["kind"]](part, cell, state)) is None:
            return None
        races.append(_race(problem, part, cell, rule))
    return Total(races)


def _race(problem: Problem, task: Task, cell: NormalCell, resumed: Rule | None = None) -> Race:
    settings = problem.settings
    task = replace(task, delegate=partial(_race, problem))
    allowed = [each for each in CANDIDATES if settings.allows(each.method)]
    named = [each for each in allowed if each.method == settings.method != "graded"]
    return Race(task, cell, allowed, named[0] if named else None, resumed)


def _share(task: Task, cell: NormalCell, cells: Collection[NormalCell]) -> Task:
    """Each cell owes its share of `min_evals`."""
    share = 1 / sum(math.exp(min(other.log_mass - cell.log_mass, 700)) for other in cells)
    return replace(task, min_evals=math.ceil(share * task.min_evals))

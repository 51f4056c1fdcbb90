"""Which rules a problem may use. This is the one place that names them."""

from collections.abc import Callable

from .._measures.cells import NormalCell
from .._rules import line, sliced
from .._rules.lattice import along_axes, one_coordinate, plain
from .._rules.lattice.boxes import box_rule
from .._rules.lattice.rule import FIRST_N
from .._rules.rule import Rule, State, Task
from .._rules.sparse import rule as sparse
from .._rules.total import Total
from .._transforms import peaks
from .._transforms.split import shared_out
from .race import Candidate, Race
from .request import Request

# In the order of their trials, after the plain lattice.
CANDIDATES = (
    Candidate("graded", peaks.start, peaks.least_cost),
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


def first_rule(request: Request, task: Task) -> Rule | None:
    """The rule on the whole measure, or None if the density shows no mass at all."""
    if request.is_on_line:
        return line.start(task, request.measure) if request.measure.line_cells() else None
    request.vector.require(FIRST_N)
    request.locate(task.evaluator)
    cells = request.normal_cells()
    if not cells:
        return None
    if request.settings.method == "box":
        boxes, decays = request.box_cells()
        parts = [box_rule(task, cells, boxes, decays, request.mass_error(boxes))]
    else:
        parts = [_race(request, each.task, each.cell) for each in shared_out(task, cells)]
    if not request.covers:
        return Total(parts)
    split = peaks.split_by(task, request.covers)
    return Total(parts, split.remainder, split.doubt)


def stored_rules(rule: Rule | None) -> list[State]:
    """One state for each piece of a line, or for each cell. None if any is missing."""
    state = None if rule is None else rule.state()
    return [] if state is None else state.get("runs") or state["parts"]


def restored_rule(request: Request, task: Task, states: list[State]) -> Rule | None:
    """Go on from `stored_rules`, or return None if they do not fit this problem."""
    if request.is_on_line:
        is_line = all(state["kind"] == "line" for state in states)
        return line.restore(task, request.measure, states) if is_line else None
    cells, races = request.normal_cells(), []
    if len(cells) != len(states) or any(state["kind"] not in RESTORERS for state in states):
        return None
    for each, state in zip(shared_out(task, cells), states, strict=True):
        part, cell = each.task, each.cell
        if (rule := RESTORERS[state["kind"]](part, cell, state)) is None:
            return None
        races.append(_race(request, part, cell, rule))
    return Total(races)


def _race(request: Request, task: Task, cell: NormalCell, resumed: Rule | None = None) -> Race:
    settings = request.settings
    allowed = [each for each in CANDIDATES if settings.allows(each.method)]
    named = [each for each in allowed if each.method == settings.method != "graded"]
    return Race(task, cell, allowed, named[0] if named else None, resumed)

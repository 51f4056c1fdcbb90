"""Which rules and transforms a request may use. This is the one place that names them."""

from dataclasses import replace

from .._rules.lattice import graded
from .._rules.lattice.boxes import box_rule
from .._rules.lattice.rule import FIRST_N
from .._rules.line.rule import LineRule
from .._rules.rule import Rule, Task
from .._rules.sparse import rule as sparse
from .._rules.total import total_of
from .._transforms import peaks, rotation, screening, slicing
from .._transforms.split import Problem, shared_out
from . import discrete
from .entries import Candidate, Transformed
from .race import Race
from .request import Request

_SPARSE = Candidate("sparse", sparse.start, sparse.least_cost, effort=2)
_GRADED = Candidate("graded", graded.start, graded.least_cost, effort=1.3)
_RIDGE = Candidate("graded", rotation.along_ridge, rotation.least_cost)
_POLAR = Candidate("graded", rotation.about_mean, rotation.least_cost)
_PEAKS = Candidate("graded", peaks.start, peaks.least_cost, then=(_SPARSE, _RIDGE, _POLAR, _GRADED))
_SLICED = Candidate(
    "sliced", slicing.start, slicing.least_cost, then=(_SPARSE, _PEAKS, _GRADED), effort=2
)
_LATER = (replace(_PEAKS, then=(*_PEAKS.then, _SLICED)), _RIDGE, _POLAR, _GRADED, _SLICED)
_SCREENED = Candidate(
    "graded", screening.start, screening.least_cost, then=(_SPARSE, *_LATER), takes_over=True
)
# In the order of their trials, after the plain lattice.
CANDIDATES = (_SPARSE, _SCREENED, *_LATER)


def first_rule(request: Request, task: Task) -> Rule | None:
    """The rule on the whole measure, or None if the density shows no mass at all."""
    return discrete.start(request, task, _ordinary_rule)


def _ordinary_rule(request: Request, task: Task) -> Rule | None:
    if request.is_on_line:
        return LineRule(task, request.measure) if request.measure.line_pieces() else None
    request.vector.require(FIRST_N)
    request.locate(task.evaluator)
    cells, settings = request.normal_cells(), request.settings
    if not cells:
        return None
    allowed = [each for each in CANDIDATES if settings.allows(each.method)]
    named = [each for each in allowed if each.method == settings.method != "graded"]

    def race(problem: Problem) -> Race:
        return Race(problem, allowed, named[0] if named else None)

    if settings.method == "box":
        boxes, decays = request.box_cells()
        beyond = peaks.split_by(task, request.covers).remainder if request.covers else None
        return box_rule(task, cells, boxes, decays, request.mass_error(boxes), beyond)
    if request.covers:
        return Transformed(peaks.split_by(task, request.covers), race)
    return total_of([race(problem) for problem in shared_out(task, cells)])

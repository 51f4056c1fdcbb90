"""Look at g, and choose a rule for each cell: on a line, graded, or the paper's box."""

import numpy as np

from .._evaluation.integrand import Integrand
from .._measures.cells import FramedCell
from .._rules.lattice.layouts import box_layout, tolerance_box
from .._rules.lattice.rule import FIRST_N, LatticeRun
from .._rules.line.rule import LineRun
from .._rules.run import Run
from .._survey.axes import MOST_PROBED, survey_axes
from .._survey.line_scan import plan_line
from .._survey.pilot import pilot_scaling, pilot_size, search
from .._survey.tails import Remainder
from .graded_plan import GradedPlanner
from .problem import Problem
from .tolerance import Goal, digits_needed


def planning_cost(problem: Problem) -> int:
    """About the fewest evaluations in which a plan and a first rule fit."""
    d = problem.dimension
    return 500 if problem.is_on_line else pilot_size(d) + 12 * min(d, MOST_PROBED) + 4 * FIRST_N


def plan(problem: Problem, integrand: Integrand, rng: np.random.Generator, goal: Goal) -> list[Run]:
    if problem.is_on_line:
        cells = problem.measure.line_cells()
        plans = [plan_line(cell, integrand, problem.has_density) for cell in cells]
        return [LineRun(each, origin=k, beyond=each.beyond) for k, each in enumerate(plans)]
    problem.vector.require(FIRST_N)
    problem.locate(integrand)
    if problem.settings.method == "box":
        return _plan_boxes(problem, integrand, rng, goal)
    planner = GradedPlanner(integrand, rng, goal, problem.settings)
    return [planner.plan(cell, problem.vector.z) for cell in problem.normal_cells()]


def _plan_boxes(
    problem: Problem, integrand: Integrand, rng: np.random.Generator, goal: Goal
) -> list[Run]:
    d = problem.dimension
    beyond, digits = Remainder(), 2.0
    for cell in problem.normal_cells():
        pilot = search(FramedCell(cell), pilot_scaling(d), integrand, rng)
        if not pilot.is_blank:
            digits = max(digits, digits_needed(goal, *pilot.totals()))
            base, axes = pilot.y[:, pilot.log_share.argmax()], np.arange(min(d, MOST_PROBED))
            found = survey_axes(
                pilot.cell, integrand, base, np.zeros(d), np.ones(d), axes, 2.3 * digits
            ).beyond
            beyond.add(Remainder(0.0, found.divergent, found.point))
    cells, decays = problem.box_cells()
    box = tolerance_box(decays, digits)
    depth = 2.3 * digits + 5 if problem.has_density else None
    layouts = [box_layout(cell, box, decays, problem.vector.z, depth) for cell in cells]
    return [LatticeRun(layout, FIRST_N, beyond=beyond) for layout in layouts]

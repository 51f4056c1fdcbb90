"""The plain lattice, which runs first. Its nodes are also the pilot."""

import numpy as np

from ..._arrays import Floats
from ..._measures.cells import NormalCell
from ..._scaling import Graded
from ..._survey.pilot import PROBES, Pilot, followed_up, wide_points
from ..._survey.sample import Sample
from ..rule import Task
from .layouts import graded_layout
from .nodes import COSETS, Copies, node_blocks, random_shifts
from .rule import COPIES, FIRST_N, LatticeRule, first_size
from .sums import Sums

# The pilot keeps its nodes, so it is no larger than this even if `min_evals` asks for more.
_LARGEST_PILOT, _MOST_NUMBERS = 256, 2**15
# About the fewest evaluations in which a first estimate and its checks fit. A smaller budget gets
# a quarter of the pilot, and goes into the best estimate instead.
FULL_BUDGET = 512


def run_pilot(
    task: Task, cell: NormalCell, leads: Floats | None = None
) -> tuple[LatticeRule, Pilot]:
    """The plain rule, and what its nodes, the wide probes and the points in `leads` show."""
    evaluator, d, n = task.evaluator, cell.dimension, first_size(task)
    is_cut_short = evaluator.room * evaluator.cost < FULL_BUDGET
    n = COSETS if is_cut_short else n
    shifts = random_shifts(task.rng, COPIES, d)
    far = wide_points(task.rng, d, PROBES * n // FIRST_N)
    far = far if leads is None else np.hstack([far, leads])
    while (
        COPIES * n < min(task.min_evals, evaluator.room / 2)
        and n < _LARGEST_PILOT
        and n * d < _MOST_NUMBERS
    ):
        n *= 2
    layout = graded_layout(cell, Graded.standard(d, 1.0), task.vector.z, 0.0)
    (nodes,) = node_blocks(layout, n, Copies(shifts), COPIES * n)
    far_x, far_logs = cell.over_normal(far)
    # One round serves both.
    evaluator.mark_ordinary(nodes.x)
    values, count = evaluator.probe(np.hstack([nodes.x, far_x])), nodes.x.shape[1]
    sums = Sums(COPIES)
    sums.add(nodes, values[:count])
    rule = LatticeRule(task, layout, n, shifts, sums)
    value, magnitude = rule.estimate.value, rule.estimate.magnitude
    digits = task.digits(np.where(magnitude > 0, value, 1), np.where(magnitude > 0, magnitude, 1))
    sample, wide = (
        Sample(nodes.y, values[:count], nodes.logs),
        Sample(far, values[count:], far_logs),
    )
    pilot = Pilot(cell, evaluator, sample, wide, digits, is_cut_short=is_cut_short)
    pilot = followed_up(pilot, task.rng)
    rule.is_rough = pilot.has_plateau
    return rule.leaving(pilot.remainder), pilot

"""The plain lattice, which runs first. Its nodes are also the pilot at g."""

from dataclasses import replace

import numpy as np

from ..._arrays import Values
from ..._measures.cells import FramedCell, NormalCell
from ..._scaling import Graded
from ..._survey.pilot import Pilot, wide_probes
from ..._survey.sample import Sample
from ..rule import Rule, State, Task
from .layouts import graded_layout
from .nodes import Nodes
from .rule import COPIES, FIRST_N, LatticeRule
from .stored import restored_parts
from .unmet import unmet_by

# The pilot keeps its nodes, so it is no larger than this even if `min_evals` asks for more.
_LARGEST_PILOT, _MOST_NUMBERS = 256, 2**15


def run_pilot(task: Task, cell: NormalCell) -> tuple[LatticeRule, Pilot]:
    """The plain rule, and what its nodes and the wide probes show."""
    blocks: list[tuple[Nodes, Values]] = []
    n = FIRST_N
    while COPIES * n < task.min_evals and n < _LARGEST_PILOT and n * cell.dimension < _MOST_NUMBERS:
        n *= 2
    frame, scaling = FramedCell(cell), Graded.standard(cell.dimension, 1.0)
    layout = graded_layout(frame, scaling, task.vector.z, 0.0)
    rule = LatticeRule.lay(task, layout, n, lambda *block: blocks.append(block))
    sample = Sample(
        np.hstack([nodes.y for nodes, _ in blocks]),
        np.concatenate([values for _, values in blocks]),
        np.concatenate([nodes.log_weight for nodes, _ in blocks]),
    )
    task.evaluator.mark_ordinary(np.hstack([nodes.x for nodes, _ in blocks]))
    wide = wide_probes(cell, task.evaluator, task.rng, sample)
    value, magnitude = rule.estimate.value, rule.estimate.magnitude
    digits = task.digits(np.where(magnitude > 0, value, 1), np.where(magnitude > 0, magnitude, 1))
    pilot = Pilot(cell, task.evaluator, sample, wide, digits)
    events = () if pilot.remainder.all_diverge else pilot.rare_events
    unmet = unmet_by(events, frame, scaling)
    return replace(rule, unmet=unmet, remainder=pilot.remainder), pilot


def restore(task: Task, cell: NormalCell, state: State) -> Rule | None:
    parts = restored_parts(cell, state)
    return None if parts is None else LatticeRule(task, *parts)

"""The plain lattice, which runs first. Its nodes are also the first look at g."""

from dataclasses import replace

import numpy as np

from ..._arrays import Values
from ..._measures.cells import FramedCell, NormalCell
from ..._scaling import Graded
from ..._survey.look import FirstLook, wide_probes
from ..._survey.sample import Sample
from ..rule import Rule, State, Task
from .layouts import graded_layout
from .nodes import Nodes
from .rule import COPIES, FIRST_N, LatticeRule
from .stored import restored_parts
from .unmet import unmet_by

# The first look keeps its nodes, so it is no larger than this even if `min_evals` asks for more.
_LARGEST_LOOK, _MOST_NUMBERS = 256, 2**15


def first_look(task: Task, cell: NormalCell) -> tuple[LatticeRule, FirstLook]:
    """The plain rule, and what its nodes and the wide probes show."""
    blocks: list[tuple[Nodes, Values]] = []
    n = FIRST_N
    while COPIES * n < task.min_evals and n < _LARGEST_LOOK and n * cell.dimension < _MOST_NUMBERS:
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
    unmet = unmet_by(events, frame, scaling)
    return replace(rule, unmet=unmet, remainder=look.remainder), look


def restore(task: Task, cell: NormalCell, state: State) -> Rule | None:
    parts = restored_parts(cell, state)
    return None if parts is None else LatticeRule(task, *parts)

"""The paper's uniform box: refined to a tolerance, or checked against the density alone."""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ..._arrays import Floats
from ..._decay import Decay
from ..._measures.cells import Cell, NormalCell
from ..._scaling import Box
from ..._survey.pilot import digits_to_reach
from ..._survey.tails import Remainder
from ..rule import Rule, Task
from ..total import total_of
from .layouts import box_layout, tolerance_box
from .nodes import Layout, node_blocks
from .plain import run_pilot
from .rule import LatticeRule

# A box is fine enough if it gets the density's own mass and variances to this relative error.
_WELL = 1e-6
# A lattice that passes has a finer one pass too, so these smaller ones are asked first.
_QUICK_SIZES = (2**14, 2**20)
# In half-widths: the grid along each axis, which gives the moments to compare with.
_AXIS_GRID = np.linspace(-4, 4, 2049)


def box_rule(
    task: Task,
    normal_cells: Sequence[NormalCell],
    cells: Sequence[Cell],
    decays: list[Decay],
    density_error: float,
    beyond: Remainder | None,
) -> Rule:
    """A pilot at g says how many digits the box must hold, and whether g outgrows it.

    `beyond` is the share of the integral that the cells leave out.
    """
    pilots = [run_pilot(replace(task, min_evals=0), cell)[1] for cell in normal_cells]
    remainder = sum((pilot.remainder for pilot in pilots), Remainder())
    if beyond is not None:
        error = beyond.error * sum(pilot.magnitude for pilot in pilots)
        remainder += replace(beyond, error=np.nan_to_num(error, posinf=np.inf))
    digits = max(map(digits_to_reach, pilots))
    box = tolerance_box(decays, digits)
    drop = digits * math.log(10) + 5 if task.has_density else None
    rules = [LatticeRule.lay(task, box_layout(c, box, decays, task.vector.z, drop)) for c in cells]
    return total_of([rule.leaving(remainder, density_error) for rule in rules])


def resolves_density(layout: Layout, box: Box, n: int) -> bool:
    """Whether the rule integrates the density's mass and variances well. It calls no g."""
    exact = _moments_along_axes(layout.cell, box)
    for size in [*(size for size in _QUICK_SIZES if size < n and n % size == 0), n]:
        found = np.zeros(len(exact))
        for block in node_blocks(layout, size, None, 2**15):
            found += np.append(block.weight.sum(), block.y**2 @ block.weight) / size
        if (np.abs(found / exact - 1) <= _WELL).all():
            return True
    return False


def _moments_along_axes(cell: Cell, box: Box) -> Floats:
    """The mass and the second moments in y of a density that is a product over the axes."""
    d = len(box.half_width)
    at_centre = float(cell(np.zeros((d, 1)))[1][0])
    mass, squares = math.exp(at_centre), []
    for axis, half_width in enumerate(box.half_width):
        y = np.zeros((d, len(_AXIS_GRID)))
        y[axis] = half_width * _AXIS_GRID
        density = np.exp(cell(y)[1] - at_centre)
        mass *= density.sum() * (y[axis, 1] - y[axis, 0])
        squares.append(y[axis] ** 2 @ density / density.sum())
    return mass * np.array([1, *squares])

"""Which rule a given number of nodes buys."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ..._decay import ExponentialDecay
from ..._measures.cells import Cell
from ..._measures.lebesgue import Lebesgue
from ..._rules.lattice.boxes import resolves_density
from ..._rules.lattice.layouts import box_layout, fixed_graded_layout, paper_box
from ..._rules.lattice.nodes import Copies, Layout
from ..._scaling import Box
from ..request import Request


class TooFewNodes(ValueError):
    pass


@dataclass(frozen=True)
class FixedRule:
    method: str
    layouts: list[Layout]
    n: int  # for each cell
    shifts: Copies | None


def _fixed_method(request: Request) -> str:
    if request.settings.method in ("box", "graded"):
        return request.settings.method
    laws = request.given
    if isinstance(request.measure, Lebesgue):
        if not request.measure.is_whole:
            return "graded"
        laws = request.box_cells()[1]
    elif laws is None:
        return "box" if request.measure.has_paper_tails and request.dimension <= 3 else "graded"
    light = all(isinstance(law, ExponentialDecay) and law.q >= 1 for law in laws)
    return "box" if light and request.dimension <= 3 else "graded"


def fixed_rule(request: Request, n: int, whole_n: bool = True) -> FixedRule:
    """One rule of at most n nodes. Only with `whole_n` may n be other than a power of 2."""
    settings, z = request.settings, request.vector.z
    shifts = Copies(settings.generator().random((1, request.dimension)))
    box_shifts, volume = None if settings.rng is None else shifts, request.measure
    if settings.method == "box" and isinstance(volume, Lebesgue) and volume.is_bounded:
        cubes = [part.box_cell() for part in volume.parts()]
        # Nothing lies outside, so there are no shells to watch.
        layouts = [Layout(c, Box(np.ones(len(z))), z, (math.inf,) * 3) for c in cubes]
        return FixedRule("box", layouts, _nodes_for_each(request, cubes, n, whole_n), box_shifts)
    if _fixed_method(request) == "box":
        cells, decays = request.box_cells()
        each = _nodes_for_each(request, cells, n, whole_n)
        box = paper_box(decays, each, settings.smoothness)
        drop = max((settings.smoothness or 3) * math.log(each), 35)
        layouts = [
            box_layout(cell, box, decays, z, drop if request.has_density else None)
            for cell in cells
        ]
        rule = FixedRule("box", layouts, each, box_shifts)
        is_checked = settings.method != "box" and request.has_density
        if not is_checked or all(resolves_density(a, box, each, rule.shifts) for a in layouts):
            return rule
    each = _nodes_for_each(request, request.normal_cells(), n, whole_n)
    layouts = [fixed_graded_layout(c, z, each, settings.smoothness) for c in request.normal_cells()]
    # A graded rule needs its shift, since it sends the corner of the cube to infinity.
    return FixedRule("graded", layouts, each, shifts)


def _nodes_for_each(request: Request, cells: Sequence[Cell], n: int, whole_n: bool) -> int:
    if n < 2 * len(cells):
        raise TooFewNodes(
            f"n={n} is too few nodes for a distribution in {len(cells)} smooth pieces; "
            f"pass at least {2 * len(cells)}."
        )
    if request.settings.generating_vector is not None and len(cells) <= 1 and whole_n:
        return n
    return 1 << ((n // max(len(cells), 1)).bit_length() - 1)

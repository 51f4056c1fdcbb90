"""Layouts that need no look at g: the paper's box, and the graded rule of a fixed size."""

import math
from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from ..._decay import Decay, ExponentialDecay, PolynomialDecay, highest_smoothness
from ..._measures.cells import Cell, NormalCell
from ..._measures.tail_law import slowest
from ..._scaling import Box, Graded, box_shells, depth_beyond, stretch_for
from .nodes import Layout
from .rule import graded_shells

_DEFAULT_SMOOTHNESS = 3


def paper_box(decays: list[Decay], n: int, smoothness: float | None) -> Box:
    """The box of the paper's Theorem 1."""
    d = len(decays)

    def half_width(decay: Decay) -> float:
        highest = highest_smoothness(decay, d) if isinstance(decay, PolynomialDecay) else math.inf
        return decay.half_width(n, smoothness or max(min(_DEFAULT_SMOOTHNESS, highest), 1), d)

    return Box(np.array([half_width(decay) for decay in decays]))


def tolerance_box(decays: list[Decay], digits: float) -> Box:
    """A box outside which the decay leaves a little less than the tolerance."""
    depth = (digits + 2) * math.log(10) + math.log(len(decays))

    def half_width(decay: Decay) -> float:
        if isinstance(decay, ExponentialDecay):
            return float((depth / decay.beta) ** (1 / decay.q))
        # A lattice must still resolve the centre; the box can widen later.
        widest = 2 ** (14 / len(decays))
        return min(math.exp(min((depth - 4) / max(decay.beta - 1, 0.1), 50)), widest)

    return Box(np.array([half_width(decay) for decay in decays]))


def box_layout(
    cell: Cell, box: Box, decays: list[Decay], z: NDArray[np.int64], depth: float | None
) -> Layout:
    """`depth` is how far, in logs, a density falls before g can hardly count; None for volume."""
    shells = box_shells(slowest(decays))
    if depth is None:
        return Layout(cell, box, z, shells, forgiven=-math.inf)
    peak = float(cell(np.full((len(z), 1), 0.1))[1][0])
    if any(isinstance(decay, PolynomialDecay) for decay in decays) or not math.isfinite(peak):
        return Layout(cell, box, z, shells)
    depth += len(z)
    return Layout(cell, box, z, shells, floor=peak - depth - 20, forgiven=peak - depth)


def fixed_graded_layouts(
    cells: Sequence[NormalCell], z: NDArray[np.int64], n: int, smoothness: float | None
) -> list[Layout]:
    d = len(z)
    # The digits that a smooth integrand can hope for from n nodes.
    digits = min(math.log10(n) * 7 / (d + 1), 14)
    stretch = stretch_for(d, digits, smoothness)
    scaling = Graded(np.zeros(d), np.ones(d), stretch, d if stretch > 1 else 0)
    # Nothing is known of g, so the wall leaves it room to grow.
    wall = depth_beyond(math.exp(-min(max(8 * math.log(n), 30), 110)), scaling.graded)
    forgiven = -depth_beyond(1e-15, d) - d
    return [
        Layout(cell, scaling, z, graded_shells(wall), forgiven=cell.log_mass + forgiven)
        for cell in cells
    ]

"""Layouts of a lattice: the paper's box, and graded maps with their truncation radius."""

import math
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from ..._arrays import Floats
from ..._decay import Decay, ExponentialDecay, PolynomialDecay, highest_smoothness
from ..._measures.cells import Cell
from ..._measures.univariate.tail_law import slowest
from ..._scaling import Box, Graded, box_shells, depth_beyond, stretch_for
from .nodes import Layout

_DEFAULT_SMOOTHNESS = 3
# Each of the two outer shells of a graded rule is at least this thick, in units of |v|²/2.
_SHELL = 2.0
# The normal mass that a graded rule leaves out at first is this many digits below the tolerance.
_SPARE_DIGITS = 3
# Room for g to grow where the density is cut off, in logs.
_SPARE_DROP = 20
# The factors by which a rule widens.
_BOX_GROWTH, _GRADED_GROWTH = 1.3, 1.25
# A fixed graded rule is laid out for the order _FIXED_ORDER/(d + 1), up to so many digits. It
# leaves out a normal mass of n to the minus this power, within these bounds.
_FIXED_ORDER, _MOST_DIGITS = 7, 14
_FIXED_POWER, _FIXED_LEFT_OUT = 8, (math.exp(-110), math.exp(-30))
# The normal quantile of the last float below 1.
_TENT_REACH = 8.3


def paper_box(decays: list[Decay], n: int, smoothness: float | None) -> Box:
    """The box of the paper's Theorem 1."""
    d = len(decays)

    def half_width(decay: Decay) -> float:
        highest = highest_smoothness(decay, d) if isinstance(decay, PolynomialDecay) else math.inf
        return decay.half_width(n, smoothness or max(min(_DEFAULT_SMOOTHNESS, highest), 1), d)

    return Box(np.array([half_width(decay) for decay in decays]))


def tolerance_box(decays: list[Decay], digits: float) -> Box:
    """A box outside which the decay leaves a little less than the tolerance."""
    drop = (digits + 2) * math.log(10) + math.log(len(decays))

    def half_width(decay: Decay) -> float:
        if isinstance(decay, ExponentialDecay):
            return float((drop / decay.beta) ** (1 / decay.q))
        # A lattice must still resolve the centre; the box can widen later.
        widest = 2 ** (14 / len(decays))
        return min(math.exp(min((drop - 4) / max(decay.beta - 1, 0.1), 50)), widest)

    return Box(np.array([half_width(decay) for decay in decays]))


def box_layout(
    cell: Cell, box: Box, decays: list[Decay], z: NDArray[np.int64], drop: float | None
) -> Layout:
    """`drop` is how far, in logs, a density falls before g can hardly count; None for volume."""
    shells = box_shells(slowest(decays))
    if drop is None:
        return Layout(cell, box, z, shells)
    peak = float(cell(np.full((len(z), 1), 0.1))[1][0])
    if any(isinstance(decay, PolynomialDecay) for decay in decays) or not math.isfinite(peak):
        return Layout(cell, box, z, shells)
    drop += len(z)
    return Layout(cell, box, z, shells, cutoff=peak - drop - _SPARE_DROP)


def graded_layout(cell: Cell, scaling: Graded, z: NDArray[np.int64], digits: float) -> Layout:
    edge = depth_beyond(10 ** -(digits + _SPARE_DIGITS), scaling.graded)
    return Layout(cell, scaling, z, _graded_shells(edge))


def fixed_graded_layout(
    cell: Cell, z: NDArray[np.int64], n: int, smoothness: float | None
) -> Layout:
    d = len(z)
    # The digits that a smooth integrand can hope for from n nodes.
    digits = min(math.log10(n) * _FIXED_ORDER / (d + 1), _MOST_DIGITS)
    scaling = Graded.standard(d, stretch_for(d, digits, smoothness))
    # Nothing is known of g, so the truncation leaves it room to grow.
    edge = depth_beyond(float(np.clip(float(n) ** -_FIXED_POWER, *_FIXED_LEFT_OUT)), scaling.graded)
    return Layout(cell, scaling, z, _graded_shells(edge))


def _graded_shells(edge: float) -> tuple[float, float, float]:
    thickness = max(_SHELL, edge / 10) if math.isfinite(edge) else 0.0
    return edge - 2 * thickness, edge - thickness, edge


def widened(layout: Layout) -> Layout:
    """A layout that leaves less out. Graded nodes stay where they are."""
    scaling, (inner, _, edge) = layout.scaling, layout.shells
    if isinstance(scaling, Box):
        box = Box(max(_BOX_GROWTH, 1 / inner) * scaling.half_width)
        return replace(layout, scaling=box, cutoff=2 * layout.cutoff)
    return replace(layout, shells=_graded_shells(max(_GRADED_GROWTH * edge, edge + 2 * _SHELL)))


def outline(layout: Layout) -> Floats:
    """The points x at which the axes of y leave the rule."""
    scaling = layout.scaling
    if isinstance(scaling, Graded):
        reach = np.full(len(layout.z), _TENT_REACH)
        reach[: scaling.graded] = math.sqrt(2 * layout.shells[2])
        lower = np.minimum(scaling.centre - scaling.width * reach, -reach)
        upper = np.maximum(scaling.centre + scaling.width * reach, reach)
    else:
        lower, upper = -scaling.half_width, scaling.half_width
    axes = np.eye(len(lower)) if len(lower) <= 64 else np.ones((len(lower), 1))
    y = np.hstack([lower[:, None] * axes, upper[:, None] * axes])
    return layout.cell(y)[0]

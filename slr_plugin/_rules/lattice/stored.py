"""A graded lattice rule as plain data. Keys keep their meaning for good.

The layout itself is stored and not the way to it, so planning is free to change. Sums can be
extended only with nodes that fit them, so a few landmarks are stored too, and the rule is dropped
if today's code would put them elsewhere.
"""

from dataclasses import dataclass

import numpy as np

from ..._arrays import Floats
from ..._measures.cells import FramedCell, NormalCell
from ..._measures.maps.polar import PolarCell
from ..._scaling import Graded
from ..._survey.tails import Remainder
from ..rule import State
from .nodes import COSETS, Layout, varied
from .sums import Sums
from .unmet import Unmet

_REMAINDER = ("error", "divergent", "point", "blames_g")
_GRADED = ("centre", "width", "stretch", "graded", "order")


@dataclass(frozen=True)
class Progress:
    """The work done so far: copies of an n-point lattice, and their sums."""

    n: int
    shifts: Floats
    sums: Sums
    widenings: int = 0
    # Format 1 has no such key, and its copies are not.
    is_reflected: bool = False


def stored_form(
    layout: Layout, progress: Progress, unmet: Unmet, remainder: Remainder
) -> State | None:
    if not isinstance(layout.cell, FramedCell):
        return None
    return {
        "kind": "lattice",
        "polar": isinstance(layout.cell.inner, PolarCell),
        "turn": layout.cell.turn,
        "scaling": {name: getattr(layout.scaling, name) for name in _GRADED},
        "layout": {"z": layout.z, "shells": layout.shells},
        "landmarks": _landmarks(layout),
        "blind_spots": vars(unmet),
        "beyond": {name: getattr(remainder, name) for name in _REMAINDER},
        **vars(progress),
        "sums": vars(progress.sums),
    }


def restored_parts(
    cell: NormalCell, state: State
) -> tuple[Layout, Progress, Unmet, Remainder] | None:
    """What `stored_form` was given, or None if the sums cannot be extended."""
    frame = FramedCell(PolarCell(cell) if state["polar"] else cell, state["turn"])
    z, shells = state["layout"]["z"], state["layout"]["shells"]
    layout = Layout(frame, Graded(**state["scaling"]), z, shells)
    now, then = _landmarks(layout), state["landmarks"]
    if now.shape != then.shape or state["sums"] is None:
        return None
    size = np.nan_to_num(np.abs(then), posinf=0).max(axis=1, keepdims=True)
    fits = np.isclose(now, then, rtol=0, atol=1e-11 * size, equal_nan=True).all()
    if not fits or state["sums"]["cosets"].shape[1] != COSETS:
        return None
    sums, is_reflected = Sums(**state["sums"]), state.get("is_reflected", False)
    progress = Progress(state["n"], state["shifts"], sums, state["widenings"], is_reflected)
    return layout, progress, Unmet(**state["blind_spots"]), Remainder(**state["beyond"])


def _landmarks(layout: Layout) -> Floats:
    """The nodes x and log weights that a few fixed points of the cube become, as columns."""
    fractions = np.array([0.13, 0.37, 0.58, 0.83]) + 0.618034 * np.arange(len(layout.z))[:, None]
    u = 0.05 + 0.9 * (fractions % 1)
    y, log_jacobian, depth = layout.scaling.place(u, varied(u.T).dilations)
    x, log_density = layout.cell(y)
    return np.vstack([x, log_density + log_jacobian, np.asarray(depth)])

"""The rule on one piece as plain data. This is a stored format: keys keep their meaning."""

import copy
from dataclasses import replace

import numpy as np

from ..._arrays import Floats
from ..._measures.cells import LineCell
from ..._measures.piece import Piece
from ..._survey.line_scan import LinePlan
from ..._survey.tails import Remainder
from ..rule import State
from .rule import LineRun

_TOTALS = ("estimate", "magnitude", "cubature", "truncation")
_REMAINDER = ("error", "divergent", "point", "blames_g")
_PLAN = ("lower", "upper", "spacing")


def saved(run: LineRun) -> State:
    def fields(source: object, names: tuple[str, ...]) -> State:
        return {name: getattr(source, name) for name in names}

    piece = run.plan.cell.piece
    state = {
        "kind": "line",
        "totals": fields(run, _TOTALS),
        "beyond": fields(run.beyond, _REMAINDER),
        "cell": run.origin,
        "ends": [piece.lower, piece.upper],
        "plan": fields(run.plan, _PLAN),
        "powers": run.plan.cell.powers,
        "landmarks": _landmarks(run.plan),
        **fields(run, ("n", "log_mass", "rough_spots")),
    }
    return copy.deepcopy(state)


def restored(state: State, cell: LineCell) -> LineRun | None:
    """None if today's code would put the nodes elsewhere."""
    state, piece = copy.deepcopy(state), cell.piece
    if [piece.lower, piece.upper] != state["ends"]:
        piece = Piece(piece.density, *state["ends"])
    beyond = Remainder(**state["beyond"])
    cell = replace(cell, piece=piece, powers=state["powers"])
    plan = LinePlan(cell, beyond=beyond, **state["plan"])
    now, then = _landmarks(plan), state["landmarks"]
    size = np.nan_to_num(np.abs(then), posinf=0).max(axis=1, keepdims=True)
    if now.shape != then.shape or not np.allclose(now, then, 0, 1e-11 * size, equal_nan=True):
        return None
    run = LineRun(plan, n=state["n"], origin=state["cell"], beyond=beyond, **state["totals"])
    run.log_mass, run.rough_spots = state["log_mass"], state["rough_spots"]
    return run


def _landmarks(plan: LinePlan) -> Floats:
    """The nodes x and log weights at a few fixed places, as columns."""
    fractions = np.array([[0.13, 0.37, 0.58, 0.83]])
    return np.vstack(plan.cell(plan.lower + (plan.upper - plan.lower) * fractions))

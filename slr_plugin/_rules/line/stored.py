"""The rule on one piece as plain data. This is a stored format: keys keep their meaning."""

import copy
from dataclasses import asdict, replace

import numpy as np

from ..._arrays import Floats
from ..._measures.univariate.line_cell import LineCell
from ..._measures.univariate.piece import Piece
from ..._survey.line_plan import LinePlan
from ..._survey.tails import Remainder
from ..rule import State
from .crowding import Crowding
from .trapezoid import Trapezoid

_TOTALS = ("estimate", "magnitude", "cubature")
_REMAINDER = ("error", "divergent", "point", "blames_g")
_PLAN = ("lower", "upper", "spacing")


def saved(run: Trapezoid) -> State:
    def fields(source: object, names: tuple[str, ...]) -> State:
        return {name: getattr(source, name) for name in names}

    piece = run.plan.cell.piece
    state = {
        "kind": "line",
        "totals": fields(run, _TOTALS) | {"truncation": np.zeros(1)},
        "beyond": fields(run.remainder, _REMAINDER),
        "cell": run.origin,
        "ends": [piece.lower, piece.upper],
        "plan": fields(run.plan, _PLAN),
        "powers": run.plan.cell.powers,
        "crowding": run.crowding and asdict(run.crowding),
        "landmarks": _landmarks(run.plan),
        **fields(run, ("n", "copies", "log_mass", "rough_spots")),
    }
    return copy.deepcopy(state)


def restored(state: State, cell: LineCell) -> Trapezoid | None:
    """None if today's code would put the nodes elsewhere."""
    state, piece = copy.deepcopy(state), cell.piece
    if [piece.lower, piece.upper] != state["ends"]:
        piece = Piece(piece.density, *state["ends"])
    cell = replace(cell, piece=piece, powers=state["powers"])
    plan = LinePlan(cell, remainder=Remainder(**state["beyond"]), **state["plan"])
    now, then = _landmarks(plan), state["landmarks"]
    size = np.nan_to_num(np.abs(then), posinf=0).max(axis=1, keepdims=True)
    if now.shape != then.shape or not np.allclose(now, then, 0, 1e-11 * size, equal_nan=True):
        return None
    totals = {name: state["totals"][name] for name in _TOTALS}
    run = Trapezoid(plan, state["cell"], state["n"], state.get("copies", 1), **totals)
    if state.get("crowding"):
        run.crowding = Crowding(**state["crowding"])
    run.log_mass, run.rough_spots = state["log_mass"], state["rough_spots"]
    return run


def _landmarks(plan: LinePlan) -> Floats:
    """The nodes x and log weights at a few fixed places, as columns."""
    fractions = np.array([[0.13, 0.37, 0.58, 0.83]])
    return np.vstack(plan.cell(plan.lower + (plan.upper - plan.lower) * fractions))

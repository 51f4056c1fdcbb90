"""An adaptive integration as plain data: numbers, strings, arrays, lists and dicts.

This is a stored format. Keys keep their meaning for good, whatever the classes become; a new field
needs a default for the data that lacks it. The plan itself is stored and not the way to it, so the
planner is free to change. Sums can be extended only with nodes that fit them, so each rule also
stores where it put a few landmarks, and is dropped if today's code would put them elsewhere.
"""

import copy
from dataclasses import replace
from typing import Any

import numpy as np

from .._arrays import Floats
from .._measures.cells import FramedCell
from .._measures.piece import Piece
from .._measures.polar import PolarCell
from .._rules.lattice.nodes import COSETS, Layout
from .._rules.lattice.rule import LatticeRun, dilated
from .._rules.lattice.sums import Sums
from .._rules.line.rule import LineRun
from .._rules.run import Run
from .._scaling import Graded
from .._survey.blind_spots import BlindSpots
from .._survey.line_scan import LinePlan
from .._survey.tails import Remainder
from .problem import Problem
from .refinement import Refinement

State = dict[str, Any]

_TOTALS = ("estimate", "magnitude", "cubature", "truncation")
_BEYOND = ("error", "divergent", "point", "blames_g")
_GRADED = ("centre", "width", "stretch", "graded", "order")
_LAYOUT = ("z", "shells", "floor", "forgiven")
_SUMS = ("cosets", "magnitude", "shells", "dropped", "evaluated", "heaviest")
_LINE_PLAN = ("lower", "upper", "spacing")


def save(refinement: Refinement) -> State:
    """The state of a refinement by the default method, under a density or in one variable."""
    problem, runs = refinement.problem, refinement.runs
    state: State = {
        "dimension": problem.dimension,
        "n_evals": refinement.integrand.n_evals,
        "rng": refinement.rng.bit_generator.state,
        "history": [list(step) for step in refinement.history],
        "cells": len(_cells(problem)) if runs else 0,
        "runs": [_run_state(run, index) for index, run in enumerate(runs)],
    }
    return copy.deepcopy(state)


def restore(refinement: Refinement, state: State, with_rules: bool = True) -> bool:
    """Put a new refinement into a saved state. False if its rules no longer fit."""
    state, problem = copy.deepcopy(state), refinement.problem
    refinement.integrand.n_evals = state["n_evals"]
    refinement.rng.bit_generator.state = state["rng"]
    refinement.history = [tuple(step) for step in state["history"]]
    saved = state["runs"]
    fits = with_rules and state["dimension"] == problem.dimension
    if not saved:
        return True
    cells, kind = _cells(problem), "line" if problem.is_on_line else "lattice"
    if not fits or len(cells) != state["cells"] or any(each["kind"] != kind for each in saved):
        return False
    make = _line_from if problem.is_on_line else _lattice_from
    runs = [make(each, cells[each["cell"]]) for each in saved]
    if not all(map(_is_in_place, runs, saved)):
        return False
    refinement.runs = list(runs)
    return True


def _cells(problem: Problem) -> list[Any]:
    return problem.measure.line_cells() if problem.is_on_line else problem.normal_cells()


def _fields(source: Any, names: tuple[str, ...]) -> State:
    return {name: getattr(source, name) for name in names}


def _run_state(run: Run, index: int) -> State:
    state = {"totals": _fields(run, _TOTALS), "beyond": _fields(run.beyond, _BEYOND)}
    if isinstance(run, LineRun):
        # Refinement may have cut a cell further, where g is rough.
        piece = run.plan.cell.piece
        own = {
            "kind": "line",
            "cell": run.origin,
            "ends": [piece.lower, piece.upper],
            "plan": _fields(run.plan, _LINE_PLAN),
            "powers": run.plan.cell.powers,
            **_fields(run, ("n", "log_mass", "rough_spots")),
        }
    elif isinstance(run, LatticeRun) and isinstance(run.layout.cell, FramedCell):
        own = {
            "kind": "lattice",
            "cell": index,
            "polar": isinstance(run.layout.cell.inner, PolarCell),
            "turn": run.layout.cell.turn,
            "scaling": _fields(run.layout.scaling, _GRADED),
            "layout": _fields(run.layout, _LAYOUT),
            "blind_spots": _fields(run.blind_spots, ("share", "mass", "height")),
            # A rule on a divergent cell is never laid.
            "shifts": getattr(run, "shifts", None),
            "sums": _fields(run.sums, _SUMS) if hasattr(run, "sums") else None,
            **_fields(run, ("n", "copies", "widenings")),
        }
    else:
        raise NotImplementedError(f"A {type(run).__name__} of this kind has no stored form.")
    return state | own | {"landmarks": _landmarks(run)}


def _line_from(state: State, cell: Any) -> Run:
    piece = cell.piece
    if [piece.lower, piece.upper] != state["ends"]:
        piece = Piece(piece.density, *state["ends"])
    beyond = Remainder(**state["beyond"])
    plan = LinePlan(
        replace(cell, piece=piece, powers=state["powers"]), beyond=beyond, **state["plan"]
    )
    run = LineRun(plan, n=state["n"], origin=state["cell"], beyond=beyond, **state["totals"])
    run.log_mass, run.rough_spots = state["log_mass"], state["rough_spots"]
    return run


def _lattice_from(state: State, cell: Any) -> Run:
    frame = FramedCell(PolarCell(cell) if state["polar"] else cell, state["turn"])
    layout = Layout(frame, Graded(**state["scaling"]), **state["layout"])
    beyond = Remainder(**state["beyond"])
    run = LatticeRun(layout, n=state["n"], copies=state["copies"], beyond=beyond, **state["totals"])
    run.widenings, run.blind_spots = state["widenings"], BlindSpots(**state["blind_spots"])
    if state["sums"] is not None:
        run.shifts, run.sums = state["shifts"], Sums(**state["sums"])
    return run


def _landmarks(run: Run) -> Floats:
    """The nodes x and log weights that a few fixed points of the cube become, as columns."""
    fractions = np.array([0.13, 0.37, 0.58, 0.83])
    if isinstance(run, LineRun):
        plan = run.plan
        return np.vstack(plan.cell(plan.lower + (plan.upper - plan.lower) * fractions[None]))
    if not isinstance(run, LatticeRun):
        raise NotImplementedError(f"A {type(run).__name__} has no landmarks.")
    u = 0.05 + 0.9 * ((fractions + 0.618034 * np.arange(len(run.layout.z))[:, None]) % 1)
    y, log_jacobian, depth = run.layout.scaling.place(u, dilated(u.T).dilations)
    x, log_density = run.layout.cell(y)
    return np.vstack([x, log_density + log_jacobian, np.asarray(depth)])


def _is_in_place(run: Run, state: State) -> bool:
    if state.get("sums") is not None and state["sums"]["cosets"].shape[1] != COSETS:
        return False
    now, then = _landmarks(run), state["landmarks"]
    if now.shape != then.shape:
        return False
    size = np.nan_to_num(np.abs(then), posinf=0).max(axis=1, keepdims=True)
    return bool(np.isclose(now, then, rtol=0, atol=1e-11 * size, equal_nan=True).all())

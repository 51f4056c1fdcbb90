"""In one variable, cut a piece at the jumps, kinks and poles of g that nobody declared."""

from dataclasses import replace

import numpy as np

from ..._arrays import Floats, Values
from ..._measures.univariate.line_cell import LineCell
from ..._survey.line_plan import plan_line
from ..rule import Task
from .crowding import Crowding
from .locate import locate
from .roughness import FEW_BREAKS
from .trapezoid import Trapezoid

# About what it takes to locate one break and to plan one more piece.
_COST = 1500
# One break suggests others, so the pieces start with a closer look than usual.
_FEWEST_NODES = 2048


def is_worth_cutting(rule: Trapezoid, shortfall: float) -> bool:
    """A few breaks always are. Of a staircase, more nodes may meet a loose tolerance sooner."""
    # At jumps the error falls as 1/n, and all the rules up to one of n nodes cost 2n.
    return bool(rule.rough_spots) and (rule.n_breaks - FEW_BREAKS) * _COST < 2 * rule.n * shortfall


def split(rule: Trapezoid, task: Task) -> list[Trapezoid]:
    """Rules on the pieces between the rough spots; none if there is no break, or no budget."""
    spots, rule.rough_spots = rule.rough_spots, []
    cell = rule.plan.cell
    if task.evaluator.room < (len(spots) + 1) * (_COST + rule.n) + 2 * _FEWEST_NODES:
        return []

    def g(x: Floats, rows: np.ndarray) -> Values:
        return task.evaluator.probe(cell.place(x.ravel())).T.reshape(-1, *x.shape)

    cuts = locate(g, *np.transpose(spots))
    cells = cell.cut_at(cuts[~np.isnan(cuts)].tolist())
    if len(cells) < 2:
        return []
    parts = []
    for each in cells:
        plan = replace(plan_line(each, task.evaluator), scanned=None)
        # No piece may be sampled more thinly than before, or it could lose a narrow peak.
        share = _share(each, rule)
        n = max(rule.n * min(2 * share, 0.5), _FEWEST_NODES / len(cells))
        plan.spacing = min(plan.spacing, (plan.upper - plan.lower) / n)
        crowding = rule.crowding and Crowding.fitted(plan, share * rule.crowding.share)
        parts.append(Trapezoid(plan, rule.origin, crowding=crowding))
        parts[-1].start(task)
    return parts


def _share(part: LineCell, rule: Trapezoid) -> float:
    """How many of a rule's nodes fall into a part of its cell."""
    plan, piece = rule.plan, rule.plan.cell.piece
    t = piece.chart.inverse(np.array([part.piece.lower[0], part.piece.upper[0]]))
    v = (np.array([piece.y_of(end) for end in t]) - plan.lower) / (plan.upper - plan.lower)
    lower, upper = rule.nodes_below(v.clip(0, 1))[0]
    return float(upper - lower)

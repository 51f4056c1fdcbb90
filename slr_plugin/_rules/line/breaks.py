"""In one variable, find the jumps, kinks and poles of g that nobody declared, and cut there."""

import math

import numpy as np

from ..._arrays import EPS, TINY
from ..._evaluation.integrand import Integrand
from ..._measures.cells import LineCell
from ..._measures.corners import roundest
from ..._survey.line_scan import LinePlan, plan_line
from .rule import LineRun

_ZOOM = np.linspace(0, 1, 33)
# About what it takes to locate one break and to plan one more piece.
_COST = 1500
# One break suggests others, so the pieces start with a closer look than usual.
_FEWEST_NODES = 2048


def split(
    run: LineRun, integrand: Integrand, rng: np.random.Generator, has_density: bool
) -> list[LineRun]:
    """Rules on the pieces between the run's rough spots; none if cutting does not work out."""
    spots, run.rough_spots = run.rough_spots, []
    if integrand.room < (len(spots) + 1) * (_COST + 2 * run.n) + 2 * _FEWEST_NODES:
        return []
    cuts, piece = [], run.plan.cell.piece
    for spot in spots:
        cut = _locate(run.plan.cell, integrand, *spot)
        if cut is None:
            break
        # A kink is located to a few digits less than a float has; it needs no second cut.
        if not any(math.isclose(cut, end[0], rel_tol=1e-11) for end in (piece.lower, piece.upper)):
            cuts.append(cut)
    cells = run.plan.cell.cut_at(cuts) if cuts else []
    if len(cells) < 2:
        return []
    parts = []
    for cell in cells:
        plan = plan_line(cell, integrand, has_density)
        # No piece may be sampled more thinly than before, or it could lose a narrow peak.
        n = max(run.n * min(2 * _share(cell, run.plan), 0.5), _FEWEST_NODES / len(cells))
        plan.spacing = min(plan.spacing, (plan.upper - plan.lower) / n)
        parts.append(LineRun(plan, origin=run.origin, beyond=plan.beyond))
        if not plan.beyond.all_diverge:
            parts[-1].start(integrand, rng)
    if any(part.beyond.any_diverges for part in parts):
        return parts
    found = sum(part.magnitude + part.cubature + part.beyond.error for part in parts)
    return [] if np.any(found < 0.5 * run.magnitude - 2 * run.cubature) else parts


def _share(part: LineCell, plan: LinePlan) -> float:
    """How many of a plan's nodes fall into a part of its cell."""
    piece = plan.cell.piece
    t = piece.chart.inverse(np.array([part.piece.lower[0], part.piece.upper[0]]))
    lower, upper = np.clip([piece.y_of(end) for end in t], plan.lower, plan.upper)
    return float(upper - lower) / (plan.upper - plan.lower)


def _locate(cell: LineCell, integrand: Integrand, lower: float, upper: float) -> float | None:
    """Zoom in on the largest fourth difference of g. None if g soon turns out to be smooth."""
    resolution, previous = EPS * max(abs(lower), abs(upper)), 0.0
    for step in range(24):
        guess = roundest(lower, upper)
        # People put breaks at round numbers, and g may well fail exactly there.
        if upper - lower < 2**12 * resolution and guess == float(f"{guess:.8e}"):
            break
        x = np.unique(lower + (upper - lower) * _ZOOM)
        values = integrand(cell.place(x), probing=True)
        finite = np.isfinite(values).all(axis=1)
        if not finite.all():
            return float(x[finite.argmin()])
        values = values / (np.abs(values).max(axis=0) + TINY)
        if len(x) < len(_ZOOM):  # these are neighbouring floats
            return float(
                x[np.abs(np.diff(values, axis=0, prepend=values[:1])).max(axis=1).argmax()]
            )
        bends = np.abs(np.diff(values, 4, axis=0)).max(axis=1)
        if bends.max() < 64 * EPS or bends.max() < 1e-3 * previous < 1e-9:
            return guess if step > 5 else None
        start, previous = int(bends.argmax()), bends.max()
        lower, upper = float(x[start]), float(x[start + 4])
    return guess

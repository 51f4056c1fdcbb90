"""Lay out a graded rule for one cell, from a pilot and a walk along the axes."""

import math

import numpy as np
from numpy.typing import NDArray

from .._arrays import Floats
from .._measures.cells import FramedCell, NormalCell
from .._measures.coordinates import Exact
from .._scaling import Graded, depth_beyond, stretch_for
from .axes import MOST_PROBED, covering, survey_axes
from .integrand import Integrand
from .lattice_rule import FIRST_N, LatticeRun, graded_shells
from .pilot import Pilot, follow, moments, pilot_scaling, search
from .structure import Leading, find_leading_axes, find_ridge
from .sums import Layout
from .tolerance import Goal, digits_needed

# Enough to tame the tails, when something else holds the order near one.
_MILD_STRETCH = 1.4


def plan_graded(
    normal: NormalCell,
    z: NDArray[np.int64],
    integrand: Integrand,
    rng: np.random.Generator,
    goal: Goal,
    smoothness: float | None,
) -> LatticeRun:
    d = normal.dimension
    pilot = search(FramedCell(normal), pilot_scaling(d), integrand, rng)
    if pilot.is_blank:
        return _run(pilot.cell, pilot.scaling, z, digits=25.0, copies=8)
    leading = None
    if normal.is_gaussian and d <= MOST_PROBED:
        ridge = find_ridge(pilot, integrand, digits_needed(goal, *pilot.totals()))
        along = None if ridge is None else search(ridge[0], pilot_scaling(d, 1), integrand, rng)
        if ridge is not None and along is not None and not along.is_blank:
            pilot, leading = along.after(pilot) if d <= 8 else along, ridge[1]
    pilot = follow(pilot, integrand, rng)
    estimate, magnitude = pilot.totals()
    digits = digits_needed(goal, estimate, magnitude)
    depth = digits * math.log(10)

    centre, width = _place(pilot, depth)
    base = pilot.y[:, pilot.log_share.argmax()]
    probed = np.arange(1) if leading is not None and d > 8 else _axes_to_probe(normal)
    survey = survey_axes(pilot.cell, integrand, base, centre, width, probed, depth)
    width = np.maximum(width, survey.width)
    if d > MOST_PROBED or not normal.has_density:
        leading = Leading(d)
    elif leading is None or (survey.width[1:] > 1.1).any():
        leading = find_leading_axes(pilot, survey.slope, width, integrand, digits)

    stretch = stretch_for(leading.count, digits, smoothness)
    if leading.count == d:
        stretch = max(stretch, _stretch_to_cover(pilot, width))
    elif not leading.is_decisive:
        stretch = min(stretch, _MILD_STRETCH)
    graded = leading.count if stretch > 1 else 0
    flat = (np.arange(d) if leading.order is None else leading.order)[graded:]
    # Without grading a weight does harm, so these keep only what they were driven to.
    centre[flat] = pilot.scaling.centre[flat]
    width[flat] = np.where(width[flat] > 1.5, width[flat], pilot.scaling.width[flat])
    scaling = Graded(centre, width, stretch, graded, leading.order)
    run = _run(pilot.cell, scaling, z, digits, copies=4 if stretch > _MILD_STRETCH else 8)
    run.beyond = survey.beyond
    run.beyond.error = np.nan_to_num(run.beyond.error * magnitude, posinf=np.inf)
    return run


def _run(
    cell: FramedCell, scaling: Graded, z: NDArray[np.int64], digits: float, copies: int
) -> LatticeRun:
    wall = depth_beyond(10 ** -(digits + 3), scaling.graded)
    layout = Layout(cell, scaling, z, graded_shells(wall), forgiven=-200.0 - 2 * len(z))
    return LatticeRun(layout, FIRST_N, copies)


def _axes_to_probe(cell: NormalCell) -> np.ndarray:
    """All axes if they are few enough. Otherwise the unbounded non-normal ones come first."""
    rank = [isinstance(c, Exact) or math.isfinite(c.ends[1] - c.ends[0]) for c in cell.coordinates]
    return np.sort(np.argsort(rank, kind="stable")[:MOST_PROBED])


def _place(pilot: Pilot, depth: float) -> tuple[Floats, Floats]:
    """The centre and width of a normal that covers what the pilot saw."""
    mean, spread, noise = moments(pilot)
    # The origin is where kinks and symmetries tend to be, so it is left only for a reason.
    centre = np.where(np.abs(mean) > spread * (0.3 + 2 * noise), mean, 0)
    y, drop = pilot.drops()
    seen = covering(y - centre[:, None], drop, depth).max(axis=1)
    # Erring wide costs a constant factor; erring narrow costs the order of convergence.
    return centre, np.maximum(seen, np.minimum(1.5 * spread, 1))


def _stretch_to_cover(pilot: Pilot, width: Floats) -> float:
    """Where g grows in every coordinate, nodes must spread at least as widely as its mass."""
    _, spread, noise = moments(pilot)
    typical = math.sqrt(np.mean(spread**2))
    if typical < 1.08 + 2 * noise / math.sqrt(len(spread)):
        return 1.0
    return max(1.02, 1.05 * typical / float(width.mean()))

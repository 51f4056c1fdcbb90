"""Lay out a graded rule for one cell, from a pilot and a walk along the axes."""

import math
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from .._arrays import Floats
from .._measures.cells import FramedCell, NormalCell
from .._scaling import Graded, depth_beyond, stretch_for
from .axes import covering, survey_axes
from .integrand import Integrand
from .lattice_rule import LatticeRun, graded_shells
from .pilot import Pilot, follow, moments, pilot_scaling, pilot_size, search
from .structure import rest_is_minor, ridge_frame
from .sums import Layout
from .tolerance import Goal, digits_needed

# Probes of single coordinates cost O(d²) in all, so they stop here and time stays linear in d.
_MOST_PROBED = 128


def planning_cost(dimension: int) -> int:
    """About the fewest evaluations in which a plan and a first rule fit."""
    return pilot_size(dimension) + 9 * min(dimension, _MOST_PROBED) + 256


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
        scaling = replace(pilot.scaling, stretch=max(pilot.scaling.stretch, 1.0))
        return _run(pilot.cell, scaling, z, 25.0)
    digits = digits_needed(goal, *pilot.totals())
    # Where every coordinate can be graded, leaving some out must be all but harmless.
    allowed = 300 * 10**-digits if d <= 8 and stretch_for(d, digits) > 1.5 else None
    allowed = None if allowed is None else min(allowed, 0.03)
    ridge = (
        _ridge(pilot, integrand, allowed) if normal.is_gaussian and 1 < d <= _MOST_PROBED else None
    )
    if ridge is not None:
        along = search(ridge, pilot_scaling(d, graded=1), integrand, rng)
        pilot, ridge = (pilot, None) if along.is_blank else (along, ridge)
    pilot = follow(pilot, integrand, rng, axes=d if ridge is None else 1)
    digits = digits_needed(goal, *pilot.totals())
    depth = digits * math.log(10)

    centre, width = _place(pilot, depth)
    base = pilot.y[:, pilot.log_share.argmax()]
    probed = np.arange(1 if ridge is not None and d > 8 else min(d, _MOST_PROBED))
    survey = survey_axes(pilot.cell, integrand, base, centre, width, probed, depth)
    width = np.maximum(width, survey.width)

    order, graded = None, 1
    if ridge is None or (survey.width[1:] > 1.1).any():
        order, graded = _leading(pilot, survey.slope, width, integrand, digits, allowed)
    stretch = stretch_for(graded, digits, smoothness)
    graded = graded if stretch > 1 else 0
    flat = (np.arange(d) if order is None else order)[graded:]
    # Without grading a weight does harm, so these keep only what the pilot was driven to.
    centre[flat] = pilot.scaling.centre[flat]
    width[flat] = np.where(width[flat] > 1.5, width[flat], pilot.scaling.width[flat])
    run = _run(pilot.cell, Graded(centre, width, stretch, graded, order), z, digits)
    run.beyond = survey.beyond
    run.beyond.error = np.nan_to_num(run.beyond.error * pilot.totals()[1], posinf=np.inf)
    return run


def _run(cell: FramedCell, scaling: Graded, z: NDArray[np.int64], digits: float) -> LatticeRun:
    wall = depth_beyond(10 ** -(digits + 3), scaling.graded)
    layout = Layout(cell, scaling, z, graded_shells(wall), forgiven=-200.0 - 2 * len(z))
    return LatticeRun(layout, 64, copies=4 if scaling.graded else 8)


def _ridge(pilot: Pilot, integrand: Integrand, allowed: float | None) -> FramedCell | None:
    frame = ridge_frame(pilot, integrand)
    if frame is None:
        return None
    y = frame.unturned(pilot.y)  # a mirror is its own inverse
    return frame if rest_is_minor(pilot, frame, y, np.array([0]), integrand, allowed) else None


def _place(pilot: Pilot, depth: float) -> tuple[Floats, Floats]:
    """The centre and width of a normal that covers what the pilot saw."""
    mean, spread, noise = moments(pilot)
    # The origin is where kinks and symmetries tend to be, so it is left only for a reason.
    centre = np.where(np.abs(mean) > spread * (0.3 + 2 * noise), mean, 0)
    seen = covering(pilot.y - centre[:, None], pilot.drop, depth).max(axis=1)
    # Erring wide costs a constant factor; erring narrow costs the order of convergence.
    return centre, np.maximum(seen, np.minimum(1.5 * spread, 1))


def _leading(
    pilot: Pilot,
    slope: Floats,
    width: Floats,
    integrand: Integrand,
    digits: float,
    allowed: float | None,
) -> tuple[np.ndarray | None, int]:
    """An order of the coordinates, and how many at its head are worth grading."""
    d = len(slope)
    if d > _MOST_PROBED or not pilot.cell.inner.has_density:
        return None, d
    urgency = np.where(width > 1.5, np.inf, slope)
    order = np.argsort(-urgency, kind="stable")
    cut = 0.1 if allowed is None else allowed / 10
    count = max(int((urgency > cut * slope.max()).sum()), 1)
    if count < d and stretch_for(count, digits) > 1:
        if rest_is_minor(pilot, pilot.cell, pilot.y, order[:count], integrand, allowed):
            return order, count
    return None, d

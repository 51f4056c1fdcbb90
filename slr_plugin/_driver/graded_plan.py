"""Lay out a graded rule for one cell, from a pilot and a walk along the axes."""

import math
from dataclasses import dataclass
from functools import partial

import numpy as np
from numpy.typing import NDArray

from .._arrays import Floats
from .._evaluation.integrand import Integrand
from .._lattice.vectors import resolve_vector
from .._measures.cells import FramedCell, NormalCell
from .._measures.coordinates import Exact
from .._measures.polar import PolarCell
from .._rules.lattice.nodes import Layout
from .._rules.lattice.rule import FIRST_N, LatticeRun, graded_shells
from .._scaling import MILD_STRETCH, Graded, depth_beyond, stretch_for
from .._survey.axes import MOST_PROBED, AxisSurvey, covering, divergence_on_ray, survey_axes
from .._survey.blind_spots import along_axes, has_other_regions, left_behind, unevenness
from .._survey.pilot import Pilot, fly_wide, follow, moments, pilot_scaling, search
from .._survey.structure import Leading, find_leading_axes, find_radius, find_ridge
from .settings import Settings
from .tolerance import Goal, digits_needed


@dataclass(frozen=True)
class GradedPlanner:
    integrand: Integrand
    rng: np.random.Generator
    goal: Goal
    settings: Settings

    def plan(self, normal: NormalCell, z: NDArray[np.int64]) -> LatticeRun:
        d = normal.dimension
        pilot = search(FramedCell(normal), pilot_scaling(d), self.integrand, self.rng)
        scout = None
        is_rare = pilot.hits < pilot.n / 8 and normal.has_density
        if is_rare and d <= MOST_PROBED and self.integrand.room > 2**13:
            scout = fly_wide(pilot.cell, self.integrand, self.rng)
        seen = scout if scout is not None and pilot.hits < 16 else pilot
        if normal.is_gaussian and d <= MOST_PROBED and not seen.is_blank:
            ridge = find_ridge(seen, self.integrand, digits_needed(self.goal, *seen.totals()))
            if ridge is not None and (along := self._along_first_axis(ridge[0])) is not None:
                along = along.after(pilot) if d <= 8 else along
                return self._plan_around(along, ridge[1], z, pilot, scout)
        if pilot.is_blank:
            return self._run(pilot.cell, pilot.scaling, z, digits=25.0)
        return self._plan_around(pilot, None, z, pilot, scout)

    def _along_first_axis(self, frame: FramedCell) -> Pilot | None:
        pilot = search(frame, pilot_scaling(frame.inner.dimension, 1), self.integrand, self.rng)
        return None if pilot.is_blank else pilot

    def _plan_around(
        self,
        pilot: Pilot,
        leading: Leading | None,
        z: NDArray[np.int64],
        first: Pilot,
        scout: Pilot | None,
    ) -> LatticeRun:
        """Plan from a pilot in a frame of its own. `first` is the one that started it all."""
        normal, integrand = pilot.cell.inner, self.integrand
        d = normal.dimension
        pilot = follow(pilot, integrand, self.rng)
        estimate, magnitude = pilot.totals()
        digits = digits_needed(self.goal, estimate, magnitude)
        depth = digits * math.log(10)

        centre, width = _place(pilot, depth)
        base = pilot.y[:, pilot.log_share.argmax()]
        probed = np.arange(1) if isinstance(normal, PolarCell) else _axes_to_probe(normal)
        survey = survey_axes(pilot.cell, integrand, base, centre, width, probed, depth)
        width = np.maximum(width, survey.width)
        if leading is None and self._may_be_radial(normal, survey):
            polar = find_radius(pilot, integrand, digits)
            if polar is not None and (along := self._along_first_axis(polar[0])) is not None:
                return self._plan_around(
                    along, polar[1], resolve_vector(None, d + 1).z, first, None
                )
        if leading is None and (d > MOST_PROBED or not normal.has_density):
            leading = Leading(d)
        elif leading is None or (survey.width[1:] > 1.1).any():
            leading = find_leading_axes(pilot, survey.slope, width, integrand, digits)

        smoothness = self.settings.smoothness
        scaling = _grading(pilot, leading, centre, width, digits, smoothness)
        if isinstance(normal, PolarCell):
            run = self._run(pilot.cell, scaling, z, digits)
            run.blind_spots = along_axes(first, integrand, pilot_scaling(d - 1, 0), magnitude)
        else:
            lay = partial(self._guarded_run, first, pilot, scout, z=z, digits=digits)
            run = lay(scaling)
            run.rivals = [
                partial(lay, _grading(pilot, each, centre, width, digits, smoothness))
                for each in _alternatives(leading, scaling)
            ]
        run.beyond = survey.beyond
        if normal.has_density and not run.beyond.all_diverge:
            # g may outgrow the density off the axes, as exp does with a multivariate t.
            largest = np.nan_to_num(np.abs(pilot.values) / magnitude).max(axis=1).argmax()
            run.beyond.add(divergence_on_ray(pilot.cell, integrand, pilot.y[:, largest]))
        run.beyond.error = np.nan_to_num(run.beyond.error * magnitude, posinf=np.inf)
        return run

    def _guarded_run(
        self,
        first: Pilot,
        last: Pilot,
        scout: Pilot | None,
        scaling: Graded,
        z: NDArray[np.int64],
        digits: float,
    ) -> LatticeRun:
        """A rule that knows what it could miss."""
        pilots = [last] if last is first else [first, last]
        magnitude = np.maximum(first.totals()[1], last.totals()[1])
        planned = unevenness(pilots, last.cell, scaling, magnitude)
        is_uneven = planned > 100 * unevenness(pilots, first.cell, first.scaling, magnitude)
        if is_uneven or (scout is not None and has_other_regions(scout, last.cell, scaling)):
            # Following one region of mass would lose another.
            last, scaling = first, first.scaling
        run = self._run(last.cell, scaling, z, digits)
        for pilot in pilots:
            run.blind_spots += left_behind(pilot, last.cell, scaling, magnitude)
        is_far_flung = scaling.graded == len(z) and scaling.stretch >= 2
        if last.cell.inner.has_density and len(z) <= MOST_PROBED and not is_far_flung:
            run.blind_spots += along_axes(last, self.integrand, scaling, magnitude)
        return run

    def _run(
        self, cell: FramedCell, scaling: Graded, z: NDArray[np.int64], digits: float
    ) -> LatticeRun:
        wall = depth_beyond(10 ** -(digits + 3), scaling.graded)
        layout = Layout(cell, scaling, z, graded_shells(wall), forgiven=-200.0 - 2 * len(z))
        n = 2 * FIRST_N if scaling.is_mild else FIRST_N
        if scaling.is_mild or scaling.graded < len(z):
            # These nodes stay in the bulk, so it takes many to meet an event as rare as the
            # tolerance, however smooth g looks.
            while n < min(10**digits / 2, 2**11, self.integrand.room / 32):
                n *= 2
        return LatticeRun(layout, n)

    def _may_be_radial(self, normal: NormalCell, survey: AxisSurvey) -> bool:
        # A polar rule needs one more component than the user's vector was chosen to have.
        if self.settings.generating_vector is not None or survey.beyond.any_diverges:
            return False
        stands_out = survey.width.max() > max(1.1, 1.1 * float(np.median(survey.width)))
        return normal.is_gaussian and 4 <= normal.dimension <= MOST_PROBED and not stands_out


def _grading(
    pilot: Pilot,
    leading: Leading,
    centre: Floats,
    width: Floats,
    digits: float,
    smoothness: float | None,
) -> Graded:
    d, centre, width = len(centre), centre.copy(), width.copy()
    stretch = stretch_for(leading.count, digits, smoothness) if leading.count else 1.0
    if leading.count > 1 and pilot.is_stepped:
        # Jumps hold the order below one, so a wider spread of nodes would only thin them out.
        stretch = min(stretch, 1.25)
    if leading.count == d:
        stretch = max(stretch, _stretch_to_cover(pilot, width))
    elif not leading.is_decisive:
        stretch = min(stretch, MILD_STRETCH)
        # The other coordinates matter most where a payoff switches on, just inside its mass.
        centre -= np.clip(0.2 * centre, -0.4, 0.4)
    graded = leading.count if stretch > 1 else 0
    flat = (np.arange(d) if leading.order is None else leading.order)[graded:]
    # Without grading a weight does harm, so these keep only what they were driven to.
    centre[flat] = pilot.scaling.centre[flat]
    width[flat] = np.where(width[flat] > 1.5, width[flat], pilot.scaling.width[flat])
    return Graded(centre, width, stretch, graded, leading.order)


def _alternatives(leading: Leading, planned: Graded) -> list[Leading]:
    """No grading at all, and a mild one of the first few coordinates."""
    d = len(planned.centre)
    if not 3 <= d <= MOST_PROBED:
        return []
    order = leading.order if leading.ranking is None else leading.ranking
    taken = planned.graded if planned.is_mild and leading.ranking is None else None
    counts = [count for count in (0, 1, 3) if count < d and count != taken]
    return [Leading(count, order, is_decisive=False) for count in counts]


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

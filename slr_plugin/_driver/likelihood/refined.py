"""Refine an integral that is given in logarithms, or a posterior mean, to a tolerance."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from ..._arrays import Floats, Indices, Values
from ..._evaluation.evaluator import OutOfEvaluations
from ..._evaluation.model import FarHigher, LogModel, Scaled
from ..._survey.peaks.climbing import Peak
from .. import outcome
from ..outcome import Outcome
from ..refinement import Listener
from ..request import Request
from ..settings import Settings
from ..solve import gravest, solve, tolerance_of
from ..tolerance import Tolerance
from .discrete import folded, on_the_mode
from .peaked import Hill, Volume, climbed
from .pilot import LogPilot, rough_mean
from .units import Units, loosest

# The least that the driver accepts as a budget.
_FEWEST_EVALS = 16


def refine(
    request: Request, model: LogModel, listener: Listener | None = None, portion: float = 1.0
) -> Outcome:
    """The broad outputs share their nodes, and each sharp one gets its own.

    The model's count may rise to this `portion` of the budget.
    """
    limit = int(portion * request.settings.evaluation_limit)
    model.allow(limit)
    request = folded(request, model) if model.logs else request
    pilot = LogPilot(request, model, limit - model.n_evals)
    is_broad = pilot.is_broad | (not model.logs)
    if len(is_broad) == 1 and request.is_searched:
        is_broad[0] = False  # the search should have the pilot's points, and the logarithms
    groups = [np.flatnonzero(is_broad)] * bool(is_broad.any()) + list(np.argwhere(~is_broad))
    parts = []
    for k, outputs in enumerate(groups):
        share = limit if k == len(groups) - 1 else (limit + model.n_evals) // 2
        group = _Group(request, model, pilot, outputs, share, listener)
        parts.append(group.run(is_broad[outputs[0]]))
    return parts[0] if len(parts) == 1 else side_by_side(parts, np.concatenate(groups).argsort())


@dataclass
class _Group:
    """Outputs that are integrated together, until the model's count reaches `limit`."""

    request: Request
    model: LogModel
    pilot: LogPilot
    outputs: Indices
    limit: int
    listener: Listener | None

    def run(self, is_broad: bool) -> Outcome:
        self.model.allow(self.limit)
        try:
            if is_broad:
                return self._in_place()
            is_discrete = self.request.measure.is_discrete
            return self._on_discrete_mode() if is_discrete else self._around_modes()
        except OutOfEvaluations:
            means = 0 if self.model.g is None else math.prod(self.model.g.shape or ())
            estimate = np.append(self.pilot.log_integral[self.outputs], np.full(means, np.nan))
            error = np.full(len(estimate), np.inf)
            message = f"The evaluations ran out on the peak of {self.model.name}. Raise max_evals."
            return Outcome(estimate, error, error, "not_converged", message, "graded")

    def _on_discrete_mode(self) -> Outcome:
        output = int(self.outputs[0])
        best = self.pilot.y[:, self.pilot.heights[0, :, output].argmax()]
        request, offset, log_prior = on_the_mode(self.request, self.model, output, best)
        units = Units(offset, self.pilot.mean_of_g())
        scaled = self._solve(request, units, None)
        return self._judged(scaled, replace(units, offset=offset + log_prior), None)

    def _around_modes(self) -> Outcome:
        room = self.limit - self.model.n_evals
        hills = climbed(self.request, self.model, self.pilot, int(self.outputs[0]), room)
        while hills:
            # A decay describes the measure as it stands.
            if self.request.settings.decay is not None or any(hill.is_cut_off() for hill in hills):
                return self._in_place(None if hills[0].is_lost else hills[0].top)
            volume = Volume(hills)
            try:
                return self._over(volume, hills[0])
            except FarHigher as higher:
                volume.climb_from(higher.y)
                hills.sort(key=lambda hill: -hill.top.log_mass)
        return self._in_place()

    def _in_place(self, mode: Peak | None = None) -> Outcome:
        """Integrate over the measure as it stands, with all that the rules know of its tails."""
        logs = self.pilot.log_integral[self.outputs] if mode is None else [mode.log_mass]
        units = Units(np.nan_to_num(logs, neginf=0), self.pilot.mean_of_g())
        return self._judged(self._solve(self.request, units, None), units, mode)

    def _over(self, volume: Volume, highest: Hill) -> Outcome:
        request, posed, mode = self.request, volume.posed(self.request), highest.top
        on_mode = rough_mean(self.model, highest.cell(mode.centre[:, None])[0], np.zeros(1))
        units = Units(np.array([volume.log_mass]), on_mode)
        scaled = self._solve(posed, units, volume)
        outline = scaled.outline
        scaled.outline = lambda: [volume(y)[0] for y in outline()]
        scaled.error = scaled.error + volume.mass_error * np.abs(scaled.estimate)
        # The driver's words about a tail name a point y, and know of no density.
        is_tail = (scaled.truncation_error > scaled.error / 3).any()
        if scaled.status == "divergent":
            scaled.message = outcome.diverged(self.model.name, None, request.has_density)
        elif volume.mass_error > loosest(tolerance_of(request)) / 2:
            scaled.status, scaled.cause = "not_converged", outcome.bad_density(volume.mass_error)
        elif is_tail and scaled.cause not in ("", *outcome.PEAK_FAULTS.values()):
            scaled.cause = outcome.slow_tail(None, request.has_density)
        return self._judged(scaled, units, mode)

    def _solve(self, request: Request, units: Units, volume: Volume | None) -> Outcome:
        before, settings = self.model.n_evals, request.settings
        if (room := self.limit - before) < _FEWEST_EVALS:
            raise OutOfEvaluations
        if settings.max_evals or self.limit < settings.evaluation_limit:
            if room < (settings.min_evals or 0):
                raise OutOfEvaluations
            settings = replace(settings, max_evals=room)
        show = self.listener
        listener = show and (lambda *scaled: show(*units.read(*scaled)))
        view = Scaled(self.model, self.outputs, units.offset, units.centre, volume)
        # Without a likelihood there is no evidence to report.
        evidence = tolerance_of(self.request, Settings()) if self.model.logs else Tolerance(1)
        allowed = partial(units.allowed, tolerance_of(self.request), loosest(evidence))
        request = replace(request, settings=settings)
        found = solve(request, view, lambda value, _, size: allowed(value, size), listener)
        found.history = [(before + n, value, error) for n, value, error in found.history]
        return found

    def _judged(self, scaled: Outcome, units: Units, mode: Peak | None) -> Outcome:
        """The outcome in the user's units, checked against what is known in logs."""
        result, name = translated(scaled, units.read), self.model.name
        if result.status == "divergent":
            return result
        is_missed = mode is not None and _was_missed(mode, result.estimate[0].real)
        if is_missed or (result.estimate[0].real == -np.inf and self.model.logs):
            message = outcome.peak_missed(name) if is_missed else outcome.all_minus_inf(name)
            unknown = np.full_like(result.error, np.inf)
            return replace(result, error=unknown, status="not_converged", message=message)
        tolerance, error = tolerance_of(self.request), result.error
        if result.status == "converged":
            if units.is_within(tolerance, result.estimate, error):
                return result
            result.cause = outcome.ROUNDING
        if result.cause:
            allowed = units.asked(tolerance, result.estimate)
            worst, count = np.nan_to_num(error / allowed).argmax(), self.model.n_evals
            result.message = outcome.missed(result.cause, error[worst], allowed[worst], count)
        return replace(result, status="not_converged")


def _was_missed(mode: Peak, log_integral: float) -> bool:
    """Laplace's approximation errs by a factor for each variable, but not by this much."""
    return mode.is_settled and not log_integral > mode.log_mass - 5 - len(mode.centre) / 2


def translated(found: Outcome, read: Callable[[Values, Floats], tuple[Values, Floats]]) -> Outcome:
    """In other terms. `read` takes estimates and their errors to those."""
    estimate, error = read(found.estimate, found.error)
    truncation = read(found.estimate, found.truncation_error)[1]
    history = [(n, *read(value, off)) for n, value, off in found.history]
    return replace(
        found, estimate=estimate, error=error, truncation_error=truncation, history=history
    )


def side_by_side(parts: Sequence[Outcome], order: Indices | slice = slice(None)) -> Outcome:
    found = replace(gravest(parts), outline=lambda: [x for p in parts for x in p.outline()])
    arrays = [np.array([p.estimate, p.error, p.truncation_error]) for p in parts]
    estimate, *errors = np.concatenate(arrays, axis=-1)[..., order]
    found.estimate, (found.error, found.truncation_error) = estimate, np.real(errors)
    return replace(found, history=[])

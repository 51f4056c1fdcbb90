"""Refine an integral that is given in logarithms, or a posterior mean, to a tolerance."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy.special import logsumexp

from ..._arrays import Floats, Values
from ..._evaluation.evaluator import OutOfEvaluations
from ..._evaluation.model import FarHigher, Indices, Model, Scaled
from ..._measures.maps.charted import climbing_cells
from ..._survey.peaks.log_pilot import FEWEST_POINTS, POINTS, LogPilot, rough_mean, scatter
from ..._survey.peaks.targets import Mode, Target, Targets, climb_all, distinct
from ..._survey.peaks.volume import Volume
from .. import outcome
from ..outcome import Outcome
from ..refinement import Listener
from ..request import Request
from ..settings import Settings
from ..solve import gravest, solve, tolerance_of
from ..tolerance import Tolerance
from .units import Units, loosest

# The least that the driver accepts as a budget.
_FEWEST_EVALS = 16
# Points of a first mean of g about each mode, and of the pilot on each of many cells.
_PILOT_POINTS = 32
# `min_evals` adds points to the pilot, up to so many numbers.
_MOST_NUMBERS = 2**19


def refine(
    request: Request, model: Model, listener: Listener | None = None, portion: float = 1.0
) -> Outcome:
    """The broad outputs share their nodes, and each sharp one gets its own.

    The model's count may rise to this `portion` of the budget.
    """
    limit = int(portion * request.settings.evaluation_limit)
    model.allow(limit)
    pilot = _pilot(request, model, limit - model.n_evals)
    is_broad = pilot.is_broad | (not model.logs)
    groups = [np.flatnonzero(is_broad)] * bool(is_broad.any()) + list(np.argwhere(~is_broad))
    parts = []
    for k, outputs in enumerate(groups):
        share = limit if k == len(groups) - 1 else (limit + model.n_evals) // 2
        parts.append(
            _Group(request, model, pilot, outputs, share, listener).run(is_broad[outputs[0]])
        )
    return parts[0] if len(parts) == 1 else _side_by_side(parts, np.concatenate(groups))


def _pilot(request: Request, model: Model, budget: int) -> LogPilot:
    settings, cells = request.settings, climbing_cells(request.measure)
    wanted = max(POINTS, min(2 * (settings.min_evals or 0), _MOST_NUMBERS // request.dimension))
    each = min(max(wanted // len(cells), _PILOT_POINTS), budget // (4 * len(cells)))
    if each < FEWEST_POINTS:
        raise ValueError(
            f"max_evals={settings.max_evals} is too few to find the size of {model.name}; raise "
            "max_evals."
        )
    targets = [Target(request.measure, cell, part) for part, cell in enumerate(cells)]
    points = scatter(request.vector, settings.generator(), 1 << (each.bit_length() - 1))
    return LogPilot(model, targets, *points)


@dataclass
class _Group:
    """Outputs that are integrated together, until the model's count reaches `limit`."""

    request: Request
    model: Model
    pilot: LogPilot
    outputs: Indices
    limit: int
    listener: Listener | None

    def run(self, is_broad: bool) -> Outcome:
        self.model.allow(self.limit)
        try:
            return self._in_place() if is_broad else self._around_modes()
        except OutOfEvaluations:
            estimate = np.append(self.pilot.log_integral[self.outputs], self._unknown_means)
            error = np.full(len(estimate), np.inf)
            message = f"The evaluations ran out on the peak of {self.model.name}. Raise max_evals."
            return Outcome(estimate, error, error, "not_converged", message, "graded")

    @property
    def _unknown_means(self) -> Floats:
        return np.full(0 if self.model.g is None else math.prod(self.model.g.shape or ()), np.nan)

    def _around_modes(self) -> Outcome:
        starts, modes = self.pilot.starts(int(self.outputs[0])), list[Mode]()
        while starts:
            targets, points = [each for each, _ in starts], np.array([y for _, y in starts]).T
            modes = distinct([*modes, *filter(None, climb_all(self.model, targets, points))])
            if not modes:
                break
            # A decay describes the measure as it stands.
            is_bound = self.request.settings.decay is not None
            if is_bound or any(mode.is_cut_off(self.model) for mode in modes):
                return self._in_place(None if modes[0].is_at_reach else modes[0])
            volume = Volume(modes)
            try:
                return self._over(volume, modes)
            except FarHigher as higher:
                starts = [volume.start_at(higher.y)]
        return self._in_place()

    def _in_place(self, mode: Mode | None = None) -> Outcome:
        """Integrate over the measure as it stands, with all that the rules know of its tails."""
        offset = np.nan_to_num(self.pilot.log_integral[self.outputs], neginf=0)
        if mode is not None:
            offset = np.array([mode.peak.log_mass])
        units = Units(offset, self.pilot.mean_of_g())
        return self._judged(self._solve(self.request, units, None), units, mode)

    def _over(self, volume: Volume, modes: list[Mode]) -> Outcome:
        """Fold the density into the integrand, and integrate that over plain volume.

        The weight at a mode may itself underflow, so the two must meet while they are in logs.
        """
        request = self.request
        offset = np.array([logsumexp([mode.peak.log_mass for mode in modes])])
        units = Units(offset, self._mean_near(modes))
        scaled = self._solve(Request(volume.measure, request.settings), units, volume)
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
        return self._judged(scaled, units, modes[0])

    def _mean_near(self, modes: list[Mode]) -> Values:
        if self.model.g is None:
            return np.empty(0)
        z = scatter(self.request.vector, self.request.settings.generator(), _PILOT_POINTS)[0]
        y = np.hstack([mode.peak.place(z) for mode in modes])
        which = np.arange(len(modes)).repeat(_PILOT_POINTS)
        targets = Targets(self.model, [mode.target for mode in modes])
        x, log_weight, logs = targets.evaluate(y, which, probing=True)
        log_shares = [mode.peak.log_volume + 0.5 * (z * z).sum(axis=0) for mode in modes]
        return rough_mean(self.model, x, log_weight + logs + np.concatenate(log_shares))

    def _solve(self, request: Request, units: Units, volume: Volume | None) -> Outcome:
        before, settings = self.model.n_evals, request.settings
        room = self.limit - before
        if room < _FEWEST_EVALS:
            raise OutOfEvaluations
        if settings.n is None and (settings.max_evals or self.limit < settings.evaluation_limit):
            if room < (settings.min_evals or 0):
                raise OutOfEvaluations
            settings = replace(settings, max_evals=room)
        show = self.listener
        listener = show and (lambda *scaled: show(*units.read(*scaled)))
        view = Scaled(self.model, self.outputs, units.offset, units.centre, volume)
        # Without a likelihood there is no evidence to report.
        evidence = tolerance_of(self.request, Settings()) if self.model.logs else Tolerance(1)
        goal = units.goal(tolerance_of(self.request), loosest(evidence))
        found = solve(Request(request.measure, settings), view, goal, listener)
        found.history = [(before + n, value, error) for n, value, error in found.history]
        return found

    def _judged(self, scaled: Outcome, units: Units, mode: Mode | None) -> Outcome:
        """The outcome in the user's units, checked against what is known in logs."""
        result, name = units.translated(scaled), self.model.name
        if result.status in ("divergent", "fixed"):
            return result
        is_missed = mode is not None and mode.was_missed(result.estimate[0].real)
        if is_missed or (result.estimate[0].real == -np.inf and self.model.logs):
            message = outcome.peak_missed(name) if is_missed else outcome.all_minus_inf(name)
            unknown = np.full_like(result.error, np.inf)
            return replace(result, error=unknown, status="not_converged", message=message)
        first = int(self.model.g is not None)
        value, error = result.estimate[first:], result.error[first:]
        tolerance, size = (
            tolerance_of(self.request),
            np.abs(value) if first else np.ones(len(value)),
        )
        allowed = tolerance(size, error, size)
        if result.status == "converged":
            # The default tolerance gives way to rounding, but one that the user set does not.
            if tolerance.of_magnitude or (error <= allowed).all():
                return result
            result.cause = outcome.ROUNDING
        if result.cause:
            worst, count = np.nan_to_num(error / allowed).argmax(), self.model.n_evals
            result.message = outcome.missed(result.cause, error[worst], allowed[worst], count)
        return replace(result, status="not_converged")


def _side_by_side(parts: Sequence[Outcome], outputs: Indices) -> Outcome:
    def joined(name: str) -> Values:
        return np.concatenate([getattr(part, name) for part in parts])[np.argsort(outputs)]

    return replace(
        gravest(parts),
        estimate=joined("estimate"),
        error=joined("error"),
        truncation_error=joined("truncation_error"),
        outline=lambda: [x for part in parts for x in part.outline()],
        history=[],
    )

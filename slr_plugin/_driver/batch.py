"""Many integrals in one variable at once, each to its own tolerance.

An element is either done here or left untouched for the driver of a single integral, which alone
finds divergence, raises errors and explains failures.
"""

import math
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from typing import Literal

import numpy as np

from .._arrays import EPS, TINY, Floats, Values
from .._measures.univariate.lines import LineMeasures, Rows
from .._rules.line.adaptive import Adaptive
from .._rules.line.rays import Rays
from .._rules.line.terms import Integrand
from .likelihood.units import loosest
from .settings import Settings

# What g returns: values, their logarithms, or a log likelihood followed by values.
Form = Literal["plain", "log", "posterior"]
# Takes points of shape (n,) and the element of each, and returns (n, outputs).
Evaluate = Callable[[Floats, Rows], Values]

# With fewer elements in a block, each is work enough to hide the cost of a loop.
_LEAST_BLOCK = 8
# About how many terms an easy element has for each piece and output, and how many a block has.
_TERMS, _MOST_TERMS = 256, 2**16
# An element that takes more evaluations than this hides the cost of a loop.
_HARD = 2**13
# So many nodes next to the centre of a piece are g's first.
_ORDINARY = 16
# A pole is mild if the last floats beside it hold less than this share of the whole. Its power is
# then above -1/2, and it hides no more than a few times that.
_MILD, _HIDDEN = 1e-7, 4
# The relative error that a mass is refined to, which is a little above rounding.
_MASS_RTOL = 1e-13


@dataclass
class BatchOutcome:
    """One row for each element. Only `n_evals` means anything for those that are not `done`."""

    done: np.ndarray
    n_evals: np.ndarray
    estimate: Values
    error: Floats
    truncation_error: Floats
    log_evidence: Floats
    # The lowest and the highest node.
    box: tuple[float, float] = (np.inf, -np.inf)


class _Unsuited(Exception):
    """g returns complex logarithms, which only the driver of a single integral takes."""


class _TooLarge(Exception):
    """The first call of g has shown more outputs than its block has room for."""


def solve_batch(
    lines: LineMeasures, evaluate: Evaluate, settings: Settings, form: Form = "plain"
) -> BatchOutcome | None:
    """Integrate all the elements that are easy. None if the settings call for a loop instead."""
    is_refined = settings.n is None and settings.method != "box"
    # Only a single rule can crowd its nodes towards the mass, as `min_evals` asks.
    if not is_refined or settings.min_evals or settings.evaluation_limit < 8 * _TERMS:
        return None
    batch = _Batch(lines, evaluate, settings, form)
    start = 0
    with suppress(_Unsuited):
        while start < len(lines.elements) and (size := batch.block_size):
            with suppress(_TooLarge):
                batch.integrate(lines.take(lines.elements[start : start + size]))
                start += size
    return batch.outcome


@dataclass(frozen=True)
class _ElementSums:
    """Arrays of shape (outputs, elements), in units of exp(log_scale)."""

    elements: Rows
    value: Values
    magnitude: Floats
    cubature: Floats
    truncation: Floats
    log_scale: Floats


# Hears the sums, and which of them may be recorded if they are good enough. Returns the error that
# each cubature may keep, which is infinite where more work is of no use.
_Settle = Callable[[_ElementSums, np.ndarray], Floats]


def _rays_of(lines: LineMeasures) -> Rays | None:
    groups = list(lines.pieces())
    return Rays(groups, lines.elements) if groups else None


def _integrate(rays: Rays | None, elements: Rows, integrand: Integrand, settle: _Settle) -> None:
    """Refine until each element is settled, or proves to be hard."""
    if rays is None:
        return
    mesh = Adaptive(rays, integrand)
    line, count = mesh.line_of, mesh.n_lines
    is_open = np.zeros(count, bool)
    is_open[line] = True
    is_open[line[np.isfinite(mesh.scan.bad) & mesh.scan.is_open]] = False
    while True:
        if len(ray := mesh.doubtful_rays()):
            is_open[line[ray[mesh.loses_digits(ray)]]] = False
        while mesh.breaks:
            found = mesh.breaks.pop()
            poles = found[found.is_pole]
            ray, stake = poles.row, np.abs(poles.values).max(axis=1) * poles.width
            is_severe = (stake > _MILD * mesh.totals.magnitude[:, line[ray]]).any(axis=0)
            is_open[line[ray[is_severe]]] = False
            np.add.at(mesh.scan.beyond.T, ray, _HIDDEN * stake.T)
        is_open &= ~mesh.terms.has_failed & (mesh.sums(mesh.table.degree[None])[0] < _HARD)
        totals, owes = mesh.totals, mesh.owes_closer_look
        parts = totals.value, totals.magnitude, totals.error, mesh.beyond, mesh.terms.log_scale
        target = settle(_ElementSums(elements, *parts), is_open & ~owes)
        is_met = (totals.error <= target).all(axis=0)
        is_open &= owes | ~is_met
        if not is_open.any():
            return
        mesh.add([], ~is_open[mesh.table.line])
        if not (is_open & ~is_met).any():
            mesh.take_closer_look(is_open)
        elif not mesh.refine(mesh.allowance(target)):
            is_open &= is_met


def _ones(x: Floats, lines: Rows) -> tuple[Values, None]:
    return np.ones((1, *x.shape)), None


class _Batch:
    def __init__(
        self, lines: LineMeasures, evaluate: Evaluate, settings: Settings, form: Form
    ) -> None:
        self._evaluate, self._form, self._is_conditional = evaluate, form, lines.conditional
        self.needs_mass = lines.conditional or lines.is_unchecked
        self._most_pieces, self._are_alike = lines.most_pieces, lines.are_alike
        self._rays: Rays | None = None
        self._tolerance = settings.tolerance(1)
        # Half of the budget is kept for the driver of a single integral.
        self._limit = settings.evaluation_limit // 2
        size, self.outputs = len(lines.elements), 0
        self._log_mass = np.zeros(size)
        self._defect = np.broadcast_to(lines.defect, size)
        self._mass_error = np.full(size, np.inf if self.needs_mass else 0.0)
        done, n_evals = np.zeros(size, bool), np.zeros(size, int)
        estimate, error, truncation_error = np.zeros((3, size, 1))
        self.outcome = BatchOutcome(
            done, n_evals, estimate, error, truncation_error, np.zeros(size)
        )

    @property
    def block_size(self) -> int:
        """Of blocks that are all about equal, or zero if a loop is as good."""
        most = _MOST_TERMS // (_TERMS * self._most_pieces * max(self.outputs, 1))
        count = len(self.outcome.done)
        return math.ceil(count / math.ceil(count / most)) if most >= _LEAST_BLOCK else 0

    def integrate(self, lines: LineMeasures) -> None:
        elements = lines.elements
        # Elements that differ only in their arguments have the same nodes in every block.
        if not (self._are_alike and self._rays and self._rays.n_lines == len(elements)):
            self._rays = _rays_of(lines)
        if self.needs_mass:
            whole = self._rays if lines.conditional else _rays_of(lines.uncut())
            _integrate(whole, elements, _ones, self.settle_mass)
        _integrate(self._rays, elements, lambda x, k: self._sample(x, elements[k]), self.settle)

    def _sample(self, x: Floats, elements: Rows) -> tuple[Values, Floats | None]:
        outcome, k = self.outcome, x.shape[1]
        if not self.outputs:
            # The first call is on ordinary points, where an exception is the user's to see.
            self.outputs = self._evaluate(x[0, :_ORDINARY], elements[:1].repeat(_ORDINARY)).shape[1]
            outcome.n_evals[elements[0]] += _ORDINARY
            if self.outputs * x.size > 2 * _MOST_TERMS:
                raise _TooLarge
        np.add.at(outcome.n_evals, elements, k)
        is_spent = outcome.n_evals[elements] > self._limit
        if is_spent.any():
            np.add.at(outcome.n_evals, elements[is_spent], -k)
            shape, rows = (*x.shape, self.outputs), ~is_spent
            found = self._evaluate(x[rows].ravel(), elements[rows].repeat(k)) if rows.any() else 0.0
            flat = np.full(shape, np.nan, np.result_type(found))
            flat[rows] = np.reshape(found, (-1, *shape[1:])) if rows.any() else np.nan
        else:
            flat = self._evaluate(x.ravel(), elements.repeat(k))
        values = flat.reshape(x.size, -1).T.reshape(-1, *x.shape)
        if k > 1:
            ends = x[:, :: k - 1]
            outcome.box = min(outcome.box[0], ends.min()), max(outcome.box[1], ends.max())
        if self._form == "plain":
            return values, None
        logs = values if self._form == "log" else values[:1].copy()
        if logs.imag.any():
            raise _Unsuited
        values = np.ones((1, *x.shape)) if self._form == "log" else values
        values[0] = 1
        return values, logs.real

    def settle_mass(self, sums: _ElementSums, is_ready: np.ndarray) -> Floats:
        """Record the mass to divide by, or else how far it is from one."""
        mass, elements = sums.magnitude[0], sums.elements[is_ready]
        log_mass = (np.log(mass) + sums.log_scale[0])[is_ready]
        self._mass_error[elements] = ((sums.cubature + sums.truncation)[0] / mass)[is_ready]
        if self._is_conditional:
            self._log_mass[elements] = log_mass
        else:
            self._mass_error[elements] += np.abs(np.expm1(log_mass))
        noise = EPS * np.abs(sums.log_scale)
        return np.maximum(np.maximum(_MASS_RTOL, noise) * mass, 10 * sums.truncation)

    def settle(self, sums: _ElementSums, is_ready: np.ndarray) -> Floats:
        """Record the elements that meet their tolerance."""
        elements = sums.elements
        log_scale = sums.log_scale - self._log_mass[elements]
        # A logarithm is rounded in proportion to its size.
        rounding = EPS * (16 + np.abs(sums.log_scale))
        rounding += self._defect[elements] + self._mass_error[elements]
        fixed = sums.truncation + rounding * sums.magnitude
        value, magnitude = sums.value, sums.magnitude
        errors = np.stack([sums.cubature + fixed, fixed, sums.truncation])
        tolerance, of_log = self._tolerance, loosest(self._tolerance)
        log_evidence = np.log(magnitude[0]) + log_scale[0]
        # The error that each sum may have. One as large as the integrand means that it has hardly
        # been seen, whatever atol.
        most = magnitude / 2
        if self._form == "log":
            most = np.minimum(most, -math.expm1(-of_log) * magnitude)
            value, errors = np.log(value) + log_scale, -np.log1p(-np.minimum(errors / value, 1))
        elif self._form == "posterior":
            evidence = magnitude[0]
            value, magnitude = value[1:] / evidence, magnitude[1:] / evidence
            errors = (errors[:, 1:] + np.abs(value) * errors[:, :1]) / evidence
            # The numerator and the denominator may each take half of the error of a ratio.
            half = tolerance(value, errors[0], magnitude) * evidence / 2
            of_evidence = np.fmin.reduce(half / np.abs(value), initial=np.inf)
            most = np.minimum(most, np.vstack([np.minimum(of_evidence, of_log * evidence), half]))
        else:
            unit = np.exp(log_scale)
            value, magnitude, errors = value * unit, magnitude * unit, errors * unit
            allowed = np.minimum(most, tolerance(value, errors[0], magnitude) / unit)
            most = np.where(magnitude > TINY, allowed, 0)
        is_done = is_ready & ((sums.cubature + fixed < most) & np.isfinite(most)).all(axis=0)
        is_done &= np.isfinite(value).all(axis=0)
        found = (array[..., is_done].T for array in (value, errors[0], errors[2], log_evidence))
        self._record(elements[is_done], *found)
        return np.where((fixed < most).all(axis=0), most - fixed, np.inf)

    def _record(
        self, elements: Rows, value: Values, error: Floats, truncation: Floats, log_evidence: Floats
    ) -> None:
        outcome = self.outcome
        if not outcome.done.any():
            shape = len(outcome.done), value.shape[1]
            outcome.estimate, outcome.error, outcome.truncation_error = np.zeros((3, *shape))
        if np.iscomplexobj(value):
            outcome.estimate = outcome.estimate.astype(complex, copy=False)
        outcome.done[elements], outcome.log_evidence[elements] = True, log_evidence
        outcome.estimate[elements], outcome.error[elements] = value, error
        outcome.truncation_error[elements] = truncation

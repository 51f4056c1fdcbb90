"""Many integrals in one variable at once, each to its own tolerance.

An element is either done here or left untouched for the driver of a single integral, which alone
finds divergence, raises errors and explains failures.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Literal

import numpy as np

from .._arrays import EPS, TINY, Floats, Values
from .._measures.univariate.lines import Lines, Rows
from .._rules.line.many import MOST_TERMS, ManyLines, Sums
from .settings import Settings

# What g returns: values, their logarithms, or a log likelihood followed by values.
Form = Literal["plain", "log", "posterior"]
# Takes points of shape (n,) and the element of each, and returns (n, outputs).
Evaluate = Callable[[Floats, Rows], Values]

# The first block shows how many outputs g has, which sizes the others.
_FIRST_BLOCK = 8
# About how many terms an easy element has for each piece and output.
_TERMS = 256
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


class _Failed(Exception):
    """g raised. The driver of a single integral will meet that again, and knows what it means."""


def solve_batch(
    lines: Lines, evaluate: Evaluate, settings: Settings, form: Form = "plain"
) -> BatchOutcome | None:
    """Integrate all the elements that are easy. None if the settings call for a loop instead."""
    is_refined = settings.n is None and settings.method != "box"
    # Only a single rule can crowd its nodes towards the mass, as `min_evals` asks.
    if not is_refined or settings.min_evals or settings.evaluation_limit < 8 * _TERMS:
        return None
    batch = _Batch(lines, evaluate, settings, form)
    rule = ManyLines(batch.sample, batch.settle)
    start, size = 0, _FIRST_BLOCK
    while start < len(lines.elements):
        block = lines.take(lines.elements[start : start + size])
        try:
            if batch.needs_mass:
                whole = block if lines.conditional else block.uncut()
                ManyLines(_ones, batch.settle_mass).integrate(whole)
            rule.integrate(block)
        except _Failed:
            pass
        start, size = start + size, MOST_TERMS // (_TERMS * lines.most_pieces * batch.outputs)
        if size < _FIRST_BLOCK:  # each element is work enough to hide the cost of a loop
            break
    return replace(batch.outcome, box=rule.reach)


def _ones(x: Floats, wanted: np.ndarray, elements: Rows) -> tuple[Values, None]:
    return wanted[None].astype(float), None


class _Batch:
    def __init__(self, lines: Lines, evaluate: Evaluate, settings: Settings, form: Form) -> None:
        self._evaluate, self._form, self._is_conditional = evaluate, form, lines.conditional
        self.needs_mass = lines.conditional or lines.is_unchecked
        self._tolerance = settings.tolerance(1)
        # Half of the budget is kept for the driver of a single integral.
        self._limit = settings.evaluation_limit // 2
        size, self.outputs = len(lines.elements), 1
        self._log_mass = np.zeros(size)
        self._defect = np.broadcast_to(lines.defect, size)
        self._mass_error = np.full(size, np.inf if self.needs_mass else 0.0)
        done, n_evals = np.zeros(size, bool), np.zeros(size, int)
        estimate, error, truncation_error = np.zeros((3, size, 1))
        self.outcome = BatchOutcome(
            done, n_evals, estimate, error, truncation_error, np.zeros(size)
        )

    def sample(
        self, x: Floats, wanted: np.ndarray, elements: Rows
    ) -> tuple[Values | None, Floats | None]:
        counts = wanted.sum(axis=1)
        is_spent = self.outcome.n_evals[elements] + counts > self._limit
        if is_spent.any():
            wanted, counts = wanted & ~is_spent[:, None], counts * ~is_spent
        self.outcome.n_evals[elements] += counts
        flat = np.empty((0, self.outputs))
        if counts.any():
            try:
                flat = self._evaluate(x[wanted], elements.repeat(counts))
            except Exception as error:
                raise _Failed from error
        self.outputs = flat.shape[1]
        values = np.zeros((self.outputs, *x.shape), flat.dtype)
        for output, numbers in zip(values, flat.T, strict=True):
            output[wanted] = numbers
        values[:, is_spent] = np.nan
        if self._form == "plain":
            return values, None
        logs = values if self._form == "log" else values[:1]
        if logs.imag.any():
            raise _Failed
        logs = np.where(wanted | is_spent[:, None], logs.real, -np.inf)
        values[0] = wanted
        return (None if self._form == "log" else values), logs

    def settle_mass(self, elements: Rows, sums: Sums) -> np.ndarray:
        """Record the mass to divide by, or else how far it is from one."""
        mass = sums.magnitude[0]
        log_mass = np.log(mass) + sums.log_scale[0]
        self._mass_error[elements] = (sums.cubature + sums.truncation)[0] / mass
        if self._is_conditional:
            self._log_mass[elements] = log_mass
        else:
            self._mass_error[elements] += np.abs(np.expm1(log_mass))
        return sums.cubature[0] <= np.maximum(_MASS_RTOL * mass, 10 * sums.truncation[0])

    def settle(self, elements: Rows, sums: Sums) -> np.ndarray:
        """Record the elements that meet their tolerance. Returns those, and the hopeless ones."""
        log_scale = sums.log_scale - self._log_mass[elements]
        # A logarithm is rounded in proportion to its size.
        rounding = EPS * (16 + np.abs(sums.log_scale))
        rounding += self._defect[elements] + self._mass_error[elements]
        fixed = sums.truncation + rounding * sums.magnitude
        value, magnitude = sums.value, sums.magnitude
        errors = np.stack([sums.cubature + fixed, fixed, sums.truncation])
        # An error as large as the integrand means that it has hardly been seen, whatever atol.
        is_seen = (errors[0] < magnitude / 2).all(axis=0)
        tolerance = self._tolerance
        of_log = max(tolerance.rtol, tolerance.atol, tolerance.of_magnitude)
        log_evidence = np.log(magnitude[0]) + log_scale[0]
        if self._form == "log":
            value, errors = np.log(value) + log_scale, -np.log1p(-np.minimum(errors / value, 1))
            allowed = np.full(value.shape, of_log)
        else:
            if self._form == "posterior":
                evidence = magnitude[0]
                is_seen &= errors[0, 0] <= of_log * evidence
                value, magnitude = value[1:] / evidence, magnitude[1:] / evidence
                errors = (errors[:, 1:] + np.abs(value) * errors[:, :1]) / evidence
            else:
                value, magnitude, errors = (
                    a * np.exp(log_scale) for a in (value, magnitude, errors)
                )
                is_seen &= (magnitude > TINY).all(axis=0)
            allowed = tolerance(value, errors[0], magnitude)
        error, fixed, truncation = errors
        is_done = is_seen & ((error <= allowed) & np.isfinite(value)).all(axis=0)
        found = (array[..., is_done].T for array in (value, error, truncation, log_evidence))
        self._record(elements[is_done], *found)
        return is_done | ~(fixed < allowed).all(axis=0)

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

"""Many integrals in one variable at once, each to its own tolerance.

An element is either done here or left untouched for the driver of a single integral, which alone
finds divergence, raises errors and explains failures.
"""

import math
from collections.abc import Callable
from contextlib import suppress
from typing import Literal

import numpy as np

from .._arrays import EPS, TINY, Floats, Indices, Values
from .._evaluation.evaluator import OutOfEvaluations
from .._measures.univariate.lines import LineMeasures
from .._rules.line.adaptive import Adaptive
from .._rules.line.panels import Flags
from .._rules.line.rays import Rays
from .likelihood.units import Units, loosest
from .outcome import Outcome
from .settings import Settings

# What g returns: values, their logarithms, or a log likelihood followed by values.
Form = Literal["plain", "log", "posterior"]
# Takes points of shape (n,) and the element of each, and returns (n, outputs).
Evaluate = Callable[[Floats, Indices], Values]

# With fewer elements in a block, each is work enough to hide the cost of a loop.
_LEAST_BLOCK = 8
# About how many terms an easy element has for each piece and output, and how many a block has.
_TERMS, _MOST_TERMS = 256, 2**16
# An element that takes more evaluations than this hides the cost of a loop.
_HARD = 2**13
# A pole is mild if the last floats beside it hold less than this share of the whole. Its power is
# then above -1/2, and it hides no more than a few times that.
_MILD, _HIDDEN = 1e-7, 4
# A mass is refined for so many rounds, towards a relative error that is a little above rounding.
_MASS_ROUNDS, _MASS_RTOL = 3, 1e-13


class Batch:
    """Integrates all the elements that are easy. Only `n_evals` means anything for the others."""

    def __init__(
        self, lines: LineMeasures, evaluate: Evaluate, settings: Settings, form: Form = "plain"
    ) -> None:
        self._evaluate, self._form, self._tolerance = evaluate, form, settings.tolerance(1)
        # Half of the budget is kept for the driver of a single integral.
        self._limit, count = settings.evaluation_limit // 2, len(lines.elements)
        self.done, self.n_evals = np.zeros(count, bool), np.zeros(count, int)
        # By element and output: the estimates, their errors and their truncation errors.
        self._found: Values = np.zeros((3, count, 0))
        # The lowest and the highest node.
        self._box = np.inf, -np.inf
        is_refined = settings.n is None and settings.method != "box"
        # Only a single rule can crowd its nodes towards the mass, as `min_evals` asks.
        if is_refined and not settings.min_evals and self._limit >= 4 * _TERMS:
            self._in_blocks(lines)

    def outcome(self) -> Outcome:
        """A row for each element that is done. That of a posterior begins with its log evidence."""
        value, error, truncation = self._found[:, self.done]
        message, ends = "The estimated error is within the tolerance.", np.array([self._box])
        return Outcome(
            value, error.real, truncation.real, "converged", message, "graded", lambda: [ends]
        )

    def _in_blocks(self, lines: LineMeasures) -> None:
        start, count, rays = 0, len(self.done), None
        while start < count:
            outputs = self._found.shape[2]
            most = _MOST_TERMS // (_TERMS * lines.most_pieces * max(outputs, 1))
            if most < _LEAST_BLOCK:
                return
            # The blocks are all about equal.
            size = math.ceil(count / math.ceil(count / most))
            block = lines.take(lines.elements[start : start + size])
            # Elements that differ only in their arguments have the same nodes in every block.
            if not (rays and lines.are_alike and rays.n_lines == len(block.elements)):
                rays = _rays_of(block)
            if rays and not outputs:
                # The first call is on ordinary points, where an exception is the user's to see.
                x, first = rays.first.x[0, :16], block.elements[rays.line[:1]]
                self._found = np.zeros((3, count, self._g(x[None], first).shape[1]))
                if self._found.shape[2] > 1:
                    continue  # with smaller blocks
            with suppress(OutOfEvaluations):
                if rays:
                    self._integrate(block, rays)
            start += size

    def _g(self, x: Floats, elements: Indices) -> Values:
        """At a row of x for each of these elements."""
        spent = np.bincount(elements - elements.min()) * x.shape[1]
        n_evals = self.n_evals[elements.min() :][: len(spent)]
        if (n_evals + spent).max() > self._limit:
            raise OutOfEvaluations
        n_evals += spent
        ends = x[:, [0, -1]]
        self._box = min(self._box[0], ends.min()), max(self._box[1], ends.max())
        return self._evaluate(x.ravel(), elements.repeat(x.shape[1])).reshape(x.size, -1)

    def _integrate(self, lines: LineMeasures, rays: Rays) -> None:
        """Refine until each element is settled, or proves to be hard."""

        def integrand(x: Floats, line: Indices) -> tuple[Values, Floats | None]:
            values = self._g(x, lines.elements[line]).T.reshape(-1, *x.shape)
            if self._form == "plain":
                return values, None
            logs = values if self._form == "log" else values[:1]
            factors = np.concatenate([np.ones((1, *x.shape)), values[len(logs) :]])
            # Complex logarithms count as failures.
            return factors, np.where(logs.imag == 0, logs.real, np.nan)

        mesh, mass = Adaptive(rays, integrand), _masses(lines, rays)
        line, is_open = rays.line, np.bincount(rays.line, minlength=rays.n_lines) > 0
        is_open[line[np.isfinite(mesh.scan.bad) & mesh.scan.is_open]] = False
        while True:
            if len(ray := mesh.doubtful_rays()):
                is_open[line[ray[mesh.loses_digits(ray)]]] = False
            is_open[line[_severe_poles(mesh)]] = False
            is_open &= ~mesh.terms.has_failed & (self.n_evals[lines.elements] < _HARD)
            owes = mesh.owes_closer_look
            target = self._settle(mesh, lines.elements, is_open & ~owes, *mass)
            is_met = (mesh.totals.error <= target).all(axis=0)
            is_open &= owes | ~is_met
            if not is_open.any():
                return
            mesh.add([], ~is_open[mesh.table.line])
            if not (is_open & ~is_met).any():
                mesh.take_closer_look(is_open)
            elif not mesh.refine(mesh.allowance(target)):
                is_open &= is_met

    def _settle(
        self, mesh: Adaptive, elements: Indices, is_ready: Flags, log_mass: Floats, defect: Floats
    ) -> Floats:
        """Record the elements that are ready and meet their tolerance.

        Returns the error that each cubature may keep, which is infinite if more work is of no use.
        """
        value, magnitude, beyond = mesh.totals.value.T, mesh.totals.magnitude.T, mesh.beyond.T
        log_scale, tolerance = mesh.terms.log_scale.T, self._tolerance
        # A logarithm is rounded in proportion to its size.
        fixed = beyond + (EPS * (16 + np.abs(log_scale)) + defect[:, None]) * magnitude
        error, offset = mesh.totals.error.T + fixed, log_scale - log_mass[:, None]
        if self._form == "plain":
            unit = np.exp(offset)
            found = np.array([value, error, beyond]) * unit
            allowed = tolerance(found[0], found[1].real, magnitude * unit) / unit
            allowed[~(magnitude * unit > TINY)] = 0
        else:
            units = Units(offset, np.zeros(value.shape[1] - offset.shape[1]))
            found = np.array([*units.read(value, error), units.read(value, beyond)[1]])
            allowed = units.allowed(tolerance, loosest(tolerance), value, magnitude)
            is_ready = is_ready & units.is_within(tolerance, found[0], found[1].real)
        # An error as large as the integrand means that it has hardly been seen, whatever atol.
        allowed = np.minimum(allowed, magnitude / 2)
        is_done = is_ready & ((error < allowed) & np.isfinite(found[0] + allowed)).all(axis=1)
        self._found = self._found.astype(np.result_type(self._found, found), copy=False)
        self.done[elements[is_done]], self._found[:, elements[is_done]] = True, found[:, is_done]
        return np.where((fixed < allowed).all(axis=1), (allowed - fixed).T, np.inf)


def _rays_of(lines: LineMeasures) -> Rays | None:
    groups = list(lines.pieces())
    return Rays(groups, lines.elements) if groups else None


def _masses(lines: LineMeasures, rays: Rays) -> tuple[Floats, Floats]:
    """The log of the mass to divide each line by, and the relative error of its density."""
    zeros = np.zeros(rays.n_lines)
    if not (lines.conditional or lines.is_unchecked):
        return zeros, zeros + lines.defect
    whole = rays if lines.conditional else _rays_of(lines.uncut()) or rays
    mesh = Adaptive(whole, lambda x, _: (np.ones((1, *x.shape)), None))
    for _ in range(_MASS_ROUNDS):
        mesh.refine(mesh.allowance(_MASS_RTOL * mesh.totals.magnitude))
    mass, error = mesh.totals.magnitude[0], (mesh.totals.error + mesh.beyond)[0]
    log_mass, defect = np.log(mass) + mesh.terms.log_scale[0], lines.defect + error / mass
    return (log_mass, defect) if lines.conditional else (zeros, defect + np.abs(np.expm1(log_mass)))


def _severe_poles(mesh: Adaptive) -> Indices:
    """The rays that have one among their new breaks. What the mild ones hide joins the error."""
    if not mesh.breaks:
        return np.empty(0, np.intp)
    found = mesh.breaks.pop()
    poles = found[found.is_pole]
    ray, stake = poles.row, np.abs(poles.values).max(axis=1) * poles.width
    np.add.at(mesh.scan.beyond.T, ray, _HIDDEN * stake.T)
    return ray[(stake > _MILD * mesh.totals.magnitude[:, mesh.line_of[ray]]).any(axis=0)]

"""Fixed rules that are laid on a peak, in the units of its curvature."""

import math
from dataclasses import dataclass, replace

import numpy as np

from ..._arrays import EPS, LOG_SQRT_2PI, Floats
from ..._evaluation.evaluator import Evaluator
from ..._evaluation.model import Model, Scaled
from ..._evaluation.workers import SERIAL
from ..._measures.joint.elliptical import multivariate_normal
from ..._rules.gauss_hermite import gauss_hermite, orders_within
from ..._survey.peaks.targets import Mode, Targets
from ..likelihood.units import Units
from ..outcome import Outcome
from ..request import Request
from .plan import fixed_rule
from .run import run_fixed

# On random subjects of a logistic mixed model, Gauss-Hermite has a tenth to a thousandth of the
# graded lattice's median error in one and two variables. They tie in three, and then it loses.
_MOST_VARIABLES = 3
_LOWEST_ORDER, _HIGHEST_ORDER, _MOST_NODES = 3, 128, 2**14
# Weights, relative to the largest: below the first a node may be NaN or +inf, and above the
# second it lies beside the mode.
_MOST_FAILED, _BESIDE_THE_MODE = 1e-12, 0.2
# A node that stands this far above the mode, in logs, shows that the climb fell short.
_ABOVE_THE_MODE = 2.0


def peak_rule(request: Request, n: int) -> "OnGaussNodes | OnLattice":
    """The rule is called with modes, and gives a row of scaled integrals for each."""
    settings, orders = request.settings, orders_within(min(n, _MOST_NODES), request.dimension)
    is_free = settings.method == "auto" and not settings.smoothness
    is_free &= settings.generating_vector is None
    fits = min(orders) >= _LOWEST_ORDER and max(orders) <= _HIGHEST_ORDER and n <= _MOST_NODES
    if is_free and fits and request.dimension <= _MOST_VARIABLES:
        return OnGaussNodes(orders)
    return OnLattice(request, n)


class OnGaussNodes:
    method = "gauss-hermite"

    def __init__(self, orders: tuple[int, ...]) -> None:
        self._rule = gauss_hermite(orders)
        logs = self._rule.log_weights - 0.5 * (self._rule.nodes**2).sum(axis=0)
        self._shares = np.exp(logs - logs.max())

    def __call__(self, model: Model, modes: list[Mode], units: Units) -> Outcome:
        rule, peaks = self._rule, [mode.peak for mode in modes]
        count, n = len(modes), len(rule.log_weights)
        targets, which = Targets(model, [mode.target for mode in modes]), np.arange(count).repeat(n)
        factors = np.array([peak.factor for peak in peaks])
        y = np.array([peak.centre for peak in peaks])[:, :, None] + factors @ rule.nodes
        x, log_weight, logs = targets.evaluate(np.hstack(list(y)), which, probing=True)
        logs = (logs + log_weight).reshape(count, n)
        tops = np.array([[peak.log_height] for peak in peaks])
        is_above = (logs.real > tops + _ABOVE_THE_MODE) & (logs.real < np.inf)
        # The curvature means nothing at the edge of a region without mass.
        is_at_edge = (logs.real == -np.inf) & (self._shares > _BESIDE_THE_MODE)
        logs = np.where(is_above, tops, logs) - units.offset + rule.log_weights
        logs += np.log(factors.diagonal(axis1=1, axis2=2)).sum(axis=1, keepdims=True)
        elements = targets.elements[which]
        terms = model.terms(x, logs.reshape(-1, 1), units.centre[which], True, elements)
        is_bad = np.asarray(~np.isfinite(terms).all(axis=1))
        if (counts := is_bad & np.tile(self._shares > _MOST_FAILED, count)).any():
            raise model.not_finite(x[:, counts.argmax()], int(elements[counts.argmax()]))
        terms = np.where(is_bad[:, None], 0, terms).reshape(count, n, -1)
        error = rule.error(terms) + 8 * EPS * np.abs(terms).sum(axis=1)
        error[(is_above | is_at_edge).any(axis=1)] = np.inf
        ends = [np.stack([x.min(axis=1), x.max(axis=1)], axis=1)]
        return Outcome(terms.sum(axis=1), error, error, "fixed", "", self.method, lambda: ends)


class OnLattice:
    def __init__(self, request: Request, n: int) -> None:
        d, settings = request.dimension, request.settings
        # The paper's box would end where a normal density does, short of a posterior's tails.
        if settings.method == "auto":
            settings = replace(settings, method="graded")
        self._normal = Request(multivariate_normal(np.zeros(d), np.eye(d)), settings)
        self._rule, self.method = fixed_rule(self._normal, n), settings.method
        # Dividing by what the rule makes of a normal peak leaves only the error on the rest.
        peak = Evaluator(_normal_peak, "a normal peak", True, SERIAL)
        self._on_normal = run_fixed(self._normal, self._rule, peak).estimate

    def __call__(self, model: Model, modes: list[Mode], units: Units) -> Outcome:
        cells, parts = list(map(_Standardised, modes)), []
        for cell, offset, centre in zip(cells, units.offset, units.centre, strict=True):
            target = cell.mode.target
            outputs = np.array([target.output])
            view = Scaled(model, outputs, offset, centre, cell, target.element, headroom=math.inf)
            parts.append(run_fixed(self._normal, self._rule, view))
        outline, error = parts[0].outline, np.array([part.error for part in parts])
        estimate = np.array([part.estimate for part in parts]) / self._on_normal
        return Outcome(
            estimate, error, error, "fixed", "", self.method,
            lambda: [cell(y)[0] for y in outline() for cell in cells],
        )  # fmt: skip


def _width(dimension: int) -> float:
    """A posterior's tails are heavier than its curvature says, but width is dear in many axes."""
    return 1 + 0.5 / dimension


def _normal_peak(points: Floats) -> Floats:
    points = points.reshape(len(points), -1)
    d = points.shape[1]
    return np.exp(0.5 * (1 - _width(d) ** 2) * (points**2).sum(axis=1)) * _width(d) ** d


@dataclass(frozen=True)
class _Standardised:
    """A mode's cell in units of its peak, with the weight relative to a standard normal."""

    mode: Mode

    def __call__(self, y: Floats) -> tuple[Floats, Floats]:
        peak, d, width = self.mode.peak, len(y), _width(len(y))
        x, log_weight = self.mode.target.cell(peak.place(width * y))
        log_volume = peak.log_volume + d * (math.log(width) + LOG_SQRT_2PI)
        return x, log_weight + log_volume + 0.5 * (y * y).sum(axis=0)

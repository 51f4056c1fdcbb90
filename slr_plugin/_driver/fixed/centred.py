"""One fixed rule on the mode of each integrand, scaled by the curvature there.

This is adaptive Gauss-Hermite quadrature, as in mixed-model software. Many elements, and all
outputs of each, advance together.
"""

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import cache

import numpy as np

from ..._arrays import Floats, Indices, Values
from ..._evaluation.model import LogModel
from ..._measures.lebesgue import Lebesgue
from ..._measures.measure import Measure
from ..._measures.univariate.families import STANDARD_NORMAL
from ..._rules.gauss import orders_within
from ..likelihood.units import Units
from ..outcome import Outcome
from ..request import Request
from .modes import BLOCK, Modes, find_modes
from .plan import cases_within, fixed_rule, require_nodes
from .rule import Block, FixedRule, slices
from .sums import FixedSums
from .uncentred import uncentred

# On random subjects of a logistic mixed model, Gauss-Hermite has a tenth to a thousandth of the
# graded lattice's median error in one and two variables. They tie in three, and then it loses.
_MOST_VARIABLES = 3
_LOWEST_ORDER, _HIGHEST_ORDER, _MOST_NODES = 3, 128, 2**14
# Depths below the mode of a normal peak, in logs: beyond the first a node may be NaN or +inf, and
# within the second it lies beside the mode.
_MAY_FAIL, _BESIDE_THE_MODE = 27.0, 1.6
# A node that stands this far above the mode, in logs, shows that the climb fell short.
_ABOVE_THE_MODE = 2.0


def centred(requests: Sequence[Request], elements: Indices, model: LogModel) -> Outcome:
    """The outcome has a row for each problem, which is that element of the model's `args`."""
    settings = requests[0].settings
    _check(requests[0])
    assert settings.n is not None
    if requests[0].measure.is_discrete:
        distinct = {id(each.measure): each.measure for each in requests}
        cases = {key: cases_within(measure, settings.n) for key, measure in distinct.items()}
        mixed = {key: each for key, each in cases.items() if each and not each.is_all_discrete}
        if len(mixed) < len(cases):
            return uncentred(requests, elements, model)
        # The other variables have a mode for each combination of the discrete values.
        folded = {key: Request(each.folded(), settings) for key, each in mixed.items()}
        requests = [folded[id(each.measure)] for each in requests]
    modes = find_modes(requests, elements, model)
    require_nodes(settings.n, modes.n_cells, 1 if settings.method == "gauss" else 2)
    # One row for each element and output, which the modes on its cells add up to.
    size, each = len(elements) * modes.n_outputs, modes.integrands
    rows = np.searchsorted(elements, each.element) * modes.n_outputs + each.output
    units = _units(modes, rows, size)
    rule = _normal_rule(requests[0], settings.n // modes.n_cells)
    on_modes = _OnModes(modes, Units(units.offset[rows], units.centre[rows]))
    sums = on_modes.summed(rule, settings.wants_error)
    is_lost = units.offset[:, 0] == -np.inf
    is_lost[rows[on_modes.is_lost]] = True  # what a coarser rule meets must not change this
    estimate = np.zeros((size, 1 + units.centre.shape[1]), sums.estimate.dtype)
    error: Floats = np.zeros(estimate.shape)
    np.add.at(estimate, rows, sums.estimate)
    np.add.at(error, rows, sums.error(on_modes.summed))
    error[is_lost] = np.inf
    value, error = (each.reshape(len(elements), -1) for each in units.read(estimate, error))
    message = f"One fixed rule of at most {settings.n} nodes, centred on the mode."
    if is_lost.any():
        message = (
            f"No mode of {model.name} was found to centre the rule on: it is -inf wherever it was "
            "tried, highest at a jump, or rises without end. Leave n out, put a jump in lb or ub, "
            "or check that the integral exists."
        )
    method = "gauss-hermite" if rule.method == "gauss" else rule.method
    return Outcome(
        value, error, np.zeros_like(error), "not_converged" if is_lost.any() else "fixed", message,
        method, lambda: on_modes.extremes,
    )  # fmt: skip


def _check(request: Request) -> None:
    settings = request.settings
    if settings.decay is not None:
        raise ValueError(
            f"decay={settings.decay!r} does not apply to a fixed rule with log or log_likelihood, "
            "which is sized by the curvature at the mode; leave decay out."
        )
    if isinstance(request.measure, Lebesgue) and len(request.measure.centres) > 1:
        raise ValueError(
            f"center lists several peaks, but n={settings.n} with log=True centres one rule on one "
            "mode; leave n out, or pass one center at a time."
        )


def _units(modes: Modes, rows: Indices, size: int) -> Units:
    """Each row is scaled by its heaviest mode, and g is measured from its value there."""
    model, masses = modes.integrands.model, modes.peaks.log_mass
    offset = np.full(size, -np.inf)
    np.maximum.at(offset, rows, masses)
    if model.g is None or not len(rows):
        return Units(offset[:, None], np.zeros((size, int(model.g is not None))))
    tops = np.flatnonzero(masses == offset[rows])
    x = modes.integrands.place(modes.peaks.centre[tops].T, tops)[0]
    values = model.g_values(x, True, modes.integrands.element[tops])
    centre = np.zeros((size, values.shape[1]), values.dtype)
    centre[rows[tops]] = np.where(np.isfinite(values), values, 0)
    return Units(offset[:, None], centre)


@cache
def _standard_normal(dimension: int) -> Measure:
    return Measure([(STANDARD_NORMAL,)] * dimension)


def _normal_rule(request: Request, n: int) -> FixedRule:
    """A rule for the standard normal distribution, on which a peak is laid."""
    settings, d = request.settings, request.dimension
    orders = orders_within(min(n, _MOST_NODES), d)
    is_free = settings.method == "auto" and not settings.smoothness
    is_free &= settings.generating_vector is None
    fits = min(orders) >= _LOWEST_ORDER and max(orders) <= _HIGHEST_ORDER and n <= _MOST_NODES
    if settings.method == "gauss" or (is_free and fits and d <= _MOST_VARIABLES):
        settings = replace(settings, method="gauss", rng=None)
        return fixed_rule(Request(_standard_normal(d), settings), n)
    # The paper's box would end where a normal density does, short of a posterior's tails.
    if settings.method == "auto":
        settings = replace(settings, method="graded")
    return _widened(fixed_rule(Request(_standard_normal(d), settings), n), 1 + 0.5 / d)


def _widened(rule: FixedRule, width: float) -> FixedRule:
    """A posterior's tails are heavier than its curvature says, but width is dear in many axes."""

    def blocks() -> Iterator[Block]:
        for block in rule.blocks():
            logs = 0.5 * (1 - width**2) * (block.x**2).sum(axis=0) + len(block.x) * math.log(width)
            ratio = np.exp(logs) * (1 if block.boost is None else block.boost)
            weight, shells = block.weight * ratio, block.shells
            shells = None if shells is None else shells * ratio
            wide = Block(width * block.x, weight, weight, None, None, block.coset, shells)
            yield wide[weight > 0]

    # Weights that sum to one are exact for a normal peak, which leaves only the error on the rest.
    return replace(rule, blocks=blocks, is_normalised=True)


class _OnModes:
    """Each mode's integrand in the units of its peak, relative to a standard normal density."""

    def __init__(self, modes: Modes, units: Units) -> None:
        self._modes, self._units = modes, units
        self.is_lost = modes.is_at_reach.copy()
        self.extremes: list[Floats] = []

    def summed(self, rule: FixedRule, wants_error: bool = False) -> FixedSums:
        count, d = self._modes.peaks.centre.shape
        sums = FixedSums(rule, count, wants_error)
        room = max(BLOCK // max(d, 1 + self._units.centre.shape[1]), 1)
        for whole in rule.blocks():
            for block in (whole[k] for k in slices(len(whole), room)):
                for rows in slices(count, room // len(block)):
                    sums.add(rows, block, self._terms(rows, block.x))
        return sums

    def _terms(self, rows: slice, v: Floats) -> Values:
        integrands, peaks = self._modes.integrands[rows], self._modes.peaks[rows]
        model, n, depth = integrands.model, v.shape[1], 0.5 * (v * v).sum(axis=0)
        which = np.arange(len(integrands)).repeat(n)
        x, logs = integrands.log_terms(peaks.place(v), which)
        logs, tops = logs.reshape(-1, n), peaks.log_height[:, None]
        is_above = (logs.real > tops + _ABOVE_THE_MODE) & (logs.real < np.inf)
        # The curvature means nothing at the edge of a region without mass.
        is_at_edge = (logs.real == -np.inf) & (depth < depth.min() + _BESIDE_THE_MODE)
        self.is_lost[rows] |= (is_above | is_at_edge).any(axis=1)
        logs = np.where(is_above, tops, logs) + depth
        logs += (peaks.log_mass - peaks.log_height)[:, None] - self._units.offset[rows]
        elements, centres = integrands.element[which], self._units.centre[rows][which]
        terms = model.terms(x, logs.reshape(-1, 1), centres, True, elements)
        if (is_bad := ~np.isfinite(terms).all(axis=1)).any():
            if (counts := is_bad & np.tile(depth < _MAY_FAIL, len(integrands))).any():
                raise model.not_finite(x[:, counts.argmax()], int(elements[counts.argmax()]))
            terms[is_bad] = 0
        self.extremes.append(np.stack([x.min(axis=1), x.max(axis=1)], axis=1))
        return terms

"""One fixed rule on the mode of each integrand, scaled by the curvature there.

This is adaptive Gauss-Hermite quadrature, as in mixed-model software. Many elements, and all
outputs of each, advance together.
"""

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from ..._arrays import LOG_SQRT_2PI, Floats
from ..._evaluation.model import Indices, Model, Scaled
from ..._measures import elliptical
from ..._measures.charted import climbing_cells, known_peaks
from ..._rules.gauss_hermite import GaussHermite, gauss_hermite, orders_within
from ..fixed import run_fixed
from ..outcome import Outcome
from ..problem import Problem, TooFewNodes
from .modes import Mode, Target, Targets, check_finite, climb_all, scatter
from .units import Units

# Points tried as the start of a climb: a few, and many where those have no mass.
_STARTS = (8, 256)
# A mode that is found this closely is a smooth function of the parameters, for any optimiser.
_CLIMB_TOLERANCE = 1e-7
# Nodes that hold less than this of the mass, judging by a normal peak, may be NaN or +inf.
_MOST_FAILED = 1e-12
# Numbers in the nodes of one pass.
_BLOCK = 2**18
# The limits of a product of Gauss rules: its order, its size, and its size with only two nodes
# along some axis. Beyond them the lattice is the more accurate.
_HIGHEST_ORDER, _MOST_GAUSS, _MOST_COARSE = 128, 2**16, 256


def centred(problems: Sequence[Problem], elements: Indices, model: Model) -> Outcome:
    """The outcome has a row for each problem, which is that element of the model's `args`."""
    settings, d = problems[0].settings, problems[0].dimension
    if settings.decay is not None:
        raise ValueError(
            f"decay={settings.decay!r} does not apply to a fixed rule with log or log_likelihood, "
            "which is sized by the curvature at the mode; leave decay out."
        )
    modes, parts, outputs = _modes(problems, elements, model)
    assert settings.n is not None
    if settings.n < 2 * parts:
        raise TooFewNodes(
            f"n={settings.n} is too few nodes for a distribution in {parts} smooth pieces; "
            f"pass at least {2 * parts}."
        )
    # One row for each element and output, which the modes on its cells add up to.
    size = len(elements) * outputs
    places = np.searchsorted(elements, [mode.target.element for mode in modes])
    rows = places * outputs + np.array([mode.target.output for mode in modes], np.intp)
    units = _units(model, modes, rows, size, d)
    estimate = np.zeros((size, 1 + units.centre.shape[1]))
    error, box = np.zeros_like(estimate), list[Callable[[], list[Floats]]]()
    rule = _gauss_rule(problems[0], settings.n // parts)
    step = max(_BLOCK // (settings.n * max(d, estimate.shape[1])), 1) if rule else 1
    method = "gauss-hermite"
    for part in _slices(len(modes), step):
        scale = Units(units.offset[rows[part]], units.centre[rows[part]])
        if rule is None:
            found = _on_lattice(problems[0], model, modes[part.start], scale, settings.n // parts)
        else:
            found = _on_gauss_nodes(rule, model, modes[part], scale)
        estimate = estimate.astype(np.result_type(estimate, found.estimate), copy=False)
        np.add.at(estimate, rows[part], found.estimate)
        np.add.at(error, rows[part], found.error)
        method, box = found.method, [*box, found.outline]
    error[rows[[mode.is_at_reach for mode in modes]]] = np.inf
    is_lost = (~np.isfinite(error[:, 0]) | (units.offset[:, 0] == -np.inf)).any()
    value, error = (each.reshape(len(elements), -1) for each in units.read(estimate, error))
    message = f"One fixed rule of at most {settings.n} nodes, centred on the mode."
    if is_lost:
        message = (
            f"No mode of {model.name} was found to centre the rule on: it is -inf wherever it was "
            "tried, or rises without end. Check that the integral exists, or leave n out."
        )
    return Outcome(
        value, error, np.zeros_like(error), "not_converged" if is_lost else "fixed", message,
        method, lambda: [x for outline in box for x in outline()],
    )  # fmt: skip


def _slices(count: int, step: int) -> Iterator[slice]:
    return (slice(start, start + step) for start in range(0, count, step))


def _modes(
    problems: Sequence[Problem], elements: Indices, model: Model
) -> tuple[list[Mode], int, int]:
    """A mode for each element, cell and output that has one; the most cells; the outputs."""
    cells = {id(each.measure): each.measure for each in problems}
    cut = {key: climbing_cells(measure) for key, measure in cells.items()}
    pending = [
        Target(problem.measure, cell, part, element)
        for problem, element in zip(problems, elements.tolist(), strict=True)
        for part, cell in enumerate(cut[id(problem.measure)])
    ]
    starts: dict[tuple[Target, int], Floats] = {}
    d, outputs = problems[0].dimension, 1
    for n in _STARTS:
        points, lost = scatter(problems[0], n), []
        if pending:
            points = np.hstack([points, known_peaks(pending[0].measure, pending[0].cell)])
        for part in _slices(len(pending), max(_BLOCK // (16 * points.size), 1)):
            heights = _heights(model, pending[part], points, n)
            outputs = heights.shape[2]
            for target, best, top in zip(
                pending[part], heights.argmax(1), heights.max(1), strict=True
            ):
                for output in np.flatnonzero(top > -np.inf).tolist():
                    starts.setdefault((target, output), points[:, best[output]])
                lost += [target] * bool(top.min() == -np.inf)
        pending = lost
    targets = [target.for_output(output) for target, output in starts]
    y, modes = np.array(list(starts.values())).T, list[Mode]()
    for part in _slices(len(targets), max(_BLOCK // d**3, 1)):
        modes += filter(None, climb_all(model, targets[part], y[:, part], _CLIMB_TOLERANCE))
    return modes, max(1, *map(len, cut.values())), outputs


def _heights(model: Model, targets: list[Target], points: Floats, n: int) -> Floats:
    """Shape (targets, points, outputs). The first n points count, so they must be valid."""
    together, heights = Targets(model, targets), []
    for y, probing in ((points[:, :n], False), (points[:, n:], True)):
        which = np.arange(len(targets)).repeat(y.shape[1])
        x, log_weight = together.place(np.tile(y, len(targets)), which)
        logs = model.log_values(x, probing, together.elements[which])
        if not probing:
            check_finite(model, x, logs, together.elements[which])
        heights.append((logs.real + log_weight[:, None]).reshape(len(targets), y.shape[1], -1))
    return np.nan_to_num(np.hstack(heights), nan=-np.inf, posinf=-np.inf, neginf=-np.inf)


def _units(model: Model, modes: list[Mode], rows: Indices, size: int, d: int) -> Units:
    """Each row is scaled by its heaviest mode, and g is measured from its value there."""
    masses = np.array([mode.peak.log_mass for mode in modes])
    offset = np.full(size, -np.inf)
    np.maximum.at(offset, rows, masses)
    if model.g is None or not modes:
        return Units(offset[:, None], np.zeros((size, int(model.g is not None))))
    tops = np.flatnonzero(masses == offset[rows])
    targets = Targets(model, [modes[k].target for k in tops])
    x = targets.place(np.array([modes[k].peak.centre for k in tops]).T, np.arange(len(tops)))[0]
    values = model.g_values(x, True, targets.elements)
    centre = np.zeros((size, values.shape[1]), values.dtype)
    centre[rows[tops]] = np.where(np.isfinite(values), values, 0)
    return Units(offset[:, None], centre)


def _gauss_rule(problem: Problem, n: int) -> GaussHermite | None:
    """None if a lattice was asked for, or suits n better."""
    settings = problem.settings
    if settings.method != "auto" or settings.smoothness or settings.generating_vector is not None:
        return None
    orders = orders_within(n, problem.dimension)
    is_fine = min(orders) >= (2 if n <= _MOST_COARSE else 3)
    fits = is_fine and max(orders) <= _HIGHEST_ORDER and n <= _MOST_GAUSS
    return gauss_hermite(orders) if fits else None


def _on_gauss_nodes(rule: GaussHermite, model: Model, modes: list[Mode], units: Units) -> Outcome:
    count, n = len(modes), len(rule.log_weights)
    targets, which = Targets(model, [mode.target for mode in modes]), np.arange(count).repeat(n)
    factors = np.array([mode.peak.factor for mode in modes])
    y = np.array([mode.peak.centre for mode in modes])[:, :, None] + factors @ rule.nodes
    x, log_weight, logs = targets.evaluate(np.hstack(list(y)), which, probing=True)
    log_volumes = np.log(factors.diagonal(axis1=1, axis2=2)).sum(axis=1, keepdims=True)
    logs = (logs + log_weight).reshape(count, n) - units.offset + log_volumes + rule.log_weights
    elements = targets.elements[which]
    terms = model.terms(x, logs.reshape(-1, 1), units.centre[which], True, elements)
    is_bad = np.asarray(~np.isfinite(terms).all(axis=1))
    shares = np.exp(rule.log_weights - 0.5 * (rule.nodes**2).sum(axis=0))
    if (counts := is_bad & np.tile(shares > _MOST_FAILED, count)).any():
        raise model.not_finite(x[:, counts.argmax()], int(elements[counts.argmax()]))
    terms = np.where(is_bad[:, None], 0, terms).reshape(count, n, -1)
    error, ends = rule.error(terms), [np.stack([x.min(axis=1), x.max(axis=1)], axis=1)]
    return Outcome(terms.sum(axis=1), error, error, "fixed", "", "gauss-hermite", lambda: ends)


def _on_lattice(problem: Problem, model: Model, mode: Mode, units: Units, n: int) -> Outcome:
    d, target = problem.dimension, mode.target
    normal = Problem(elliptical.multivariate_normal(np.zeros(d), np.eye(d)), problem.settings)
    cell, outputs = _Standardised(mode), np.array([target.output])
    view = Scaled(model, outputs, units.offset[0], units.centre[0], cell, target.element, math.inf)
    found = run_fixed(normal, normal.fixed_rule(n), view)
    outline = found.outline
    found.outline = lambda: [cell(z)[0] for z in outline()]
    found.estimate, found.error = found.estimate[None], found.error[None]
    return found


@dataclass(frozen=True)
class _Standardised:
    """A mode's cell in units of its peak, with the weight relative to a standard normal."""

    mode: Mode

    def __call__(self, y: Floats) -> tuple[Floats, Floats]:
        # A posterior's tails are heavier than its curvature says, but width is dear in many axes.
        peak, d, width = self.mode.peak, len(y), 1 + 0.5 / len(y)
        x, log_weight = self.mode.target.cell(peak.place(width * y))
        log_volume = peak.log_volume + d * (math.log(width) + LOG_SQRT_2PI)
        return x, log_weight + log_volume + 0.5 * (y * y).sum(axis=0)

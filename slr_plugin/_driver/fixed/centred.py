"""One fixed rule on the mode of each integrand, scaled by the curvature there.

This is adaptive Gauss-Hermite quadrature, as in mixed-model software. Many elements, and all
outputs of each, advance together.
"""

from collections.abc import Callable, Iterator, Sequence

import numpy as np

from ..._arrays import Floats
from ..._evaluation.model import Indices, Model
from ..._measures.lebesgue import Lebesgue
from ..._measures.maps.charted import climbing_cells
from ..._survey.peaks.log_pilot import FEWEST_POINTS, POINTS, LogPilot, scatter
from ..._survey.peaks.targets import Mode, Target, Targets, climb_all
from ..likelihood.units import Units
from ..outcome import Outcome
from ..request import Request
from .centred_rules import peak_rule
from .plan import TooFewNodes

# A mode that is found this closely is a smooth function of the parameters, for any optimiser.
_CLIMB_TOLERANCE = 1e-7
# Numbers in the points of one pass.
_BLOCK = 2**18


def centred(requests: Sequence[Request], elements: Indices, model: Model) -> Outcome:
    """The outcome has a row for each problem, which is that element of the model's `args`."""
    settings, d = requests[0].settings, requests[0].dimension
    if settings.decay is not None:
        raise ValueError(
            f"decay={settings.decay!r} does not apply to a fixed rule with log or log_likelihood, "
            "which is sized by the curvature at the mode; leave decay out."
        )
    if isinstance(requests[0].measure, Lebesgue) and len(requests[0].measure.centres) > 1:
        raise ValueError(
            f"center lists several peaks, but n={settings.n} with log=True centres one rule on one "
            "mode; leave n out, or pass one center at a time."
        )
    modes, parts, outputs = _modes(requests, elements, model)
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
    units = _units(model, modes, rows, size)
    estimate = np.zeros((size, 1 + units.centre.shape[1]))
    error, outlines = np.zeros_like(estimate), list[Callable[[], list[Floats]]]()
    rule = peak_rule(requests[0], settings.n // parts)
    for part in _slices(len(modes), max(_BLOCK // (settings.n * max(d, estimate.shape[1])), 1)):
        found = rule(model, modes[part], Units(units.offset[rows[part]], units.centre[rows[part]]))
        estimate = estimate.astype(np.result_type(estimate, found.estimate), copy=False)
        np.add.at(estimate, rows[part], found.estimate)
        np.add.at(error, rows[part], found.error)
        outlines.append(found.outline)
    error[rows[[mode.is_at_reach for mode in modes]]] = np.inf
    is_lost = (~np.isfinite(error[:, 0]) | (units.offset[:, 0] == -np.inf)).any()
    value, error = (each.reshape(len(elements), -1) for each in units.read(estimate, error))
    message = f"One fixed rule of at most {settings.n} nodes, centred on the mode."
    if is_lost:
        message = (
            f"No mode of {model.name} was found to centre the rule on: it is -inf wherever it was "
            "tried, highest at a jump, or rises without end. Leave n out, put a jump in lb or ub, "
            "or check that the integral exists."
        )
    return Outcome(
        value, error, np.zeros_like(error), "not_converged" if is_lost else "fixed", message,
        rule.method, lambda: [x for outline in outlines for x in outline()],
    )  # fmt: skip


def _slices(count: int, step: int) -> Iterator[slice]:
    return (slice(start, start + step) for start in range(0, count, step))


def _modes(
    requests: Sequence[Request], elements: Indices, model: Model
) -> tuple[list[Mode], int, int]:
    """A mode for each element, cell and output that has one; the most cells; the outputs."""
    cells = {id(each.measure): each.measure for each in requests}
    cut = {key: climbing_cells(measure) for key, measure in cells.items()}
    pending = [
        Target(request.measure, cell, part, element)
        for request, element in zip(requests, elements.tolist(), strict=True)
        for part, cell in enumerate(cut[id(request.measure)])
    ]
    starts: dict[tuple[Target, int], Floats] = {}
    d, outputs = requests[0].dimension, 1
    # A few points are tried as the start of a climb, and many where those have no mass.
    for n in (FEWEST_POINTS, POINTS):
        near, far = scatter(requests[0].vector, requests[0].settings.generator(), n)
        lost = []
        for part in _slices(len(pending), max(_BLOCK // (16 * near.size), 1)):
            pilot = LogPilot(model, pending[part], near, far)
            outputs = pilot.heights.shape[2]
            for target, heights in zip(pilot.targets, pilot.heights, strict=True):
                best, top = heights.argmax(axis=0), heights.max(axis=0)
                for output in np.flatnonzero(top > -np.inf).tolist():
                    starts.setdefault((target, output), pilot.y[:, best[output]])
                lost += [target] * bool(top.min() == -np.inf)
        pending = lost
    targets = [target.for_output(output) for target, output in starts]
    y, modes = np.array(list(starts.values())).T, list[Mode]()
    for part in _slices(len(targets), max(_BLOCK // d**3, 1)):
        modes += filter(None, climb_all(model, targets[part], y[:, part], _CLIMB_TOLERANCE))
    return modes, max(1, *map(len, cut.values())), outputs


def _units(model: Model, modes: list[Mode], rows: Indices, size: int) -> Units:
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

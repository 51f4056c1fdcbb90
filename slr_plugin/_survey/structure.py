"""Find the few directions that g mostly depends on, so that only those need grading."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from .._arrays import Floats, Values
from .._evaluation.integrand import Integrand, weighted
from .._measures.cells import FramedCell
from .._measures.coordinates import Exact
from .._measures.polar import PolarCell
from .._scaling import stretch_for
from .pilot import Pilot, shares_of

_STEP = 1e-6

# The points x that share the leading coordinates with some nodes, and the rest with their partners.
Blend = Callable[[np.ndarray, np.ndarray], Floats]


@dataclass(frozen=True)
class Leading:
    """The first `count` coordinates of `order` matter most."""

    count: int
    order: np.ndarray | None = None
    # Whether the others are too weak to limit the accuracy that is asked for.
    is_decisive: bool = True
    # If none are singled out: the coordinates by their apparent importance, to try out later.
    ranking: np.ndarray | None = None


def find_ridge(
    pilot: Pilot, integrand: Integrand, digits: float
) -> tuple[FramedCell, Leading] | None:
    """A frame whose first axis follows the gradient of g, if g varies little across that axis."""
    top = int(pilot.log_share.argmax())
    if pilot.is_stepped:
        direction = _normal_to_step(pilot, integrand)
    else:
        direction = _gradient(pilot, integrand, pilot.y[:, top], pilot.values[top])
    frame = _frame_along(pilot, direction)
    if frame is None:
        return None
    blend = _keeping(frame, frame.turned(pilot.y), np.array([0]))
    is_decisive = _judge_rest(pilot, blend, integrand, digits)
    if is_decisive is None:
        return None
    if not is_decisive and not pilot.is_stepped:
        # Where the gradient varies, the one on the axis itself is nearer to its average.
        base = direction * (direction @ pilot.y @ shares_of(pilot)) / (direction @ direction)
        values = integrand(pilot.cell(base[:, None])[0], probing=True)[0]
        if values.any():
            frame = _frame_along(pilot, _gradient(pilot, integrand, base, values)) or frame
    return frame, Leading(1, None, is_decisive)


def _frame_along(pilot: Pilot, direction: Floats) -> FramedCell | None:
    if not direction.any() or not np.isfinite(direction).all():
        return None
    mirror = direction / np.linalg.norm(direction)
    # This sign keeps the other axes, and so the order of principal components, nearly as they are.
    mirror[0] += 1 if mirror[0] >= 0 else -1
    return FramedCell(pilot.cell.inner, mirror / np.linalg.norm(mirror))


def _gradient(pilot: Pilot, integrand: Integrand, base: Floats, values: Values) -> Floats:
    """For the output that changes most. `values` are those of g at `base`."""
    x, _ = pilot.cell(base[:, None] + _STEP * np.eye(len(base)))
    alive = values != 0
    change = (integrand(x, probing=True) - values)[:, alive] / values[alive]
    columns = np.hstack([change.real, change.imag])
    lengths = np.linalg.norm(columns, axis=0)
    return columns[:, lengths.argmax()] * (lengths.max() > 1e-13)


def _normal_to_step(pilot: Pilot, integrand: Integrand) -> Floats:
    """Bisect across a step of g along parallel segments; how the crossing moves gives its slant."""
    top = int(pilot.log_share.argmax())
    base, values = pilot.y[:, top], pilot.values[top]
    others = pilot.y[:, (pilot.values != values).any(axis=1)]
    across = others[:, np.linalg.norm(others, axis=0).argmin()] - base
    starts = base[:, None] + 1e-3 * np.eye(len(base), len(base) + 1)
    crossing = np.full(len(base) + 1, 0.5)
    for step in 0.5 ** np.arange(2, 32):
        x, _ = pilot.cell(starts + np.outer(across, crossing))
        crossing += np.where((integrand(x, probing=True) == values).all(axis=1), step, -step)
    return crossing[:-1] - crossing[-1]


def find_radius(
    pilot: Pilot, integrand: Integrand, digits: float
) -> tuple[FramedCell, Leading] | None:
    """A polar frame, if g varies little over each sphere about the mean."""
    if (pilot.values == pilot.values[0]).all():
        return None
    radius = np.linalg.norm(pilot.y, axis=0)

    def blend(nodes: np.ndarray, partners: np.ndarray) -> Floats:
        return pilot.cell(pilot.y[:, partners] * (radius[nodes] / radius[partners]))[0]

    is_decisive = _judge_rest(pilot, blend, integrand, digits)
    if is_decisive is None:
        return None
    return FramedCell(PolarCell(pilot.cell.inner)), Leading(1, None, is_decisive)


def find_leading_axes(
    pilot: Pilot, slope: Floats, width: Floats, integrand: Integrand, digits: float
) -> Leading:
    """The coordinates along which g is steepest or reaches furthest, or else all of them."""
    d = len(slope)
    # A spline's weight varies by about this much, which counts like a slope of g.
    has_weight = [not isinstance(each, Exact) for each in pilot.cell.inner.coordinates]
    slope = np.maximum(slope, 1e-4 * np.array(has_weight))
    urgency = np.where(width > 1.5, np.inf, slope)
    order = np.argsort(-urgency, kind="stable")
    cut = _harmless(digits) / 10 if _can_grade_all(d, digits) else 0.1
    count = max(int((urgency > cut * slope.max()).sum()), 1)
    if count < d and urgency.any() and stretch_for(count, digits) > 1:
        blend = _keeping(pilot.cell, pilot.y, order[:count])
        is_decisive = _judge_rest(pilot, blend, integrand, digits)
        if is_decisive is not None:
            return Leading(count, order, is_decisive)
    return Leading(d, ranking=order)


def _harmless(digits: float) -> float:
    """The relative size of a part of g that a few hundred nodes at first order will do for."""
    return min(300 * 10**-digits, 0.01)


def _can_grade_all(dimension: int, digits: float) -> bool:
    return dimension <= 6 and stretch_for(dimension, digits) > 1.5


def _keeping(cell: FramedCell, y: Floats, kept: np.ndarray) -> Blend:
    """Keep some coordinates of the nodes y, which are given in the frame of `cell`."""

    def blend(nodes: np.ndarray, partners: np.ndarray) -> Floats:
        mixed = y[:, partners]
        mixed[kept] = y[kept][:, nodes]
        return cell(mixed)[0]

    return blend


def _judge_rest(pilot: Pilot, blend: Blend, integrand: Integrand, digits: float) -> bool | None:
    """How g reacts when all but the leading coordinates come from another node of the pilot.

    True if the change is harmless, False if it is only small beside the variation of g, and None
    if these coordinates should not be singled out.
    """
    d, count = pilot.y.shape
    estimate, magnitude = pilot.totals()
    mean = estimate * pilot.n / np.exp(pilot.log_weight).sum()
    is_strict = _can_grade_all(d, digits)
    # The heaviest nodes reject most problems cheaply. Where grading everything is a good choice,
    # giving it up must be justified at all of the pilot's far-flung nodes.
    heaviest = np.argsort(-pilot.log_share, kind="stable")
    few = 32 if pilot.hits < count / 4 else 8
    others = np.sort(heaviest[few:])
    is_harmless = True
    for nodes in filter(len, [heaviest[:few], others[:: 1 if is_strict else max(count // 24, 1)]]):
        values, log_weight = pilot.values[nodes], pilot.log_weight[nodes]
        difference = integrand(blend(nodes, (nodes + count // 3) % count), probing=True) - values
        change = np.abs(weighted(difference, log_weight)).mean(axis=0)
        variation = np.abs(weighted(values - mean, log_weight)).mean(axis=0)
        is_harmless &= bool((change <= _harmless(digits) * magnitude).all())
        if not is_harmless and (is_strict or not (change <= 0.35 * variation).all()):
            return None
    return is_harmless

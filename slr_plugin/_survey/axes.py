"""In several variables, walk outwards along lines to see how far g carries the mass."""

import math
from dataclasses import dataclass

import numpy as np

from .._arrays import Floats, Values
from .._evaluation.integrand import Integrand
from .._measures.cells import FramedCell
from .._measures.coordinates import NORMAL_REACH
from .tails import Ray, Remainder, Sampler, examine, find_horizon

# Probes of single coordinates cost O(d²) in all, so they stop here and time stays linear in d.
MOST_PROBED = 128
_NEAR = np.array([2.0, 4.0, 6.0, 8.0])
# With many variables, one far point on each side has to do.
_SPARSE = np.array([7.0])


@dataclass
class AxisSurvey:
    # The narrowest normal about the centre, in each coordinate, that covers what was seen.
    width: Floats
    # How strongly g depends on each coordinate, relative to its size.
    slope: Floats
    beyond: Remainder


def survey_axes(
    cell: FramedCell,
    integrand: Integrand,
    base: Floats,
    centre: Floats,
    width: Floats,
    axes: np.ndarray,
    depth: float,
) -> AxisSurvey:
    """Walk both ways along `axes` through `base`, until the mass has dropped by exp(-depth)."""
    x, base_log_weight = cell(base[:, None])
    base_values = integrand(x, probing=True)[0]
    base_log_f = np.log(np.abs(base_values)) + base_log_weight[0]
    axis, side = np.repeat(axes, 2), np.tile([-1.0, 1.0], len(axes))
    limit = np.array([cell.reach(j)[int(s > 0)] for j, s in zip(axis, side, strict=True)])
    # The mass at the centre of each line, if g were the same there as at the base.
    offset = np.minimum(np.abs(base - centre) / np.maximum(width, 1), 3)
    top = base_log_f + 0.5 * offset[axis, None] ** 2

    survey = AxisSurvey(np.zeros(len(base)), np.zeros(len(base)), Remainder())
    steps = list(_NEAR if len(axes) <= 8 else _SPARSE)
    walking, last_good = np.arange(len(axis)), centre[axis].copy()
    seen: list[tuple[np.ndarray, Floats, Floats]] = []
    previous = top.copy()
    while len(walking):
        step = steps.pop(0)
        j, s = axis[walking], side[walking]
        wanted = centre[j] + s * step * np.maximum(width[j], 1)
        position = s * np.minimum(s * wanted, s * limit[walking])
        y = np.repeat(base[:, None], len(j), axis=1)
        y[j, np.arange(len(j))] = position
        x, log_weight = cell(y)
        values = integrand(x, probing=True)
        ray = Ray(position, log_weight, values, x)
        sound = ray.is_sound(previous[walking] > -np.inf)
        log_f = np.where(sound[:, None], np.log(np.abs(values)) + log_weight[:, None], -np.inf)
        top[walking] = np.maximum(top[walking], log_f)
        seen.append((walking, position, log_f))
        if step <= _SPARSE[0]:
            change = _relative_change(values, base_values) / np.maximum(abs(position - base[j]), 1)
            np.maximum.at(survey.slope, j[sound], change[sound])
        drop = np.nan_to_num(top[walking] - log_f, nan=np.inf, posinf=np.inf).min(axis=1)
        # Either the mass is gone, or g has hardly slowed the fall of a normal density.
        settled = (drop > min(depth + 7, 0.35 * step**2)) & (log_f <= previous[walking]).all(axis=1)
        settled &= sound & (not steps)
        blocked = ~settled & (~sound | (position != wanted))
        for k in blocked.nonzero()[0]:
            line = walking[k]
            direction = np.zeros(len(base))
            direction[j[k]] = s[k]
            origin = np.where(direction == 0, base, 0)
            good, bad = (max(s[k] * value, 0) for value in (last_good[line], position[k]))
            found = follow_line(cell, integrand, origin, direction, good, bad, bool(sound[k]))
            # A line's mass is a share of the whole only relative to that line's own total.
            found.error = np.nan_to_num(found.error / np.exp(top[line] + 1), posinf=np.inf)
            survey.beyond.add(found)
            if survey.beyond.all_diverge:
                return survey
        last_good[walking], previous[walking] = position, log_f
        walking = walking[~settled & ~blocked]
        steps = steps or [1.35 * step]

    top = np.repeat(top.reshape(len(axes), 2, -1).max(axis=1), 2, axis=0)
    for lines, position, log_f in seen:
        drop = np.nan_to_num(top[lines] - log_f, nan=np.inf, posinf=np.inf).min(axis=1)
        np.maximum.at(
            survey.width, axis[lines], covering(position - centre[axis[lines]], drop, depth)
        )
    return survey


def covering(offset: Floats, drop: Floats, depth: float) -> Floats:
    """The width of the normal that is as far down, or negligible, at this offset."""
    return np.abs(offset) / np.sqrt(2 * np.maximum(drop, depth))


def _relative_change(values: Values, base: Values) -> Floats:
    return np.nan_to_num(np.abs(values - base) / np.abs(base), posinf=1e6).max(axis=1)


def follow_line(
    cell: FramedCell,
    integrand: Integrand,
    origin: Floats,
    direction: Floats,
    good: float,
    bad: float,
    at_rim: bool,
) -> Remainder:
    """Judge the tail of origin + r·direction, which is usable at r = good and ends by r = bad."""
    sample = _sampler(cell, integrand, origin, direction)
    good, bad = max(good, 0.1) ** 2 / 2, max(bad, 0.2) ** 2 / 2
    last, rim, past = sample(np.array([good, bad, (math.sqrt(2 * bad) + 1) ** 2 / 2])).values
    if at_rim and (np.abs(past - rim) <= 1e-11 * np.abs(rim)).all() and cell.inner.has_density:
        return Remainder()  # g has levelled off, so x may go on rounding onto the end
    alive = last != 0
    horizon = bad if at_rim else find_horizon(sample, good, bad, alive)
    tail = examine(sample, horizon)
    point = sample(np.array([horizon])).x[:, 0]
    if not (at_rim or tail.overflows or horizon > 100 or tail.log_density > 600):
        return Remainder()  # g fails well inside; if that counts, the rule will meet it
    if tail.divergent.any():
        return Remainder(0.0, tail.divergent, point)
    # Past the rim x stands still, which continues g as a constant.
    stands_still = at_rim and tail.density_slope < 0 and not tail.overflows
    return Remainder(tail.uncertainty(0.0) if stands_still else tail.remainder, point=point)


def _sampler(cell: FramedCell, integrand: Integrand, origin: Floats, direction: Floats) -> Sampler:
    def sample(distance: Floats) -> Ray:
        # In r²/2 a normal density falls at unit rate, so power laws in x are straight lines.
        r = np.sqrt(2 * distance)
        x, log_weight = cell(origin[:, None] + direction[:, None] * r)
        return Ray(distance, log_weight - np.log(r), integrand(x, probing=True), x)

    return sample


def divergence_through(cell: FramedCell, integrand: Integrand, y: Floats) -> Remainder:
    """Test the two lines on which a suspicious node lies: its ray, and its longest axis.

    The node is in general position, so a divergent line stands for a whole bundle of them.
    """
    if integrand.room < 150 or not y.any():
        return Remainder()
    axis = np.zeros(len(y))
    longest = int(np.abs(y).argmax())
    axis[longest] = math.copysign(1, y[longest])
    found = _divergence_along(cell, integrand, np.where(axis == 0, y, 0), axis)
    return found if found.any_diverges else divergence_on_ray(cell, integrand, y)


def divergence_on_ray(cell: FramedCell, integrand: Integrand, y: Floats) -> Remainder:
    return _divergence_along(cell, integrand, 0 * y, y / np.linalg.norm(y))


def _divergence_along(
    cell: FramedCell, integrand: Integrand, origin: Floats, direction: Floats
) -> Remainder:
    moving = direction.nonzero()[0].tolist()
    rim = min(cell.reach(j)[int(direction[j] > 0)] / direction[j] for j in moving)
    r = np.linspace(0, min(rim, NORMAL_REACH), 17)[1:]
    ray = _sampler(cell, integrand, origin, direction)(r * r / 2)
    usable = ray.usable(np.zeros(ray.values.shape[1], dtype=bool))
    log_f = np.log(np.abs(ray.values)) + ray.log_density[:, None]
    if not usable or (usable == len(r) and (log_f[-1] <= log_f[-2] - 1).all()):
        return Remainder()
    good, bad = r[usable - 1], r[min(usable, len(r) - 1)]
    found = follow_line(cell, integrand, origin, direction, good, bad, usable == len(r))
    return found if found.any_diverges else Remainder()

"""The cross-entropy method: fit a normal to the lowest margins, draw from that, and so on."""

import math

import numpy as np
from scipy import special

from .._arrays import Floats
from .._survey.planes import unit
from .sample import Margin, Mode

# A level draws so many points for each variable, or so many in all, and keeps this share of them.
_DRAWS_EACH, _LEAST_DRAWS, _ELITE = 20, 256, 0.2
# A descent is given up after so many levels without progress, or so many in all.
_PATIENCE, _MOST_LEVELS = 3, 40
# A centre that moves by less than this is at rest.
_AT_REST = 0.7
# The end has come when its distance changes by less than this, and the width by this share.
_SETTLED = 0.15


def descend(margin: Margin, t: float, centre: Floats) -> Mode | None:
    """A normal that covers the part of margin ≤ t to which the levels lead from `centre`.

    It needs no gradient, and finds where the mass is, which in many variables is far from the
    likeliest point.
    """
    d, rng = margin.dimension, margin.model.generator(4)
    width, lowest, idle, is_bowl = np.ones(d), math.inf, 0, False
    for _ in range(_MOST_LEVELS):
        half = rng.standard_normal((d, max(_LEAST_DRAWS, _DRAWS_EACH * d) // 2))
        draws = np.hstack([half, -half])
        y = centre[:, None] + width[:, None] * draws
        values, weights = margin(y)
        level = np.quantile(values, _ELITE, method="lower")
        lowest, idle = (level, 0) if level < lowest or level <= t else (lowest, idle + 1)
        is_elite = (values < level) | (values <= t)
        if idle > _PATIENCE or not is_elite.any():
            return None
        logs = np.log(weights) + 0.5 * (draws**2 - y**2).sum(axis=0) + np.log(width).sum()
        y, logs, before = y[:, is_elite], logs[is_elite], centre
        centre, variances = _moments(y, logs)
        is_at_rest = np.linalg.norm(centre - before) < _AT_REST * max(1, (d / 16) ** 0.25)
        # At rest above the threshold, only a narrower normal can get lower.
        is_bowl |= bool(is_at_rest and level > t)
        width, narrowest = _widths(centre, variances, is_bowl), width.min()
        change = np.linalg.norm(centre) - np.linalg.norm(before), width.min() / narrowest - 1
        if level <= t and np.abs(change).max() < _SETTLED:
            break
    if not (values <= t).any():
        return None
    mass = math.exp(special.logsumexp(logs)) / len(values)
    return Mode(unit(centre), float(np.linalg.norm(centre)), width, mass, is_fitted=True)


def _moments(y: Floats, logs: Floats) -> tuple[Floats, Floats]:
    """The weights are flattened until enough points count, or a few would decide all."""
    power, enough = 1.0, min(len(logs) / 3, 3 * len(y) + 8)
    while 1 / ((weights := special.softmax(power * logs)) @ weights) < enough:
        power *= 0.8
    centre = y @ weights
    return centre, (y - centre[:, None]) ** 2 @ weights


def _widths(centre: Floats, variances: Floats, is_bowl: bool) -> Floats:
    """One for all axes, but for those that a bowl confines."""
    d = len(centre)
    # A tail has next to no variance towards the origin, so that direction is not counted.
    across = variances.sum() / (d - np.minimum(centre @ centre, 1))
    # Below a half the weights would have no variance, and in few variables narrowing gains little.
    common = max(across, np.clip(6 / d, 0.55, 1))
    return np.sqrt(np.where(is_bowl & (variances < common / 3), 2 * variances + 1e-10, common))

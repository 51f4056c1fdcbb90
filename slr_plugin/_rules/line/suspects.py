"""Where to look for breaks: in panels, and in a coarse scan."""

import numpy as np

from ..._arrays import EPS, Floats, Indices, Values
from .breaks import LEVEL, Brackets, size_of
from .panels import Panels

# A lone break stands so many times above the roughness three and four nodes away.
_CONTRAST = 10


def lone_spots(panels: Panels, tolerance: Floats) -> Brackets:
    """The rough nodes with calm on both sides. Noise has few."""
    known = np.where(np.isnan(panels.values), 0, panels.values)
    values = known / tolerance[..., None]
    # As a function of their angle the values are even about both ends, and evenly spaced.
    mirrored = np.concatenate([values[..., 2:0:-1], values, values[..., -2:-4:-1]], axis=2)
    _, rows, count = values.shape
    rough = np.zeros((rows, count + 8))
    rough[:, 4:-4] = size_of(np.diff(mirrored, 4))

    def highest(*shifts: int) -> Floats:
        return np.maximum.reduce([rough[:, 4 + k : 4 + k + count] for k in shifts])

    own = rough[:, 4:-4]
    is_peak = (own > highest(-2, -1)) & (own >= highest(1, 2))
    source, node = np.nonzero(is_peak & (own > _CONTRAST * highest(-4, -3, 3, 4)))
    beside = np.maximum(node - 1, 0), np.minimum(node + 1, panels.degree)
    return Brackets.at(panels.row, panels.t, known, source, *beside)


def rough_gaps(t: Floats, values: Values, mass: Floats) -> tuple[Indices, Indices]:
    """The gaps that straight lines from both sides bridge worst. Values are in tolerances."""
    steps, edge = np.diff(t), np.zeros((*values.shape[:2], 1))
    slopes = np.diff(values) / np.maximum(steps, EPS)
    turns = size_of(np.diff(slopes, prepend=edge, append=edge))
    rough, is_level = np.zeros((len(t), t.shape[1] + 1)), np.zeros((len(t), t.shape[1] + 1), bool)
    rough[:, 1:-1] = np.minimum(turns[:, :-1], turns[:, 1:]) * steps
    # The two edges of a spike are equally rough, but for rounding.
    is_peak = rough[:, 1:-1] > 0.99 * np.maximum(rough[:, :-2], rough[:, 2:])
    # A payoff may bend more after it has set in than where it does.
    is_level[:, 1:-1] = size_of(slopes) < LEVEL
    is_peak |= (is_level[:, :-2] | is_level[:, 2:]) & ~is_level[:, 1:-1]
    source, gap = np.nonzero(is_peak & (rough[:, 1:-1] * mass[:, None] > 1))
    return source, gap

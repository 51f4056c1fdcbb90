"""Where g puts the mass along each of several axes through one point."""

from dataclasses import dataclass

import numpy as np

from .._arrays import Floats
from .._evaluation.evaluator import Evaluator
from .._measures.cells import NormalCell
from .tails import Remainder
from .walks import DISTANCES, walk

_POSITIONS = np.concatenate([-DISTANCES[::-1], DISTANCES])
_LENGTHS = np.gradient(_POSITIONS)
_NORMAL_SHARES = np.exp(-(_POSITIONS**2) / 2) * _LENGTHS
_NORMAL_SHARES /= _NORMAL_SHARES.sum()
# The origin is where kinks and symmetries tend to be, so a smaller shift is not made.
_LEAST_SHIFT = 0.3


@dataclass(frozen=True)
class Profile:
    """Arrays have one entry for each axis."""

    # A normal density that covers the mass, and is no narrower than the measure.
    centre: Floats
    width: Floats
    remainder: Remainder


def profile_along(
    cell: NormalCell, evaluator: Evaluator, base: Floats, axes: Floats, drop: float
) -> Profile:
    """`axes` holds unit columns. Mass below exp(-drop) of the top need not be covered."""
    origins = base[:, None] - axes * (base @ axes)
    found = walk(cell, evaluator, np.hstack([origins] * 2), np.hstack([-axes, axes]), drop)
    left, right = np.split(found.log_mass, 2)
    log_mass = np.concatenate([left[:, ::-1], right], axis=1)
    below_top = np.nan_to_num(log_mass.max(axis=1, keepdims=True) - log_mass, nan=np.inf)
    shares = np.exp(-below_top) * _LENGTHS[:, None]
    shares = shares / shares.sum(axis=1, keepdims=True)
    # An output that is zero on a line leaves the mass where the measure has it.
    shares = np.where(np.isnan(shares), _NORMAL_SHARES[:, None], shares)
    shares = shares.mean(axis=2)
    mean = shares @ _POSITIONS
    spread = np.sqrt((shares * (_POSITIONS - mean[:, None]) ** 2).sum(axis=1))
    centre = np.where(np.abs(mean) > _LEAST_SHIFT * spread, mean, 0)
    covering = np.abs(_POSITIONS - centre[:, None]) / np.sqrt(2 * below_top.min(axis=2).clip(drop))
    # Erring wide costs a constant factor; erring narrow costs the order of convergence.
    return Profile(centre, covering.max(axis=1).clip(1), found.remainder)

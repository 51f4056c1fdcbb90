"""The direction in which g changes at a point: its gradient, or the normal of a jump."""

from dataclasses import dataclass

import numpy as np

from .._arrays import Floats, Values
from .sample import Terms, relative_size

_DIFFERENCE_STEP = 1e-6
# Coordinates in one call, so that memory does not grow with the square of the dimension.
_BLOCK = 128
# The uneven ends keep one scan from repeating the points of the last.
_SCAN = np.linspace(-0.01, 1.01, 8)
# A smooth rise shrinks with its interval; a jump still has this share after so many scans.
_SCANS, _JUMP_SHARE = 5, 0.3
# Parallel segments lie this far apart and reach this far each way. Quartering them so many times
# gives the normal to three digits.
_SPACING, _REACH, _ROUNDS = 1e-3, 0.02, 8


@dataclass(frozen=True)
class Jump:
    point: Floats
    # The unit vector along which it was crossed, and the values just before and after.
    heading: Floats
    before: Values
    after: Values


def gradient(f: Terms, y: Floats, step: float = _DIFFERENCE_STEP) -> Floats | None:
    """The unit gradient of the output that changes most, or None if none changes."""
    d = len(y)
    # Step -1 is none at all.
    steps = (np.eye(d, min(_BLOCK, d - first), -first) for first in range(-1, d, _BLOCK))
    values = np.vstack([f(y[:, None] + step * each) for each in steps])
    change = (values[1:] - values[0]) / np.abs(values[0])
    columns = np.nan_to_num(np.hstack([change.real, change.imag]), posinf=0, neginf=0)
    lengths = np.linalg.norm(columns, axis=0)
    # A smaller change is rounding.
    return columns[:, lengths.argmax()] / lengths.max() if lengths.max() > 1e-11 else None


def find_jump(f: Terms, start: Floats, end: Floats, scans: int = _SCANS) -> Jump | None:
    """The steepest place of a segment, if f jumps there."""
    heading = (end - start) / np.linalg.norm(end - start)
    unit, rise = None, 0.0
    for _ in range(scans):
        points = start[:, None] + np.outer(end - start, _SCAN)
        values = f(points)
        unit = np.abs(np.nan_to_num(values)).max(axis=0) if unit is None else unit
        rises = relative_size(np.diff(values, axis=0), unit)
        k = int(rises.argmax())
        if not rises[k] > _JUMP_SHARE * rise:
            return None
        start, end, rise = points[:, k], points[:, k + 1], max(rise, rises[k])
    return Jump((start + end) / 2, heading, values[k], values[k + 1])


def normal_of(f: Terms, jump: Jump) -> Floats:
    """The unit normal, from how the crossing moves when the segment is moved along each axis."""
    d = len(jump.point)
    starts = jump.point[:, None] + _SPACING * np.eye(d, d + 1)
    unit = np.abs(jump.after) + np.abs(jump.before)
    crossing = np.zeros(d + 1)
    for step in 2 * _REACH / 4.0 ** np.arange(1, _ROUNDS + 1):
        places = (crossing[:, None] + step * np.array([-1, 0, 1])).ravel()
        values = f(starts.repeat(3, axis=1) + np.outer(jump.heading, places))
        to_before, to_after = (relative_size(values - v, unit) for v in (jump.before, jump.after))
        crossing += step * ((to_before < to_after).reshape(-1, 3).sum(axis=1) - 1.5)
    normal = crossing[-1] - crossing[:-1]
    return normal / np.linalg.norm(normal) if normal.any() else jump.heading

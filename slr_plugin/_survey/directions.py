"""The direction in which g changes at a point: its gradient, or the normal of a jump."""

from dataclasses import dataclass

import numpy as np

from .._arrays import Floats, Values
from .sample import Terms, relative_size

_DIFFERENCE_STEP = 1e-6
# Coordinates in one call, so that memory does not grow with the square of the dimension.
_BLOCK = 128
_SCAN = np.linspace(0, 1, 9)
# A smooth rise halves with its interval; a jump still has this share after all the halvings.
_HALVINGS, _JUMP_SHARE = 10, 0.3
# Parallel segments lie this far apart and reach this far each way. So many bisections on them give
# the normal to five digits.
_SPACING, _REACH, _BISECTIONS = 1e-3, 0.05, 22


@dataclass(frozen=True)
class Jump:
    point: Floats
    # The unit vector along which it was crossed, and the values just before and after.
    heading: Floats
    before: Values
    after: Values


def gradient(f: Terms, y: Floats) -> Floats | None:
    """The unit gradient of the output that changes most, or None if none changes."""
    d = len(y)
    at_y = f(y[:, None])
    steps = (np.eye(d, min(_BLOCK, d - first), -first) for first in range(0, d, _BLOCK))
    change = np.vstack([f(y[:, None] + _DIFFERENCE_STEP * each) for each in steps]) - at_y
    change = change / np.abs(at_y)
    columns = np.nan_to_num(np.hstack([change.real, change.imag]), posinf=0, neginf=0)
    lengths = np.linalg.norm(columns, axis=0)
    # A smaller change is rounding.
    return columns[:, lengths.argmax()] / lengths.max() if lengths.max() > 1e-11 else None


def find_jump(f: Terms, start: Floats, end: Floats) -> Jump | None:
    """The steepest place of a segment, if f jumps there."""
    points = start[:, None] + np.outer(end - start, _SCAN)
    values = f(points)
    unit = np.abs(np.nan_to_num(values)).max(axis=0)
    rises = relative_size(np.diff(values, axis=0), unit)
    k = int(rises.argmax())
    low, high, before, after = points[:, k], points[:, k + 1], values[k], values[k + 1]
    for _ in range(_HALVINGS):
        middle = (low + high) / 2
        between = f(middle[:, None])[0]
        if relative_size(between - before, unit) > relative_size(after - between, unit):
            high, after = middle, between
        else:
            low, before = middle, between
        if not relative_size(after - before, unit) > _JUMP_SHARE * rises[k]:
            return None
    return Jump((low + high) / 2, (end - start) / np.linalg.norm(end - start), before, after)


def normal_of(f: Terms, jump: Jump) -> Floats:
    """The unit normal, from how the crossing moves when the segment is moved along each axis."""
    d = len(jump.point)
    starts = jump.point[:, None] + _SPACING * np.eye(d, d + 1)
    unit = np.abs(jump.after) + np.abs(jump.before)
    crossing = np.zeros(d + 1)
    for step in _REACH * 0.5 ** np.arange(1, _BISECTIONS + 1):
        values = f(starts + np.outer(jump.heading, crossing))
        to_before, to_after = (relative_size(values - v, unit) for v in (jump.before, jump.after))
        crossing += np.where(to_before < to_after, step, -step)
    normal = crossing[-1] - crossing[:-1]
    return normal / np.linalg.norm(normal) if normal.any() else jump.heading

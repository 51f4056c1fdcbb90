"""Find where a log density on the real line peaks, and how wide the peak is."""

from collections.abc import Callable

import numpy as np

from ..._arrays import Floats

_NEAR = 2 * np.sinh(np.linspace(-2.4, 2.4, 49))
_FAR = np.sinh(np.linspace(-7.24, 7.24, 513))
_ZOOM = np.linspace(0, 1, 33)
_MOST_ZOOMS = 16
# A normal density falls by this much, in logs, over four standard deviations from side to side.
_DROP = 2
# A peak is measured once it spans more steps of the grid than this.
_FEWEST_STEPS = 4


def find_peak(
    log_density: Callable[[Floats], Floats], guesses: Callable[[], Floats]
) -> tuple[float, float] | None:
    """Return the centre and the width of the highest peak, or None if no mass shows anywhere.

    `guesses` is asked for places to look only when the density vanishes on every grid.
    """
    t, value = _NEAR, log_density(_NEAR)
    if int(value.argmax()) in (0, len(t) - 1):
        t, value = _FAR, log_density(_FAR)
    if value.max() == -np.inf:
        t = np.unique(np.concatenate([np.linspace(-30, 30, 2**14), guesses()]))
        value = log_density(t)
        if value.max() == -np.inf:
            return None
    for _ in range(_MOST_ZOOMS):
        top = int(value.argmax())
        low = value < value[top] - _DROP
        before, after = low[:top].nonzero()[0], low[top:].nonzero()[0]
        first = before[-1] if len(before) else 0
        last = top + after[0] if len(after) else len(t) - 1
        centre, span = float(t[top]), float(t[last] - t[first])
        if last - first > _FEWEST_STEPS or span <= 1e-14 * abs(centre):
            break
        # The old top stays a node, so a peak narrower than the grid cannot slip through.
        t = np.unique(np.append(t[first] + span * _ZOOM, centre))
        value = log_density(t)
    return centre, span / 4


def find_peaks(
    log_density: Callable[[Floats, np.ndarray], Floats], t: Floats
) -> tuple[Floats, Floats]:
    """`find_peak` for many densities, each from its row of the grid t. Returns columns.

    `log_density` gets t and the numbers of its rows.
    """
    centre, span = np.empty((2, len(t), 1))
    rows = np.arange(len(t))
    for _ in range(_MOST_ZOOMS):
        value = log_density(t, rows)
        column, top = np.arange(t.shape[1]), value.argmax(axis=1, keepdims=True)
        low = value < value.max(axis=1, keepdims=True) - _DROP
        first = np.where(low & (column < top), column, 0).max(axis=1, keepdims=True)
        last = np.where(low & (column > top), column, column[-1]).min(axis=1, keepdims=True)
        left, centre[rows], right = (np.take_along_axis(t, k, 1) for k in (first, top, last))
        span[rows] = right - left
        narrow = (last - first <= _FEWEST_STEPS)[:, 0]
        if not narrow.any():
            break
        # As above, the old top stays a node.
        middle, steps = centre[rows], np.linspace(-1, 1, 17)
        t = middle + steps * np.where(steps < 0, middle - left, right - middle)
        rows, t = rows[narrow], t[narrow]
    return centre, span / 4

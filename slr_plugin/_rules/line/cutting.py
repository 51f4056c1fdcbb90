"""Cut panels into parts of degree one, which keep the values that are known at their ends."""

from dataclasses import dataclass

import numpy as np

from ..._arrays import Floats, Indices, Values
from .breaks import Brackets
from .panels import Flags, Panels

# Panels grow by this factor on the way out from a singular point.
_GRADING = 4.0 ** np.arange(28)


@dataclass
class CutPoints:
    # The panel that each lies in.
    owner: Indices
    t: Floats
    values: Values | float = np.nan
    # +1 where a gap that holds a break begins, and -1 where it ends.
    opens: int = 0


def cut(parents: Panels, *points: CutPoints) -> tuple[Panels, Indices, Flags]:
    """The parts of the panels that have points, the parent of each, and which of them are gaps."""
    each = np.unique(np.concatenate([some.owner for some in points]))
    lower = CutPoints(each, parents.lower[each], parents.values[:, each, 0])
    points = lower, CutPoints(each, parents.upper[each], parents.values[:, each, -1]), *points
    owner, t = np.hstack([some.owner for some in points]), np.hstack([some.t for some in points])
    m = len(parents.values)
    values = np.hstack([np.broadcast_to(some.values, (m, len(some.t))) for some in points])
    opens = np.repeat([some.opens for some in points], [len(some.t) for some in points])
    order = np.lexsort((t, owner))
    is_part = (np.diff(owner[order]) == 0) & (np.diff(t[order]) > 0)
    left, right = order[:-1][is_part], order[1:][is_part]
    ends = np.stack([values[:, left], values[:, right]], axis=2)
    parts = Panels(parents.row[owner[left]], t[left], t[right], ends)
    return parts, owner[left], opens[order].cumsum()[:-1][is_part] > 0


def around(parents: Panels, brackets: Brackets) -> list[CutPoints]:
    """Where to cut for these brackets.

    Beside a singular point the parts grow geometrically, as the nodes of one panel do not.
    """
    source, centre = brackets.source, brackets.centre[:, None]
    offsets = brackets.reach[:, None] * np.hstack([-_GRADING, _GRADING])
    # The last part is no sliver.
    clear = centre + 1.5 * offsets
    is_graded = (clear > parents.lower[source, None]) & (clear < parents.upper[source, None])
    which, step = np.nonzero(is_graded & brackets.is_singular[:, None])
    closed, peaks = brackets[brackets.is_closed], brackets[~brackets.is_closed]
    return [
        CutPoints(closed.source, closed.t[2], closed.values[:, 2], 1),
        CutPoints(closed.source, closed.t[3], closed.values[:, 3], -1),
        CutPoints(peaks.source, np.where(peaks.is_pole, peaks.t[2], peaks.centre)),
        CutPoints(source[which], centre[which, 0] + offsets[which, step]),
    ]

"""Cut panels into parts of degree one, which keep the values that are known at their ends."""

from dataclasses import dataclass

import numpy as np

from ..._arrays import Floats, Indices, Values
from .breaks import Brackets
from .panels import Columns, Flags, Panels

# Panels grow by this factor on the way out from a singular point.
_GRADING = 4.0 ** np.arange(28)


@dataclass
class Points(Columns):
    # The panel that each lies in.
    owner: Indices
    t: Floats
    values: Values
    # +1 where a gap that holds a break begins, and -1 where it ends.
    opens: Indices

    @classmethod
    def at(cls, owner: Indices, t: Floats, values: Values, opens: Indices | int = 0) -> "Points":
        """A single column of `values` stands for all."""
        return cls(owner, t, np.broadcast_to(values, (len(values), len(t))), 0 * owner + opens)


def cut(parents: Panels, *points: Points) -> tuple[Panels, Indices, Flags]:
    """The parts of the panels that have points, the parent of each, and which of them are gaps."""
    each = np.unique(np.concatenate([some.owner for some in points]))
    lower = Points.at(each, parents.lower[each], parents.values[:, each, 0])
    upper = Points.at(each, parents.upper[each], parents.values[:, each, -1])
    at = Points.joined([lower, upper, *points])
    at = at[np.lexsort((at.t, at.owner))]
    k = np.flatnonzero((at.owner[1:] == at.owner[:-1]) & (at.t[1:] > at.t[:-1]))
    ends = np.stack([at.values[:, k], at.values[:, k + 1]], axis=2)
    parts = Panels(parents.row[at.owner[k]], at.t[k], at.t[k + 1], ends)
    return parts, at.owner[k], at.opens.cumsum()[k] > 0


def around(parents: Panels, brackets: Brackets) -> list[Points]:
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
    unknown = np.full((len(parents.values), 1), np.nan)
    return [
        Points.at(closed.source, closed.t[2], closed.values[:, 2], 1),
        Points.at(closed.source, closed.t[3], closed.values[:, 3], -1),
        Points.at(peaks.source, np.where(peaks.is_pole, peaks.t[2], peaks.centre), unknown),
        Points.at(source[which], centre[which, 0] + offsets[which, step], unknown),
    ]

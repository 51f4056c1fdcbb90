"""The error from rare events that a rule's nodes may all have missed.

Shifted copies that miss the same event agree with each other, so their spread cannot show it.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field
from itertools import accumulate

import numpy as np
from scipy import special

from ..._arrays import Floats
from ..._measures.cells import FramedCell
from ..._scaling import Graded
from ..._survey.rare_events import RareEvent
from ..._survey.sample import log_normal_density

# A region on which so many nodes are expected is missed less than once in a hundred runs.
HITS = 5
# A region that one node has met may be this much smaller than one node's share.
_LUCK = 0.25
# A region so many times likelier than its half-space lies all around, also where nothing is graded.
_ALL_AROUND = 1e4


# The first three fields of `Unmet`, for one event.
Rows = tuple[Floats, Floats, Floats]


@dataclass(frozen=True)
class Unmet:
    """One row for each rise of g, and one column for each output."""

    # The share of the rule's nodes that is sure to fall beyond it, and the mass there.
    share: Floats = field(default_factory=lambda: np.zeros(0))
    mass: Floats = field(default_factory=lambda: np.zeros((0, 1)))
    # The rise times the weight of a node there.
    height: Floats = field(default_factory=lambda: np.zeros((0, 1)))
    # The first row of each event.
    starts: tuple[int, ...] = (0,)

    @classmethod
    def of(cls, events: Sequence[Rows]) -> "Unmet":
        if not events:
            return cls()
        share, mass, height = map(np.concatenate, zip(*events, strict=True))
        starts = accumulate((len(rows[0]) for rows in events[:-1]), initial=0)
        return cls(share, mass, height, tuple(starts))

    def error(self, nodes: float) -> Floats:
        """Events may be one and the same or lie apart, so their errors add in squares."""
        if not len(self.share):
            return np.zeros(1)
        is_unmet = self.share[:, None] * nodes < HITS
        errors = np.where(is_unmet, np.minimum(self.mass, HITS * self.height / nodes), 0)
        return np.hypot.reduce(np.maximum.reduceat(errors, self.starts))


def unmet_by(
    events: Sequence[RareEvent], frame: FramedCell, scaling: Graded, *others: Rows
) -> Unmet:
    rows = list(others)
    for event in events:
        direction = frame.turned(event.direction[:, None])
        rows.append((_jump if event.is_jump else _rise)(event, direction, scaling))
    return Unmet.of(rows)


def island_rows(height: Floats, nodes: int, scaling: Graded) -> Rows:
    """For a feature of this height that one of so many plain nodes has met."""
    share = _LUCK / nodes / scaling.stretch**scaling.graded
    return rise_rows(np.array([share]), height[None] / nodes)


def rise_rows(share: Floats, masses: Floats) -> Rows:
    beyond = masses[::-1].cumsum(axis=0)[::-1]
    return share, beyond, np.nan_to_num(beyond / share[:, None])


def _rise(event: RareEvent, direction: Floats, scaling: Graded) -> Rows:
    # Along any direction, the rule's nodes are spread about like a normal sample.
    mean, spread = scaling.centre @ direction, np.linalg.norm(scaling.spread * direction[:, 0])
    share = event.fill * special.ndtr((mean - event.distances) / spread)
    # Nodes that have followed other mass to the side cross the plane where little of this one is.
    aside = (scaling.centre - mean * direction[:, 0]) / scaling.spread
    return rise_rows(share * np.exp(-0.5 * aside @ aside), event.masses)


def _jump(event: RareEvent, direction: Floats, scaling: Graded) -> Rows:
    """It may bound only a corner of its half-space, so no share of the nodes is sure to meet it.

    That costs little, since a jump that has been met leaves about as large an error.
    """
    y = direction * event.distances
    weight = np.exp(log_normal_density(y) - scaling.log_density(y))
    if event.multiplicity > _ALL_AROUND:
        weight = np.maximum(weight, 1)
    return np.zeros(1), event.masses, np.nan_to_num(event.rises * weight)

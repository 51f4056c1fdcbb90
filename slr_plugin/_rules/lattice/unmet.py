"""The error from rare events that a rule's nodes may all have missed.

Shifted copies that miss the same event agree with each other, so their spread cannot show it.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field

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


@dataclass(frozen=True)
class Unmet:
    """One row for each rise of g, and one column for each output."""

    # The share of the rule's nodes that is sure to fall beyond it.
    share: Floats = field(default_factory=lambda: np.zeros(0))
    mass: Floats = field(default_factory=lambda: np.zeros((0, 1)))
    # The rise times the weight of a node there.
    height: Floats = field(default_factory=lambda: np.zeros((0, 1)))

    def error(self, nodes: float) -> Floats:
        is_unmet = self.share * nodes < HITS
        return np.minimum(self.mass, HITS * self.height / nodes)[is_unmet].sum(axis=0)

    def with_island(self, height: Floats, nodes: int, scaling: Graded) -> "Unmet":
        """For a feature of this height that one of so many plain nodes has met."""
        share = _LUCK / nodes / scaling.stretch**scaling.graded
        mass = height / nodes
        old = [np.broadcast_to(a, (len(self.share), len(mass))) for a in (self.mass, self.height)]
        new = np.vstack([old[0], mass]), np.vstack([old[1], mass / share])
        return Unmet(np.append(self.share, share), *new)


def unmet_by(events: Sequence[RareEvent], frame: FramedCell, scaling: Graded) -> Unmet:
    rows = []
    for event in events:
        direction = frame.turned(event.direction[:, None])
        rows.append((_jump if event.is_jump else _rise)(event, direction, scaling))
    return Unmet(*map(np.concatenate, zip(*rows, strict=True))) if rows else Unmet()


def _rise(event: RareEvent, direction: Floats, scaling: Graded) -> tuple[Floats, Floats, Floats]:
    # Along any direction, the rule's nodes are spread about like a normal sample.
    mean, spread = scaling.centre @ direction, np.linalg.norm(scaling.spread * direction[:, 0])
    share = event.fill * special.ndtr((mean - event.distances) / spread)
    return share, event.masses, np.nan_to_num(event.masses / share[:, None])


def _jump(event: RareEvent, direction: Floats, scaling: Graded) -> tuple[Floats, Floats, Floats]:
    """It may bound only a corner of its half-space, so no share of the nodes is sure to meet it.

    That costs little, since a jump that has been met leaves about as large an error.
    """
    y = direction * event.distances
    weight = np.exp(log_normal_density(y) - scaling.log_density(y))
    if event.multiplicity > _ALL_AROUND:
        weight = np.maximum(weight, 1)
    return np.zeros(1), event.masses, np.nan_to_num(event.rises * weight)

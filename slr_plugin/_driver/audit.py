"""Hold a rule against the record: how much of what g has shown could all its nodes have missed?

Shifted copies that miss the same feature agree with each other, so their spread cannot show it.
A feature on which fewer than HITS nodes are expected counts with its mass, or with HITS nodes'
worth of its height if that is less.
"""

from itertools import accumulate

import numpy as np
from scipy import special

from .._arrays import Floats, Values
from .._measures.cells import log_normal_density
from .._rules.lattice.rule import HITS
from .._rules.rule import Rule
from .._scaling import Graded
from .._survey.pilot import Pilot, rare_events
from .._survey.rare_events import RareEvent, mass_at_stake
from .._survey.record import LocalFeature

# A region that one node has met may be this many times smaller, or larger, than one node's share.
_LUCK = 4
# A region so many times likelier than its half-space lies all around, also where nothing is graded.
_ALL_AROUND = 1e4

# For each rise of g: the share of the nodes that is sure to fall beyond it, the mass there, and
# the rise times the weight of a node there. The last two have a column for each output.
_Rows = tuple[Floats, Floats, Floats]


class Audit:
    """Making one may call g, since rare events are searched for only once they matter."""

    def __init__(self, pilot: Pilot, rule: Rule) -> None:
        plain, record = Graded.standard(pilot.cell.dimension, 1.0), pilot.record
        scaling, features = rule.coverage or plain, record.local_features
        events: tuple[RareEvent, ...] = ()
        self.findings = record.findings
        if rule.misfit is not None:
            # A model answers for its own points and for gradual rises, but not for a far jump.
            features = []
            if (2 * mass_at_stake(rule.misfit) > pilot.tolerance * pilot.magnitude).any():
                events = tuple(event for event in rare_events(pilot) if event.is_jump)
            events += tuple(event for event in record.hidden_events if event.is_jump)
        elif rule.coverage is not None:
            # Only a rule that is strongly graded along every axis is sure to meet hidden events.
            is_sure = scaling.graded == pilot.cell.dimension and not scaling.is_mild
            events = rare_events(pilot) + record.hidden_events * (not is_sure)
        rows = [(_jump if event.is_jump else _rise)(event, scaling) for event in events]
        rows += [_local(feature, scaling) for feature in features]
        self._rows = tuple(map(np.concatenate, zip(*rows, strict=True)))
        self._starts = list(accumulate((len(each[0]) for each in rows[:-1]), initial=0))
        # What the heaviest jump adds to the integral, if no node met it and it is a half-space.
        jump = max((e for e in events if e.is_jump), key=lambda e: e.mass.max(), default=None)
        self.first_order: Values | float = 0.0
        if jump is not None:
            self.first_order = jump.step * min(special.ndtr(-jump.distances[0]), 1 / rule.nodes)

    def error(self, nodes: float) -> Floats | float:
        """Features may be one and the same or lie apart, so their errors add in squares."""
        if not self._rows:
            return 0.0
        share, mass, height = self._rows
        errors = np.where(share[:, None] * nodes < HITS, np.minimum(mass, HITS * height / nodes), 0)
        return np.hypot.reduce(np.maximum.reduceat(errors, self._starts))

    def nodes_for(self, target: Floats, nodes: float) -> float:
        """How many it takes to get within the target, starting from so many."""
        while (ratio := np.fmax.reduce(self.error(nodes) / target)) > 1 and nodes < 1e30:
            nodes *= min(max(ratio, 1.25), 4)
        return nodes


def _local(feature: LocalFeature, scaling: Graded) -> _Rows:
    # A graded rule is thin in the bulk, and makes up for that in the tails.
    density = scaling.stretch**-scaling.graded
    if feature.point is not None:
        y = feature.point[:, None]
        density = max(density, np.exp(scaling.log_density(y) - log_normal_density(y))[0] / _LUCK)
    share = np.array([density / (_LUCK * feature.nodes)])
    return (
        share,
        _LUCK * feature.height[None] / feature.nodes,
        feature.height[None] / (share * feature.nodes),
    )


def _rise(event: RareEvent, scaling: Graded) -> _Rows:
    # Along any direction, the rule's nodes are spread about like a normal sample.
    direction, spread = event.direction, scaling.spread
    mean = scaling.centre @ direction
    share = event.fill * special.ndtr((mean - event.distances) / np.linalg.norm(spread * direction))
    # Nodes that have followed other mass to the side cross the plane where little of this one is.
    aside = (scaling.centre - mean * direction) / spread
    share *= np.exp(-0.5 * aside @ aside)
    beyond = event.masses[::-1].cumsum(axis=0)[::-1]
    # A rise is placed in the middle of its step, but may come early in it, where more mass is.
    # Leaving the fill out of the height saves a tenth on options, but 2 wedges in 100 then miss.
    return share, 2 * beyond, np.fmax(beyond / share[:, None], 0)


def _jump(event: RareEvent, scaling: Graded) -> _Rows:
    """It may bound only a corner of its half-space, so no share of the nodes is sure to meet it.

    That costs little, since a jump that has been met leaves about as large an error.
    """
    y = np.outer(event.direction, event.distances)
    weight = np.exp(log_normal_density(y) - scaling.log_density(y))
    if event.multiplicity > _ALL_AROUND:
        weight = np.maximum(weight, 1)
    return np.zeros(1), event.masses, np.fmax(event.rises * weight, 0)

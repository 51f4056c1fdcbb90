"""The pilot: g at the plain lattice's first nodes, and at a few wide probes."""

import math
from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import islice

import numpy as np
from scipy import special

from .._arrays import Floats, column_sums
from .._evaluation.evaluator import Evaluator
from .._measures.cells import NormalCell
from .directions import gradient
from .rare_events import WIDENING, RareEvent, find_rare_events, usual_range
from .record import LocalFeature, Record
from .sample import Sample, Terms, probe, relative_size, terms_of
from .tails import Remainder
from .walks import look_for_divergence

# With so many probes, a plane at 5σ or a corner in four variables is missed in under 1% of runs.
PROBES = 128
# Half of them lie this far out along every axis at once, which is where corners are.
_CORNERS = (2.0, 6.0)
# The others stay this near on every axis, where a variable with an end is still resolved.
_FARTHEST = 7.0
# While g has been zero throughout, further rounds of probes are this many times wider and larger.
_FURTHER_ROUNDS = ((4 / 3, 4), (2.0, 16))
_MOST_NUMBERS = 2**20
# A probe this far above the mean of |g| may lie on the way to a divergence.
_STEEP = 4
# An event that holds less than this share of the tolerance is not looked into.
_NEGLIGIBLE = 0.1
# A smooth g takes no value at this share of the nodes.
_PLATEAU = 0.05
# A rise stands alone if it is so many times the usual one, and more than rounding.
_ISOLATED, _ROUNDING = 1e3, 1e-13
# So many rare events are looked into where each point is itself an integral.
_DEAR_EVENTS = 2
# Floats hold no smaller probability than about 10 to the minus this.
_MOST_DIGITS = 300


@dataclass(frozen=True)
class Pilot:
    """Its properties are facts about its own points. Only the functions below call g."""

    cell: NormalCell
    evaluator: Evaluator
    # Nodes of the plain lattice, so that y is standard normal.
    sample: Sample
    wide: Sample
    # The digits that are asked for, of the mean of |g|.
    digits: float
    # Whether g outgrows the density, as exp does with a multivariate t.
    remainder: Remainder = field(default_factory=Remainder)
    record: Record = field(default_factory=Record)
    # Whether the budget left it too few points to vouch for any answer.
    is_cut_short: bool = False

    @property
    def f(self) -> Terms:
        return terms_of(self.cell, self.evaluator)

    @property
    def tolerance(self) -> float:
        return 10**-self.digits

    @property
    def drop(self) -> float:
        """How far the mass must fall, in logs, to be within the tolerance."""
        return self.digits * math.log(10)

    @cached_property
    def magnitude(self) -> Floats:
        return column_sums(np.abs(self.sample.terms)) / len(self.sample.terms)

    @cached_property
    def negligible(self) -> Floats:
        return _NEGLIGIBLE * self.tolerance * self.magnitude

    @property
    def is_constant(self) -> bool:
        """Whether g has shown one value only, other than zero, and the nodes carry no weights."""
        first = self.sample.values[0]
        is_alike = (self.sample.values == first).all() and (self.wide.values == first).all()
        return bool(is_alike and first.any() and np.ptp(self.sample.log_weight) < 1e-10)

    @cached_property
    def has_plateau(self) -> bool:
        """Whether g is constant on a part of the cell, like a payoff, and so has a kink at best."""
        values = np.sort(self.sample.values, axis=0)
        run = int(_PLATEAU * len(values))
        return bool(((values[run:] == values[:-run]).any(axis=0) & (values[0] != values[-1])).any())

    @cached_property
    def heaviest(self) -> Floats | None:
        """The y of the largest term. Among equals, or else among the probes, the likeliest."""
        if self.magnitude.any():
            size = relative_size(self.sample.terms, self.magnitude)
            return self.sample.y[:, np.lexsort((self.sample.log_mass, size))[-1]]
        log_mass = self.wide.log_mass
        return self.wide.y[:, log_mass.argmax()] if log_mass.max() > -np.inf else None


def wide_points(rng: np.random.Generator, dimension: int, count: int) -> Floats:
    """In opposite pairs: a plane that one has not crossed, the other is likelier to."""
    y = rng.standard_normal((dimension, count // 2))
    normal, corners = y[:, ::2], y[:, 1::2]
    normal[:] = (WIDENING * normal).clip(-_FARTHEST, _FARTHEST)
    corners[:] = np.copysign(rng.uniform(*_CORNERS, corners.shape), corners)
    return np.hstack([y, -y])


def followed_up(pilot: Pilot, rng: np.random.Generator) -> Pilot:
    """Probe further out if g has shown nothing, note a lone rise, and follow g if it grows."""
    cell, evaluator = pilot.cell, pilot.evaluator
    for widening, rounds in _FURTHER_ROUNDS:
        is_dear = rounds * PROBES > min(evaluator.room / 4, _MOST_NUMBERS / cell.dimension)
        if pilot.magnitude.any() or pilot.wide.terms.any() or is_dear:
            break
        y = widening * wide_points(rng, cell.dimension, rounds * PROBES)
        pilot = replace(pilot, wide=probe(cell, evaluator, y))
    if evaluator.cost == 1:  # integrals along lines have lone errors of their own
        _note_lone_rise(pilot)
    size = relative_size(pilot.wide.terms, pilot.magnitude)
    if size.max() < _STEEP or evaluator.cost > 1 or pilot.is_cut_short:
        return pilot
    y = pilot.wide.y[:, size.argmax()]
    slope = gradient(pilot.f, y) if len(y) <= PROBES else None
    return replace(pilot, remainder=look_for_divergence(cell, evaluator, y, slope))


def _note_lone_rise(pilot: Pilot) -> None:
    """A few nodes off a level may stand at the foot of a peak, whose height they do not show."""
    level, usual = usual_range(pilot.sample.terms)
    rise, size = np.abs(pilot.sample.terms - level).max(axis=0), np.abs(level)
    if (height := size * (rise > _ISOLATED * usual + _ROUNDING * size)).any():
        point = pilot.sample.y[:, relative_size(pilot.sample.terms - level, height).argmax()]
        pilot.record.local_features.append(LocalFeature(height, len(pilot.sample.terms), point))


def rare_events(pilot: Pilot) -> tuple[RareEvent, ...]:
    """They are searched for when they are first asked for, and then stand in the record."""
    record, wide = pilot.record, pilot.wide
    if record.events is None and pilot.remainder.all_diverge:
        record.events = ()
    if record.events is None:
        found = find_rare_events(pilot.f, pilot.sample.terms, wide.y, wide.terms, pilot.negligible)
        record.events = tuple(islice(found, None if pilot.evaluator.cost == 1 else _DEAR_EVENTS))
    return record.events


def digits_to_reach(pilot: Pilot) -> float:
    """The digits of probability that nodes must cover to reach every event that counts."""
    events = rare_events(pilot) + pilot.record.hidden_events
    counted = (e.distances[(e.masses > pilot.negligible).any(axis=1)] for e in events)
    furthest = max((each.max(initial=0) for each in counted), default=0)
    return min(max(pilot.digits, -special.log_ndtr(-furthest) / math.log(10)), _MOST_DIGITS)

"""The pilot at g in several variables: the plain lattice's nodes, and a few wide probes."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from .._arrays import Floats
from .._evaluation.evaluator import Evaluator
from .._measures.cells import NormalCell
from .directions import gradient
from .profiles import Profile, profile_along
from .rare_events import WIDENING, RareEvent, find_rare_events, island_height
from .reductions import Reduction, find_ridge
from .sample import Sample, probe, relative_size, terms_of
from .tails import Remainder
from .walks import look_for_divergence

# With so many probes, a plane at 4σ is missed once in 300,000 runs, and one at 5σ once in 600.
PROBES = 128
# While g has been zero throughout, further rounds of probes are this many times wider and larger.
_FURTHER_ROUNDS = ((4 / 3, 4), (2.0, 16))
_MOST_NUMBERS = 2**20
# Probes stay this near on every axis, where a variable with an end is still resolved.
_FARTHEST = 7.0
# A probe this far above the mean of |g| may lie on the way to a divergence.
_STEEP = 4
# An event that holds less than this share of the tolerance is not looked into.
_NEGLIGIBLE = 0.1
# A smooth g takes no value at this share of the nodes.
_PLATEAU = 0.05
# What equal log weights may differ by.
_ROUNDING = 1e-10


@dataclass(frozen=True)
class Pilot:
    cell: NormalCell
    evaluator: Evaluator
    # Nodes of the plain lattice, so that y is standard normal.
    sample: Sample
    wide: Sample
    # The digits that are asked for, of the mean of |g|.
    digits: float

    @property
    def tolerance(self) -> float:
        return 10**-self.digits

    @property
    def drop(self) -> float:
        """How far the mass must fall, in logs, to be within the tolerance."""
        return self.digits * math.log(10)

    @cached_property
    def magnitude(self) -> Floats:
        return np.abs(self.sample.terms).mean(axis=0)

    @cached_property
    def is_constant(self) -> bool:
        """Whether g has shown one value only, other than zero, and the nodes carry no weights."""
        first = self.sample.values[0]
        is_alike = (self.sample.values == first).all() and (self.wide.values == first).all()
        return bool(first.any() and is_alike and np.ptp(self.sample.log_weight) < _ROUNDING)

    @cached_property
    def has_plateau(self) -> bool:
        """Whether g is constant on a part of the cell, like a payoff, and so has a kink at best."""
        values = np.sort(self.sample.values, axis=0)
        run = int(_PLATEAU * len(values))
        return bool(((values[run:] == values[:-run]).any(axis=0) & (values[0] != values[-1])).any())

    @cached_property
    def negligible(self) -> Floats:
        return _NEGLIGIBLE * self.tolerance * self.magnitude

    @cached_property
    def rare_events(self) -> tuple[RareEvent, ...]:
        f = terms_of(self.cell, self.evaluator)
        return find_rare_events(f, self.sample.terms, self.wide.y, self.wide.terms, self.negligible)

    @property
    def all_events(self) -> tuple[RareEvent, ...]:
        """With those that the growth of g hides, which show once its ridge is taken off."""
        return self.rare_events + (() if self.ridge is None else self.ridge.events)

    @cached_property
    def island(self) -> Floats:
        return island_height(terms_of(self.cell, self.evaluator), self.sample.y, self.sample.terms)

    @cached_property
    def remainder(self) -> Remainder:
        """Whether g outgrows the density, as exp does with a multivariate t."""
        size = relative_size(self.wide.terms, self.magnitude)
        if size.max() < _STEEP:
            return Remainder()
        y = self.wide.y[:, size.argmax()]
        slope = gradient(terms_of(self.cell, self.evaluator), y) if len(y) <= PROBES else None
        return look_for_divergence(self.cell, self.evaluator, y, slope)

    @cached_property
    def heaviest(self) -> Floats | None:
        """The y of the largest term. Among equals, or else among the probes, the likeliest."""
        if self.magnitude.any():
            size = relative_size(self.sample.terms, self.magnitude)
            return self.sample.y[:, np.lexsort((self.sample.log_mass, size))[-1]]
        log_mass = self.wide.log_mass
        return self.wide.y[:, log_mass.argmax()] if log_mass.max() > -np.inf else None

    @cached_property
    def ridge(self) -> Reduction | None:
        return find_ridge(self)

    @cached_property
    def axes(self) -> Profile | None:
        """The mass along every axis, or None if g was zero throughout."""
        if self.heaviest is None:
            return None
        axes = np.eye(self.cell.dimension)
        return profile_along(self.cell, self.evaluator, self.heaviest, axes, self.drop)


def wide_probes(
    cell: NormalCell, evaluator: Evaluator, rng: np.random.Generator, sample: Sample
) -> Sample:
    def spread(widening: float, count: int) -> Sample:
        # A plane that one of two opposite points has not crossed, the other is likelier to.
        y = widening * WIDENING * rng.standard_normal((cell.dimension, count * PROBES // 2))
        farthest = widening * _FARTHEST
        return probe(cell, evaluator, np.hstack([y, -y]).clip(-farthest, farthest))

    wide = spread(1.0, 1)
    for widening, count in _FURTHER_ROUNDS:
        is_dear = count * PROBES > min(evaluator.room / 4, _MOST_NUMBERS / cell.dimension)
        if sample.terms.any() or wide.terms.any() or is_dear:
            break
        wide = spread(widening, count)
    return wide

"""A measure in any number of variables, and the cells that each kind of rule cuts it into."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache
from itertools import product
from typing import Any

import numpy as np

from .._arrays import Floats
from .._decay import Decay
from .box_decay import decay_in_scores
from .cells import AffineCell, Cell, NormalCell, Transport, WeightedTransport
from .discrete.atoms import Atoms
from .discrete.steps import Steps
from .univariate.coordinates import Coordinate, Joined, Tabulated, coordinates_of, mass_defect
from .univariate.density import Density, Marginal, span_of
from .univariate.families import NORMAL_DECAY, STANDARD_NORMAL, standard_normal
from .univariate.piece import Piece, pieces_of, total_mass
from .univariate.tail_law import bulk_of, marginal_decay, rescaled, slowest

# Each cell gets its own rule. Past this many, a marginal's pieces share one coordinate instead.
_MOST_CELLS = 16

# The marginal that bounds have left no value of.
NOTHING = (STANDARD_NORMAL.within(0, 0),)


@dataclass(frozen=True)
class Measure:
    """Independent marginals, and for a joint distribution the map from them to its variables."""

    marginals: Sequence[Marginal]
    transport: WeightedTransport | None = None
    # Of what the map gives: a vector, or a matrix whose entries come out row by row.
    shape: tuple[int, ...] = ()
    # Of those variables: one law, or one for each.
    joint_decay: Decay | list[Decay] | None = None
    # Whether the marginals are only an importance proposal, which the map's weights make up for.
    # There are then two or more.
    is_weighted: bool = False
    # Whether any such weights have a mean of one.
    keeps_mass: bool = True
    # Its mass is not known, and an expectation is the ratio of the integrals of g and of one.
    is_unnormalised: bool = False
    # Whether the map does more than to mix normals linearly and to add constants.
    is_nonlinear: bool = False
    # Marginals that are no variable of the user's, such as the radius of a bounded t.
    n_auxiliary: int = 0
    # For the paper's box: the length in x of a unit of y, along the widest direction, and the cell,
    # if the marginals' product is not the density that the box should see.
    unit: float = 1.0
    affine: AffineCell | None = None
    # Does the work of `bounded` for a joint distribution that can, or finds no mass and gives None.
    cut: Callable[[Floats, Floats, bool], "Measure | None"] | None = None
    # Makes `steady`, if that is another measure.
    make_steady: Callable[[], "Measure"] | None = None
    # Where g is not smooth; only for one variable.
    points: tuple[float, ...] = ()
    # If it is a mixture of measures that each have a map of their own, and so a rule: those.
    cases: Sequence["Measure"] = ()

    def mapped(
        self, function: Transport, count: int, decay: Decay | list[Decay], **fields: Any
    ) -> "Measure":
        """The law of `count` functions of the variables, with any further fields."""

        def transport(z: Floats) -> tuple[Floats, Floats | float]:
            x, log_weight = self.weighted_place(z)
            return function(x), log_weight

        inherited = ("is_weighted", "keeps_mass", "is_unnormalised", "n_auxiliary")
        own = {"shape": (count,), "joint_decay": decay, "is_nonlinear": True}
        fields = {name: getattr(self, name) for name in inherited} | own | fields
        return Measure(self.marginals, transport, **fields)

    def reweighted(
        self, function: WeightedTransport, count: int, decay: Decay | list[Decay], **fields: Any
    ) -> "Measure":
        """The same, for importance sampling. A weight that is NaN or infinite counts as zero."""

        def transport(z: Floats) -> tuple[Floats, Floats]:
            v, log_weight = self.weighted_place(z)
            x, log_ratio = function(v)
            return x, log_weight + np.where(log_ratio < np.inf, log_ratio, -np.inf)

        fields = {"is_weighted": True, "keeps_mass": False, "is_nonlinear": True} | fields
        return Measure(self.marginals, transport, (count,), decay, **fields)

    @cached_property
    def steady(self) -> "Measure":
        """The same law, with nodes that move continuously with its parameters and its bounds."""
        return self if self.make_steady is None else self.make_steady()

    @property
    def dimension(self) -> int:
        return len(self.marginals)

    @property
    def n_variables(self) -> int:
        return math.prod(self.shape) if self.shape else self.dimension

    @property
    def nominal_dimension(self) -> int:
        """The dimension as a user would count it, which sets the default tolerance."""
        return self.dimension - self.n_auxiliary

    @property
    def point_shape(self) -> tuple[int, ...]:
        """The shape in which g gets one point: a number, a vector or a matrix."""
        return (self.shape or (self.dimension,)) if self.n_variables > 1 or self.shape[1:] else ()

    @property
    def support(self) -> Floats:
        """Bounds on the variables, of shape (2, n_variables)."""
        if self.transport is not None:
            return np.repeat([[-np.inf], [np.inf]], self.n_variables, axis=1)
        return np.array([span_of(marginal) for marginal in self.marginals]).T

    def place(self, independent: Floats) -> Floats:
        """The variables, from values of the marginals."""
        return self.weighted_place(independent)[0]

    def weighted_place(self, independent: Floats) -> tuple[Floats, Floats | float]:
        """The same, with their log weights."""
        return (independent, 0.0) if self.transport is None else self.transport(independent)

    @cached_property
    def decay(self) -> Decay | list[Decay]:
        """In the units of x: one law, or a list for several independent variables."""
        if self.joint_decay is not None:
            return self.joint_decay
        decays = self._each(lambda m: m[0].atoms.decay if m[0].atoms else marginal_decay(m))
        return decays if len(decays) > 1 else decays[0]

    @property
    def decays(self) -> list[Decay]:
        """One for each variable."""
        return self.decay if isinstance(self.decay, list) else [self.decay] * self.n_variables

    @cached_property
    def atoms(self) -> dict[int, Atoms]:
        """The laws of the discrete marginals, by their index."""
        return {j: m[0].atoms for j, m in enumerate(self.marginals) if m[0].atoms is not None}

    @property
    def is_discrete(self) -> bool:
        """Whether any marginal is. It then has `normal_cells`, but no `line_pieces`."""
        return bool(self.atoms)

    @property
    def is_costly(self) -> bool:
        return any(density.costly for marginal in self.marginals for density in marginal)

    @property
    def is_empty(self) -> bool:
        """Whether bounds have left no room at all."""
        return any(all(_is_cut_away(density) for density in m) for m in self.marginals)

    def _each(self, function: Callable) -> list:
        """Apply a function to the marginals, once for those that are the same object."""
        done = {id(marginal): marginal for marginal in self.marginals}
        done = {key: function(marginal) for key, marginal in done.items()}
        return [done[id(marginal)] for marginal in self.marginals]

    @cached_property
    def _pieces(self) -> list[tuple[Density, list[Piece]]]:
        """For one variable."""
        assert not (self.is_discrete or self.cases), "there is no one density to cut into pieces"
        return [(each, pieces_of((each,), self.points)) for each in self.marginals[0]]

    def line_pieces(self) -> list[Piece]:
        """For one marginal: its smooth pieces, whose x has yet to go through `place`."""
        return [piece for _, pieces in self._pieces for piece in pieces]

    def line_mass_error(self, log_found: float) -> float:
        """The relative error of the density, given the mass that the rules on the lines found."""
        if all(density.is_whole for density in self.marginals[0]):
            expected = sum(math.exp(density.log_weight) for density in self.marginals[0])
            miss = abs(math.exp(min(log_found, 700)) / expected - 1)
            if miss < 1e-12:
                return max(miss, *(density.defect for density in self.marginals[0]))
        # The rules aim at g and may not have settled the mass, so ask again with more care.
        return max(mass_defect(density, pieces) for density, pieces in self._pieces)

    @cached_property
    def normal_cells(self) -> list[NormalCell]:
        """Cells in which y is nearly standard normal."""
        if self.cases:
            return [cell for case in self.cases for cell in case.normal_cells]
        choices = product(*self._coordinates)
        return [NormalCell(each, self.transport, self.is_weighted) for each in choices]

    @cached_property
    def _coordinates(self) -> list[list[Coordinate]]:
        """For each marginal, the coordinates that add up to it."""
        setting = self.points, self.dimension
        choices = self._each(lambda m: [c for each in m for c in _coordinates_of(each, *setting)])
        # Joining leaves a mild kink at a corner but a jump between modes, so mixtures split first.
        room = _MOST_CELLS if self.dimension > 1 else math.inf
        joined: dict[int, list[Coordinate]] = {}
        for j in sorted(range(self.dimension), key=lambda j: len(self.marginals[j]) == 1):
            parts = choices[j]
            if len(parts) <= room and (self.dimension <= 4 or len(self.marginals[j]) > 1):
                room /= max(len(parts), 1)
            elif len(parts) > 1:
                if id(parts) not in joined:
                    joined[id(parts)] = [Joined(parts)]
                choices[j] = joined[id(parts)]
        return choices

    @property
    def has_paper_tails(self) -> bool:
        """Whether every marginal is normal or logistic, as in the paper's experiments."""
        return self._is_affine and all(m[0].from_normal is not None for m in self.marginals)

    @property
    def _is_affine(self) -> bool:
        return not (self.points or self.is_discrete or self.is_weighted) and all(
            len(m) == 1 and m[0].is_whole and m[0].support == (-math.inf, math.inf)
            for m in self.marginals
        )

    def box_cells(self, decays: list[Decay] | None) -> tuple[Sequence[Cell], list[Decay]]:
        """Cells for the paper's box, and the decay along each of their coordinates.

        `decays`, in the units of x, override the marginals' own.
        """
        if not self._is_affine or isinstance(self.joint_decay, list):
            # Half-lines, intervals and mixtures come to the line through their normal coordinate.
            return self.normal_cells, self._decays_in_scores(decays)
        densities = [marginal[0] for marginal in self.marginals]
        if self.joint_decay is None:
            units, decays = [density.scale for density in densities], decays or self.decays
        else:
            units = [self.unit] * self.dimension
            decays = decays or [self.joint_decay] * self.dimension
        standard = [rescaled(decay, 1 / unit) for decay, unit in zip(decays, units, strict=True)]
        if all(density.from_normal is standard_normal for density in densities):
            return self.normal_cells, standard
        return [self.affine or _affine_cell(densities, self.place)], standard

    def _decays_in_scores(self, decays: list[Decay] | None) -> list[Decay]:
        if decays is None or not self.normal_cells:
            return [NORMAL_DECAY] * self.dimension
        own = self.decay if isinstance(self.decay, list) else [self.decay]
        # Dependent variables may be made from fewer coordinates, or from more.
        own = (own + [slowest(own)] * self.dimension)[: self.dimension]
        return list(map(decay_in_scores, decays, own, self._coordinates))

    def bounded(self, lower: Floats, upper: Floats, conditional: bool) -> "Measure":
        """Cut each marginal to its bounds, and scale it back to mass one if `conditional`."""
        if (lower == -np.inf).all() and (upper == np.inf).all():
            return self
        if self.cut is not None:
            return self.cut(lower, upper, conditional) or self._emptied(lower, upper, conditional)
        if self.transport is not None:
            raise ValueError(
                f"lb={lower.tolist()} and ub={upper.tolist()} cannot be honoured for these "
                "dependent variables, as they can for a multivariate normal or t and their "
                "copulas. Multiply g by the indicator of the set instead, and loosen rtol."
            )
        done: dict[tuple[int, float, float], Marginal] = {}
        keys = list(zip(map(id, self.marginals), lower.tolist(), upper.tolist(), strict=True))
        for key, marginal in zip(keys, self.marginals, strict=True):
            if key not in done:
                done[key] = _cut(marginal, *key[1:], conditional)
        return replace(self, marginals=[done[key] for key in keys], make_steady=None)

    def _emptied(self, lower: Floats, upper: Floats, conditional: bool) -> "Measure":
        if conditional:
            raise _empty_condition(lower.tolist(), upper.tolist())
        return replace(self, marginals=[NOTHING] * max(self.dimension, 1), make_steady=None)

    def broken_at(self, points: tuple[float, ...]) -> "Measure":
        """The measure of one variable, cut where g is not smooth."""
        if self.transport is not None and self.n_variables == 1:
            raise ValueError(
                f"points={list(points)} cannot be honoured for a variable that is a function of "
                "others. Leave points out, and loosen rtol if need be."
            )
        return replace(self, points=points)


def discrete_marginal(atoms: Atoms, log_weight: float = 0.0) -> Marginal:
    first, last = atoms.at(np.array([atoms.first, atoms.last])).tolist()
    return (Density(np.zeros_like, (first, last), atoms=atoms, log_weight=log_weight),)


@lru_cache(32)  # a marginal keeps its tables when the variables beside it change
def _coordinates_of(density: Density, points: tuple[float, ...], d: int) -> list[Coordinate]:
    if density.atoms is not None:
        return [Steps(density.atoms, density.log_weight)]
    return coordinates_of(density, points, lambda piece: Tabulated(piece, d))


def _cut(marginal: Marginal, lower: float, upper: float, conditional: bool) -> Marginal:
    if (atoms := marginal[0].atoms) is None:
        cut = tuple(density.within(lower, upper) for density in marginal)
    elif (inside := atoms.within(lower, upper)).log_mass > -math.inf:
        return discrete_marginal(inside, -inside.log_mass if conditional else 0.0)
    else:
        cut = NOTHING
    return normalised(cut, lower, upper) if conditional else cut


def normalised(marginal: Marginal, lower: float, upper: float) -> Marginal:
    """Scale a marginal that was cut to [lower, upper] back to mass one."""
    if all(density.is_whole for density in marginal):
        return marginal
    log_mass, error = total_mass(pieces_of(marginal))
    if log_mass == -math.inf:
        raise _empty_condition(lower, upper)
    return tuple(replace(d.weighted(-log_mass), defect=d.defect + error) for d in marginal)


def _empty_condition(lower: Any, upper: Any) -> ValueError:
    return ValueError(
        f"Cannot condition on lb={lower}, ub={upper}: that set has probability zero, or its "
        "density is zero in floating point. Choose bounds that overlap the support."
    )


def _is_cut_away(density: Density) -> bool:
    return not density.is_whole and density.span[0] >= density.span[1]


def _affine_cell(densities: list[Density], transport: Transport) -> AffineCell:
    centres = [bulk_of(density)[0] for density in densities]

    def logpdf(y: Floats) -> Floats:
        total = np.zeros(y.shape[1])
        for density, centre, row in zip(densities, centres, y, strict=True):
            total += density.logpdf(row + centre)
        total[~(total < np.inf)] = -np.inf
        return total

    loc = np.array([d.loc + d.scale * c for d, c in zip(densities, centres, strict=True)])
    return AffineCell(loc, np.array([density.scale for density in densities]), logpdf, transport)

"""A measure together with the user's options: which cells, which method, which rule."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property
from itertools import chain

from .._decay import Decay
from .._evaluation.evaluator import Evaluator
from .._lattice.vectors import resolve_vector
from .._measures.cells import Cell, NormalCell
from .._measures.lebesgue import Lebesgue
from .._measures.measure import Measure
from .._measures.univariate.families import NORMAL_DECAY
from .._measures.univariate.tail_law import slowest
from .._survey.peaks.cover import Cover
from .._survey.peaks.volume import cover_by_decay, cover_volume, has_radial_tail
from .settings import Settings


@dataclass
class Request:
    measure: Measure | Lebesgue
    settings: Settings
    # Over plain volume: where the integrand lives on each part, once it has been probed.
    covers: list[Cover] = field(default_factory=list)

    def __post_init__(self) -> None:
        self.dimension = self.measure.dimension
        self.vector = resolve_vector(self.settings.generating_vector, self.dimension)
        given = self.settings.decays(self.measure.n_variables)
        # Dependent variables may be made from fewer coordinates, or from more.
        self.given = given and (given + [slowest(given)] * self.dimension)[: self.dimension]
        if self.settings.n is not None:
            self.vector.require(self.settings.n)

    @property
    def has_density(self) -> bool:
        return isinstance(self.measure, Measure)

    @property
    def is_on_line(self) -> bool:
        """Whether refinement uses the rule for one variable."""
        return self.dimension == 1 and self.settings.method != "box"

    @property
    def is_searched(self) -> bool:
        """Whether refinement begins with a search for peaks."""
        is_open = not (self.has_density or self.is_uniform)
        return is_open and self.given is None and not self.is_on_line

    @cached_property
    def is_uniform(self) -> bool:
        """Whether it is a bounded volume that needs no peak to place the nodes."""
        volume, settings = self.measure, self.settings
        if not (isinstance(volume, Lebesgue) and volume.is_bounded):
            return False
        is_paper_box = settings.method == "box" and settings.n is not None
        return is_paper_box or not (volume.known or self.given)

    def locate(self, evaluator: Evaluator) -> None:
        """Probe an integrand over plain volume, as far as the user has not said how it decays."""
        volume, settings = self.measure, self.settings
        if self.covers or not isinstance(volume, Lebesgue) or self.is_uniform:
            return
        if self.given is None:
            rng = settings.generator() if settings.n is None else None
            self.covers = [cover_volume(part, evaluator, rng) for part in volume.parts()]
        elif settings.method != "box" and has_radial_tail(volume, self.given, evaluator):
            self.covers = [cover_by_decay(volume, self.given, is_radial=True)]

    def _covered(self, volume: Lebesgue) -> list[Cover]:
        # With no evaluations to spare for probing, take the user's centre and scale at their word.
        self.covers = self.covers or [cover_by_decay(v, self.given) for v in volume.parts()]
        return self.covers

    def normal_cells(self) -> list[NormalCell]:
        if isinstance(self.measure, Measure):
            return self.measure.normal_cells
        if self.is_uniform:
            return [part.uniform_cell() for part in self.measure.parts()]
        return [cell for cover in self._covered(self.measure) for cell in cover.cells]

    def box_cells(self) -> tuple[Sequence[Cell], list[Decay]]:
        if isinstance(self.measure, Measure):
            return self.measure.box_cells(self.given)
        if self.is_uniform:
            return self.normal_cells(), [NORMAL_DECAY] * self.dimension
        # Limits and points change the variables, and with them the decay.
        given = self.given if self.measure.is_whole and not self.measure.points else None
        cells, decays = zip(
            *(each.boxes(given) for each in self._covered(self.measure)), strict=True
        )
        return list(chain(*cells)), [slowest(list(laws)) for laws in zip(*decays, strict=True)]

    def decay(self) -> Decay | list[Decay] | None:
        """The decay to report: the user's, the family's, or the one that probing found."""
        if self.settings.decay is not None:
            return self.settings.decay
        if isinstance(self.measure, Measure):
            return self.measure.decay
        if len(self.covers) != 1 or not (self.covers[0].is_probed and self.measure.is_whole):
            return None
        laws = self.covers[0].decays(self.measure.scale)
        return laws if len(laws) > 1 else laws[0]

    def mass_error(self, cells: Sequence[Cell]) -> float:
        """The relative error in the densities under these cells."""
        errors = [cell.mass_error for cell in cells if isinstance(cell, NormalCell)]
        if errors or not isinstance(self.measure, Measure):
            return max(errors, default=0.0)
        return sum(density.defect for marginal in self.measure.marginals for density in marginal)

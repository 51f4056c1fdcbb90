"""A measure together with the user's options: which cells, which method, which rule."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from itertools import chain

import numpy as np

from .._decay import Decay, ExponentialDecay
from .._evaluation.integrand import Integrand
from .._lattice.vectors import resolve_vector
from .._measures.cells import Cell, NormalCell
from .._measures.families import NORMAL_DECAY
from .._measures.lebesgue import Lebesgue
from .._measures.measure import Measure
from .._measures.tail_law import slowest
from .._rules.lattice.boxes import resolves_density
from .._rules.lattice.layouts import box_layout, fixed_graded_layout, paper_box
from .._rules.lattice.nodes import Copies, Layout
from .._scaling import Box
from .._survey.peaks.cover import Cover, cover_by_decay, cover_volume, has_radial_tail
from .settings import Settings


class TooFewNodes(ValueError):
    pass


@dataclass(frozen=True)
class FixedRule:
    method: str
    layouts: list[Layout]
    n: int  # for each cell
    shifts: Copies | None


@dataclass
class Problem:
    measure: Measure | Lebesgue
    settings: Settings
    # Over plain volume: where the integrand lives on each part, once it has been probed.
    covers: list[Cover] = field(default_factory=list, init=False)

    def __post_init__(self) -> None:
        self.dimension = self.measure.dimension
        self.vector = resolve_vector(self.settings.generating_vector, self.dimension)
        given = self.settings.decays(self.measure.n_variables)
        # Dependent variables may be made from fewer coordinates, or from more.
        self._given = given and (given + [slowest(given)] * self.dimension)[: self.dimension]
        if self.settings.n is not None:
            self.vector.require(self.settings.n)

    @property
    def has_density(self) -> bool:
        return isinstance(self.measure, Measure)

    @property
    def is_on_line(self) -> bool:
        """Whether refinement uses the rule for one variable."""
        return self.dimension == 1 and self.settings.method != "box"

    def locate(self, integrand: Integrand) -> None:
        """Probe an integrand over plain volume, as far as the user has not said how it decays."""
        volume, settings = self.measure, self.settings
        if not isinstance(volume, Lebesgue) or self._is_uniform(volume):
            return
        if self._given is None:
            rng = settings.generator() if settings.n is None else None
            self.covers = [cover_volume(part, integrand, rng) for part in volume.parts()]
        elif settings.method != "box" and has_radial_tail(volume, self._given, integrand):
            self.covers = [cover_by_decay(volume, self._given, is_radial=True)]

    def _is_uniform(self, volume: Lebesgue) -> bool:
        """Whether a bounded volume needs no peak to place the nodes."""
        is_paper_box = self.settings.method == "box" and self.settings.n is not None
        return volume.is_bounded and (is_paper_box or not (volume.known or self._given))

    def _covered(self, volume: Lebesgue) -> list[Cover]:
        # With no evaluations to spare for probing, take the user's centre and scale at their word.
        self.covers = self.covers or [cover_by_decay(v, self._given) for v in volume.parts()]
        return self.covers

    def normal_cells(self) -> list[NormalCell]:
        if isinstance(self.measure, Measure):
            return self.measure.normal_cells
        if self._is_uniform(self.measure):
            return [part.uniform_cell() for part in self.measure.parts()]
        return [cell for cover in self._covered(self.measure) for cell in cover.cells]

    def box_cells(self) -> tuple[Sequence[Cell], list[Decay]]:
        if isinstance(self.measure, Measure):
            return self.measure.box_cells(self._given)
        if self._is_uniform(self.measure):
            return self.normal_cells(), [NORMAL_DECAY] * self.dimension
        # Limits and points change the variables, and with them the decay.
        given = self._given if self.measure.is_whole and not self.measure.points else None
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

    def _fixed_method(self) -> str:
        if self.settings.method in ("box", "graded"):
            return self.settings.method
        laws = self._given
        if isinstance(self.measure, Lebesgue):
            if not self.measure.is_whole:
                return "graded"
            laws = self.box_cells()[1]
        elif laws is None:
            return "box" if self.measure.has_paper_tails and self.dimension <= 3 else "graded"
        light = all(isinstance(law, ExponentialDecay) and law.q >= 1 for law in laws)
        return "box" if light and self.dimension <= 3 else "graded"

    def fixed_rule(self, n: int, whole_n: bool = True) -> FixedRule:
        """One rule of at most n nodes. Only with `whole_n` may n be other than a power of 2."""
        settings, z = self.settings, self.vector.z
        shifts = Copies(settings.generator().random((1, self.dimension)))
        box_shifts, volume = None if settings.rng is None else shifts, self.measure
        if settings.method == "box" and isinstance(volume, Lebesgue) and volume.is_bounded:
            cubes = [part.box_cell() for part in volume.parts()]
            # Nothing lies outside, so there are no shells to watch.
            layouts = [Layout(c, Box(np.ones(len(z))), z, (math.inf,) * 3) for c in cubes]
            return FixedRule("box", layouts, self._nodes_for_each(cubes, n, whole_n), box_shifts)
        if self._fixed_method() == "box":
            cells, decays = self.box_cells()
            each = self._nodes_for_each(cells, n, whole_n)
            box = paper_box(decays, each, settings.smoothness)
            drop = max((settings.smoothness or 3) * math.log(each), 35)
            layouts = [
                box_layout(cell, box, decays, z, drop if self.has_density else None)
                for cell in cells
            ]
            rule = FixedRule("box", layouts, each, box_shifts)
            is_checked = settings.method != "box" and self.has_density
            if not is_checked or all(resolves_density(a, box, each, rule.shifts) for a in layouts):
                return rule
        each = self._nodes_for_each(self.normal_cells(), n, whole_n)
        layouts = [
            fixed_graded_layout(c, z, each, settings.smoothness) for c in self.normal_cells()
        ]
        # A graded rule needs its shift, since it sends the corner of the cube to infinity.
        return FixedRule("graded", layouts, each, shifts)

    def _nodes_for_each(self, cells: Sequence[Cell], n: int, whole_n: bool) -> int:
        if n < 2 * len(cells):
            raise TooFewNodes(
                f"n={n} is too few nodes for a distribution in {len(cells)} smooth pieces; "
                f"pass at least {2 * len(cells)}."
            )
        if self.settings.generating_vector is not None and len(cells) <= 1 and whole_n:
            return n
        return 1 << ((n // max(len(cells), 1)).bit_length() - 1)

    def mass_error(self, cells: Sequence[Cell]) -> float:
        """The relative error in the densities under these cells."""
        errors = [cell.mass_error for cell in cells if isinstance(cell, NormalCell)]
        if errors or not isinstance(self.measure, Measure):
            return max(errors, default=0.0)
        return sum(density.defect for marginal in self.measure.marginals for density in marginal)

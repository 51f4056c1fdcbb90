"""A measure together with the user's options: which cells, which method, which rule."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field, replace

from .._decay import Decay, ExponentialDecay
from .._evaluation.integrand import Integrand
from .._lattice.vectors import resolve_vector
from .._measures.cells import Cell, NormalCell
from .._measures.lebesgue import Lebesgue
from .._measures.measure import Measure
from .._measures.tail_law import rescaled, slowest
from .._rules.lattice.boxes import resolves_density
from .._rules.lattice.layouts import box_layout, fixed_graded_layout, paper_box
from .._rules.lattice.nodes import Copies, Layout
from .._survey.other_peaks import with_other_peaks
from .._survey.reference import fit_reference, has_radial_tail
from .._survey.whitening import whitened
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
    # Over plain volume: where the integrand lives, and its decay in those units.
    reference: tuple[Lebesgue, list[Decay]] | None = field(default=None, init=False)

    def __post_init__(self) -> None:
        self.dimension = self.measure.dimension
        self.vector = resolve_vector(self.settings.generating_vector, self.dimension)
        given = self.settings.decays(self.measure.n_variables)
        # Dependent variables may be made from fewer coordinates, or from more.
        self._given = given and (given + [slowest(given)] * self.dimension)[: self.dimension]
        if self.settings.n is not None:
            self.vector.require(self.settings.n)
        if isinstance(self.measure, Lebesgue) and self._given is not None:
            self.reference = self.measure, self._given

    @property
    def has_density(self) -> bool:
        return isinstance(self.measure, Measure)

    @property
    def is_on_line(self) -> bool:
        """Whether refinement uses the rule for one variable."""
        return self.dimension == 1 and self.settings.method != "box"

    def locate(self, integrand: Integrand) -> None:
        """Probe an integrand over plain volume, as far as the user has not said how it decays."""
        if not isinstance(self.measure, Lebesgue):
            return
        is_box = self.settings.method == "box"
        volume, decays = self.reference or fit_reference(self.measure, integrand)
        if self.reference is None and self.settings.n is None:
            other = with_other_peaks(self.measure, volume, decays, integrand)
            if other is not None and other.others:
                volume = other
            elif other is not None:
                # One peak, with a ridge that reaches further than the lines along the axes showed.
                volume, decays = fit_reference(other, integrand)
                decays = [slowest([law, ExponentialDecay(1, 1)]) for law in decays]
            if not (is_box or volume.others) and (skew := whitened(volume, integrand)):
                volume, decays = fit_reference(skew, integrand)
        is_radial = not (is_box or volume.others) and has_radial_tail(volume, decays, integrand)
        self.reference = replace(volume, is_radial=is_radial), decays

    def _located(self, volume: Lebesgue) -> tuple[Lebesgue, list[Decay]]:
        # With no evaluations to spare for probing, take the user's centre and scale at their word.
        return self.reference or (volume, [ExponentialDecay(1, 1)] * self.dimension)

    def normal_cells(self) -> list[NormalCell]:
        if isinstance(self.measure, Measure):
            return self.measure.normal_cells
        volume, decays = self._located(self.measure)
        if self._given is not None:
            # A stated decay also tells the width.
            widths = [
                (2 * law.beta) ** (-1 / law.q) if hasattr(law, "q") else 1.0 for law in decays
            ]
            volume = replace(volume, scale=volume.scale * widths)
        return volume.normal_cells(decays)

    def box_cells(self) -> tuple[Sequence[Cell], list[Decay]]:
        if isinstance(self.measure, Measure):
            return self.measure.box_cells(self._given)
        volume, decays = self._located(self.measure)
        return volume.affine_cells(), decays

    def decay(self) -> Decay | list[Decay] | None:
        """The decay to report: the user's, the family's, or the one that probing found."""
        if self.settings.decay is not None:
            return self.settings.decay
        if isinstance(self.measure, Measure):
            return self.measure.decay
        if self.reference is None:
            return None
        volume, decays = self.reference
        units = volume.scale / self.measure.scale
        laws = [rescaled(law, unit) for law, unit in zip(decays, units.tolist(), strict=True)]
        return laws if len(laws) > 1 else laws[0]

    def _fixed_method(self) -> str:
        if self.settings.method in ("box", "graded"):
            return self.settings.method
        laws = self._given
        if isinstance(self.measure, Lebesgue):
            laws = self._located(self.measure)[1]
        elif laws is None:
            return "box" if self.measure.has_paper_tails and self.dimension <= 3 else "graded"
        light = all(isinstance(law, ExponentialDecay) and law.q >= 1 for law in laws)
        return "box" if light and self.dimension <= 3 else "graded"

    def fixed_rule(self, n: int, whole_n: bool = True) -> FixedRule:
        """One rule of at most n nodes. Only with `whole_n` may n be other than a power of 2."""
        settings, z = self.settings, self.vector.z
        shifts = Copies(settings.generator().random((1, self.dimension)))
        if self._fixed_method() == "box":
            cells, decays = self.box_cells()
            each = self._nodes_for_each(cells, n, whole_n)
            box = paper_box(decays, each, settings.smoothness)
            drop = max((settings.smoothness or 3) * math.log(each), 35)
            layouts = [
                box_layout(cell, box, decays, z, drop if self.has_density else None)
                for cell in cells
            ]
            rule = FixedRule("box", layouts, each, None if settings.rng is None else shifts)
            is_checked = settings.method == "auto" and self.has_density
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

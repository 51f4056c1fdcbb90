"""Which rule a given number of nodes buys.

No choice here may turn on a parameter of the distribution, or the value would jump with it.
"""

import math
from collections.abc import Sequence
from dataclasses import replace
from functools import lru_cache

import numpy as np

from ..._decay import Decay, ExponentialDecay
from ..._measures.cells import Cell, NormalCell
from ..._measures.discrete.cases import Cases
from ..._measures.lebesgue import Lebesgue
from ..._measures.measure import Measure
from ..._measures.sources.cache import TABLE_BYTES, Key, recent
from ..._measures.univariate.density import Density
from ..._measures.univariate.families import STANDARD_NORMAL
from ..._rules.lattice.boxes import resolves_density
from ..._rules.lattice.layouts import box_layout, fixed_graded_layout, paper_box
from ..._rules.lattice.nodes import Copies, Layout
from ..._scaling import Box
from ..request import Request
from .product import product_rule
from .rule import FixedRule, lattice_rule

# A rule is kept in memory if it takes no more bytes than this.
_MOST_KEPT = 2**22
# A mass this near to one is one, and the rest is the error of the density.
_NEARLY_ONE = 1e-6
# So many cases are always worth their own rules. More must leave 2·4^d nodes for d variables.
_FEW_CASES = 8


class TooFewNodes(ValueError):
    pass


def require_nodes(n: int, pieces: int, each: int = 2) -> None:
    if n < each * pieces:
        raise TooFewNodes(
            f"n={n} is too few nodes for a distribution in {pieces} smooth pieces; "
            f"pass at least {each * pieces}."
        )


def needs_survey(request: Request) -> bool:
    """Whether the integrand must be probed before its rule can be laid."""
    method = request.settings.method
    if request.has_density or request.is_uniform or method == "gauss":
        return False
    return request.given is None or not (method == "box" or _are_light(request.given))


def cases_within(measure: Measure | Lebesgue, n: int) -> Cases | None:
    """None if no variable is discrete, or if a lattice on all variables would do better."""
    if not (isinstance(measure, Measure) and measure.is_discrete):
        return None
    cases, others = Cases.for_nodes(measure, n), measure.dimension - len(measure.atoms)
    if cases is None or not others or cases.count <= _FEW_CASES:
        return cases
    return cases if n >= cases.count * 2 * 4**others else None


def fixed_rule(request: Request, n: int) -> FixedRule:
    """One rule of at most n nodes."""
    measure, settings = request.measure, request.settings
    size = 8 * n * (measure.n_variables + request.dimension + 5)
    if size > _MOST_KEPT or not isinstance(measure, Measure) or settings.rng is not None:
        return _planned(request, n)
    vector = None if settings.generating_vector is None else request.vector.z.tobytes()
    options = n, settings.n, settings.method, settings.smoothness, settings.wants_error, vector
    # The entry holds on to the measure, and its tables, so no other can get the same id.
    tables = len(set(map(id, measure.marginals))) + size // TABLE_BYTES
    key = Key((id(measure), *options, *(request.given or ())), tables)
    return recent(key, lambda: (measure, _planned(request, n).tabulated()))[1]


def _planned(request: Request, n: int) -> FixedRule:
    measure, settings = request.measure, request.settings
    cases = None if settings.method == "box" else cases_within(measure, n)
    if settings.method == "gauss" or (cases and cases.is_all_discrete):
        rule = product_rule(measure, n)
    elif cases:
        rule = _planned(Request(cases.folded(), replace(settings, method="graded", decay=None)), n)
    else:
        return _on_lattice(request, n)
    if isinstance(measure, Lebesgue):
        return rule
    if measure.is_discrete:  # with the tails, which a sum leaves out
        return _with_mass(rule, request, _mass_of(cells := measure.normal_cells), cells)
    is_whole = all(density.is_whole for marginal in measure.marginals for density in marginal)
    return _with_mass(rule, request, rule.mass, (), abs((rule.mass or 0) - 1) * is_whole)


def _on_lattice(request: Request, n: int) -> FixedRule:
    settings = request.settings
    method, layouts, each = _layouts(request, n)
    # A graded rule needs its shift, since it sends the corner of the cube to infinity.
    is_shifted = method == "graded" or settings.rng is not None
    shifts = Copies(settings.generator().random((1, request.dimension))) if is_shifted else None
    is_papers, cells = settings.method == "box", [layout.cell for layout in layouts]
    rule = lattice_rule(method, layouts, each, shifts, settings.wants_error or not is_papers)
    is_known = request.has_density or (request.is_uniform and not is_papers)
    return _with_mass(rule, request, _mass_of(cells) if is_known else None, cells)


def _mass_of(cells: Sequence[Cell]) -> float:
    return sum(math.exp(cell.log_mass) if isinstance(cell, NormalCell) else 1 for cell in cells)


def _with_mass(
    rule: FixedRule, request: Request, mass: float | None, cells: Sequence[Cell], miss: float = 0.0
) -> FixedRule:
    measure, error = request.measure, max(request.mass_error(cells), miss)
    # Where the weights themselves are scaled to a mass of one, that gives a ratio of integrals.
    mass = 1.0 if measure.is_unnormalised else mass
    keeps_mass = isinstance(measure, Measure) and measure.is_weighted and measure.keeps_mass
    if measure.is_unnormalised or keeps_mass:
        blocks = rule.blocks
        rule = replace(rule, blocks=lambda: (replace(b, reference=b.weight) for b in blocks()))
    if mass is not None and abs(mass - 1) <= min(10 * error + 1e-14, _NEARLY_ONE):
        mass = 1.0
    # The paper's rule stays as it is, and so do weights that floats cannot sum.
    is_scaled = measure.is_unnormalised or (
        request.settings.method != "box" and (mass or 0) > 1e-290
    )
    return replace(rule, mass=mass, is_normalised=is_scaled, mass_error=error)


def _layouts(request: Request, n: int) -> tuple[str, list[Layout], int]:
    """The name of the rule, its layout on each cell, and the nodes on each."""
    measure, settings, z = request.measure, request.settings, request.vector.z
    if settings.method == "box" and isinstance(measure, Lebesgue) and measure.is_bounded:
        cubes = [part.box_cell() for part in measure.parts()]
        # Nothing lies outside, so there are no shells to watch.
        layouts = [Layout(c, Box(np.ones(len(z))), z, (math.inf,) * 3) for c in cubes]
        return "box", layouts, _nodes_for_each(request, cubes, n)
    if settings.method == "box" or (settings.method == "auto" and _suits_box(request)):
        cells, decays = request.box_cells()
        each = _nodes_for_each(request, cells, n)
        box = paper_box(decays, each, settings.smoothness)
        is_chosen = settings.method == "auto" and request.has_density
        if is_chosen and isinstance(measure, Measure) and request.given:
            # Scaled to the whole mass, a box that left some of it out would be wrong.
            own = paper_box(measure.box_cells(None)[1], each, settings.smoothness)
            box = Box(np.maximum(box.half_width, own.half_width))
        if not is_chosen or _is_resolved(request, each):
            drop = _drop(each, settings.smoothness) if request.has_density else None
            return "box", [box_layout(cell, box, decays, z, drop) for cell in cells], each
    normal = request.normal_cells()
    each = _nodes_for_each(request, normal, n)
    return "graded", [fixed_graded_layout(c, z, each, settings.smoothness) for c in normal], each


def _suits_box(request: Request) -> bool:
    measure, laws = request.measure, request.given
    if request.dimension > 3 or (isinstance(measure, Lebesgue) and not measure.is_whole):
        return False
    if isinstance(measure, Lebesgue):
        return _are_light(request.box_cells()[1])
    if laws is None:
        return measure.has_paper_tails
    # Through its normal scores, any variable is as fit for a box as a normal one.
    is_in_scores = measure.box_cells(None)[0] is measure.normal_cells and not measure.is_discrete
    return (measure.has_paper_tails or is_in_scores) and _are_light(laws)


def _are_light(laws: list[Decay]) -> bool:
    return all(isinstance(law, ExponentialDecay) and law.q >= 1 for law in laws)


def _drop(n: int, smoothness: float | None) -> float:
    return max((smoothness or 3) * math.log(n), 35)


def _is_resolved(request: Request, n: int) -> bool:
    """Whether the box for these families, whatever their loc and scale, gets their moments."""
    measure, unit = request.measure, [STANDARD_NORMAL] * request.dimension
    if isinstance(measure, Measure) and measure.has_paper_tails:
        unit = [replace(m[0], loc=0.0, scale=1.0, log_weight=0.0) for m in measure.marginals]
    return _resolves(tuple(unit), tuple(request.vector.z.tolist()), n, request.settings.smoothness)


@lru_cache(maxsize=64)
def _resolves(
    densities: tuple[Density, ...], z: tuple[int, ...], n: int, smoothness: float | None
) -> bool:
    (cell,), decays = Measure([(density,) for density in densities]).box_cells(None)
    box = paper_box(decays, n, smoothness)
    layout = box_layout(cell, box, decays, np.array(z), _drop(n, smoothness))
    return resolves_density(layout, box, n)


def _nodes_for_each(request: Request, cells: Sequence[Cell], n: int) -> int:
    """A power of two, unless the user has chosen both n and a vector for it."""
    require_nodes(n, len(cells))
    if request.settings.generating_vector is not None and request.settings.n and len(cells) <= 1:
        return n
    return 1 << ((n // max(len(cells), 1)).bit_length() - 1)

"""One rule of a given size, with an error estimate from the rules embedded in it."""

import math

import numpy as np

from .._arrays import EPS, Floats
from .._evaluation.integrand import Integrand, NotFinite
from .._measures.cells import FramedCell, NormalCell
from .._rules.lattice.errors import embedded_error, truncation_error
from .._rules.lattice.nodes import COSETS
from .._rules.lattice.rule import outline
from .._rules.lattice.sums import sum_lattice
from .._survey.axes import divergence_through
from .._survey.tails import Remainder
from . import outcome
from .outcome import Outcome
from .problem import FixedRule, Problem


def run_fixed(problem: Problem, rule: FixedRule, integrand: Integrand) -> Outcome:
    try:
        parts = [sum_lattice(each, integrand, rule.n, rule.shifts) for each in rule.layouts]
    except NotFinite as bad:
        raise integrand.not_finite(bad.x) from None
    nothing = np.zeros(1)
    estimate = sum((part.cosets.sum(axis=(0, 1)) for part in parts), nothing) / rule.n
    magnitude = sum((part.magnitude for part in parts), nothing) / rule.n
    cubature = sum((embedded_error(part.cosets, rule.n) for part in parts), nothing)
    truncation = sum((truncation_error(p.shells) + p.dropped for p in parts), nothing) / rule.n
    if rule.n < COSETS:
        cubature = np.maximum(cubature, magnitude)
    cells = [layout.cell for layout in rule.layouts]
    weight = sum(part.weight for part in parts) / rule.n
    if problem.has_density and weight > 0:
        # A rule that gets the density's own mass wrong cannot vouch for more with g.
        mass = sum(math.exp(cell.log_mass) if isinstance(cell, NormalCell) else 1 for cell in cells)
        cubature = np.maximum(cubature, abs(mass / weight - 1) * magnitude)
    mass_error = problem.mass_error(cells)
    error = cubature + truncation + (8 * EPS + mass_error) * magnitude
    message = f"One fixed rule of {rule.n * len(parts)} nodes."
    if not magnitude.any():
        error = error + np.inf
        message += " " + outcome.all_zero(integrand.name, False, problem.has_density)
    result = Outcome(estimate, error, truncation, "fixed", message, rule.method)
    result.outline = lambda: [outline(layout) for layout in rule.layouts]
    # The paper's box is taken at its word; elsewhere, shells that do not fall are looked into.
    if problem.settings.method != "box" and (truncation > 0.1 * magnitude).any():
        for cell, part in zip(problem.normal_cells(), parts, strict=False):
            if part.heaviest is not None:
                found = divergence_through(FramedCell(cell), integrand, part.heaviest)
                mark_divergent(result, found, integrand, problem.has_density)
    result.history = [(integrand.n_evals, result.estimate, result.error)]
    return result


def mark_divergent(
    result: Outcome, found: Remainder, integrand: Integrand, has_density: bool
) -> None:
    """Take the numbers away from the outputs that diverge."""
    if found.any_diverges:
        lost: Floats = np.where(found.divergent, np.inf, 0.0)
        result.estimate = np.where(found.divergent, np.nan, result.estimate)
        result.error, result.truncation_error = result.error + lost, result.truncation_error + lost
        result.status = "divergent"
        result.message = outcome.diverged(integrand.name, found.point, has_density)

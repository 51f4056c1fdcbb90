"""One rule of a given size, with an error estimate from the rules embedded in it."""

import math

import numpy as np

from ..._arrays import EPS
from ..._evaluation.evaluator import Evaluator
from ..._measures.cells import NormalCell
from ..._measures.dependence import WeightedCell
from ..._rules.lattice.errors import embedded_error, truncation_error
from ..._rules.lattice.layouts import outline
from ..._rules.lattice.nodes import COSETS
from ..._rules.lattice.sums import sum_lattice
from ..._survey.tails import Remainder
from ..._survey.walks import look_for_divergence
from .. import outcome
from ..outcome import Outcome, mark_divergent
from ..request import Request
from .plan import FixedRule, TooFewNodes, fixed_rule

# A fixed rule has no tolerance, so nodes at which g failed may hold only this much of the mass.
_MOST_FAILED = 1e-9
# The evaluations that finding out how g takes its argument may add.
_CALLING_CHECKS = 8


def run_fixed(request: Request, rule: FixedRule, evaluator: Evaluator) -> Outcome:
    parts = [sum_lattice(each, evaluator, rule.n, rule.shifts) for each in rule.layouts]
    nothing = np.zeros(1)
    estimate = sum((part.cosets.sum(axis=(0, 1)) for part in parts), nothing) / rule.n
    magnitude = sum((part.magnitude for part in parts), nothing) / rule.n
    cubature = sum((embedded_error(part.cosets, rule.n) for part in parts), nothing)
    truncation = sum((truncation_error(part.shells) for part in parts), nothing) / rule.n
    lost = sum((part.remainder(rule.n) for part in parts), Remainder())
    if lost.blames_g and lost.point is not None and (lost.error > _MOST_FAILED * magnitude).any():
        raise evaluator.not_finite(lost.point)
    truncation = truncation + lost.error
    if rule.n < COSETS:
        cubature = np.maximum(cubature, magnitude)
    cells = [layout.cell for layout in rule.layouts]
    weight = sum(part.weight for part in parts) / rule.n
    if request.has_density and weight > 0 and not any(isinstance(c, WeightedCell) for c in cells):
        # A rule that gets the density's own mass wrong cannot vouch for more with g.
        mass = sum(math.exp(cell.log_mass) if isinstance(cell, NormalCell) else 1 for cell in cells)
        cubature = np.maximum(cubature, abs(mass / weight - 1) * magnitude)
    mass_error = request.mass_error(cells)
    error = cubature + truncation + (8 * EPS + mass_error) * magnitude
    message = f"One fixed rule of {rule.n * len(parts)} nodes."
    if not magnitude.any():
        error = error + np.inf
        message += " " + outcome.all_zero(evaluator.name, False, request.has_density)
    result = Outcome(estimate, error, truncation, "fixed", message, rule.method)
    result.outline = lambda: [outline(layout) for layout in rule.layouts]
    # The paper's box is taken at its word; elsewhere, shells that do not fall are looked into.
    if request.settings.method != "box" and (truncation > 0.1 * magnitude).any():
        for cell, part in zip(request.normal_cells(), parts, strict=False):
            if part.heaviest is not None:
                found = look_for_divergence(cell, evaluator, part.heaviest)
                mark_divergent(result, found, evaluator.name, request.has_density)
    result.history = [(evaluator.n_evals, result.estimate, result.error)]
    return result


def run_unverified(request: Request, evaluator: Evaluator, limit: int) -> Outcome:
    """The best that a budget too small for a pilot can buy."""
    checks = _CALLING_CHECKS if evaluator.vectorized is None else 0
    n = min(int(evaluator.room) - checks, request.vector.max_points)
    try:
        rule = fixed_rule(request, n, whole_n=False)
    except TooFewNodes:
        raise ValueError(
            f"max_evals={limit} is too few for even one rule on each smooth piece of this "
            "distribution; raise max_evals."
        ) from None
    result = run_fixed(request, rule, evaluator)
    if result.status == "fixed":
        result.status = "not_converged"
        # An error above the estimate means that the nodes may hardly have met the mass.
        result.error = np.where(result.error > np.abs(result.estimate), np.inf, result.error)
        result.message = (
            f"max_evals={limit} is too few to check the tails and the error, so this is one fixed "
            "rule. Raise max_evals."
        )
    return result

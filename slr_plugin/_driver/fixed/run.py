"""Run a fixed rule on one integrand, or on many elements in the same calls of g."""

from collections.abc import Iterator
from itertools import chain, islice

import numpy as np

from ..._arrays import Floats, Indices
from ..._evaluation.evaluator import LARGE_ROUND, Evaluator
from ..._survey.walks import look_for_divergence
from .. import outcome
from ..outcome import Outcome, mark_divergent
from ..request import Request
from .plan import TooFewNodes, fixed_rule, needs_survey
from .rule import Block, FixedRule
from .sums import FixedSums

# The evaluations that finding out how g takes its argument may add.
_CALLING_CHECKS = 8
# So many nodes go ahead to find the size of g's output, which sets that of the other blocks.
_AHEAD = 16
# So many nodes give several workers a call each without being cut finely.
_MANY = 2**16


def solve_fixed(request: Request, evaluator: Evaluator) -> Outcome:
    assert request.settings.n is not None
    if needs_survey(request):
        request.locate(evaluator)
    return run_fixed(request, fixed_rule(request, request.settings.n), evaluator)


def run_fixed(request: Request, rule: FixedRule, evaluator: Evaluator) -> Outcome:
    found, sums = run_together(rule, evaluator, np.zeros(1, np.intp), request.settings.wants_error)
    if sums.has_failed[0]:
        raise evaluator.not_finite(sums.worst_failure[1])
    result = found.mapped(lambda rows: rows[0])
    if not sums.magnitude.any():
        result.message += " " + outcome.all_zero(evaluator.name, False, request.has_density)
    # The paper's box is taken at its word.
    if sums.has_heavy_tail[0] and request.settings.method != "box" and sums.heaviest[1] is not None:
        for cell in request.normal_cells():
            remainder = look_for_divergence(cell, evaluator, sums.heaviest[1])
            mark_divergent(result, remainder, evaluator, request.has_density)
    return result


def run_together(
    rule: FixedRule, evaluator: Evaluator, elements: Indices, wants_error: bool
) -> tuple[Outcome, FixedSums]:
    """The outcome has a row for each element. The sums tell which of those are in doubt."""

    def summed(rule: FixedRule, wants_error: bool = False) -> FixedSums:
        sums, total = FixedSums(rule, len(elements), wants_error), len(elements) * rule.n
        tiles = _tiles(rule, evaluator, elements)
        # The first goes by itself, since workers would gather many more before g showed its shape.
        ahead = [(evaluator(x), piece) for x, piece in islice(tiles, int(evaluator.shape is None))]
        if len(elements) > 1 and evaluator.vectorized and total > _MANY:
            total = max(total, LARGE_ROUND)
        for values, (rows, block) in chain(ahead, evaluator.stream(tiles, total)):
            sums.add(rows, block, values)
        return sums

    sums, message = summed(rule, wants_error), f"One fixed rule of {rule.n} nodes."
    error = np.where(sums.magnitude.any(axis=1, keepdims=True), sums.error(summed), np.inf)
    found = Outcome(sums.estimate, error, sums.truncation, "fixed", message, rule.method)
    found.outline = rule.outline
    return found, sums


def _tiles(
    rule: FixedRule, evaluator: Evaluator, elements: Indices
) -> Iterator[tuple[Floats, tuple[slice, Block]]]:
    """The points of some elements at some nodes, each time within the evaluator's block size."""
    for whole in rule.blocks():
        first, d, n = 0, len(whole.x), len(whole)
        while first < len(elements):
            step = 1 if evaluator.shape is None else max(evaluator.block_size(d) // n, 1)
            rows, start = slice(first, first := first + step), 0
            while start < n:
                size = _AHEAD if evaluator.shape is None else evaluator.block_size(d)
                block = whole[start : start + size] if start or size < n else whole
                yield evaluator.form.tiled(block.x, elements[rows]), (rows, block)
                start += size


def run_unverified(request: Request, evaluator: Evaluator, limit: int) -> Outcome:
    """The best that a budget too small for a pilot can buy."""
    checks = _CALLING_CHECKS if evaluator.vectorized is None else 0
    n = min(int(evaluator.room) - checks, request.vector.max_points)
    try:
        rule = fixed_rule(request, n)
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

"""Run a fixed rule on one integrand, or on many elements in the same calls of g."""

from collections.abc import Iterator, Sequence
from itertools import chain, islice

import numpy as np

from ..._arrays import Floats, Indices
from ..._evaluation.evaluator import Evaluator
from ..._evaluation.mixing import LARGE_ROUND, check_rows
from ..._survey.walks import look_for_divergence
from .. import outcome
from ..outcome import Outcome, mark_divergent
from ..request import Request
from .plan import TooFewNodes, fixed_rule, needs_survey
from .rule import Block, FixedRule
from .sums import FixedSums

# A fixed rule has no tolerance, so nodes at which g failed may hold only this much of the mass.
_MOST_FAILED = 1e-9
# Outer shells that leave this share of the mass beyond them are looked into.
_HEAVY_TAIL = 0.1
# The evaluations that finding out how g takes its argument may add.
_CALLING_CHECKS = 8
# So many nodes go ahead to find the size of g's output, which sets that of the other blocks.
_AHEAD = 16
# So many nodes give several workers a call each without being cut finely.
_MANY = 2**16

# Some rows of the elements, and the nodes at which each is evaluated.
_Piece = tuple[slice, Block]


def solve_fixed(request: Request, evaluator: Evaluator) -> Outcome:
    assert request.settings.n is not None
    if needs_survey(request):
        request.locate(evaluator)
    return run_fixed(request, fixed_rule(request, request.settings.n), evaluator)


def run_fixed(request: Request, rule: FixedRule, evaluator: Evaluator) -> Outcome:
    wants_error = request.settings.wants_error
    result, sums = _outcome([rule], evaluator, np.zeros(1, np.intp), wants_error)
    if sums.has_failed(_MOST_FAILED)[0]:
        raise evaluator.not_finite(sums.worst_failure[0][1])
    result.estimate, result.error = result.estimate[0], result.error[0]
    result.truncation_error = result.truncation_error[0]
    if not sums.magnitude.any():
        result.error = result.error + np.inf
        result.message += " " + outcome.all_zero(evaluator.name, False, request.has_density)
    # The paper's box is taken at its word.
    is_heavy = (result.truncation_error > _HEAVY_TAIL * sums.magnitude).any()
    if is_heavy and request.settings.method != "box" and sums.heaviest[1] is not None:
        for cell in request.normal_cells():
            found = look_for_divergence(cell, evaluator, sums.heaviest[1])
            mark_divergent(result, found, evaluator, request.has_density)
    result.history = [(evaluator.n_evals, result.estimate, result.error)]
    return result


def run_together(
    rules: Sequence[FixedRule], evaluator: Evaluator, elements: Indices, wants_error: bool
) -> tuple[Outcome, np.ndarray]:
    """One rule for all elements, or one for each. The outcome has a row for each element.

    Also tells which of them are done. The others are in doubt, and must be run alone to find out.
    """
    result, sums = _outcome(rules, evaluator, elements, wants_error)
    magnitude = sums.magnitude
    result.error[~magnitude.any(axis=1)] = np.inf
    is_doubtful = (result.truncation_error > _HEAVY_TAIL * magnitude).any(axis=1)
    return result, ~(is_doubtful | sums.has_failed(_MOST_FAILED))


def _outcome(
    rules: Sequence[FixedRule], evaluator: Evaluator, elements: Indices, wants_error: bool
) -> tuple[Outcome, FixedSums]:
    sums = _summed(rules, evaluator, elements, wants_error)
    error = truncation = sums.truncation
    if wants_error:
        coarser = [rule.coarser for rule in rules if rule.coarser is not None]
        other = None
        if len(coarser) == len(rules):
            other = _summed(coarser, evaluator, elements, False).estimate
        error = sums.error(other)
    message, method = f"One fixed rule of {rules[0].n} nodes.", rules[0].method
    result = Outcome(sums.estimate, error.copy(), truncation, "fixed", message, method)
    result.outline = lambda: [x for rule in rules for x in rule.outline()]
    return result, sums


def _summed(
    rules: Sequence[FixedRule], evaluator: Evaluator, elements: Indices, wants_error: bool
) -> FixedSums:
    sums = FixedSums(rules, len(elements), wants_error)
    batches = _batches(_pieces(rules, evaluator, len(elements)), evaluator, elements)
    total = len(elements) * max(rule.n for rule in rules)
    is_checked = not evaluator.form.is_tagged
    # The first goes by itself, since workers would gather many more before g had shown its shape.
    ahead = [(evaluator(x), (x, p)) for x, p in islice(batches, int(evaluator.shape is None))]
    if len(elements) > 1 and evaluator.vectorized and total > _MANY:
        total = max(total, LARGE_ROUND)
    rest = evaluator.stream(((x, (x, p)) for x, p in batches), total)
    for values, (x, pieces) in chain(ahead, rest):
        if not is_checked and x[-1, 0] != x[-1, -1]:
            check_rows(evaluator, x, values)
            is_checked = True
        start = 0
        for rows, block in pieces:
            stop = start + (rows.stop - rows.start) * len(block)
            sums.add(rows, block, values[start:stop])
            start = stop
    return sums


def _pieces(rules: Sequence[FixedRule], evaluator: Evaluator, count: int) -> Iterator[_Piece]:
    """In order, each within the evaluator's block size."""
    first, d = 0, 1
    while first < count:
        rule, step = rules[first if len(rules) > 1 else 0], 1
        if len(rules) == 1 and evaluator.shape is not None:
            step = max(evaluator.block_size(d) // rule.n, 1)
        rows = slice(first, min(first + step, count))
        for block in rule.blocks():
            start, d = 0, len(block.x)
            while start < len(block):
                size = _AHEAD if evaluator.shape is None else evaluator.block_size(d)
                yield rows, block if size >= len(block) and not start else block[start:][:size]
                start += size
        first = rows.stop


def _batches(
    pieces: Iterator[_Piece], evaluator: Evaluator, elements: Indices
) -> Iterator[tuple[Floats, list[_Piece]]]:
    """Join small pieces, so that they share a call of g."""
    waiting: list[_Piece] = []
    size = 0

    def joined() -> tuple[Floats, list[_Piece]]:
        parts = [evaluator.form.tiled(block.x, elements[rows]) for rows, block in waiting]
        return parts[0] if len(parts) == 1 else np.hstack(parts), waiting

    for rows, block in pieces:
        waiting.append((rows, block))
        size += (rows.stop - rows.start) * len(block)
        if evaluator.shape is None or 2 * size > evaluator.block_size(len(block.x)):
            yield joined()
            waiting, size = [], 0
    if waiting:
        yield joined()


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

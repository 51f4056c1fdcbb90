"""Sobol' indices by pick-and-freeze: on the surrogate where that is good enough, or else on g."""

import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from .._arrays import Floats
from .._driver.tolerance import Tolerance
from .._evaluation.evaluator import OutOfEvaluations
from .answer import Answer
from .lattices import COPIES, HITS, in_rounds, normal_nodes, power_below, spread
from .model import Model
from .moments import covariances
from .sample import FREE_EVALS, Response
from .surrogate import Surrogate, surrogate_of

# The errors that these indices may have.
Allowed = Callable[[Floats], Floats]

# The share of the tolerance for the surrogate's residual, and the least for the rule laid on it.
_FOR_RESIDUAL, _FOR_ITS_RULE = 0.7, 0.25
# Pick-and-freeze needs about so many rows, over the tolerance. Fewer than these are not believed.
_ROWS, _LEAST_ROWS = 20, 256
# The engine's own variance gets this share of the budget, and so many times the tolerance.
_FOR_THE_VARIANCE, _LOOSER = 1 / 4, 3
# The most that a doubling is believed to gain. All indices must agree, which chance seldom does.
_FALL = 1 / 3
# What rounding leaves of the variance of a constant, relative to its square.
_ROUNDING = 1e-26


def indices(model: Model, output: int, picks: np.ndarray, tolerance: Tolerance) -> Answer:
    """First-order and then total, of shape (2, inputs). Rows of `picks` mark their scores."""

    def allowed(shares: Floats) -> Floats:
        return tolerance(shares, shares, np.ones(len(shares)))

    def response(y: Floats) -> tuple[Floats, Floats]:
        values, weights = model.at_scores(y, output)
        if (has_failed := (weights > 0) & ~np.isfinite(values)).any():
            raise model.not_finite(model.cell(y[:, has_failed])[0][:, 0])
        return values, weights

    answers = []
    if (surrogate := surrogate_of(model, output)) is not None:
        answers.append(_by_surrogate(model, surrogate, picks, allowed))
    if not answers or answers[0].excess > 1:
        # The engine follows tails and rare events, so its variance tells what the rows have missed.
        known, column = None, np.array([output])
        if model.room() >= _LEAST_ROWS * (len(picks) + 2):
            loose = Tolerance(min(_LOOSER * allowed(np.array([0.5]))[0], 0.5))
            known = covariances(model, loose, column, column, _FOR_THE_VARIANCE)
            if np.isnan(known.estimate).any():
                nothing = np.full((2, len(picks)), np.inf)
                return replace(known, estimate=0 * nothing, error=nothing, allowed=nothing)
        if model.room() >= 2 * COPIES * (len(picks) + 2):
            answers.append(_pick_and_freeze(model, response, picks, allowed, model.room(), known))
    answers = answers or [_by_correlation(model, response, picks, allowed)]
    best = min(answers, key=lambda answer: answer.error.max())
    shares = best.estimate.clip(0, 1)
    error = np.fmin(best.error, np.maximum(shares, 1 - shares))
    return replace(best, estimate=shares, error=error).shaped((2, len(picks)))


def _by_surrogate(
    model: Model, surrogate: Surrogate, picks: np.ndarray, allowed: Allowed
) -> Answer:
    """An index is the squared cosine of the angle between g and a space of functions.

    The residual turns g by no more than the angle whose sine is its share of the deviation.
    """

    def slip(shares: Floats) -> Floats:
        sine, shares = surrogate.root_mean_square / surrogate.deviation, shares.clip(0, 1)
        return 2 * sine * np.sqrt(shares * (1 - shares)) + sine**2

    def rest(shares: Floats) -> Floats:
        most = allowed(shares)
        return np.maximum(most - slip(shares), _FOR_ITS_RULE * np.maximum(most, slip(shares)))

    half = np.array([0.5])
    worth = _ROWS * (len(picks) + 2) / allowed(half)[0]
    surrogate.improve(lambda: slip(half)[0] / (_FOR_RESIDUAL * allowed(half)[0]), worth)
    found = _pick_and_freeze(model, surrogate, picks, rest, 4 * FREE_EVALS, None)
    error, most = found.error + slip(found.estimate), allowed(found.estimate)
    return Answer(found.estimate, error, most, "sparse", is_confirmed=surrogate.is_confirmed)


def _by_correlation(
    model: Model, response: Response, picks: np.ndarray, allowed: Allowed
) -> Answer:
    """The last runs of a small budget show the linear part of each input, and bound nothing."""
    if (n := int(model.room())) < 2 * COPIES:
        raise OutOfEvaluations
    y = model.generator(6).standard_normal((picks.shape[1], n))
    squares = np.nan_to_num(np.corrcoef(y, response(y)[0])[-1, :-1] ** 2)
    shares = np.tile(picks @ squares, 2)
    return Answer(shares, np.ones(len(shares)), allowed(shares), "graded")


def _pick_and_freeze(
    model: Model,
    response: Response,
    picks: np.ndarray,
    allowed: Allowed,
    limit: float,
    known: Answer | None,
) -> Answer:
    """Saltelli's and Jansen's estimators on a lattice over two sets of scores."""
    count, d = picks.shape
    shifts, centre = model.generator(6).random((2 * d, COPIES)), math.nan
    sums, largest = np.zeros((1 + 2 * count, COPIES)), np.zeros(2 * count)
    most = limit / COPIES / (count + 2)

    def add(start: int, stop: int) -> None:
        nonlocal centre, largest, sums
        for stretch in in_rounds(start, stop, COPIES * d * (count + 2)):
            a, b = normal_nodes(shifts, *stretch, False).reshape(2, d, -1)
            points = np.hstack([a, b, *(np.where(pick[:, None], b, a) for pick in picks)])
            values, weights = (each.reshape(count + 2, -1) for each in response(points))
            weight = weights[0] * weights[1]
            centre = np.nanmedian(values) if math.isnan(centre) else centre
            values = np.where(weight > 0, values - centre, 0)
            changes = values[1:] - values[0]
            squares = changes**2 / 2
            terms = weight * np.vstack([squares[:1], values[1] * changes[1:], squares[1:]])
            sums = sums + terms.reshape(len(terms), COPIES, -1).sum(axis=2)
            largest = np.fmax(largest, np.abs(_beside(terms, sums)).max(axis=1))

    n = power_below(min(most, _LEAST_ROWS / COPIES)) // 2
    add(0, n)
    while True:
        older = sums
        add(n, 2 * n)
        n *= 2
        total = sums[0].sum()
        halves = np.hstack([older, sums - older])
        error = COPIES * spread(_beside(sums, sums).T, 2 * _beside(halves, sums).T, _FALL)
        shares, error = sums[1:].sum(axis=1) / total, np.maximum(error, HITS * largest) / total
        if known is not None:
            gap = np.abs(total / (COPIES * n) - known.estimate.real)
            doubt = known.error + np.where(gap > known.allowed, gap, -known.allowed)
            error = np.fmax(error, doubt / known.estimate.real)
        is_flat = known is not None and known.estimate <= _ROUNDING * (centre**2 + _ROUNDING)
        if not total and (is_flat or 2 * n > most):
            raise ValueError(
                f"g was {centre} at every point that was tried. Sobol' indices are shares of its "
                "variance, so a constant has none; pass a g that depends on its inputs."
            )
        if 2 * n > most or (COPIES * n >= _LEAST_ROWS and (error <= allowed(shares)).all()):
            return Answer(shares, error, allowed(shares), "graded")


def _beside(terms: Floats, sums: Floats) -> Floats:
    """The terms of each part, less its share of those of the variance, which are the first row."""
    return terms[1:] - np.outer(sums[1:].sum(axis=1) / sums[0].sum(), terms[0])

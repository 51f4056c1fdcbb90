"""Sobol' indices by pick-and-freeze: on the surrogate where that is good enough, or else on g."""

import math
from collections.abc import Callable

import numpy as np

from .._arrays import EPS, Floats, Values
from .._driver.outcome import Outcome
from .._driver.tolerance import Tolerance
from .answer import Answer
from .model import Model
from .sample import HITS
from .surrogate import Surrogate, surrogate_of

# Maps scores to one output, and to the weights of the points.
Response = Callable[[Floats], tuple[Floats, Floats]]

# The share of the tolerance for the surrogate's residual, and the least for the rule laid on it.
_FOR_RESIDUAL, _FOR_ITS_RULE = 0.7, 0.25
# The mean square of a residual has a heavy tail, and a sample may understate it so many times.
_SAFETY = 2.0
# What a rule on the surrogate may spend, the rows that any rule takes, and those of a rough pass.
_FREE_EVALS, _LEAST_ROWS, _ROUGH_ROWS = 2**22, 16, 1024
# Pick-and-freeze needs about so many rows, over the tolerance.
_ROWS = 20
# The share of the tolerance for the error of the variance.
_FOR_THE_VARIANCE = 0.25


def indices(model: Model, output: int, picks: np.ndarray, tolerance: Tolerance) -> Answer:
    """First-order and then total, of shape (2, inputs). Each row of `picks` marks an input's scores."""

    def on_g(y: Floats) -> tuple[Floats, Floats]:
        values, weights = model.at_scores(y)
        return values[:, output], weights

    def allowed(shares: Floats) -> Floats:
        return tolerance(shares, shares, np.ones(len(shares)))

    count, answers = len(picks), []
    if (surrogate := surrogate_of(model, output)) is not None:
        answers.append(_by_surrogate(model, surrogate, picks, allowed))
    is_met = answers and answers[0].excess.max() <= 1
    if not is_met and (model.evaluator.room >= _LEAST_ROWS * (count + 2) or not answers):
        answers.append(_pick_and_freeze(model, on_g, picks, allowed, model.evaluator.room))
    is_divergent = any(each.status == "divergent" for each in answers[-1].outcomes)
    best = answers[-1] if is_divergent else min(answers, key=lambda answer: answer.error.max())
    best.estimate = best.estimate.clip(0, 1)
    best.error = np.fmin(best.error, np.maximum(best.estimate, 1 - best.estimate))
    return best.shaped((2, count))


def _by_surrogate(
    model: Model, surrogate: Surrogate, picks: np.ndarray, allowed: Callable[[Floats], Floats]
) -> Answer:
    """An index is the squared cosine of the angle between g and a space of functions.

    The residual turns g by no more than the angle whose sine is its share of the deviation.
    """

    def slip(shares: Floats) -> Floats:
        residuals = surrogate.residuals
        square = _SAFETY * np.mean(residuals**2) + HITS * surrogate.largest**2 / len(residuals)
        sine = math.sqrt(square) / surrogate.deviation
        shares = shares.clip(0, 1)
        return 2 * sine * np.sqrt(shares * (1 - shares)) + sine**2

    def rest(shares: Floats) -> Floats:
        most = allowed(shares)
        return np.maximum(most - slip(shares), _FOR_ITS_RULE * np.maximum(most, slip(shares)))

    half = np.array([0.5])
    worth = _ROWS * (len(picks) + 2) / allowed(half)[0]
    surrogate.improve(lambda: slip(half)[0] / (_FOR_RESIDUAL * allowed(half)[0]), worth)
    found = _pick_and_freeze(model, surrogate, picks, rest, _FREE_EVALS)
    error = found.error + slip(found.estimate)
    return Answer(found.estimate, error, allowed(found.estimate), "sparse")


def _pick_and_freeze(
    model: Model,
    response: Response,
    picks: np.ndarray,
    allowed: Callable[[Floats], Floats],
    limit: float,
) -> Answer:
    """Saltelli's and Jansen's estimators, for the engine to integrate over two sets of scores.

    A rough pass comes first. Less their rough shares of the variance, the parts have less noise.
    """
    count, d = picks.shape
    centre = float(np.median(response(model.generator().standard_normal((d, 256))[:, :5])[0]))
    rough, is_varying = np.zeros(2 * count), False

    def columns(y: Floats) -> Floats:
        nonlocal is_varying
        points = [y[:d], y[d:], *(np.where(pick[:, None], y[d:], y[:d]) for pick in picks)]
        values, weights = (each.reshape(count + 2, -1) for each in response(np.hstack(points)))
        a, b, mixed = values[0] - centre, values[1] - centre, values[2:] - centre
        is_varying |= bool((np.abs(a - b) > 4 * EPS * abs(centre)).any())
        variance = (a - b) ** 2 / 2
        parts = np.vstack([b * (mixed - a), (mixed - a) ** 2 / 2]) - np.outer(rough, variance)
        weight = weights[0] * weights[1]
        return np.where(weight > 0, weight * np.vstack([variance, parts]), 0).T

    def goal(estimate: Values, error: Floats, magnitude: Floats) -> Floats:
        variance, shifts = estimate[0], np.nan_to_num(estimate[1:] / estimate[0])
        most = allowed(rough + shifts)
        share = min(_FOR_THE_VARIANCE * (most / (np.abs(shifts) + most)).min(), _FOR_THE_VARIANCE)
        return variance * np.r_[share, (1 - _FOR_THE_VARIANCE) * most]

    def shares(found: Outcome) -> Floats:
        if not is_varying:
            raise ValueError(
                f"g was {centre} at every point that was tried. Sobol' indices are shares of its "
                "variance, so a constant has none; pass a g that depends on its inputs."
            )
        return rough + found.estimate[1:] / found.estimate[0]

    rows = limit // (count + 2)
    found = model.over_scores(
        columns, 2 * d, lambda value, *_: np.full(len(value), np.inf), min(rows, _ROUGH_ROWS)
    )
    if found.status != "divergent":
        rough = np.nan_to_num(shares(found)).clip(0, 1)
        found = model.over_scores(columns, 2 * d, goal, rows)
    estimate, variance, doubt = shares(found), found.estimate[0], found.error[0]
    error = (found.error[1:] + np.abs(estimate - rough) * doubt) / max(variance - doubt, 0)
    return Answer(estimate, error, allowed(estimate), found.method, outcomes=[found])

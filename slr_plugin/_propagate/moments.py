"""Means and covariances, by the engine."""

from dataclasses import replace

import numpy as np

from .._arrays import HUGE, Floats, Values
from .._driver.tolerance import Goal, Tolerance
from .answer import Answer
from .model import Model

# The share of a covariance's tolerance that goes to the errors of the two means.
_FOR_THE_MEANS = 0.1
_NUDGE = 2.0**-46


def mean(model: Model, tolerance: Tolerance) -> Answer:
    return model.expect(lambda values: values, tolerance).shaped(model.shape)


def var(model: Model, tolerance: Goal) -> Answer:
    each = np.arange(model.glimpse.shape[1])
    found = covariances(model, tolerance, each, each)
    return replace(found, estimate=found.estimate.real).shaped(model.shape)


def std(model: Model, tolerance: Tolerance) -> Answer:
    def squared(variance: Values, error: Floats, magnitude: Floats) -> Floats:
        root = np.sqrt(np.abs(variance))
        most = tolerance(root, error, root)
        return most * np.maximum(2 * root - most, most)

    found = var(model, squared)
    root, error = np.sqrt(found.estimate), found.error
    error = np.fmin(error / (root + np.sqrt(np.maximum(root**2 - error, 0))), np.sqrt(error))
    return replace(found, estimate=root, error=error, allowed=tolerance(root, error, root))


def cov(model: Model, tolerance: Tolerance) -> Answer:
    m = model.glimpse.shape[1]
    rows, columns = np.triu_indices(m)
    found, pair = covariances(model, tolerance, rows, columns), np.empty((m, m), int)
    pair[rows, columns] = pair[columns, rows] = np.arange(len(rows))
    found = found.arranged(lambda array: array[pair])
    estimate = np.where(np.tri(m), found.estimate.conj(), found.estimate)
    return replace(found, estimate=estimate).shaped(2 * model.shape)


def covariances(
    model: Model, tolerance: Goal, rows: np.ndarray, columns: np.ndarray, share: float = 1.0
) -> Answer:
    """Of the outputs in `rows` with those in `columns`, for a share of the budget.

    The moments are taken about a typical value of g, so that a large mean cancels in g itself.
    """
    glimpse = model.glimpse
    centre, m = np.where(np.isfinite(glimpse), glimpse, 0).mean(axis=0), glimpse.shape[1]
    # A constant should not leave zeros, which the engine takes for a rare event that it has missed.
    centre = centre + _NUDGE * (np.abs(centre) + _NUDGE)

    def moments(values: Values) -> Values:
        values = values - centre
        return np.hstack([values, values[:, rows] * values[:, columns].conj()])

    def combined(estimate: Values) -> Values:
        return estimate[m:] - estimate[rows] * estimate[columns].conj()

    def allowed(estimate: Values) -> Floats:
        value, spread = combined(estimate), np.zeros(m)
        spread[rows[rows == columns]] = np.sqrt(np.abs(value[rows == columns]))
        return tolerance(value, 0 * spread[rows], spread[rows] * spread[columns])

    def goal(estimate: Values, error: Floats, magnitude: Floats) -> Floats:
        whole, offset = allowed(estimate), np.abs(estimate[:m])
        part = _FOR_THE_MEANS * np.fmin(whole, HUGE)
        each = part / (offset[rows] + offset[columns] + np.sqrt(part))
        means = np.full(m, np.inf)
        np.fmin.at(means, np.r_[rows, columns], np.r_[each, each])
        return np.r_[means, (1 - _FOR_THE_MEANS) * whole]

    found = model.expect(moments, goal, share)
    offset, slip = np.abs(found.estimate[:m]), found.error[:m]
    error = found.error[m:] + (offset + slip)[rows] * slip[columns] + slip[rows] * offset[columns]
    value, most = combined(found.estimate), allowed(found.estimate)
    value = np.where(rows == columns, np.maximum(value.real, 0), value)
    return replace(found, estimate=value, error=np.fmin(error, np.inf), allowed=most)

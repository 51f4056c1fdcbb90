"""Keep the user's proposal, where it matches the integrand better than any stand-in could."""

from typing import Any

import numpy as np
import qmcpy
from scipy import special, stats

from .door import Integral, OfPoints
from .measures import FROZEN_NORMAL, is_stock_family, read_marginal, read_measure
from .private import has_weight, is_direct, is_student, joint_of, weight
from .weighted import is_stock, log_normal_density

# The probes' distance, in standard normal coordinates: as far as the unit cube resolves.
_RADIUS = 8.0
# f has a variance only if it grows more slowly than exp(r²/4).
_MOST_GROWTH = np.exp(0.22 * _RADIUS**2)
_BULK_POINTS = 32
_OBLIQUE_POINTS = 16


def under_proposal(target: Any) -> Integral | None:
    """The integral as qmcpy has it, but with the weight in logs. None if there is no choice."""
    proposal = target.transform
    # In one variable a scan of the whole line is cheap, and finds what the proposal misses.
    if proposal is target or target.d == 1 or not (is_direct(proposal) and has_weight(target)):
        return None
    log_proposal, log_target = _log_density(proposal), _log_density(target)
    if log_proposal is None or (log_normal_density(proposal) and log_normal_density(target)):
        return None
    log_weight = log_target or (lambda t: np.log(weight(target, t)))
    return Integral(read_measure(proposal), lambda t: log_weight(t) - log_proposal(t))


def _log_density(measure: Any) -> OfPoints | None:
    if is_stock(measure, qmcpy.Gaussian, qmcpy.BrownianMotion):
        return log_normal_density(measure)
    if is_stock(measure, qmcpy.JohnsonsSU):
        return lambda t: np.log(weight(measure, t))
    if not is_stock(measure, qmcpy.SciPyWrapper):
        return None
    if hasattr(measure, "sds"):
        distinct = {id(dist): dist for dist in measure.sds}.values()
        if not all(is_stock_family(dist) and read_marginal(dist) for dist in distinct):
            return None
        return lambda t: np.sum([d.logpdf(x) for d, x in zip(measure.sds, t.T, strict=True)], 0)
    joint = joint_of(measure)
    if is_student(joint):
        joint = stats.multivariate_t(joint.loc, joint.shape, joint.df)
    elif type(joint) is not FROZEN_NORMAL:
        return None
    return lambda t: np.reshape(joint.logpdf(t), len(t))


def probe_count(dimension: int) -> int:
    return _BULK_POINTS + _OBLIQUE_POINTS + 2 * dimension


def is_well_matched(f: OfPoints, dimension: int) -> bool:
    """Whether qmcpy's f, on rows of the unit cube, stays tame far out in the proposal's tails."""
    rng = np.random.default_rng(0)
    y = rng.standard_normal((probe_count(dimension), dimension))
    oblique, axial = np.split(y[_BULK_POINTS:], [_OBLIQUE_POINTS])
    oblique *= _RADIUS / np.linalg.norm(oblique, axis=1, keepdims=True)
    np.fill_diagonal(axial[:dimension], _RADIUS)
    np.fill_diagonal(axial[dimension:], -_RADIUS)
    try:
        sizes = np.abs(f(special.ndtr(y)))
    except (ArithmeticError, ValueError):  # a fault in the bulk comes up again in the rule
        return False
    bulk = sizes[:_BULK_POINTS].max(axis=0)
    return bool(bulk.any() and np.isfinite(sizes).all() and (sizes <= _MOST_GROWTH * bulk).all())

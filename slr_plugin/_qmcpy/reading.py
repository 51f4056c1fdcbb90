"""What to integrate for a qmcpy integrand: g under its measure, g times a weight, or f.

A true measure may be sampled through another, as in `Lebesgue(Gaussian(...))`. qmcpy then
integrates g times the outer measure's weight over the support of the inner one, the proposal. A
proposal that matches that product is kept. One with lighter tails gives up most of the integral, so
it serves only to say where the mass lies.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import qmcpy
from scipy import special, stats

from .._arrays import Floats
from .._measures.lebesgue import Lebesgue
from .._measures.measure import Measure
from .box import ScaledBox
from .errors import as_parameter_error
from .measures import (
    FROZEN_NORMAL,
    fixed_points,
    is_stock_family,
    read_marginal,
    read_measure,
    through_cube,
    transform,
)
from .private import has_stock_f, has_weight, is_direct, is_stock, is_student, joint_of, weight

# A function of points, which are rows.
OfPoints = Callable[[Floats], Floats]

# The probes of a proposal: in its bulk, and in oblique directions. Each axis gets two more.
_BULK_POINTS, _OBLIQUE_POINTS = 32, 16
# Their distance, in standard normal coordinates: as far as the unit cube resolves.
_RADIUS = 8.0
# f has a variance only if it grows more slowly than exp(r²/4).
_MOST_GROWTH = np.exp(0.22 * _RADIUS**2)


@dataclass(frozen=True)
class Integral:
    """The integral of method(x)·exp(log_weight(x)) over `measure`."""

    measure: Measure | Lebesgue
    log_weight: OfPoints | None = None
    # The integrand's "g", or its "f" on the unit cube.
    method: str = "g"
    # Whether the measure is a proposal that had to pass a test.
    keeps_proposal: bool = False


def on_cube(integrand: Any) -> Integral:
    """What qmcpy itself integrates."""
    return Integral(through_cube(integrand.d), method="f")


def read_integrand(integrand: Any, suits: Callable[[], bool]) -> Integral:
    """`suits` tells whether a proposal matches the integrand, and is asked only if that matters."""
    target, proposal = integrand.true_measure, integrand.true_measure.transform
    if not (has_stock_f(integrand) and is_direct(proposal)):
        return on_cube(integrand)
    with as_parameter_error():
        measure = read_measure(proposal)
    if proposal is target:
        return Integral(measure)
    if not has_weight(target):
        return on_cube(integrand)
    log_target = _log_density(target) or (lambda t: np.log(weight(target, t)))
    if ratio := _log_normals(target, proposal):
        return Integral(measure, ratio)
    if log_proposal := _log_density(proposal):
        # Between normals the ratio is tame, in any dimension, as long as it is taken in logs.
        is_tame = _is_normal(target) and _is_normal(proposal)
        # In one variable a scan of the whole line is cheap, and finds what the proposal misses.
        if is_tame or (target.d > 1 and suits()):
            return Integral(measure, lambda t: log_target(t) - log_proposal(t), "g", not is_tame)
    volume = _support(proposal)
    return on_cube(integrand) if volume is None else Integral(volume, log_target)


def _is_normal(measure: Any) -> bool:
    is_normal = is_stock(measure, qmcpy.Gaussian, qmcpy.BrownianMotion)
    return is_normal and measure.mvn_scipy.cov_object.rank == measure.d


def _log_density(measure: Any) -> OfPoints | None:
    """Of a measure on all of R^d, or on a box, where it is known for sure."""
    if is_stock(measure, qmcpy.JohnsonsSU):
        return lambda t: np.log(weight(measure, t))
    is_wrapper = is_stock(measure, qmcpy.SciPyWrapper)
    if is_wrapper and hasattr(measure, "sds"):
        # A user's own family, or a histogram, may be zero on parts of its stated support.
        if not all(is_stock_family(dist) and read_marginal(dist) for dist in measure.sds):
            return None
        return lambda t: np.sum([d.logpdf(x) for d, x in zip(measure.sds, t.T, strict=True)], 0)
    joint = measure.mvn_scipy if _is_normal(measure) else is_wrapper and joint_of(measure)
    if is_student(joint):
        joint = stats.multivariate_t(joint.loc, joint.shape, joint.df)
    elif type(joint) is not FROZEN_NORMAL:
        return None
    return lambda t: np.reshape(joint.logpdf(t), len(t))


def _log_normals(*motions: Any) -> OfPoints | None:
    """The log ratio of the densities of two geometric Brownian motions of full rank."""
    for each in motions:
        is_motion = is_stock(each, qmcpy.GeometricBrownianMotion)
        if not (is_motion and each.log_mvn_scipy.cov_object.rank == each.d):
            return None
    return lambda t: np.subtract(
        *(each.log_mvn_scipy.logpdf(np.log(t / each.initial_value)) for each in motions)
    ).reshape(len(t))


def _support(proposal: Any) -> Lebesgue | None:
    """Plain volume over it, with the place and the width of the proposal as a hint."""
    if is_stock(proposal, ScaledBox):
        return Lebesgue(proposal.center, proposal.scale)
    if is_stock(proposal, qmcpy.Uniform):
        return Lebesgue.between(
            proposal.a * 1.0, proposal.a + proposal.delta, None, np.ones(proposal.d)
        )
    if _log_density(proposal) is None:
        return None
    t = transform(proposal)(np.vstack([np.full(proposal.d, 0.5), fixed_points(proposal.d)]))
    volume = Lebesgue(t[0], np.median(np.abs(t[1:] - t[0]), axis=0) / special.ndtri(0.75))
    if not hasattr(proposal, "sds"):
        return volume
    lower, upper = np.reshape([dist.support() for dist in proposal.sds], (-1, 2)).T
    return replace(volume, lower=lower, upper=upper)


def probe_count(dimension: int) -> int:
    return _BULK_POINTS + _OBLIQUE_POINTS + 2 * dimension


def is_well_matched(f: OfPoints, dimension: int) -> bool:
    """Whether qmcpy's f, on rows of the unit cube, stays tame far out in the proposal's tails."""
    y = np.random.default_rng(0).standard_normal((probe_count(dimension), dimension))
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

"""What to integrate for a qmcpy integrand: g under its measure, g times a weight, or f.

A true measure may be sampled through another, as in `Lebesgue(Gaussian(...))`. qmcpy then
integrates g times the outer measure's weight over the support of the inner one, the proposal. A
proposal that matches that product is kept. One with lighter tails gives up most of the integral, so
it serves only to say where the mass lies.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cache
from typing import Any

import numpy as np
import qmcpy
from scipy import special, stats

from .._arrays import Floats
from .._decay import Decay, ExponentialDecay
from .._measures.cells import log_normal_density
from .._measures.lebesgue import Lebesgue
from .._measures.measure import Measure
from .._measures.univariate.density import Density
from .._measures.univariate.families import FAMILIES, NORMAL_DECAY, STANDARD_NORMAL, UNIFORM
from .box import ScaledBox
from .errors import as_parameter_error
from .measures import (
    FROZEN_NORMAL,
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
# On (0, ∞), with the density 1/(1 + z)², and on the line: heavy enough to leave nothing out.
_HALF_LINE = Density(lambda z: -2 * np.log1p(z), support=(0.0, np.inf))
_LINE = Density(**FAMILIES["cauchy"]())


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
    if is_stock(proposal, qmcpy.Uniform):
        return Integral(measure, lambda t: log_target(t) + np.log(proposal.delta).sum())
    if is_stock(proposal, ScaledBox):
        laws = [proposal.decay] if isinstance(proposal.decay, Decay) else proposal.decay
        widths = [
            (2 * w.beta) ** (-1 / w.q) if isinstance(w, ExponentialDecay) else 1 for w in laws
        ]
        return _over_space(proposal.center, np.diag(proposal.scale * widths), log_target)
    return _over_support(proposal, log_target) if log_proposal else on_cube(integrand)


def _over_support(proposal: Any, log_weight: OfPoints) -> Integral:
    """Under a heavy-tailed stand-in, with the place and the shape of the proposal."""
    d, sample = proposal.d, transform(proposal)
    centre = sample(np.full((1, d), 0.5))[0]
    factor = (sample(special.ndtr(np.eye(d))) - sample(special.ndtr(-np.eye(d)))).T / 2
    ends = np.reshape([dist.support() for dist in getattr(proposal, "sds", ())], (-1, 2))
    if np.isinf(ends).all():
        return _over_space(centre, factor, log_weight)
    densities = list(map(cache(_heavy), *ends.T.tolist(), centre, factor.diagonal()))

    def log_ratio(t: Floats) -> Floats:
        return log_weight(t) - sum(each.log_at(x) for each, x in zip(densities, t.T, strict=True))

    return Integral(Measure([(each,) for each in densities]), log_ratio)


def _heavy(lower: float, upper: float, middle: float, width: float) -> Density:
    if np.isfinite(upper - lower):
        return UNIFORM.moved(lower, upper - lower)
    end = lower if np.isfinite(lower) else upper
    return _HALF_LINE.moved(end, middle - end) if np.isfinite(end) else _LINE.moved(middle, width)


def _over_space(centre: Floats, factor: Floats, log_weight: OfPoints) -> Integral:
    """`factor` maps unit widths onto those of the proposal."""
    d = len(centre)
    if d == 1:  # the engine scans the whole line
        return Integral(Lebesgue(centre, np.abs(factor[0])), log_weight)
    # Over plain volume the engine would close in on one peak, and lose others that the proposal
    # covers. So the nodes are normal up to about this knee, and beyond it heavier than any power.
    knee, log_volume = 3 * max(d / 4, 1) ** 0.5, np.linalg.slogdet(factor)[1]

    def transport(y: Floats) -> tuple[Floats, Floats]:
        inner = np.sinh(y / knee)
        slopes = np.log(np.cosh(inner) * np.hypot(1, inner)).sum(axis=0)
        x = centre[:, None] + factor @ (knee * np.sinh(inner))
        return x, log_volume + slopes - log_normal_density(y)

    normals = Measure([(STANDARD_NORMAL,)] * d)
    return Integral(normals.reweighted(transport, d, NORMAL_DECAY), log_weight)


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
    joint: Any = joint_of(measure) if is_wrapper else _is_normal(measure) and measure.mvn_scipy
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

"""A true measure that is sampled through another, as in `Lebesgue(Gaussian(...))`.

qmcpy then integrates g times the outer measure's weight over the support of the inner one, the
proposal. A proposal that matches that product is kept. One with lighter tails gives up most of the
integral, so it serves only to say where the mass lies.
"""

import math
from typing import Any

import numpy as np
import qmcpy

from .._arrays import LOG_SQRT_2PI, Floats
from .._decay import Decay, ExponentialDecay
from .._measures.lebesgue import Lebesgue
from .._measures.measure import Measure
from .._measures.univariate.density import Density
from .._measures.univariate.families import FAMILIES, STANDARD_NORMAL, UNIFORM
from .box import ScaledBox
from .door import Integral, OfPoints
from .measures import (
    FROZEN_NORMAL,
    is_stock_family,
    mixed,
    normal_frame,
    read_marginal,
    read_measure,
    transform,
)
from .private import has_weight, is_direct, is_student, joint_of, samples_as, weighs_as, weight

# On (0, ∞), with the density 1/(1 + z)²: heavy enough to leave nothing out.
_HALF_LINE = Density(lambda z: -2 * np.log1p(z), support=(0.0, math.inf))
_LINE = Density(**FAMILIES["cauchy"]())


def read_weighted(target: Any) -> Integral | None:
    """None if the support of the proposal is not known for sure."""
    proposal = target.transform
    if not (is_direct(proposal) and has_weight(target)):
        return None

    def log_weight(t: Floats) -> Floats:
        return np.log(weight(target, t))

    log_target, log_proposal = log_normal_density(target), log_normal_density(proposal)
    is_alike = weighs_as(target, qmcpy.Gaussian) == weighs_as(proposal, qmcpy.Gaussian)
    if log_target is not None and log_proposal is not None and is_alike:
        # Between normals the ratio is tame, in any dimension, as long as it is taken in logs.
        return Integral(read_measure(proposal), lambda t: log_target(t) - log_proposal(t))
    frame = _frame(proposal)
    if frame is not None:
        return _over_volume(*frame, log_weight)
    if is_stock(proposal, qmcpy.Uniform):
        log_volume = np.log(proposal.delta).sum()
        return Integral(read_measure(proposal), lambda t: log_weight(t) + log_volume)
    if is_stock(proposal, qmcpy.SciPyWrapper) and hasattr(proposal, "sds"):
        return _over_supports(proposal.sds, log_weight)
    return None


def is_stock(measure: Any, *owners: type) -> bool:
    return samples_as(measure, *owners) and weighs_as(measure, *owners)


def log_normal_density(measure: Any) -> OfPoints | None:
    """For a normal or log-normal measure of full rank. The log-normal's Jacobian is left out."""
    if is_stock(measure, qmcpy.Gaussian, qmcpy.BrownianMotion):
        normal, is_log = measure.mvn_scipy, False
    elif is_stock(measure, qmcpy.GeometricBrownianMotion):
        normal, is_log = measure.log_mvn_scipy, True
    else:
        return None
    if normal.cov_object.rank < measure.d:
        return None
    return lambda t: np.reshape(
        normal.logpdf(np.log(t / measure.initial_value) if is_log else t), len(t)
    )


def _frame(proposal: Any) -> tuple[Floats, Floats] | None:
    """For a proposal on all of R^d: its centre, and a matrix that maps unit widths onto its own."""
    if is_stock(proposal, ScaledBox):
        laws = [proposal.decay] if isinstance(proposal.decay, Decay) else proposal.decay
        widths = [
            (2 * w.beta) ** (-1 / w.q) if isinstance(w, ExponentialDecay) else 1 for w in laws
        ]
        return proposal.center, np.diag(proposal.scale * widths)
    if is_stock(proposal, qmcpy.Gaussian, qmcpy.BrownianMotion):
        return normal_frame(proposal) if log_normal_density(proposal) else None
    if is_stock(proposal, qmcpy.JohnsonsSU):
        low, middle, high = transform(proposal)(np.tile([[0.16], [0.5], [0.84]], proposal.d))
        return middle, np.diag((high - low) / 2)
    if not is_stock(proposal, qmcpy.SciPyWrapper):
        return None
    joint = joint_of(proposal)
    if is_student(joint):
        return joint.loc, np.linalg.cholesky(joint.shape)
    if type(joint) is FROZEN_NORMAL:
        return joint.mean, np.linalg.cholesky(joint.cov)
    return None


def _over_volume(centre: Floats, factor: Floats, log_weight: OfPoints) -> Integral:
    d = len(centre)
    if d == 1:  # the engine scans the whole line
        return Integral(Lebesgue(centre, np.abs(factor[0])), log_weight)
    # Over plain volume the engine would close in on one peak, and lose others that the proposal
    # covers. So the measure is normal up to about this knee, and beyond it heavier than any power.
    knee = 3 * max(d / 4, 1) ** 0.5
    log_volume = np.linalg.slogdet(factor)[1] + d * LOG_SQRT_2PI

    def place(x: Floats) -> Floats:
        return centre + x @ factor.T

    def log_ratio(x: Floats) -> Floats:
        inner = np.arcsinh(x / knee)
        slopes = np.log(np.hypot(1, x / knee) * np.hypot(1, inner))
        spread = (slopes + 0.5 * (knee * np.arcsinh(inner)) ** 2).sum(axis=1)
        return log_weight(place(x)) + spread + log_volume

    measure = mixed([(STANDARD_NORMAL,)] * d, lambda y: knee * np.sinh(np.sinh(y / knee)))
    return Integral(measure, log_ratio, place)


def _over_supports(dists: list[Any], log_weight: OfPoints) -> Integral | None:
    """Independent SciPy families, each on a line, a half-line or an interval."""
    stand_ins: dict[int, Density] = {}
    for key, dist in {id(dist): dist for dist in dists}.items():
        # A user's own family, or a histogram, may be zero on parts of its stated support.
        measure = read_marginal(dist) if is_stock_family(dist) else None
        if measure is None:
            return None
        lower, upper = measure.marginals[0][0].ends
        low, middle, high = dist.ppf([0.16, 0.5, 0.84]).tolist()
        if math.isfinite(lower) and math.isfinite(upper):
            stand_ins[key] = UNIFORM.moved(lower, upper - lower)
        elif math.isfinite(lower) or math.isfinite(upper):
            end = lower if math.isfinite(lower) else upper
            stand_ins[key] = _HALF_LINE.moved(end, middle - end)
        else:
            stand_ins[key] = _LINE.moved(middle, (high - low) / 2)
    shared = {key: (density,) for key, density in stand_ins.items()}
    densities = [stand_ins[id(dist)] for dist in dists]
    if all(density.support == _LINE.support for density in densities):
        centre, scale = np.array([(density.loc, density.scale) for density in densities]).T
        return _over_volume(centre, np.diag(scale), log_weight)

    def log_ratio(t: Floats) -> Floats:
        log_density = sum(
            each.logpdf((column - each.loc) / each.scale) - math.log(each.scale)
            for each, column in zip(densities, t.T, strict=True)
        )
        return log_weight(t) - log_density

    return Integral(Measure([shared[id(dist)] for dist in dists]), log_ratio)

"""qmcpy's true measures as measures of the engine, which then knows their tails.

A measure is recognised by the method that samples it and not by its class, so a subclass that
samples differently is never mistaken for its parent. What cannot be read goes by the unit cube.
"""

import math
from collections.abc import Callable, Sequence
from itertools import pairwise
from typing import Any

import numpy as np
import qmcpy
from scipy import integrate, special, stats

from .._arrays import Floats
from .._measures.blocks import side_by_side
from .._measures.cells import Transport
from .._measures.joint import elliptical
from .._measures.measure import Measure
from .._measures.sources.reading import read_one
from .._measures.univariate.density import Density
from .._measures.univariate.families import NORMAL_DECAY, STANDARD_NORMAL, UNIFORM
from .private import is_direct, is_student, joint_of, samples_as

FROZEN_NORMAL = type(stats.multivariate_normal())
_FROZEN, _FROZEN_DISCRETE = type(stats.norm()), type(stats.poisson(1))


def fixed_points(dimension: int) -> Floats:
    """Eight points of the unit cube, as rows. Saved data holds what measures made of them."""
    return 0.01 + 0.98 * (np.arange(1, 8 * dimension + 1).reshape(-1, 8).T * 0.618034 % 1)


def transform(measure: Any) -> Callable[[Floats], Floats]:
    """The map from rows of the unit cube to a measure's samples, by qmcpy's public means."""
    if measure.transform is not measure:  # f would weigh the samples, but not those of a product
        measure = qmcpy.ProductMeasure(measure.discrete_distrib, [measure])
    identity = qmcpy.CustomFun(measure, np.transpose, measure.d)
    # SciPy squeezes a single row, and f then objects to the shape.
    return lambda u: identity.f(u if len(u) > 1 else np.repeat(u, 2, axis=0)).T[: len(u)]


def is_stock_family(dist: Any, kind: type = _FROZEN) -> bool:
    """Whether it is one of SciPy's own families, frozen and unchanged. By default, continuous."""
    if type(dist) is not kind or "ppf" in vars(dist):
        return False
    family = vars(dist)["dist"]
    return type(family) is type(getattr(stats, str(family.name), None))


def through_cube(dimension: int, image: Callable[[Floats], Floats] | None = None) -> Measure:
    """The unit cube, or its image under a transform of points of shape (n, d).

    qmcpy's transforms lose or clip u below 2^-52, as they must above 1 - 2^-52. As u = x - 1 with x
    in (1, 2), both ends look that coarse to the engine, which then accounts for what lies beyond.
    """

    def transport(x: Floats) -> Floats:
        return x - 1 if image is None else np.asarray(image((x - 1).T)).T

    return mixed([(UNIFORM.moved(1.0, 1.0),)] * dimension, transport)


def read_measure(true_measure: Any) -> Measure:
    """The law of the samples that a true measure gives."""
    if is_direct(true_measure):
        for owner, reader in _READERS:
            if samples_as(true_measure, owner) and (measure := reader(true_measure)) is not None:
                return measure
    return through_cube(true_measure.d, transform(true_measure))


def normal_frame(gaussian: Any) -> tuple[Floats, Floats]:
    """The mean and the matrix that make the samples from standard normals, as the user chose."""
    mean = np.asarray(gaussian.mu, dtype=float)
    if gaussian.decomp_type != "BROWNIANBRIDGE":
        return mean, np.asarray(gaussian.a, dtype=float)
    # A bridge is the Cholesky factor for the times in the order of their construction.
    times = gaussian.bridge_construction_times
    factor = np.linalg.cholesky(np.minimum.outer(times, times)) if times.all() else np.diag(times)
    order = np.argsort(times)
    rows = order[np.searchsorted(times[order], gaussian.bridge_output_times)]
    return mean, math.sqrt(gaussian.diffusion) * factor[rows]


def _is_made_by(transport: Transport, true_measure: Any) -> bool:
    """Whether this function of standard normals gives the measure's own samples."""
    u = fixed_points(true_measure.d)
    own, ours = transform(true_measure)(u), transport(special.ndtri(u).T).T
    slack = 1e-9 * np.ptp(own, axis=0) + 1e-14 * np.abs(own)
    return bool((np.abs(ours - own) <= slack).all())


def mixed(marginals: Sequence[tuple[Density, ...]], transport: Transport) -> Measure:
    # Only the paper's box asks for a joint decay; refinement reads each marginal's own.
    return Measure(marginals).mapped(transport, len(marginals), NORMAL_DECAY)


def _normal(gaussian: Any, then: Transport | None = None) -> Measure | None:
    mean, factor = normal_frame(gaussian)
    covariance = gaussian.sigma

    def transport(z: Floats) -> Floats:
        w = factor @ z + mean[:, None]
        return w if then is None else then(w)

    # qmcpy's factor of a singular covariance is NaN if an eigenvalue rounds below zero.
    if np.isfinite(factor).all() and np.isfinite(mean).all():
        if not _is_made_by(transport, gaussian):
            return None
        # The factor decides, since a user may have set it.
        variances = np.diag(covariance)
        is_diagonal = np.count_nonzero(covariance) == np.count_nonzero(variances)
        slack = 1e-14 * np.sqrt(np.outer(variances, variances))
        if not (is_diagonal and (np.abs(factor @ factor.T - covariance) <= slack).all()):
            return mixed([(STANDARD_NORMAL,)] * len(mean), transport)
    measure = elliptical.multivariate_normal(mean, covariance)
    return measure if then is None else measure.mapped(then, measure.n_variables, NORMAL_DECAY)


def _geometric(motion: Any) -> Measure | None:
    trend = (motion.drift - motion.diffusion / 2) * motion.time_vec[:, None]
    return _normal(motion, lambda w: motion.initial_value * np.exp(trend + w))


def _johnson(johnson: Any) -> Measure | None:
    given = johnson.gamma, johnson.xi, johnson.delta, johnson.lam
    gamma, xi, delta, lam = (np.reshape(each, (-1, 1)).astype(float) for each in given)

    def transport(z: Floats) -> Floats:
        return xi + lam * np.sinh((z - gamma) / delta)

    normals = [(STANDARD_NORMAL,)] * johnson.d
    return mixed(normals, transport) if _is_made_by(transport, johnson) else None


def _uniform(uniform: Any) -> Measure:
    sides = list(zip(uniform.a.tolist(), uniform.delta.tolist(), strict=True))
    shared = {side: (UNIFORM.moved(*side),) for side in sides}
    return Measure([shared[side] for side in sides])


def _scipy(wrapper: Any) -> Measure | None:
    if hasattr(wrapper, "sds"):
        shared = {id(dist): dist for dist in wrapper.sds}
        measures = {key: read_marginal(dist) or _quantiles(dist) for key, dist in shared.items()}
        return side_by_side([measures[id(dist)] for dist in wrapper.sds])
    joint = joint_of(wrapper)
    if is_student(joint):
        return elliptical.multivariate_t(joint.loc, joint.shape, joint.df)
    if type(joint) is FROZEN_NORMAL:
        return elliptical.multivariate_normal(joint.mean, joint.cov)
    return None


def read_marginal(dist: Any) -> Measure | None:
    """None unless it is known to be the law of its `ppf`, by which qmcpy samples."""
    is_trusted = is_stock_family(dist, _FROZEN_DISCRETE) or is_stock_family(dist)
    if not (is_trusted or isinstance(getattr(dist, "dist", None), stats.rv_continuous)):
        return None
    is_trusted = is_trusted or type(dist.dist) is stats.rv_histogram
    try:
        if is_trusted or _fits_its_quantiles(dist):
            return read_one(dist, "CubScaledLattice")
    except (TypeError, ValueError):
        if np.isnan(dist.ppf(0.5)).any():  # its parameters are at fault, as the error says
            raise
    return None


def _fits_its_quantiles(dist: Any) -> bool:
    shares = [0.001, 0.1, 0.45, 0.9, 0.999]
    try:
        spans = pairwise(np.ravel(dist.ppf(shares)))
        masses = [integrate.quad(dist.pdf, *span, full_output=True)[0] for span in spans]
    except RecursionError:  # SciPy derives a missing pdf from the cdf, and the reverse
        return False
    return bool(np.allclose(masses, np.diff(shares), rtol=0, atol=1e-6))


def _quantiles(dist: Any) -> Measure:
    return through_cube(1, lambda u: np.asarray(dist.ppf(u[:, 0]), dtype=float).reshape(-1, 1))


def _product(product: Any) -> Measure:
    return side_by_side([read_measure(part) for part in product.marginals])


_READERS: list[tuple[type, Callable[[Any], Measure | None]]] = [
    (qmcpy.Gaussian, _normal),
    (qmcpy.BrownianMotion, _normal),
    (qmcpy.GeometricBrownianMotion, _geometric),
    (qmcpy.JohnsonsSU, _johnson),
    (qmcpy.Uniform, _uniform),
    (qmcpy.SciPyWrapper, _scipy),
    (qmcpy.ProductMeasure, _product),
]

"""qmcpy's true measures as measures of the engine, which then knows their tails.

A measure is recognised by its `_transform` and not by its class, so a subclass that samples
differently is never mistaken for its parent.
"""

import math
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import qmcpy
from qmcpy.true_measure.student_t import _StudentTAdapter
from scipy import stats
from scipy.stats._multivariate import multivariate_normal_frozen

from .._arrays import Floats
from .._measures import elliptical
from .._measures.cells import Mix
from .._measures.density import Density
from .._measures.families import FAMILIES, NORMAL_DECAY
from .._measures.measure import Dependence, Measure
from .._measures.sources.reading import read_one

UNIFORM = Density(**FAMILIES["uniform"]())


def uses(instance: Any, method: str, *owners: type) -> bool:
    """Whether the instance has this method from one of these classes, not overridden."""
    function = getattr(getattr(instance, method), "__func__", None)
    return any(function is getattr(owner, method) for owner in owners)


def is_direct(true_measure: Any) -> bool:
    """Whether its samples are its own transform of the unit cube."""
    return true_measure.transform is true_measure and uses(
        true_measure, "_jacobian_transform_r", qmcpy.AbstractTrueMeasure
    )


def is_frozen(dist: Any) -> bool:
    return isinstance(getattr(dist, "dist", None), stats.rv_continuous)


def through_cube(dimension: int, transform: Callable[[Floats], Floats] | None = None) -> Measure:
    """The unit cube, or its image under a transform of points of shape (n, d).

    qmcpy's transforms lose or clip u below 2^-52, as they must above 1 - 2^-52. As u = x - 1 with x
    in (1, 2), both ends look that coarse to the engine, which then accounts for what lies beyond.
    """

    def mix(x: Floats) -> Floats:
        return x - 1 if transform is None else np.asarray(transform((x - 1).T)).T

    return mixed([(UNIFORM.moved(1.0, 1.0),)] * dimension, mix)


def read_measure(true_measure: Any) -> Measure:
    """The law of the samples that a true measure gives."""
    if is_direct(true_measure):
        for owner, reader in _READERS:
            if uses(true_measure, "_transform", owner):
                return reader(true_measure)
    return through_cube(true_measure.d, lambda u: true_measure._jacobian_transform_r(u, False))


def normal_frame(gaussian: Any) -> tuple[Floats, Floats]:
    """The mean and the matrix that make the samples from standard normals, as the user chose."""
    if gaussian.decomp_type == "BROWNIANBRIDGE":
        paths = math.sqrt(gaussian.diffusion) * gaussian._bridge_transform(np.eye(gaussian.d))
        order = gaussian._output_order
        return gaussian.drift_time_vec_plus_init[order], paths[:, order].T
    return np.asarray(gaussian.mu, dtype=float), np.asarray(gaussian.a, dtype=float)


def mixed(marginals: Sequence[tuple[Density, ...]], mix: Mix) -> Measure:
    # Only the paper's box asks for a joint decay; refinement reads each marginal's own.
    return Measure(marginals, Dependence(mix, len(marginals), NORMAL_DECAY))


def _followed_by(measure: Measure, function: Mix) -> Measure:
    if measure.dependence is None:
        return mixed(measure.marginals, function)
    mix, count = measure.dependence.mix, measure.n_variables
    return Measure(measure.marginals, Dependence(lambda x: function(mix(x)), count, NORMAL_DECAY))


def _normal(gaussian: Any) -> Measure:
    mean, factor = normal_frame(gaussian)
    covariance = gaussian.sigma
    is_diagonal = np.count_nonzero(covariance) == np.count_nonzero(np.diag(covariance))
    # qmcpy's factor of a singular covariance is NaN if an eigenvalue rounds below zero.
    if is_diagonal or not np.isfinite(factor).all() or not np.isfinite(mean).all():
        return elliptical.multivariate_normal(mean, covariance)
    return mixed([(elliptical.STANDARD_NORMAL,)] * len(mean), lambda z: factor @ z + mean[:, None])


def _geometric(motion: Any) -> Measure:
    trend = (motion.drift - motion.diffusion / 2) * motion.time_vec[:, None]
    return _followed_by(_normal(motion), lambda w: motion.initial_value * np.exp(trend + w))


def _johnson(johnson: Any) -> Measure:
    gamma, xi, delta, lam = (
        getattr(johnson, name)[:, None] for name in ("_gamma", "_xi", "_delta", "_lam")
    )
    normals = [(elliptical.STANDARD_NORMAL,)] * johnson.d
    return mixed(normals, lambda z: xi + lam * np.sinh((z - gamma) / delta))


def _uniform(uniform: Any) -> Measure:
    sides = list(zip(uniform.a.tolist(), uniform.delta.tolist(), strict=True))
    shared = {side: (UNIFORM.moved(*side),) for side in sides}
    return Measure([shared[side] for side in sides])


def _scipy(wrapper: Any) -> Measure:
    if wrapper._is_joint:
        joint = wrapper._user_distrib_arg
        if uses(wrapper._joint, "transform", _StudentTAdapter):
            return elliptical.multivariate_t(joint.loc, joint.shape, joint.df)
        if isinstance(joint, multivariate_normal_frozen):
            return elliptical.multivariate_normal(joint.mean, joint.cov)
        return through_cube(wrapper.d, wrapper._transform)
    shared = {id(dist): dist for dist in wrapper.sds}
    measures = {key: _marginal(dist) for key, dist in shared.items()}
    return _side_by_side([measures[id(dist)] for dist in wrapper.sds])


def _marginal(dist: Any) -> Measure:
    if is_frozen(dist):
        return read_one(dist, "CubScaledLattice")
    return through_cube(1, lambda u: np.asarray(dist.ppf(u[:, 0]), dtype=float)[:, None])


def _product(product: Any) -> Measure:
    return _side_by_side([read_measure(part) for part in product.marginals])


def _side_by_side(parts: list[Measure]) -> Measure:
    marginals = [marginal for part in parts for marginal in part.marginals]
    if all(part.dependence is None for part in parts):
        return Measure(marginals)
    cuts = np.cumsum([part.dimension for part in parts[:-1]], dtype=int)

    def mix(x: Floats) -> Floats:
        blocks = zip(parts, np.split(x, cuts), strict=True)
        return np.vstack([b if p.dependence is None else p.dependence.mix(b) for p, b in blocks])

    count = sum(part.n_variables for part in parts)
    return Measure(marginals, Dependence(mix, count, NORMAL_DECAY))


_READERS: list[tuple[type, Callable[[Any], Measure]]] = [
    (qmcpy.Gaussian, _normal),
    (qmcpy.BrownianMotion, _normal),
    (qmcpy.GeometricBrownianMotion, _geometric),
    (qmcpy.JohnsonsSU, _johnson),
    (qmcpy.Uniform, _uniform),
    (qmcpy.SciPyWrapper, _scipy),
    (qmcpy.ProductMeasure, _product),
]

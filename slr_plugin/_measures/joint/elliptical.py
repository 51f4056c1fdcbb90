"""The multivariate normal and t distributions, whatever their source."""

import math
from dataclasses import replace
from functools import partial

import numpy as np
from scipy import special

from ..._arrays import EPS, Floats
from ..._decay import PolynomialDecay
from ..cells import AffineCell
from ..measure import Measure
from ..univariate.density import Density
from ..univariate.families import FAMILIES, NORMAL_DECAY, STANDARD_NORMAL
from ..univariate.tail_law import rescaled
from .rectangle import Rectangle, positive_qr

# Steps of orthogonal iteration towards the principal components, and the shift that damps them.
# With these the factor turns about as slowly as Cholesky's, and loses little on Brownian paths.
_STEPS, _SHIFT = 4, 1.0


def multivariate_normal(mean: Floats, covariance: Floats) -> Measure:
    return multivariate_t(mean, covariance, math.inf)


def multivariate_t(loc: Floats, shape: Floats, df: float) -> Measure:
    if not df > 0:
        raise ValueError(f"dist has df={df!r}; the degrees of freedom must be positive.")
    name = "covariance" if df == math.inf else "shape matrix"
    loc, shape = _checked(loc, shape, name)
    variances = np.diag(shape)
    is_diagonal = (variances > 0).all() and np.count_nonzero(shape) == len(loc)
    if is_diagonal and (df == math.inf or len(loc) == 1):
        standard = Density(**FAMILIES["t"](df))
        pairs = zip(loc.tolist(), variances.tolist(), strict=True)
        measure = Measure([(standard.moved(mean, math.sqrt(v)),) for mean, v in pairs])
    else:
        measure = _elliptical(loc, df, False, _principal_factor(shape, name))
    if len(loc) == 1:
        return measure
    return replace(measure, make_steady=lambda: _elliptical(loc, df, True, _steady_factor(shape)))


def _elliptical(loc: Floats, df: float, is_steady: bool, factor: Floats) -> Measure:
    with_factor = partial(_normal, loc) if df == math.inf else partial(_student, loc, df)
    rectangle = partial(Rectangle, loc, factor, df, with_factor, is_steady)
    return replace(with_factor(factor), cut=lambda *bounds: rectangle(*bounds).measure())


def _normal(mean: Floats, factor: Floats) -> Measure:
    unit = float(np.linalg.norm(factor, axis=0).max()) or 1.0
    base, decay = Measure([(STANDARD_NORMAL,)] * factor.shape[1]), rescaled(NORMAL_DECAY, unit)
    return base.mapped(
        lambda z: factor @ z + mean[:, None], len(mean), decay, unit=unit, is_nonlinear=False
    )


def _student(loc: Floats, df: float, factor: Floats) -> Measure:
    rank = factor.shape[1]

    def place(z: Floats) -> Floats:
        return factor @ z + loc[:, None]

    def transport(independent: Floats) -> Floats:
        # Given the first k components, the next is Student t with df + k, on a wider scale.
        z, radius = np.empty_like(independent), np.full(independent.shape[1], math.sqrt(df))
        for k, row in enumerate(independent):
            z[k] = row * radius / math.sqrt(df + k)
            radius = np.hypot(radius, z[k])
        return place(z)

    constant = special.gammaln(rank / 2) - special.betaln(df / 2, rank / 2)
    constant -= rank / 2 * math.log(df * math.pi)

    def logpdf(z: Floats) -> Floats:
        return constant - (df + rank) / 2 * np.log1p((z * z).sum(axis=0) / df)

    base = Measure([(Density(**FAMILIES["t"](df + k)),) for k in range(rank)])
    affine = AffineCell(np.zeros(rank), np.ones(rank), logpdf, place)
    return base.mapped(transport, len(loc), PolynomialDecay(df + rank), affine=affine)


def _checked(mean: Floats, matrix: Floats, name: str) -> tuple[Floats, Floats]:
    mean, matrix = np.ravel(mean).astype(float), np.atleast_2d(matrix).astype(float)
    for label, value in (("mean", mean), (name, matrix)):
        if not np.isfinite(value).all():
            raise ValueError(f"dist has NaN or inf in its {label}, {value}; give finite numbers.")
    sizes = np.sqrt(np.abs(np.diag(matrix)))
    if (np.abs(matrix - matrix.T) > 1e-8 * np.outer(sizes, sizes)).any():
        raise ValueError(f"dist has a {name} that is not symmetric, {matrix}; make it so.")
    return mean, matrix


def _principal_factor(matrix: Floats, name: str) -> Floats:
    """A with A·Aᵀ = matrix: principal components, largest first, without the null ones."""
    sizes, root = _root_of_correlations(matrix, name)
    root = sizes * root
    return root @ np.linalg.svd(root, full_matrices=False)[2].T


def _steady_factor(matrix: Floats) -> Floats:
    """Nearly that, but a smooth function of the matrix, where eigenvectors would flip and swap.

    It starts from Cholesky's factor, and a diagonal matrix keeps its axes.
    """
    sizes, root = _root_of_correlations(matrix, "covariance")
    root = root @ positive_qr(root[_independent_rows(root)].T)
    for _ in range(_STEPS):
        root = root @ positive_qr(root.T @ root + _SHIFT * np.eye(root.shape[1]))
    return sizes * root


def _independent_rows(root: Floats) -> list[int]:
    """Those that the earlier ones do not explain."""
    if len(root) == root.shape[1] or not root.any():
        return list(range(root.shape[1]))
    rows, rest = [], root.copy()
    for _ in range(root.shape[1]):
        lengths = np.linalg.norm(rest, axis=1)
        rows.append(int(np.argmax(lengths > 1e-6 * lengths.max())))
        rest -= np.outer(rest @ rest[rows[-1]], rest[rows[-1]]) / lengths[rows[-1]] ** 2
    return rows


def _root_of_correlations(matrix: Floats, name: str) -> tuple[Floats, Floats]:
    """The standard deviations as a column, and some factor of full rank of the correlations."""
    # The rank is judged on the correlations, so that a variable in small units is not lost.
    sizes = np.sqrt(np.abs(np.diag(matrix)))
    safe = np.where(sizes > 0, sizes, 1)
    values, vectors = np.linalg.eigh(matrix / np.outer(safe, safe))
    if values[0] < -1e-8 * max(values[-1], 1):
        raise ValueError(
            f"dist has a {name} that is not positive semidefinite (scaled to a unit diagonal, it "
            f"has the eigenvalue {values[0]:.3g}); correct it, or use the nearest one that is."
        )
    keep = values > 4 * len(values) * EPS * values[-1]
    if not keep.any():
        return sizes[:, None], np.zeros((len(matrix), 1))
    return sizes[:, None], vectors[:, keep] * np.sqrt(values[keep])

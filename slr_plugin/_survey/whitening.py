"""For an integrand over plain volume: straighten a peak that lies askew, as posteriors do."""

import numpy as np

from .._arrays import Floats
from .._evaluation.integrand import Integrand
from .._measures.lebesgue import Lebesgue

# The curvature takes 2d² evaluations.
_MOST_VARIABLES = 32


def whitened(volume: Lebesgue, integrand: Integrand) -> Lebesgue | None:
    """Coordinates in which log|f| has unit curvature at its peak, by Newton's method.

    None if the peak already follows the axes, or is nothing like a quadratic.
    """
    d = volume.dimension
    if not 1 < d <= _MOST_VARIABLES or integrand.room < 100 * d * d:
        return None
    centre, factor = volume.centre, np.diag(volume.scale)
    for attempt in range(8):
        slope, curvature = _differences(centre, factor, integrand)
        if not np.isfinite(curvature).all():
            return None
        rates = np.linalg.eigvalsh(curvature)
        if rates[0] <= 1e-10 * abs(rates[-1]):
            return None
        sizes = np.sqrt(np.diag(curvature))
        if attempt == 0 and np.linalg.cond(curvature / np.outer(sizes, sizes)) < 2:
            return None
        step = np.linalg.solve(curvature, slope)
        centre = centre + factor @ step
        factor = factor @ np.linalg.inv(np.linalg.cholesky(curvature)).T
        if attempt > 0 and rates[-1] < 1.5 * rates[0] and step @ slope < 0.25:
            size = np.exp(np.linalg.slogdet(factor)[1] / d)
            return Lebesgue(np.zeros(d), np.full(d, size), (centre, factor / size))
    return None


def _differences(centre: Floats, factor: Floats, integrand: Integrand) -> tuple[Floats, Floats]:
    """The gradient of log|f| and minus its Hessian, from half steps along the columns."""
    d = len(centre)
    unit, (i, j) = np.eye(d) / 2, np.triu_indices(d, 1)
    steps = np.hstack([unit, unit[:, i] + unit[:, j], unit[:, i] - unit[:, j]])
    x = centre[:, None] + factor @ np.hstack([np.zeros((d, 1)), steps, -steps])
    size = np.abs(integrand(x, probing=True))
    log_f = np.log(np.nan_to_num(size / size.max(axis=0)).sum(axis=1))
    ahead, behind = (log_f[1:] - log_f[0]).reshape(2, -1)
    bend = -4 * (ahead + behind)
    curvature = np.diag(bend[:d])
    curvature[i, j] = curvature[j, i] = (bend[d : d + len(i)] - bend[d + len(i) :]) / 4
    return (ahead - behind)[:d], curvature

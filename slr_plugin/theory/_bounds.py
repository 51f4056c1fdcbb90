"""The bounds of Section 4 of the paper, and the order of convergence that they add up to.

The bounds are formed as logarithms, since in many dimensions their factors overflow and underflow.
"""

import math
from typing import Any

import numpy as np

from .._checks import real_number, whole_number
from .._decay import Decay, ExponentialDecay, PolynomialDecay, highest_smoothness
from .._lattice.vectors import VectorLike
from ._arguments import Box, Floats, box_limits, whole_smoothness
from ._worst_case import worst_case_error


def truncation_bound(decay: Decay, dimension: int, *, box: Box, norm: float = 1) -> Floats:
    """A bound on the integral of abs(f) outside a box: Proposition 8.

    Parameters
    ----------
    decay : ExponentialDecay or PolynomialDecay
        A polynomial decay needs ``beta > dimension``.
    dimension : int
    box : (lower, upper)
        It must surround the origin, and only its nearest wall counts. Limits of shape (..., d)
        or (..., 1) are a stack of boxes.
    norm : float
        A constant C with abs(f(x)) <= C·exp(-β·r^q), or C·r^-β, where r is the largest abs(x_j).
        `decay_norm` estimates it. One that holds for any other p-norm r will do.

    Returns
    -------
    float, or ndarray of shape (...)

    Examples
    --------
    >>> print(truncation_bound(PolynomialDecay(6), 2, box=(-10, 10)).round(6))
    0.0002
    """
    check_decay(decay)
    d = whole_number("dimension", dimension, 1)
    lower, upper = box_limits(box, d, stacked=True)
    if (lower >= 0).any() or (upper <= 0).any():
        raise ValueError(f"box={box!r} does not surround the origin; pass lower < 0 < upper.")
    wall = _nearest_wall(lower, upper)
    log_shell = d * math.log(2) + math.log(d)
    if isinstance(decay, PolynomialDecay):
        _require_integrable(decay, d)
        log_tail = (d - decay.beta) * np.log(wall) - math.log(decay.beta - d)
    else:
        s, log_z = d / decay.q, math.log(decay.beta) + decay.q * np.log(wall)
        constant = math.lgamma(math.ceil(s) + 1) - s * math.log(decay.beta) - math.log(decay.q)
        log_tail = constant + log_envelope(decay, wall) - log_z + np.maximum(s * log_z, 0)
    return _times(norm, log_shell + log_tail)


def projection_bound(
    decay: Decay, dimension: int, *, smoothness: int, box: Box, norm: float = 1
) -> Floats:
    """A bound on abs(F - f) at any point of a box, where F is the projection of f: Proposition 7.

    Times the volume of the box, it bounds the projection part of `split_error`.

    Parameters
    ----------
    decay : ExponentialDecay or PolynomialDecay
    dimension : int
    smoothness : int
        α, at least 1.
    box : (lower, upper)
        Limits of shape (..., d) or (..., 1) are a stack of boxes.
    norm : float
        As for `truncation_bound`, but it must also hold for every mixed derivative of order at
        most α - 1 in each coordinate: equations (21) and (22).

    Returns
    -------
    float, or ndarray of shape (...)

    Examples
    --------
    >>> a = np.array([[4.0], [6.0]])
    >>> projection_bound(ExponentialDecay(0.5, 2), 2, smoothness=2, box=(-a, a)).round(5)
    array([1.9323e-01, 2.0000e-05])
    """
    check_decay(decay)
    d = whole_number("dimension", dimension, 1)
    alpha = whole_smoothness(smoothness)
    lower, upper = box_limits(box, d, stacked=True)
    log_sides = np.log(np.maximum(upper - lower, 1)).sum(axis=-1)
    log_wall = log_envelope(decay, _nearest_wall(lower, upper))
    return _times(norm, d * math.log(alpha + 1) + (alpha - 1) * log_sides + log_wall)


def total_error_bound(
    decay: Decay,
    n: int,
    dimension: int,
    *,
    smoothness: int,
    sobolev_norm: float,
    decay_norm: float,
    box: Box | None = None,
    generating_vector: VectorLike = None,
) -> float:
    """A bound on the whole error of Algorithm 1: Theorem 1, with its constants written out.

    It is the sum of the three bounds in the theorem's proof, with the worst-case error of the
    lattice at hand, so it holds for every n. The projection part includes the volume of the box,
    which the printed proof omits.

    Parameters
    ----------
    decay : ExponentialDecay or PolynomialDecay
    n : int
        The number of nodes, taken as given; at least 2.
    dimension : int
    smoothness : int
        α, at least 1.
    sobolev_norm, decay_norm : float
        From the functions of these names. The first is on `box`, and the second over all of R^d.
    box : (lower, upper), optional
        By default the theorem's own: [-a, a]^d, with a from ``decay.half_width``.
    generating_vector : sequence of int or path, optional
        By default, the package's own vector.

    Examples
    --------
    >>> bound = total_error_bound(
    ...     ExponentialDecay(0.4, 2), 2**12, 1, smoothness=3, sobolev_norm=1.5, decay_norm=2
    ... )
    >>> print(f"{bound:.1e}")
    4.6e-07
    """
    check_decay(decay)
    n, d = whole_number("n", n, 2), whole_number("dimension", dimension, 1)
    alpha = whole_smoothness(smoothness)
    sobolev_norm = real_number("sobolev_norm", sobolev_norm, 0)
    decay_norm = real_number("decay_norm", decay_norm, 0)
    if box is None:
        predicted_order(decay, d, smoothness=alpha)  # Refuses what the theorem does not cover.
        a = decay.half_width(n, alpha, d)
        box = (-a, a)
    lower, upper = box_limits(box, d)
    truncation = truncation_bound(decay, d, box=box, norm=decay_norm)
    pointwise = projection_bound(decay, d, smoothness=alpha, box=box, norm=decay_norm)
    worst = worst_case_error(n, d, smoothness=alpha, box=box, generating_vector=generating_vector)
    volume = math.prod((upper - lower).tolist())
    return float(truncation) + sobolev_norm * worst + volume * float(pointwise)


def predicted_order(decay: Decay, dimension: int, *, smoothness: int) -> float:
    """The r for which the error of Algorithm 1 falls like n^-r, logarithms aside: Theorem 1.

    It is α for exponential decay, and α - α(1 + 2α)/(t + 2β/d) for polynomial decay, where t is 1
    if α = 1 and 3 otherwise. The latter needs β > d·max(α - 1, 1).

    Examples
    --------
    >>> predicted_order(ExponentialDecay(0.5, 2), 2, smoothness=3)
    3.0
    >>> round(predicted_order(PolynomialDecay(6), 2, smoothness=2), 3)
    0.889
    """
    check_decay(decay)
    d = whole_number("dimension", dimension, 1)
    alpha = whole_smoothness(smoothness)
    if isinstance(decay, ExponentialDecay):
        return float(alpha)
    _require_integrable(decay, d)
    if alpha > (highest := highest_smoothness(decay, d)):
        raise ValueError(
            f"smoothness={alpha} needs beta > {d * (alpha - 1)} in {d} dimensions, but "
            f"decay={decay}; pass a smoothness of at most {highest}."
        )
    t = 1 if alpha == 1 else 3
    return alpha - alpha * (1 + 2 * alpha) / (t + 2 * decay.beta / d)


def check_decay(decay: Any) -> None:
    if not isinstance(decay, Decay):
        raise TypeError(
            f"decay={decay!r} is not a decay; pass ExponentialDecay(beta, q) or "
            "PolynomialDecay(beta)."
        )


def _require_integrable(decay: PolynomialDecay, dimension: int) -> None:
    if decay.beta <= dimension:
        raise ValueError(
            f"decay={decay} is too slow to be integrable in {dimension} dimensions; "
            f"pass beta > {dimension}."
        )


def _nearest_wall(lower: Floats, upper: Floats) -> Floats:
    return np.minimum(abs(lower), abs(upper)).min(axis=-1)


def log_envelope(decay: Decay, r: Floats) -> Floats:
    # Infinite logarithms are right here: they give a bound of 0 or of infinity.
    with np.errstate(divide="ignore", over="ignore"):
        return -decay.beta * (r**decay.q if isinstance(decay, ExponentialDecay) else np.log(r))


def _times(norm: float, log_bound: Floats) -> Floats:
    with np.errstate(over="ignore"):
        return np.exp(math.log(real_number("norm", norm, 0)) + log_bound)

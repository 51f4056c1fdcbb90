"""Component-by-component construction of embedded base-2 lattices."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy import special

from .._arrays import Floats
from .._checks import real_number, whole_number
from .correlation import KernelProduct

# Memory grows in proportion to n_max, and reaches gigabytes here.
_LARGEST_N = 2**24
_DEFAULT_N_MIN = 2**7
_LARGEST_SMOOTHNESS = 6
# Symmetric candidates tie exactly, and rounding must not be what decides between them.
_TIE = 1e-6


def construct_generating_vector(
    dimension: int,
    n_max: int,
    *,
    n_min: int | None = None,
    weights: ArrayLike | None = None,
    smoothness: int = 1,
) -> NDArray[np.int64]:
    """Build a generating vector that is good for every power of two from `n_min` to `n_max`.

    Parameters
    ----------
    dimension : int
        Number of components.
    n_max : int
        Most points that the vector is meant for: a power of two up to 2**24.
    n_min : int, optional
        Fewest points, also a power of two. The default is 128, or `n_max` if that is less.
    weights : float or sequence of float, optional
        Product weights γ_j > 0, the importance of each coordinate: one number for all, or one
        for each. Put the largest first. The default is γ_j = 1 / j².
    smoothness : int, optional
        The order α of the Korobov space, from 1 to 6. Errors in it fall almost like n^-α.

    Returns
    -------
    ndarray of int64, shape (dimension,)
        Odd components, starting with 1, to pass as ``generating_vector=``. None repeats until
        all n_max / 4 candidates are used.

    Notes
    -----
    The squared worst-case error of n points is the sum of Π γ_j / abs(h_j)^(2α), over the j with
    h_j ≠ 0, for all integer vectors h ≠ 0 with h·z ≡ 0 (mod n). At each n, a candidate for the
    next component has a loss: the logarithm of its error over that of the best candidate for this
    n. The one with the least mean plus largest loss is taken.

    All candidates are scored at once by FFT, as in Cools, Kuo and Nuyens, "Constructing embedded
    lattice rules for multivariate integration", SIAM J. Sci. Comput. 28 (2006), in
    O(dimension · n_max · log n_max) time and O(n_max) memory. Errors too small for double
    precision are computed in multiple precision, which is tens of times slower.

    Examples
    --------
    >>> construct_generating_vector(4, 2**10, weights=[1, 1, 0.5, 0.25]).tolist()
    [1, 217, 133, 321]
    """
    dimension = whole_number("dimension", dimension, 1)
    last = _level("n_max", n_max, _LARGEST_N)
    first = _level("n_min", min(_DEFAULT_N_MIN, 2**last) if n_min is None else n_min, 2**last)
    smoothness = whole_number("smoothness", smoothness, 1, _LARGEST_SMOOTHNESS)
    gamma = _weights(weights, dimension)
    # 1 + γ·Σ e^(2πihx) / |h|^(2α), divided by its value at 0, is 1 - share + share·b(x).
    shares = gamma / (gamma + 0.5 / special.zeta(2 * smoothness))
    shares = np.maximum(shares, 1e-200)  # keeps error / share finite

    n = 2**last
    product = KernelProduct(last, smoothness)
    errors = np.zeros(last - first + 1)
    used = np.zeros(max(1, n // 4), dtype=bool)
    z = np.empty(dimension, dtype=np.int64)
    for j, share in enumerate(shares):
        errors *= 1 - share
        if j == 0:
            exponent = 0
            errors += share * 2.0 ** (-2 * smoothness * np.arange(first, last + 1))
        else:
            averages = product.averages()[first:]
            exponent = _best_candidate(errors, share, averages, used)
            errors += [share * average[exponent % len(average)] for average in averages]
        product.multiply(exponent, share)
        used[exponent] = True
        if used.all():
            used[:] = False
        z[j] = pow(5, exponent, n)
    return np.minimum(z, n - z)


def _best_candidate(errors: Floats, share: float, averages: list[Floats], used: np.ndarray) -> int:
    """The best unused exponent c, whose squared error at level i is errors[i] + share·average."""
    total, worst = np.zeros(1), np.zeros(1)
    for error, average in zip(errors, averages, strict=True):
        least = average.min()
        # In this form a component of tiny weight is not lost in the error of earlier ones.
        loss = np.log1p((average - least) / (error / share + least))
        repeats = len(loss) // len(total)
        total = np.tile(total, repeats) + loss
        worst = np.maximum(np.tile(worst, repeats), loss)
    score = total / len(errors) + worst
    score[used] = np.inf
    return int(np.argmax(score <= score.min() * (1 + _TIE) + _TIE * min(1.0, worst.mean())))


def _level(name: str, value: Any, most: int) -> int:
    n = whole_number(name, value, 2, most)
    level = n.bit_length() - 1
    if n != 2**level:
        raise ValueError(
            f"{name}={value!r} is not a power of two; pass {2**level} or {2 ** (level + 1)}."
        )
    return level


def _weights(weights: Any, dimension: int) -> Floats:
    if weights is None:
        return 1 / np.arange(1.0, dimension + 1) ** 2
    values = np.asarray(weights, dtype=object)
    if values.ndim == 0:
        return np.full(dimension, real_number("weights", values.item(), 0))
    if values.shape != (dimension,):
        raise ValueError(
            f"weights has shape {values.shape}; pass one number, or {dimension}: one for each "
            "coordinate."
        )
    return np.array([real_number(f"weights[{j}]", value, 0) for j, value in enumerate(values)])

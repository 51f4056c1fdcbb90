"""`integrate`: the front door for integrals over R^d."""

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .._arrays import Floats
from .._checks import whole_number
from .._decay import Decay
from .._driver.settings import Method, Settings
from .._evaluation.workers import Workers
from .._lattice.vectors import MAX_DIMENSION, VectorLike
from .._measures.lebesgue import Lebesgue
from .report import report


def integrate(
    f: Callable[..., Any],
    dimension: int,
    *,
    center: ArrayLike = 0,
    scale: ArrayLike = 1,
    rtol: float | None = None,
    atol: float | None = None,
    max_evals: int | None = None,
    n: int | None = None,
    smoothness: float | None = None,
    decay: Decay | list[Decay] | None = None,
    method: Method = "auto",
    generating_vector: VectorLike = None,
    rng: Any = None,
    vectorized: bool | None = None,
    workers: Workers = None,
    progress: bool = False,
    full_output: bool = False,
) -> Any:
    """Compute the integral of `f` over all of R^d.

    Parameters
    ----------
    f : callable
        Gets shape (n,) if `dimension` is 1 and (n, d) otherwise, and returns (n,) or (n, ...).
    dimension : int
    center, scale : float or one for each variable
        Roughly where f lives and how wide it is. A peak that is narrow and far from `center` can
        be missed, since no density shows the way.
    decay : ExponentialDecay, PolynomialDecay or a list of them, optional
        How f falls in ``(x - center) / scale``. By default, probes along the axes find out.

    The other options, the result and the warning are those of `expect`.

    Examples
    --------
    >>> import numpy as np
    >>> round(integrate(lambda x: 1 / (1 + x * x), 1), 8)
    3.14159265
    >>> round(integrate(lambda x: np.exp(-(x * x).sum(axis=-1)), 2), 6)
    3.141593
    """
    settings = Settings(
        rtol, atol, max_evals, n, smoothness, decay, method,
        generating_vector, rng, vectorized, workers, progress,
    )  # fmt: skip
    most = MAX_DIMENSION if generating_vector is None else 2**20
    dimension = whole_number("dimension", dimension, 1, most)
    centres, scales = _each("center", center, dimension), _each("scale", scale, dimension)
    if (scales <= 0).any():
        raise ValueError(f"scale={scale!r} is out of range; pass numbers > 0.")
    return report([Lebesgue(centres, scales)], (), f, "f", settings, full_output)


def _each(name: str, value: ArrayLike, dimension: int) -> Floats:
    remedy = f"pass one finite number, or one for each of the {dimension} variables"
    try:
        array = np.broadcast_to(np.asarray(value, dtype=float), dimension)
    except (TypeError, ValueError):
        raise ValueError(f"{name}={value!r} does not fit; {remedy}.") from None
    if not np.isfinite(array).all():
        raise ValueError(f"{name}={value!r} is not finite; {remedy}.")
    return array

"""`integrate`: the front door for integrals without a density."""

import os
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .._arrays import Floats
from .._checks import whole_number
from .._decay import Decay
from .._driver.settings import Method, Settings
from .._evaluation.regions import OverRegion
from .._evaluation.workers import Workers
from .._lattice.vectors import MAX_DIMENSION, VectorLike
from .._measures.sources.reading import Variables
from .._measures.sources.tracers import plain
from .elements import Volumes
from .functions import read_functions
from .regions import read_region
from .report import report


class _Unstated(int):
    """The origin as a default. Unlike a zero that the caller passes, it tells of no peak."""


_ORIGIN = _Unstated()


def integrate(
    f: Callable[..., Any],
    dimension: int,
    *,
    lb: ArrayLike | Sequence[Any] | None = None,
    ub: ArrayLike | Sequence[Any] | None = None,
    points: ArrayLike | None = None,
    center: ArrayLike = _ORIGIN,
    scale: ArrayLike = 1,
    args: Any = (),
    kwargs: Mapping[str, Any] | None = None,
    log: bool = False,
    rtol: float | None = None,
    atol: float | None = None,
    max_evals: int | None = None,
    min_evals: int | None = None,
    n: int | None = None,
    smoothness: float | None = None,
    decay: Decay | list[Decay] | None = None,
    method: Method = "auto",
    generating_vector: VectorLike = None,
    rng: Any = None,
    vectorized: bool | None = None,
    workers: Workers = None,
    store: str | os.PathLike[str] | None = None,
    progress: bool = False,
    full_output: bool = False,
) -> Any:
    """Compute the integral of `f` over R^d, or between limits.

    Parameters
    ----------
    f : callable
        Gets shape (n,) if `dimension` is 1 and (n, d) otherwise, and returns (n,) or (n, ...).
        It may also take one argument for each variable, as ``lambda x, y: x * y`` does.
    dimension : int
    lb, ub : float or array, optional
        The limits; None or an infinity leaves a side open. For several variables the last axis
        runs over them. Further axes give an array of results. An entry may be a function of the
        earlier variables, each given as its own array, first variable first. ``lb > ub`` changes
        the sign.
    points : sequence of float, optional
        Where f has jumps, kinks or poles; for one variable only.
    center, scale : float or one for each variable
        Roughly where f lives and how wide it is. A peak that is narrow and far from `center` can
        be missed, since no density shows the way. A `center` of shape (k, d) lists k peaks.
    decay : ExponentialDecay, PolynomialDecay or a list of them, optional
        How f falls in ``(x - center) / scale``. By default, rays from the highest peak find out.

    The other options, the result and the warning are those of `expect`.

    Examples
    --------
    >>> import numpy as np
    >>> round(integrate(lambda x: 1 / (1 + x * x), 1), 8)
    3.14159265
    >>> round(integrate(lambda x: np.exp(-(x * x).sum(axis=-1)), 2), 6)
    3.141593
    >>> integrate(lambda x, k: x**k, 1, lb=0, ub=1, args=([1, 3, 4],)).round(8)
    array([0.5 , 0.25, 0.2 ])
    >>> round(integrate(lambda x, y: x * y, 2, lb=0, ub=[1, lambda x: x]), 8)
    0.125
    """
    settings = Settings(
        rtol, atol, max_evals, n, smoothness, decay, method,
        generating_vector, rng, vectorized, workers, progress, min_evals, store,
    )  # fmt: skip
    most = MAX_DIMENSION if generating_vector is None else 2**20
    dimension = whole_number("dimension", dimension, 1, most)
    plain("center or scale", (center, scale))
    centres, scales = _centres(center, dimension), _scales(scale, dimension)
    functions = read_functions("f", f, Variables((dimension,)), args, kwargs, log, vectorized)
    with np.errstate(all="ignore"):
        limits, region = read_region(lb, ub, points, dimension, functions.shapes)
        if region is not None:
            call = OverRegion(functions.g.call, region, functions.log)
            functions = replace(functions, g=replace(functions.g, call=call))
        if region is not None and centres is not None:
            places, rates = region.inverse(centres.T)
            centres, scales = places.T, scales * rates[:, 0]
    return report(Volumes(limits, centres, scales), functions, settings, full_output, region)


def _floats(value: ArrayLike, dimension: int) -> Floats:
    """Rows with a finite number for each variable, or none if the value is anything else."""
    with suppress(TypeError, ValueError):
        rows = np.asarray(value, dtype=float)
        rows = np.full((1, dimension), rows) if rows.ndim < 2 else rows
        if rows.shape[1:] == (dimension,) and np.isfinite(rows).all():
            return rows
    return np.empty((0, dimension))


def _centres(center: ArrayLike, dimension: int) -> Floats | None:
    """A row for each peak, or None for the default, which tells of no peak."""
    if not len(rows := _floats(center, dimension)):
        raise ValueError(
            f"center={center!r} does not fit; pass one finite number, one for each of the "
            f"{dimension} variables, or k such points in shape (k, {dimension})."
        )
    return None if center is _ORIGIN else rows


def _scales(scale: ArrayLike, dimension: int) -> Floats:
    if len(rows := _floats(scale, dimension)) != 1 or (rows <= 0).any():
        raise ValueError(
            f"scale={scale!r} does not fit or is out of range; pass one finite number > 0, or one "
            f"for each of the {dimension} variables."
        )
    return rows[0]

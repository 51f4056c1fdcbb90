"""Checks of the boxes, points and lattices that the functions of `theory` share."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from .._checks import whole_number
from .._lattice.points import MAX_POINTS
from .._lattice.vectors import VectorLike, resolve_vector

Floats = NDArray[np.float64]
Box = tuple[ArrayLike, ArrayLike]

# Far beyond what double precision can resolve, yet small enough that (2α)! does not overflow.
MAX_SMOOTHNESS = 32


def whole_smoothness(smoothness: Any) -> int:
    return whole_number("smoothness", smoothness, 1, MAX_SMOOTHNESS)


def finite_array(name: str, value: Any) -> Floats:
    remedy = "pass finite real numbers"
    try:
        array = np.asarray(value)
    except ValueError:
        raise ValueError(f"{name}={value!r} is ragged; {remedy} in rows of one length.") from None
    if array.dtype.kind not in "iuf":
        raise TypeError(f"{name}={value!r} is not real; {remedy}.")
    if not np.isfinite(array).all():
        raise ValueError(f"{name} contains {array[~np.isfinite(array)][0]}; {remedy}.")
    return array.astype(np.float64, copy=False)


def box_limits(box: Any, dimension: int, *, stacked: bool = False) -> tuple[Floats, Floats]:
    """The corners of `box`, each of shape (d,), or (..., d) if boxes may be `stacked`."""
    remedy = f"pass (lower, upper), each a number or an array of shape ({dimension},)"
    try:
        first, second = box
    except (TypeError, ValueError):
        raise TypeError(f"box={box!r} is not a pair; {remedy}.") from None
    lower, upper = finite_array("box", first), finite_array("box", second)
    try:
        shape = np.broadcast_shapes(lower.shape, upper.shape, (dimension,))
    except ValueError:
        shape = ()
    if (shape[-1:] if stacked else shape) != (dimension,):
        raise ValueError(f"box={box!r} does not fit {dimension} dimensions; {remedy}.")
    if not (lower < upper).all():
        raise ValueError(f"box={box!r} is empty; pass (lower, upper) with lower < upper.")
    return np.broadcast_to(lower, shape), np.broadcast_to(upper, shape)


def points(name: str, value: Any) -> Floats:
    x = finite_array(name, value)
    if x.ndim == 0 or x.shape[-1] == 0:
        raise ValueError(f"{name}={value!r} has no coordinates; pass points of shape (..., d).")
    return x


def require_inside(name: str, x: Floats, lower: Floats, upper: Floats) -> None:
    # lower + (upper - lower) * 1.0 can land just past the wall.
    slack = 4 * np.spacing(np.maximum(abs(lower), abs(upper)))
    outside = ((x < lower - slack) | (x > upper + slack)).any(axis=-1)
    if outside.any():
        raise ValueError(
            f"{name} contains {x[outside][0]}, which lies outside the box from {lower} to {upper}; "
            "pass a box that holds every point."
        )


def lattice(n: Any, dimension: int, generating_vector: VectorLike) -> tuple[int, NDArray[np.int64]]:
    """The number of nodes, and the generating vector reduced modulo that number."""
    count = whole_number("n", n, 1, MAX_POINTS)
    vector = resolve_vector(generating_vector, dimension)
    vector.require(count)
    return count, vector.z % count

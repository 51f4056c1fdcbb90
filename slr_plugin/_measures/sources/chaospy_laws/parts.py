"""Take a chaospy distribution apart: its components, its parameters and what it is built from."""

import math
from contextlib import suppress
from typing import Any

import chaospy
import numpy as np

from . import private
from .families import family_row


def component(dist: Any, index: int) -> tuple[Any, int]:
    """The distribution that owns one variable of `dist`, and the variable's index in it."""
    while True:
        if private.is_stock(dist, chaospy.ItemDistribution):
            dist, index = private.parameters(dist)["parent"], int(private.parameters(dist)["index"])
        elif not private.is_stock(dist, chaospy.J):
            return dist, index if len(dist) > 1 else 0
        elif len(private.owners(dist)) == len(dist):
            index, dist = private.owners(dist)[index]
        else:
            raise ValueError(
                f"dist={dist} has lost track of its variables, as chaospy's J does when something "
                "follows a distribution of several variables. Put that distribution last."
            )


def parameters_of(dist: Any, index: int) -> dict[str, Any]:
    """The parameters of one variable: each a float, or a distribution if it is random."""
    return {name: _element(value, index) for name, value in private.parameters(dist).items()}


def _element(value: Any, index: int) -> Any:
    if is_random(value):
        return value
    flat = np.ravel(value)
    return float(flat[index if len(flat) > 1 else 0])


def is_random(value: Any) -> bool:
    return isinstance(value, chaospy.Distribution)


def building_blocks(dist: Any) -> dict[int, Any]:
    """`dist` and every distribution inside it, by identity."""
    found, waiting = {}, [dist]
    while waiting:
        part = waiting.pop()
        if is_random(part) and id(part) not in found:
            found[id(part)] = part
            if isinstance(part, chaospy.J):
                waiting += [owner for _, owner in private.owners(part).values()]
            else:
                waiting += private.parameters(part).values()
                with suppress(private.Unreadable):  # most wrap nothing
                    waiting.append(private.inner(part))
    return found


def standard_interval(dist: Any) -> tuple[float, float]:
    """The interval that a `LowerUpperDistribution` stretches to its bounds."""
    inner = private.inner(dist)
    if family_row(inner) is None:
        return float(inner.lower[0]), float(inner.upper[0])
    return private.standard_bounds(inner)


def check_placement(dist: Any, shift: Any, scale: Any) -> None:
    """chaospy itself accepts NaN and a negative scale."""
    if not is_random(shift) and not math.isfinite(shift):
        raise ValueError(f"dist={dist} has the location {shift!r}; it must be a finite number.")
    if not is_random(scale) and not 0 < scale < math.inf:
        raise ValueError(
            f"dist={dist} has the scale or width {scale!r}; it must be finite and > 0."
        )

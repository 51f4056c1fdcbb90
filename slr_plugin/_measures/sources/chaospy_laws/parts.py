"""Take a chaospy distribution apart: its components, its parameters and what it is built from."""

import math
from typing import Any

import chaospy
import numpy as np

from .families import family_row


def component(dist: Any, index: int) -> tuple[Any, int]:
    """The distribution that owns one variable of `dist`, and the variable's index in it."""
    while True:
        if isinstance(dist, chaospy.ItemDistribution):
            dist, index = dist._parameters["parent"], int(dist._parameters["index"])
        elif not isinstance(dist, chaospy.J):
            return dist, index if len(dist) > 1 else 0
        elif len(dist._owners) == len(dist):
            index, dist = dist._owners[index]
        else:
            raise ValueError(
                f"dist={dist} has lost track of its variables, as chaospy's J does when something "
                "follows a distribution of several variables. Put that distribution last."
            )


def parameters_of(dist: Any, index: int) -> dict[str, Any]:
    """The parameters of one variable: each a float, or a distribution if it is random."""
    return {name: _element(value, index) for name, value in dist._parameters.items()}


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
                waiting += [owner for _, owner in part._owners.values()]
            else:
                waiting += [*part._parameters.values(), getattr(part, "_dist", None)]
    return found


def standard_interval(dist: Any) -> tuple[float, float]:
    """The interval that a `LowerUpperDistribution` stretches to its bounds."""
    inner = dist._dist
    if family_row(inner) is None:
        return float(inner.lower[0]), float(inner.upper[0])
    # The public bounds fail on some random shapes, although they do not depend on them.
    ends = inner._lower(**inner._parameters), inner._upper(**inner._parameters)
    return float(np.ravel(ends[0])[0]), float(np.ravel(ends[1])[0])


def check_placement(dist: Any, shift: Any, scale: Any) -> None:
    """chaospy itself accepts NaN and a negative scale."""
    if not is_random(shift) and not math.isfinite(shift):
        raise ValueError(f"dist={dist} has the location {shift!r}; it must be a finite number.")
    if not is_random(scale) and not 0 < scale < math.inf:
        raise ValueError(
            f"dist={dist} has the scale or width {scale!r}; it must be finite and > 0."
        )

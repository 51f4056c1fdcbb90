"""Take a chaospy distribution apart. This is all that is read of its private attributes.

chaospy has no public way to do this. If an attribute is gone, `Unreadable` is
raised, and the distribution is then evaluated through its public `inv`.
"""

from collections.abc import Callable
from contextlib import suppress
from typing import Any

import chaospy
import numpy as np

from ...._arrays import Floats
from ..overrides import overridden

# A class that replaces one of these is no longer the distribution that its parent is.
METHODS = (
    *("_pdf", "_cdf", "_ppf", "_lower", "_upper", "get_parameters"),
    *("pdf", "cdf", "fwd", "inv", "ppf", "sample", "lower", "upper"),
)


class Unreadable(Exception):
    """An attribute is gone."""


def _read(dist: Any, name: str) -> Any:
    try:
        return getattr(dist, name)
    except AttributeError:
        kind = f"{type(dist).__name__} of chaospy {chaospy.__version__}"
        raise Unreadable(f"{kind} has no attribute {name}") from None


def replaced_methods(dist: Any) -> list[str]:
    return overridden(dist, "chaospy", METHODS)


def is_stock(dist: Any, kind: Any) -> bool:
    """Whether it is an instance of `kind` that behaves as chaospy wrote it."""
    return isinstance(dist, kind) and not replaced_methods(dist)


def stock_name(dist: Any) -> str:
    """The name of a class of chaospy's own; empty for a user's, even if it is called the same."""
    kind = type(dist)
    return kind.__name__ if kind.__module__.startswith("chaospy.") and is_stock(dist, kind) else ""


def parameters(dist: Any) -> dict[str, Any]:
    return _read(dist, "_parameters")


def inner(dist: Any) -> Any:
    """The distribution that this one shifts, stretches, truncates or mixes."""
    return _read(dist, "_dist")


def owners(joint: Any) -> dict[int, tuple[int, Any]]:
    """For each variable of a `J`: its index in the distribution that owns it, and that owner."""
    return _read(joint, "_owners")


def factor(dist: Any) -> Floats:
    """The matrix, or one for each kernel, that makes the variables from independent ones."""
    return _read(dist, "_inv_transform")


def covariance(dist: Any) -> Floats:
    return _read(dist, "_covariance")


def rotation(dist: Any) -> list[int]:
    """The order in which the variables are drawn."""
    return _read(dist, "_rotation")


def standard_bounds(dist: Any) -> tuple[float, float]:
    """The public bounds fail on some random shapes, although they do not depend on them."""
    lower, upper = (_read(dist, name)(**parameters(dist)) for name in ("_lower", "_upper"))
    return float(np.ravel(lower)[0]), float(np.ravel(upper)[0])


def formula(dist: Any, name: str) -> Callable[..., Floats]:
    """The hook that subclasses write for "pdf", "cdf" or "ppf". It skips finding the bounds."""
    return _read(dist, f"_{name}")


def component(dist: Any, index: int) -> tuple[Any, int]:
    """The distribution that owns one variable of `dist`, and the variable's index in it."""
    while True:
        if is_stock(dist, chaospy.ItemDistribution):
            dist, index = parameters(dist)["parent"], int(parameters(dist)["index"])
        elif not is_stock(dist, chaospy.J):
            return dist, index if len(dist) > 1 else 0
        elif len(owners(dist)) == len(dist):
            index, dist = owners(dist)[index]
        else:
            raise ValueError(
                f"dist={dist} has lost track of its variables, as chaospy's J does when something "
                "follows a distribution of several variables. Put that distribution last."
            )


def parameters_of(dist: Any, index: int) -> dict[str, Any]:
    """The parameters of one variable: each a float, or a distribution if it is random."""
    return {name: _element(value, index) for name, value in parameters(dist).items()}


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
                waiting += [owner for _, owner in owners(part).values()]
            else:
                waiting += parameters(part).values()
                with suppress(Unreadable):  # most wrap nothing
                    waiting.append(inner(part))
    return found

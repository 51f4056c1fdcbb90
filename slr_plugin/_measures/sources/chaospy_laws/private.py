"""All that is read of chaospy's private attributes, and the test for its own classes.

chaospy has no public way to take a distribution apart. If an attribute is gone, `Unreadable` is
raised, and the distribution is then evaluated through its public `inv`.
"""

from collections.abc import Callable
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
    def __init__(self, dist: Any, name: str) -> None:
        super().__init__(
            f"{type(dist).__name__} of chaospy {chaospy.__version__} has no attribute {name}"
        )


def _read(dist: Any, name: str) -> Any:
    try:
        return getattr(dist, name)
    except AttributeError:
        raise Unreadable(dist, name) from None


def replaced_methods(dist: Any) -> list[str]:
    return overridden(dist, "chaospy", METHODS)


def is_stock(dist: Any, kind: Any) -> bool:
    """Whether it is an instance of `kind` that behaves as chaospy wrote it."""
    return isinstance(dist, kind) and not replaced_methods(dist)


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

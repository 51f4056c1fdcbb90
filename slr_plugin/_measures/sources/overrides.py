"""Tell a library's own distribution from one whose methods a user has replaced."""

from collections.abc import Sequence
from typing import Any


def overridden(dist: Any, library: str, names: Sequence[str]) -> list[str]:
    """Those of `names` that the instance, or a class from outside `library`, defines.

    The latest definitions come first, and those of one class in the order of `names`.
    """
    owners = [getattr(dist, "__dict__", {})]
    for kind in type(dist).__mro__:
        if kind.__module__.partition(".")[0] not in (library, "builtins", "abc"):
            owners.append(vars(kind))
    return [name for owner in owners for name in names if name in owner]

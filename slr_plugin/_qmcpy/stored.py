"""How the public classes are pickled, and so how they appear in saved `Data`.

A pickle holds the class's public name, a format version and the constructor's arguments, so the
modules and attributes behind it are free to change.
"""

from collections.abc import Callable
from typing import Any

from qmcpy.util import ParameterError

# Raise this whenever anything stored changes its meaning, and go on reading the older formats.
FORMAT_VERSION = 3


def check_format(version: Any, what: str) -> None:
    if not isinstance(version, int) or version < 1:
        raise ParameterError(
            f"{what} has the format version {version!r}, which no release wrote; it is damaged, so "
            "start afresh."
        )
    if version > FORMAT_VERSION:
        raise ParameterError(
            f"{what} has format version {version}, but this slr_plugin reads formats up to "
            f"{FORMAT_VERSION}; upgrade slr-plugin."
        )


class Stored:
    """A subclass gives `_state` and `_restore`, and calls `_seal` at the end of `__init__`."""

    _state: Callable[..., dict[str, Any]]
    _restore: Callable[..., None]

    def _seal(self) -> None:
        self._own = {*vars(self), "_own"}

    def __getstate__(self) -> dict[str, Any]:
        # What a user or a subclass has added since is theirs, and is kept as it is.
        added = {name: value for name, value in vars(self).items() if name not in self._own}
        return {"format": FORMAT_VERSION, "added": added, **self._state()}

    def __setstate__(self, state: dict[str, Any]) -> None:
        check_format(state.get("format"), f"The saved {type(self).__name__}")
        self._restore(state)
        self.__dict__.update(state["added"])

"""What depends only on the distribution is kept between calls, under a key made of its values."""

import threading
from collections.abc import Callable, Hashable
from typing import Any, NamedTuple, TypeVar

Value = TypeVar("Value")

# Sizes count tables of quantiles, of about 128 KiB each.
TABLE_BYTES = 2**17
_ROOM = 128


class Key(NamedTuple):
    """Equal for equal distributions."""

    value: Hashable
    size: int = 1


class _Recent:
    def __init__(self) -> None:
        # The latest comes last.
        self._kept: dict[Key, Any] = {}
        self._lock = threading.Lock()

    def __call__(self, key: Key | None, make: Callable[[], Value]) -> Value:
        """What `make` gave for this key before, if that was recent. None is never kept."""
        if key is None or key.size > _ROOM:
            return make()
        with self._lock:
            if (found := self._kept.pop(key, None)) is not None:
                self._kept[key] = found
                return found
        found = make()
        with self._lock:
            self._kept[key] = found
            while sum(each.size for each in self._kept) > _ROOM:
                del self._kept[next(iter(self._kept))]
        return found

    def clear(self) -> None:
        with self._lock:
            self._kept.clear()


recent = _Recent()

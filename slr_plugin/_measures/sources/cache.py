"""What depends only on the distribution is kept between calls, under a key made of its values."""

import threading
from collections import OrderedDict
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
        self._kept: OrderedDict[Key, Any] = OrderedDict()
        self._size, self._lock = 0, threading.Lock()

    def __call__(self, key: Key | None, make: Callable[[], Value]) -> Value:
        """What `make` gave for this key before, if that was recent. None is never kept."""
        if key is None or key.size > _ROOM:
            return make()
        with self._lock:
            if (found := self._kept.get(key)) is not None:
                self._kept.move_to_end(key)
                return found
        found = make()
        with self._lock:
            self._size += key.size * (key not in self._kept)
            self._kept[key] = found
            while self._size > _ROOM:
                self._size -= self._kept.popitem(last=False)[0].size
        return found

    def clear(self) -> None:
        with self._lock:
            self._kept.clear()
            self._size = 0


recent = _Recent()

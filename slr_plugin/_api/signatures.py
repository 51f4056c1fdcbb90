"""Which arguments a function takes, as far as can be told without a call."""

import inspect
from collections.abc import Callable, Iterable
from contextlib import suppress
from types import FunctionType
from typing import Any

import numpy as np

_Kind = inspect.Parameter
_BY_KEYWORD = (_Kind.POSITIONAL_OR_KEYWORD, _Kind.KEYWORD_ONLY)
_UNKNOWN = inspect.signature(lambda *args, **kwargs: None)


def takes_one(function: Callable[..., Any]) -> bool:
    """Whether it is a plain function of x: the usual case, told at a fraction of the cost."""
    if type(function) is not FunctionType:
        return isinstance(function, np.ufunc) and function.nin == 1
    return function.__code__.co_argcount == 1 and not function.__code__.co_kwonlyargcount


class Signature:
    def __init__(self, function: Callable[..., Any]) -> None:
        if isinstance(function, np.vectorize):
            function = function.pyfunc
        self._signature = _UNKNOWN
        if isinstance(function, np.ufunc):  # one more argument would be taken for `out`
            inputs = [_Kind(f"x{k + 1}", _Kind.POSITIONAL_ONLY) for k in range(function.nin)]
            self._signature = inspect.Signature(inputs)
        else:
            # A decorator may supply some arguments itself, so what it wraps tells nothing.
            with suppress(TypeError, ValueError):
                self._signature = inspect.signature(function, follow_wrapped=False)

    def __str__(self) -> str:
        return f"({', '.join(self._signature.parameters)})"

    @property
    def names(self) -> list[str]:
        """Of the parameters that can be given by keyword."""
        parameters = self._signature.parameters.values()
        return [each.name for each in parameters if each.kind in _BY_KEYWORD]

    def takes(self, name: str) -> bool:
        kinds = [each.kind for each in self._signature.parameters.values()]
        return _Kind.VAR_KEYWORD in kinds or name in self.names

    def accepts(self, count: int, keywords: Iterable[str]) -> bool:
        """Whether so many positional arguments and these keywords make a whole call."""
        try:
            self._signature.bind(*range(count), **dict.fromkeys(keywords))
        except TypeError:
            return False
        return True

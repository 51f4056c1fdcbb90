"""The user's functions and their `args`, checked before any of them is called."""

import inspect
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from .._checks import flag
from .._evaluation.form import Form


@dataclass(frozen=True)
class Function:
    call: Callable[..., Any]
    name: str
    vectorized: bool | None
    takes_args: bool


@dataclass(frozen=True)
class Functions:
    """What is to be integrated."""

    g: Function
    args: tuple[Any, ...]
    # Whether g returns logarithms.
    log: bool = False
    log_likelihood: Function | None = None

    @property
    def shapes(self) -> list[tuple[int, ...]]:
        return [arg.shape for arg in self.args if isinstance(arg, np.ndarray)]

    def form(self, function: Function, shape: tuple[int, ...], point: tuple[int, ...]) -> Form:
        """How `function` is called, for elements of `shape` and points of shape `point`."""
        args = tuple(_flat(arg, shape) for arg in self.args) if function.takes_args else ()
        return Form(point if len(point) > 1 else (), args)


def read_functions(
    name: str, g: Any, args: Any, log: Any, vectorized: bool | None, log_likelihood: Any = None
) -> Functions:
    """`g` is called `name` in messages, and None stands for the identity."""
    log, args = flag("log", log), () if args is None else args
    arguments = tuple(map(_argument, args if isinstance(args, tuple | list) else [args]))
    count, likelihood = len(arguments), None
    if log_likelihood is not None:
        likelihood = _function("log_likelihood", log_likelihood, count, vectorized)
    if g is None and name == "g":
        function = Function(np.asarray, name, True, False)
    else:
        function = _function(name, g, count, vectorized)
    if count and not (function.takes_args or (likelihood and likelihood.takes_args)):
        taker = name if likelihood is None else likelihood.name
        raise TypeError(
            f"args has {count} entries, but {taker} takes x alone. Write {_header(taker, count)}, "
            "or leave args out."
        )
    return Functions(function, arguments, log, likelihood)


def _argument(value: Any) -> Any:
    if callable(value):  # a polynomial would pass for the array of its coefficients
        return value
    try:
        array = np.asarray(value)
    except ValueError:
        raise ValueError(
            f"args holds {value!r}, whose rows differ in length. Pass each element's index in "
            "args, and look its data up inside the function."
        ) from None
    return array if array.ndim or array.dtype.kind in "biufc" else _unwrapped(value)


def _unwrapped(value: Any) -> Any:
    return value.item() if isinstance(value, np.ndarray) else value


def _flat(arg: Any, shape: tuple[int, ...]) -> Any:
    if not isinstance(arg, np.ndarray):
        return arg
    return arg.reshape(()) if arg.size == 1 else np.broadcast_to(arg, shape).ravel()


def _function(name: str, function: Any, count: int, vectorized: bool | None) -> Function:
    if not callable(function):
        raise TypeError(f"{name}={function!r} is not callable; pass a function of x.")
    if _accepts(function, 1 + count):
        return Function(function, name, vectorized, True)
    if count and _accepts(function, 1):
        return Function(function, name, vectorized, False)
    raise TypeError(
        f"{name}={function!r} cannot be called as {_header(name, count)}. All variables come in "
        "one array x of shape (n, d), so write lambda x: x[:, 0] * x[:, 1] in place of "
        "lambda x, y: x * y. Anything else that it needs goes in args, a tuple with one entry "
        "for each further argument."
    )


def _header(name: str, count: int) -> str:
    return f"{name}({', '.join(['x', *(f'args[{k}]' for k in range(count))])})"


def _accepts(function: Any, count: int) -> bool:
    """Whether it can take so many positional arguments, as far as can be told without a call."""
    if isinstance(function, np.ufunc):
        return function.nin == count  # one more would be taken for `out`
    try:
        signature = inspect.signature(function, follow_wrapped=False)
    except (TypeError, ValueError):
        return True
    try:
        signature.bind(*range(count))
    except TypeError:
        return False
    return True

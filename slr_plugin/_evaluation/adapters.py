"""Functions as people write them, made into functions of x and `args`.

Each is a plain object, so that it can travel to a worker process.
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from itertools import pairwise
from typing import Any

import numpy as np

from .._arrays import Floats, Values
from .calling import is_about_shape
from .regions import OverRegion


@dataclass(frozen=True, repr=False)
class Spread:
    """Hands a function its variables one by one, by position or by name, and its keywords."""

    function: Callable[..., Any]
    # The column of x, or the columns, that each argument takes. None stands for all of x.
    columns: tuple[int | slice | None, ...]
    # Of those arguments, if they go by keyword, and then of any entries of `args` that do.
    names: tuple[str, ...] = ()
    kwargs: Mapping[str, Any] = field(default_factory=dict)

    def __call__(self, x: Any, *args: Any) -> Any:
        values = [*(x if each is None else x.T[each].T for each in self.columns), *args]
        named = dict(zip(self.names, values, strict=False))
        return self.function(*values[len(named) :], **named, **self.kwargs)

    def __repr__(self) -> str:
        return repr(self.function)


@dataclass(frozen=True, repr=False)
class Floating:
    """A function whose whole numbers come back as floats, for use under `np.vectorize`.

    That takes the type of all values from the first, so that one 0 would truncate the rest.
    """

    function: Callable[..., Any]

    def __call__(self, *args: Any, **kwargs: Any) -> Any:
        value = self.function(*args, **kwargs)
        return tuple(map(_floating, value)) if isinstance(value, tuple) else _floating(value)


def _floating(value: Any) -> Any:
    is_whole = not isinstance(value, float) and np.asarray(value).dtype.kind in "biu"
    return np.asarray(value, dtype=float)[()] if is_whole else value


@dataclass(frozen=True)
class Polynomial:
    """An array of polynomials, as a function of one point or of a batch."""

    # A row for each term, and a column for each variable.
    exponents: np.ndarray
    # Of shape (terms, ...).
    coefficients: Values

    def __call__(self, x: Floats) -> Values:
        rows = np.asarray(x).T if self.exponents.shape[1] > 1 else np.asarray(x)[None]
        total: Any = 0.0
        for powers, coefficient in zip(self.exponents, self.coefficients, strict=True):
            term = np.ones(rows.shape[1:])
            for variable in np.flatnonzero(powers):
                term = term * rows[variable] ** powers[variable]
            total += np.multiply.outer(term, coefficient)
        return total


def describe(function: Callable[..., Any], x: Floats, precision: int | None = None) -> str:
    """One point for a message, under the names by which `function` knows its variables."""
    if isinstance(function, OverRegion):
        x = function.region(x[:, None])[0][:, 0]
        function = function.function
    if isinstance(function, PerPoint):
        function = function.function
    named = {"x": x}
    if isinstance(function, Spread) and function.names:
        pairs = zip(function.names, function.columns, strict=False)
        named = {name: x if column is None else x[column] for name, column in pairs}
    return ", ".join(f"{name} = {_shown(value, precision)}" for name, value in named.items())


def _shown(x: Floats, precision: int | None) -> str:
    if x.size == 1:
        return repr(x.item()) if precision is None else f"{x.item():.{precision}g}"
    if precision is None:
        return np.array2string(x, floatmode="unique")
    return np.array2string(x, precision=precision, threshold=8)


class PerPoint:
    """Refuses a function that takes an array in `args` for one vector of parameters.

    It gets an entry for each point instead, so that p[1] would be another point's. Such a function
    fails on a single point, and works when it is given the array whole. One that takes a single
    entry for all its points, as in data[i[0]], gets the points of one element at a time.
    """

    def __init__(self, function: Callable[..., Any], name: str, arrays: dict[int, Values]) -> None:
        self.function, self._name, self._arrays = function, name, arrays
        self._longest, self._is_cleared = max(map(len, arrays.values())), False
        self._reads_one = False

    def __call__(self, x: Any, *args: Any) -> Any:
        is_batch = np.ndim(args[min(self._arrays)]) > 0
        if self._reads_one and is_batch:
            return self._by_element(x, args)
        if self._is_cleared or not is_batch:
            return self._tried(x, args)
        read: set[int] = set()
        watched = [_Watched.of(a, read) if k in self._arrays else a for k, a in enumerate(args)]
        values = self._tried(x, watched)
        self._is_cleared = not read or len(x) > self._longest
        if not 0 < len(read) < len(x):  # a loop over the points reads them all
            return values
        self._on_rows(x, args, slice(1))
        self._reads_one = True
        return self._by_element(x, args)

    def _by_element(self, x: Any, args: Any) -> Any:
        changes = np.any([args[k][1:] != args[k][:-1] for k in self._arrays], axis=0)
        if not changes.any():
            return self._tried(x, args)
        runs = [slice(*ends) for ends in pairwise([0, *(np.flatnonzero(changes) + 1), len(x)])]
        return np.concatenate([np.atleast_1d(self._on_rows(x, args, rows)) for rows in runs])

    def _on_rows(self, x: Any, args: Any, rows: slice) -> Any:
        return self._tried(x[rows], [a[rows] if isinstance(a, np.ndarray) else a for a in args])

    def _tried(self, x: Any, args: Any) -> Any:
        try:
            return self.function(x, *args)
        except (IndexError, TypeError, ValueError) as error:
            if not is_about_shape(error) or not self._works_whole(x, args):
                raise
        position, array = next(iter(self._arrays.items()))
        raise ValueError(
            f"{self._name} reads args[{position}]={array!r} as one vector, but args gives an "
            "integral for each entry, and each point its own entry. To pass a value whole, name "
            "it in kwargs: kwargs={'p': p} for a function of (x, p)."
        )

    def _works_whole(self, x: Any, args: Any) -> bool:
        try:
            self.function(x, *(self._arrays.get(k, arg) for k, arg in enumerate(args)))
        except Exception:
            return False
        return True

    def __repr__(self) -> str:
        return repr(self.function)


class _Watched(np.ndarray):
    """Notes which single entries are read."""

    read: set[int] | None = None

    @classmethod
    def of(cls, array: np.ndarray, read: set[int]) -> "_Watched":
        view = array.view(cls)
        view.read = read
        return view

    def __getitem__(self, key: Any) -> Any:
        entry = super().__getitem__(key)
        if self.read is not None and isinstance(key, int | np.integer):
            self.read.add(int(key) % len(self))
        return entry

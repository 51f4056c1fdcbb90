"""The user's functions, their `args` and their `kwargs`, checked before any of them is called."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from .._checks import flag
from .._evaluation.adapters import Floating, PerPoint, Polynomial, Spread
from .._evaluation.evaluator import Evaluator
from .._evaluation.form import Form
from .._evaluation.workers import Pool
from .._measures.measure import Measure
from .._measures.sources.reading import Shape, Variables, read
from .._measures.sources.tracers import plain
from .signatures import Signature, takes_one


@dataclass(frozen=True)
class Function:
    # Takes x, and then the entries of `args`.
    call: Callable[..., Any]
    name: str
    vectorized: bool | None
    args: tuple[Any, ...] = ()

    def evaluator(self, pool: Pool, point: Shape, elements: Shape = ()) -> Evaluator:
        """For points and elements of these shapes."""
        form = Form(point if len(point) > 1 else (), tuple(_flat(a, elements) for a in self.args))
        return Evaluator(self.call, self.name, self.vectorized, pool, form=form)


@dataclass(frozen=True)
class Functions:
    """What is to be integrated."""

    g: Function
    # Of the arrays in `args`.
    shapes: list[Shape]
    # Whether g returns logarithms.
    log: bool
    log_likelihood: Function | None


def read_model(
    caller: str, dist: Any, g: Any, kwargs: Any, vectorized: bool | None
) -> tuple[Measure, Function, Variables]:
    """One distribution, and g as a function of x alone."""
    with np.errstate(all="ignore"):
        batch = read(dist)
        measure = batch.only(caller)
    functions = read_functions("g", g, batch.variables, (), kwargs, False, vectorized)
    return measure, functions.g, batch.variables


def read_functions(
    name: str,
    g: Any,
    variables: Variables,
    args: Any,
    kwargs: Any,
    log: Any,
    vectorized: bool | None,
    log_likelihood: Any = None,
) -> Functions:
    """`g` is called `name` in messages, and None stands for the identity."""
    log, args = flag("log", log), () if args is None else args
    arguments = tuple(map(_argument, args if isinstance(args, tuple | list) else [args]))
    reader = _Reader(variables, arguments, _keywords(kwargs, variables), vectorized)
    likelihood = None if log_likelihood is None else reader.read("log_likelihood", log_likelihood)
    function = (
        Function(np.asarray, name, True) if g is None and name == "g" else reader.read(name, g)
    )
    taker = name if likelihood is None else likelihood.name
    if arguments and not (function.args or (likelihood and likelihood.args)):
        raise TypeError(
            f"args has {len(arguments)} entries, but {taker} takes x alone. Write "
            f"{_header(taker, len(arguments))}, or leave args out."
        )
    if reader.untaken:
        raise TypeError(
            f"kwargs holds {min(reader.untaken)!r}, but {taker} has no parameter of that name. Add "
            "one, or leave it out of kwargs."
        )
    shapes = [arg.shape for arg in arguments if isinstance(arg, np.ndarray)]
    return Functions(function, shapes, log, likelihood)


@dataclass
class _Reader:
    """Finds out how each function of a call takes the variables, `args` and `kwargs`."""

    _variables: Variables
    _args: tuple[Any, ...]
    _kwargs: dict[str, Any]
    _vectorized: bool | None

    def __post_init__(self) -> None:
        self.untaken, self._layouts = set(self._kwargs), self._variables.layouts()

    def read(self, name: str, function: Any) -> Function:
        if _is_polynomial(function):
            return Function(_polynomial(name, function, self._variables.count), name, True)
        if not callable(function):
            raise TypeError(f"{name}={function!r} is not callable; pass a function of x.")
        if not (self._kwargs or self._args or self._variables.names) and takes_one(function):
            return Function(function, name, self._vectorized)
        signature = Signature(function)
        kwargs = {key: value for key, value in self._kwargs.items() if signature.takes(key)}
        self.untaken -= set(kwargs)
        if isinstance(function, np.vectorize):
            function = _revectorized(function, kwargs)
        fit = self._by_name if self._variables.names else self._by_position
        call, takes_args = fit(name, signature, Spread(function, (None,), (), kwargs))
        if call.columns != (None,) or call.names or kwargs:
            function = call
        args = self._args if takes_args else ()
        if arrays := {k: a for k, a in enumerate(args) if isinstance(a, np.ndarray) and a.size > 1}:
            function = PerPoint(function, name, arrays)
        return Function(function, name, self._vectorized, args)

    def _by_position(self, name: str, signature: Signature, call: Spread) -> tuple[Spread, bool]:
        count = len(self._args)
        for columns in self._layouts:
            for extra in (count, 0):
                if signature.accepts(len(columns) + extra, call.kwargs):
                    # g(x, y) beside log_likelihood(x, y, data) takes two variables, not x and data.
                    self._layouts = [columns, *self._layouts]
                    return replace(call, columns=columns), extra == count
        d = self._variables.count
        raise TypeError(
            f"{name}{signature} cannot be called as {_header(name, count)}"
            + (f", nor with one argument for each of the {d} variables in place of x" * (d > 1))
            + ". Anything else that it needs goes in kwargs, by name, or in args, a tuple with one "
            "entry for each further argument."
        )

    def _by_name(self, name: str, signature: Signature, call: Spread) -> tuple[Spread, bool]:
        names, count = self._variables.names, len(self._args)
        if lacking := [each for each in names if not signature.takes(each)]:
            raise TypeError(
                f"dist has a variable {lacking[0]!r}, but {name}{signature} has no parameter of "
                "that name. Give it one for each key of dist, or end its parameters with **others."
            )
        # The entries of `args` go to the parameters that are left, wherever those stand.
        given = [*names, *call.kwargs]
        left = [each for each in signature.names if each not in given][:count]
        for more, extra in ((left, count - len(left)), ([], count), ([], 0)):
            if signature.accepts(extra, [*given, *more]):
                call = replace(call, columns=self._variables.entries(), names=(*names, *more))
                return call, len(more) + extra == count
        raise TypeError(
            f"{name}{signature} cannot be called with the variables {', '.join(names)}"
            + f" and {count} entries of args" * (count > 0)
            + ". Give every other parameter a value in dist, where a number is a constant, or in "
            "kwargs."
        )


def _keywords(kwargs: Any, variables: Variables) -> dict[str, Any]:
    if kwargs is None:
        return {}
    if not isinstance(kwargs, Mapping) or not all(isinstance(key, str) for key in kwargs):
        raise TypeError(f"kwargs={kwargs!r} is not a dict of names; pass one such as {{'p': p}}.")
    if twice := set(kwargs) & set(variables.names):
        raise TypeError(f"{min(twice)!r} is in both dist and kwargs; keep it in one of them.")
    return {key: plain(f"kwargs[{key!r}]", value) for key, value in kwargs.items()}


def _argument(value: Any) -> Any:
    if callable(value):  # a polynomial would pass for the array of its coefficients
        return value
    plain("args", value)
    try:
        array = np.asarray(value)
    except ValueError:
        raise ValueError(
            f"args holds {value!r}, whose rows differ in length. Name it in kwargs to pass it "
            "whole, and put each element's index in args if there are several integrals."
        ) from None
    if array.ndim or array.dtype.kind in "biufc":
        return array
    return value.item() if isinstance(value, np.ndarray) else value


def _flat(arg: Any, shape: tuple[int, ...]) -> Any:
    if not isinstance(arg, np.ndarray):
        return arg
    return arg.reshape(()) if arg.size == 1 else np.broadcast_to(arg, shape).ravel()


def _header(name: str, count: int) -> str:
    return f"{name}({', '.join(['x', *(f'args[{k}]' for k in range(count))])})"


def _revectorized(function: np.vectorize, whole: Mapping[str, Any]) -> np.vectorize:
    inner = function.pyfunc if function.otypes else Floating(function.pyfunc)
    excluded = {*function.excluded, *whole}
    return np.vectorize(inner, function.otypes, None, excluded, True, function.signature)


def _is_polynomial(g: Any) -> bool:
    """Whether it is one of chaospy's, an array of them or a list."""
    if isinstance(g, list | tuple) or (isinstance(g, np.ndarray) and g.dtype == object and g.ndim):
        return any(map(_is_polynomial, g))
    return type(g).__module__.startswith("numpoly.")


def _polynomial(name: str, g: Any, d: int) -> Polynomial:
    """As in chaospy, q0 is the first variable, q1 the second, and so on."""
    import chaospy

    g = chaospy.polynomial(g.tolist() if type(g) is np.ndarray else g)
    exponents = np.zeros((len(g.exponents), d), int)
    for variable, powers in zip(g.names, g.exponents.T, strict=True):
        index = int(variable[1:] or 0)
        if index < d:
            exponents[:, index] = powers
        elif powers.any():
            raise ValueError(
                f"{name} is a polynomial in {variable}, but there are only {d} variables, q0 to "
                f"q{d - 1}. Give dist one for each, or fix it first, as in {name}({variable}=1)."
            )
    return Polynomial(exponents, np.array(g.coefficients) + 0.0)

"""Carry g to another process, and its exceptions back, even where plain pickle cannot."""

import pickle
import traceback
import uuid
from functools import cached_property
from typing import Any

from .._arrays import Floats, Values
from .calling import Call


class Errand:
    """What a worker runs on a numbered chunk of nodes."""

    def __init__(self, call: Call, token: str | None = None) -> None:
        # Dask takes tasks that pickle alike for one task, even while it is forgetting the first.
        self.call, self._token = call, token or uuid.uuid4().hex
        self.__name__ = call.name  # the label on Dask's dashboard

    def __call__(self, numbered: tuple[int, Floats]) -> tuple[int, Values]:
        try:
            return numbered[0], self.call(numbered[1])
        except Exception as error:
            raise Failure(error, traceback.format_exc()) from None

    @cached_property
    def _portable_call(self) -> Any:
        return _portable(self.call)

    def __reduce__(self) -> tuple[Any, ...]:
        return Errand, (self._portable_call, self._token)


class Failure(Exception):
    """An exception from g on its way to the caller.

    Pickle rebuilds an exception by calling its class with its message. For a class with other
    arguments that fails or changes the message, and it makes `multiprocessing.Pool` hang.
    """

    def __init__(self, error: Exception, trace: str, has_travelled: bool = False) -> None:
        super().__init__(repr(error))
        self._error, self._trace, self._has_travelled = error, trace, has_travelled

    def original(self) -> Exception:
        if self._has_travelled:
            self._error.__cause__ = RuntimeError(f"In a worker:\n{self._trace.rstrip()}")
        return self._error

    def __reduce__(self) -> tuple[Any, ...]:
        error = self._error
        if _survives(error):
            return Failure, (error, self._trace, True)
        arguments = tuple(map(_or_repr, error.args))
        state = {name: _or_repr(value) for name, value in vars(error).items()}
        return _rebuilt, (_portable([type(error), arguments, state]), self._trace)


def _rebuilt(parts: list[Any], trace: str) -> Failure:
    kind, arguments, state = parts
    error = kind.__new__(kind)
    error.args = arguments
    vars(error).update(state)
    return Failure(error, trace, True)


def _survives(error: Exception) -> bool:
    try:
        return str(pickle.loads(pickle.dumps(error))) == str(error)
    except Exception:
        return False


def _or_repr(value: Any) -> Any:
    """The value, or its repr if it cannot leave this process."""
    try:
        pickle.loads(pickle.dumps(_portable(value)))
    except Exception:
        return repr(value)
    return value


def _portable(value: Any) -> Any:
    """Lambdas, closures and local classes go by value; what has a name keeps going by it."""
    from joblib import wrap_non_picklable_objects

    try:
        pickle.dumps(value)
    except Exception:
        return wrap_non_picklable_objects(value, keep_wrapper=False)
    return value

"""The package's complaints about arguments, as the exception that qmcpy's users catch."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np
from qmcpy.util import ParameterError

from .._arrays import Floats


@contextmanager
def as_parameter_error() -> Iterator[None]:
    """For checks of arguments only: an exception from the user's g must come out as it was."""
    try:
        yield
    except (TypeError, ValueError, FileNotFoundError) as error:
        raise ParameterError(str(error)) from None


def finite_array(name: str, value: Any, least: float = -np.inf) -> Floats:
    with as_parameter_error():
        array = np.asarray(value)
    if array.dtype.kind not in "iuf" or not (np.isfinite(array) & (array >= least)).all():
        fault, bound = ("not finite", "") if least == -np.inf else ("out of range", f" >= {least}")
        raise ParameterError(f"{name}={value!r} is {fault}; pass finite numbers{bound}.")
    return array.astype(float)

"""The package's complaints about arguments, as the exception that qmcpy's users catch."""

from collections.abc import Iterator
from contextlib import contextmanager

from qmcpy.util import ParameterError


@contextmanager
def as_parameter_error() -> Iterator[None]:
    """For checks of arguments only: an exception from the user's g must come out as it was."""
    try:
        yield
    except (TypeError, ValueError, FileNotFoundError) as error:
        raise ParameterError(str(error)) from None

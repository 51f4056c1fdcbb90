"""Which generating vector a rule uses: the built-in one, the user's integers or a file."""

import functools
import numbers
import os
from collections.abc import Sequence
from dataclasses import dataclass, replace
from importlib import resources
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

from .._checks import whole_number
from .files import read_vector_file
from .points import MAX_POINTS

MAX_DIMENSION = 9125

# The vector of Nuyens and Suzuki's experiments, built for 2^8 to 2^24 points.
PAPER_VECTOR = (1, 4959637, 5860107)

VectorLike: TypeAlias = Sequence[int] | NDArray[np.integer] | str | os.PathLike[str] | None

_LARGEST_COMPONENT = 2**63 - 1


@dataclass(frozen=True, eq=False)
class GeneratingVector:
    """Components `z` (read-only, shape (d,)) that support up to `max_points` points."""

    z: NDArray[np.int64]
    max_points: int = MAX_POINTS
    source: str = "generating_vector"

    def __post_init__(self) -> None:
        # Built-in vectors are cached and shared between calls.
        z = np.array(self.z, dtype=np.int64)
        z.flags.writeable = False
        object.__setattr__(self, "z", z)

    def require(self, n: int) -> None:
        """Raise ValueError if a rule of n points is more than this vector supports."""
        if n <= self.max_points:
            return
        if self.max_points == MAX_POINTS:
            raise ValueError(
                f"n={n} is more than the 2**30 = {MAX_POINTS} points that one lattice can have; "
                "ask for fewer points."
            )
        raise ValueError(
            f"n={n} is more than the {self.max_points} points that {self.source} was built for; "
            "ask for fewer points, or leave generating_vector out to use the built-in vector."
        )


def resolve_vector(
    generating_vector: VectorLike | GeneratingVector, dimension: int
) -> GeneratingVector:
    """The `dimension` components that the option `generating_vector` stands for."""
    dimension = whole_number("dimension", dimension, 1)
    if generating_vector is None:
        return _built_in(dimension)
    if isinstance(generating_vector, GeneratingVector):
        return replace(generating_vector, z=resolve_vector(generating_vector.z, dimension).z)
    components: Sequence[Any]
    if isinstance(generating_vector, str | os.PathLike):
        source = f"the vector in {os.fspath(generating_vector)!r}"
        components, built_for = read_vector_file(generating_vector)
    else:
        source = "generating_vector"
        components, built_for = _as_sequence(generating_vector), None
    if len(components) < dimension:
        raise ValueError(
            f"The problem has dimension {dimension}, but {source} has only {len(components)} "
            "component(s); pass a longer vector, or leave generating_vector out to use the "
            "built-in one."
        )
    z = [_component(j, components[j]) for j in range(dimension)]
    return GeneratingVector(np.array(z), min(built_for or MAX_POINTS, MAX_POINTS), source)


def _as_sequence(value: Any) -> Sequence[Any]:
    remedy = "pass a flat sequence of positive integers, or the path of a vector file"
    if isinstance(value, Sequence) and not isinstance(value, bytes | bytearray):
        return value
    if not hasattr(value, "__array__") or np.ndim(value) == 0:
        raise TypeError(f"generating_vector={value!r} is not a vector; {remedy}.")
    array = np.asarray(value)
    # qmcpy keeps its vector as one row.
    if array.shape[:-1] not in ((), (1,)):
        raise ValueError(f"generating_vector has shape {array.shape}; {remedy}.")
    return list(array.ravel())


def _component(index: int, value: Any) -> int:
    name = f"generating_vector[{index}]"
    if isinstance(value, numbers.Integral) and not isinstance(value, bool):
        if not 1 <= int(value) <= _LARGEST_COMPONENT:
            raise ValueError(
                f"{name}={value} is out of range; pass integers from 1 to 2**63 - 1 "
                "(only their remainders modulo n matter)."
            )
        return int(value)
    # Past its mantissa a float has lost the low bits, which are the ones that matter.
    bits = np.finfo(type(value)).nmant + 1 if isinstance(value, np.floating) else 53
    return whole_number(name, value, 1, 2 ** min(bits, 53) - 1)


@functools.lru_cache(maxsize=128)
def _built_in(dimension: int) -> GeneratingVector:
    """The start of the first row of the table that is long enough."""
    if dimension > MAX_DIMENSION:
        raise ValueError(
            f"dimension={dimension} is more than the {MAX_DIMENSION} of the built-in generating "
            "vector; pass generating_vector=, for example from construct_generating_vector."
        )
    table = resources.files("slr_plugin._lattice").joinpath("table.txt").read_text("ascii")
    rows = (line.split(maxsplit=dimension) for line in table.splitlines() if line[0] != "#")
    row = next(row for row in rows if len(row) >= dimension)
    return GeneratingVector(np.array(row[:dimension], dtype=np.int64))

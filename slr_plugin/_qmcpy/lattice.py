"""`ScaledLattice`: a `qmcpy.Lattice` with this package's vectors and faster points."""

import numbers
import os
import warnings
from typing import Any

import numpy as np
import qmcpy
from qmcpy.util import ParameterError, ParameterWarning

from .._arrays import Floats
from .._checks import whole_number
from .._lattice.ordered_points import BITS, fill
from .._lattice.vectors import resolve_vector
from .errors import as_parameter_error
from .stored import Stored

BUILT_IN = "slr_plugin"
# The only name that qmcpy resolves without looking on the network.
QMCPY_VECTOR = "kuo.lattice-33002-1024-1048576.9125.txt"
# A vector from these was not chosen by the user.
DEFAULT_SOURCES = (BUILT_IN, QMCPY_VECTOR)

_ORDERS = {
    "RADICAL INVERSE": "RADICAL INVERSE",
    "NATURAL": "RADICAL INVERSE",
    "GRAY": "GRAY",
    "GRAY CODE": "GRAY",
    "LINEAR": "LINEAR",
}
_RANDOMIZATIONS = {"SHIFT": "SHIFT", "TRUE": "SHIFT"} | dict.fromkeys(
    ("FALSE", "NONE", "NO"), "FALSE"
)
# The attributes that a pickle holds.
_KEPT = "dvec d_limit n_limit gen_vec gen_vec_source shift input_generating_vector input_m_max"


class ScaledLattice(Stored, qmcpy.Lattice):
    """A shifted rank-1 lattice in the unit cube, for any place that takes a `qmcpy.Lattice`.

    The scaling to R^d is left to `CubScaledLattice` or `ScaledBox`.

    Parameters
    ----------
    dimension : int, or the indices of the coordinates to keep
    replications : int, optional
        The number of independent shifts. If given, points have shape (replications, n, d).
    seed : int or numpy.random.SeedSequence, optional
    randomize : "SHIFT" or "FALSE"
    generating_vector : optional
        By default the built-in one. Otherwise integers (one row, or one for each replication), the
        path of a local file, or a number m for a random vector for 2^m points.
    order : "RADICAL INVERSE", "GRAY" or "LINEAR"
    m_max : int, optional
        Allow at most 2^m_max points. The built-in vector allows 2^30, a file what it says, and
        integers 2^30 unless m_max, which may be up to 32, says otherwise.

    Examples
    --------
    >>> from slr_plugin import ScaledLattice
    >>> ScaledLattice(2, randomize=False, generating_vector=[1, 3])(n_min=2, n_max=4)
    array([[0.25, 0.75],
           [0.75, 0.25]])
    >>> ScaledLattice(3, replications=5, seed=7)(16).shape
    (5, 16, 3)
    """

    __module__ = "slr_plugin"

    def __init__(
        self,
        dimension: Any = 1,
        replications: int | None = None,
        seed: Any = None,
        randomize: str | bool | None = "SHIFT",
        generating_vector: Any = None,
        order: str = "RADICAL INVERSE",
        m_max: int | None = None,
    ) -> None:
        with as_parameter_error():
            dimension, length = _coordinates(dimension)
            if replications is not None:
                replications = whole_number("replications", replications, 1)
            if m_max is not None:
                m_max = whole_number("m_max", m_max, 0, BITS)
            vector, most, source = _vector(generating_vector, length, m_max)
        randomize = _choice("randomize", randomize, _RANDOMIZATIONS)
        order = _choice("order", order, _ORDERS)
        _check_replications(vector, replications or 1, randomize)
        if isinstance(vector, int) and not isinstance(dimension, int):
            raise ParameterError(
                f"generating_vector={vector} draws a random vector, which has no coordinates "
                f"{dimension} to pick; pass dimension as a number."
            )
        self._seed = _seed(seed)
        super().__init__(dimension, replications, self._seed, randomize, vector, order, most)
        self.n_limit = 2**most
        self.gen_vec_source = source
        # Spawning reads these again, since the built-in vector depends on the dimension.
        self.input_generating_vector = _plain(generating_vector)
        self.input_m_max = m_max
        self._seal()

    def _gen_samples(self, n_min: int, n_max: int, return_binary: bool, warn: bool) -> Floats:
        if return_binary:
            raise ParameterError("return_binary=True is for digital nets; leave it out.")
        points = np.empty((self.replications, n_max - n_min, self.d))
        if n_min == n_max:
            return points
        is_shifted = self.randomize == "SHIFT"
        if warn and n_min == 0 and not is_shifted:
            warnings.warn(
                "An unshifted lattice starts at the origin, which many true measures send to "
                "infinity; pass randomize='SHIFT', or warn=False.",
                ParameterWarning,
                stacklevel=3,
            )
        vectors = np.broadcast_to(self.gen_vec.astype(np.uint32), (self.replications, self.d))
        for row, (out, z) in enumerate(zip(points, vectors, strict=True)):
            fill(out, z, self.shift[row] if is_shifted else None, self.order, n_min)
        return points

    def _options(self) -> dict[str, Any]:
        return {
            "replications": None if self.no_replications else self.replications,
            "randomize": self.randomize,
            "order": self.order,
        }

    def _spawn(self, child_seed: np.random.SeedSequence, dimension: int) -> "ScaledLattice":
        return ScaledLattice(
            dimension,
            seed=child_seed,
            generating_vector=self.input_generating_vector,
            m_max=self.input_m_max,
            **self._options(),
        )

    def _state(self) -> dict[str, Any]:
        kept = [name for name in _KEPT.split() if hasattr(self, name)]
        # The vector itself is kept, since a file may go and a later release may have a better one.
        return {
            "options": self._options(),
            "seed": self._seed.state,
            "rng": self.rng.bit_generator.state,
            "attributes": {name: getattr(self, name) for name in kept},
        }

    def _restore(self, state: dict[str, Any]) -> None:
        attributes, seed = state["attributes"], np.random.SeedSequence(**state["seed"])
        vector = attributes["gen_vec"]
        ScaledLattice.__init__(
            self, vector.shape[1], seed=seed, generating_vector=vector, **state["options"]
        )
        self.rng.bit_generator.state = state["rng"]
        self.__dict__.update(attributes)


def _coordinates(dimension: Any) -> tuple[int | list[int], int]:
    """The argument as qmcpy wants it, and how long a vector it needs."""
    if np.ndim(dimension) == 0:
        count = whole_number("dimension", np.asarray(dimension).item(), 1)
        return count, count
    indices = [whole_number(f"dimension[{j}]", index, 0) for j, index in enumerate(dimension)]
    if not indices or len(set(indices)) < len(indices):
        raise ValueError(f"dimension={dimension!r} is empty or repeats; list each index once.")
    return indices, max(indices) + 1


def _vector(given: Any, length: int, m_max: int | None) -> tuple[Any, int, str]:
    """What to pass to qmcpy for the vector, the log2 of the most points, and the source's name."""
    is_path = isinstance(given, str | os.PathLike)
    if isinstance(given, numbers.Integral):
        bits = whole_number("generating_vector", given, 2, 26)
        return bits, bits if m_max is None else min(bits, m_max), "random"
    if is_path and given == QMCPY_VECTOR:
        stock = qmcpy.Lattice(length)
        z, most = stock.gen_vec, stock.n_limit
    else:
        has_rows = not is_path and np.ndim(given) == 2 and len(given) > 0
        rows = [resolve_vector(row, length) for row in (given if has_rows else [given])]
        z, most = np.array([row.z for row in rows], dtype=np.uint64), rows[0].max_points
    bits = most.bit_length() - 1
    if m_max is not None:
        # Only the user knows how far their own integers go.
        bits = min(bits, m_max) if is_path or given is None else m_max
    return z, bits, BUILT_IN if given is None else os.fspath(given) if is_path else "custom"


def _plain(given: Any) -> Any:
    if given is None or isinstance(given, str | os.PathLike):
        return given and os.fspath(given)
    return int(given) if isinstance(given, numbers.Integral) else np.array(given)


def _choice(name: str, value: Any, choices: dict[str, str]) -> str:
    key = str(value).upper().strip().replace("_", " ")
    if key not in choices:
        listed = ", ".join(map(repr, dict.fromkeys(choices.values())))
        raise ParameterError(f"{name}={value!r} is unknown; choose one of {listed}.")
    return choices[key]


def _check_replications(vector: Any, replications: int, randomize: str) -> None:
    rows = replications if isinstance(vector, int) else len(vector)
    if rows not in (1, replications):
        raise ParameterError(
            f"generating_vector has {rows} rows for {replications} replication(s); pass one row, "
            "or one for each replication."
        )
    if randomize == "FALSE" and rows != replications:
        raise ParameterError(
            f"replications={replications} of one unshifted lattice would all be the same; pass "
            "randomize='SHIFT', or a generating_vector with a row for each."
        )


def _seed(seed: Any) -> np.random.SeedSequence:
    try:
        return seed if isinstance(seed, np.random.SeedSequence) else np.random.SeedSequence(seed)
    except (TypeError, ValueError):
        raise ParameterError(
            f"seed={seed!r} is no seed; pass a whole number >= 0 or a numpy SeedSequence."
        ) from None

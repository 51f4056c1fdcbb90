"""The options that all front doors share, checked before any work is done."""

import os
from dataclasses import dataclass
from typing import Any, Literal, get_args

import numpy as np

from .._checks import flag, one_of, real_number, seeded, whole_number
from .._decay import Decay
from .._evaluation.workers import Workers, check_workers
from .._lattice.points import MAX_POINTS
from .._lattice.vectors import GeneratingVector, VectorLike
from .tolerance import Tolerance

Method = Literal["auto", "box", "graded", "sparse", "sliced", "gauss"]
DEFAULT_MAX_EVALS = 2**23
_DEFAULT_SEED = np.random.SeedSequence(0)


@dataclass
class Settings:
    rtol: float | None = None
    atol: float | None = None
    max_evals: int | None = None
    n: int | None = None
    smoothness: float | None = None
    decay: Decay | list[Decay] | None = None
    method: Method = "auto"
    generating_vector: VectorLike | GeneratingVector = None
    rng: Any = None
    vectorized: bool | None = None
    workers: Workers = None
    progress: bool = False
    min_evals: int | None = None
    store: str | os.PathLike[str] | None = None
    # False if nobody will read a fixed rule's error, which may cost further evaluations.
    wants_error: bool = True

    def __post_init__(self) -> None:
        if self.rtol is not None:
            self.rtol = real_number("rtol", self.rtol, 0, inclusive=True)
            if self.rtol >= 1:
                raise ValueError(f"rtol={self.rtol!r} asks for no digits; pass a number below 1.")
        if self.atol is not None:
            self.atol = real_number("atol", self.atol, 0, inclusive=True)
        if (self.rtol, self.atol) != (None, None) and not (self.rtol or self.atol):
            raise ValueError(
                f"rtol={self.rtol!r} and atol={self.atol!r} allow no error at all; make one of "
                "them positive, or leave both out for the default."
            )
        if self.max_evals is not None:
            self.max_evals = whole_number("max_evals", self.max_evals, 16)
        if self.min_evals is not None:
            self.min_evals = whole_number("min_evals", self.min_evals, 0)
        if self.n is not None:
            self._check_n()
        elif self.method == "gauss":
            raise ValueError("method='gauss' is one fixed rule; pass n, or another method.")
        elif (self.min_evals or 0) > self.evaluation_limit:
            raise ValueError(
                f"min_evals={self.min_evals} is above max_evals={self.max_evals}; lower the first "
                "or raise the second."
            )
        if self.smoothness is not None:
            self.smoothness = real_number("smoothness", self.smoothness, 0.5)
        if self.method != "auto":
            one_of("method", self.method, get_args(Method))
        if self.vectorized is not None:
            self.vectorized = flag("vectorized", self.vectorized)
        self.progress = flag("progress", self.progress)
        check_workers(self.workers)
        if self.store is not None and not isinstance(self.store, str | os.PathLike):
            raise TypeError(f"store={self.store!r} is not a path; pass the path of a file.")
        if self.rng is not None:
            self.rng = seeded(self.rng)

    def _check_n(self) -> None:
        self.n = whole_number("n", self.n, 1 if self.method == "gauss" else 2, MAX_POINTS)
        if self.method in ("sparse", "sliced"):
            raise ValueError(
                f"n={self.n} asks for one fixed lattice rule, but method={self.method!r} always "
                "refines; pass rtol or max_evals instead of n, or another method."
            )
        for name in ("rtol", "atol", "max_evals", "min_evals"):
            if getattr(self, name) is not None:
                raise ValueError(
                    f"n={self.n} asks for one fixed rule, but {name}={getattr(self, name)!r} asks "
                    "for refinement; pass only one of them."
                )
        for name in ("smoothness", "decay", "generating_vector", "rng"):
            if self.method == "gauss" and getattr(self, name) is not None:
                raise ValueError(
                    f"{name} shapes a lattice rule, and has no meaning for method='gauss'; leave "
                    "one of them out."
                )

    @property
    def evaluation_limit(self) -> int:
        """By default there is room for much more than `min_evals`."""
        return self.max_evals or max(DEFAULT_MAX_EVALS, 8 * (self.min_evals or 0))

    def allows(self, method: str) -> bool:
        """A rule that was named hands over to the lattice only."""
        return self.method == "auto" or method in ("graded", self.method)

    def tolerance(self, dimension: int) -> Tolerance:
        if self.rtol is None and self.atol is None:
            return Tolerance.default(dimension)
        return Tolerance(self.rtol or 0.0, self.atol or 0.0)

    def generator(self) -> np.random.Generator:
        """The user's generator, or a fresh one that gives every call the same bits."""
        return np.random.default_rng(_DEFAULT_SEED) if self.rng is None else self.rng

    def decays(self, dimension: int) -> list[Decay] | None:
        """The `decay` option as one law for each coordinate."""
        if self.decay is None:
            return None
        laws = (
            list(self.decay) if isinstance(self.decay, list | tuple) else [self.decay] * dimension
        )
        if not all(isinstance(law, Decay) for law in laws):
            raise TypeError(
                f"decay={self.decay!r} is not a decay law; pass ExponentialDecay(beta, q), "
                "PolynomialDecay(beta), or a list with one for each variable."
            )
        if len(laws) != dimension:
            raise ValueError(
                f"decay has {len(laws)} entries for {dimension} variables; pass one law, or one "
                "for each variable."
            )
        return laws

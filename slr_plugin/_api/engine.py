"""`LatticeEngine`: lattice points for whatever takes one of SciPy's `QMCEngine`s."""

from typing import Any, Literal, Self

import numpy as np
from scipy.stats import qmc

from .._arrays import Floats
from .._checks import flag, seeded, whole_number
from .._lattice.ordered_points import fill
from .._lattice.points import MAX_POINTS
from .._lattice.vectors import VectorLike, resolve_vector

_BITS = MAX_POINTS.bit_length() - 1


class LatticeEngine(qmc.QMCEngine):
    """A randomly shifted rank-1 lattice in the unit cube, in an order that can be extended.

    The first 2**m points are a lattice for every m, so draw a power of two of them in all.

    Parameters
    ----------
    d : int
        The dimension.
    scramble : bool
        Shift all points by one random vector, modulo 1. Otherwise the first is the origin.
    tent : bool
        Fold each coordinate by ``1 - abs(2*u - 1)``. The error for a smooth function that is not
        periodic then falls about as 1/n**2 instead of 1/n.
    generating_vector : sequence of int or path, optional
    optimization : {None, "random-cd", "lloyd"}
        As in SciPy's engines. The points are then no lattice.
    rng : int or numpy.random.Generator, optional
        Seeds the shift. As in SciPy, each engine without it is shifted anew.
    seed
        SciPy's older name for `rng`, which `scipy.integrate.qmc_quad` uses.

    Examples
    --------
    >>> LatticeEngine(2, scramble=False, generating_vector=[1, 3]).random(4)
    array([[0.  , 0.  ],
           [0.5 , 0.5 ],
           [0.25, 0.75],
           [0.75, 0.25]])
    """

    def __init__(
        self,
        d: int,
        *,
        scramble: bool = True,
        tent: bool = False,
        generating_vector: VectorLike = None,
        optimization: Literal["random-cd", "lloyd"] | None = None,
        rng: Any = None,
        seed: Any = None,
    ) -> None:
        d = whole_number("d", d, 0)
        self.scramble, self.tent = flag("scramble", scramble), flag("tent", tent)
        self._vector = resolve_vector(generating_vector, max(d, 1))
        super().__init__(d, optimization=optimization, rng=_generator(rng, seed))
        self._shift = self.rng.random(d) if self.scramble else np.zeros(d)
        # From these `qmc_quad` makes the engines for its further estimates.
        self._init_quad = {
            "d": d,
            "tent": tent,
            "generating_vector": self._vector,
            "optimization": optimization,
        }

    def _random(self, n: int = 1, *, workers: int = 1) -> Floats:
        start = int(self.num_generated)
        u, z = np.empty((self._after(n) - start, self.d)), self._vector.z[: self.d]
        fill(u, z.astype(np.uint32), self._shift, "RADICAL INVERSE", start)
        return np.minimum(2 * np.minimum(u, 1 - u), np.nextafter(1, 0)) if self.tent else u

    def random_base2(self, m: int) -> Floats:
        """The next 2**m points."""
        return self.random(2 ** whole_number("m", m, 0, _BITS))

    def fast_forward(self, n: int) -> Self:
        """Skip n points, without making them."""
        self.num_generated = self._after(n)
        return self

    def _after(self, n: int) -> int:
        stop = int(self.num_generated) + whole_number("n", n, 0)
        self._vector.require(stop)
        return stop


def _generator(rng: Any, seed: Any) -> np.random.Generator:
    if rng is not None and seed is not None:
        raise TypeError(f"rng={rng!r} and seed={seed!r} are two names for one option; pass rng.")
    rng = seed if rng is None else rng
    is_legacy = isinstance(rng, np.random.RandomState)
    return seeded(rng.randint(2**31, size=4) if is_legacy else rng)

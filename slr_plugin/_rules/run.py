"""What the driver knows of a rule on one cell. Arrays have one entry for each output of g."""

from dataclasses import dataclass, field

import numpy as np

from .._arrays import Floats, Values
from .._evaluation.integrand import Integrand
from .._survey.tails import Remainder


def _zero() -> Floats:
    return _ZERO


_ZERO = np.zeros(1)


@dataclass(kw_only=True)
class Run:
    estimate: Values = field(default_factory=_zero)
    # The integral of |g|.
    magnitude: Floats = field(default_factory=_zero)
    # The error that more nodes reduce, the error that a wider rule reduces, and the rest.
    cubature: Floats = field(default_factory=_zero)
    truncation: Floats = field(default_factory=_zero)
    beyond: Remainder = field(default_factory=Remainder)

    @property
    def likely_cost(self) -> int:
        """About how many evaluations `refine` will take."""
        raise NotImplementedError

    def start(self, integrand: Integrand, rng: np.random.Generator) -> None:
        raise NotImplementedError

    def refine(self, integrand: Integrand, rng: np.random.Generator, shortfall: float) -> None:
        """Add nodes. The cubature error is `shortfall` times what it may be."""
        raise NotImplementedError

    def outline(self) -> Floats:
        """Points x, of shape (d, k), whose extremes bound the nodes along the axes."""
        raise NotImplementedError

"""The two decay laws of Nuyens and Suzuki, and the box that each asks for (their Theorem 1)."""

import math
from dataclasses import dataclass

from ._checks import real_number


@dataclass(frozen=True)
class ExponentialDecay:
    """An integrand that falls like ``exp(-beta * |x|**q)``.

    A normal density has ``q=2`` and ``beta=1/(2*sigma**2)``; a logistic one has ``q=1`` and
    ``beta=1/s``. The paper's theorem covers ``q >= 1``.

    >>> round(ExponentialDecay(0.5, 2).half_width(n=2**10, smoothness=3, dimension=2), 3)
    6.449
    """

    beta: float
    q: float

    def __post_init__(self) -> None:
        object.__setattr__(self, "beta", real_number("beta", self.beta, 0))
        object.__setattr__(self, "q", real_number("q", self.q, 0))

    def half_width(self, n: int, smoothness: float, dimension: int) -> float:
        """Half the side of the box for a rule of `n` nodes."""
        return float((smoothness * math.log(n) / self.beta) ** (1 / self.q))


@dataclass(frozen=True)
class PolynomialDecay:
    """An integrand that falls like ``|x|**-beta``.

    Student's t density has ``beta = df + 1``, less the degree of any polynomial it multiplies.

    >>> round(PolynomialDecay(7).half_width(n=2**10, smoothness=2, dimension=2), 3)
    4.0
    """

    beta: float

    def __post_init__(self) -> None:
        object.__setattr__(self, "beta", real_number("beta", self.beta, 0))

    def half_width(self, n: int, smoothness: float, dimension: int) -> float:
        """Half the side of the box for a rule of `n` nodes."""
        highest = highest_smoothness(self, dimension)
        if highest == 0:
            raise ValueError(
                f"decay={self} supports no smoothness in {dimension} dimensions: the paper's box "
                f"needs beta > {dimension}. Use method='auto', which changes variables instead."
            )
        if self.beta <= dimension * max(smoothness - 1, 1):
            raise ValueError(
                f"smoothness={smoothness:g} needs beta > {dimension * (smoothness - 1):g} in "
                f"{dimension} dimensions, but decay={self}. The highest smoothness that it "
                f"supports is {highest}."
            )
        t = 1 if smoothness <= 1 else 3
        return float(n ** (smoothness / (self.beta + t * dimension / 2)))


Decay = ExponentialDecay | PolynomialDecay


def highest_smoothness(decay: PolynomialDecay, dimension: int) -> int:
    """The largest whole α with β > d·max(α - 1, 1), or 0 if there is none."""
    return math.ceil(decay.beta / dimension) if decay.beta > dimension else 0

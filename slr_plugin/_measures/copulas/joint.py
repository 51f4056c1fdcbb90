"""Margins joined by a copula."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from ..._arrays import Floats
from ..._decay import Decay
from ..cells import Transport
from ..measure import Measure
from ..univariate.coordinates import Coordinate


@dataclass(frozen=True)
class Copula:
    # The variables from which the scores are made.
    base: Measure
    scores: Transport
    # Whether each score rises with one variable of `base`, so that bounds carry over to those.
    is_separate: bool = False


def joined(copula: Copula, margins: Sequence[Coordinate], decay: list[Decay]) -> Measure:
    """`margins` are the true quantile functions, of normal scores."""
    base = copula.base

    def place(v: Floats) -> Floats:
        return np.array([q(y)[0] for q, y in zip(margins, copula.scores(v), strict=True)])

    def over(other: Measure) -> Measure:
        return joined(replace(copula, base=other), margins, decay)

    def cut(lower: Floats, upper: Floats, conditional: bool) -> Measure | None:
        start = _first(lambda v: place(v)[:, 0] >= lower, len(margins))
        stop = _first(lambda v: place(v)[:, 0] > upper, len(margins))
        return over(base.bounded(start, stop, conditional)) if (start < stop).all() else None

    defect = sum(margin.mass_error for margin in margins)
    first = tuple(replace(each, defect=each.defect + defect) for each in base.marginals[0])
    return replace(base, marginals=[first, *base.marginals[1:]]).mapped(
        place,
        len(margins),
        decay,
        cut=cut if copula.is_separate else None,
        make_steady=base.make_steady and (lambda: over(base.steady)),
    )


def _first(holds: Callable[[Floats], np.ndarray], d: int) -> Floats:
    """For each of d variables, the value from which on a condition holds."""
    below, above = np.full(d, -700.0), np.full(d, 700.0)
    for _ in range(64):
        middle = (below + above) / 2
        is_past = holds(np.sinh(middle)[:, None])
        below, above = np.where(is_past, below, middle), np.where(is_past, middle, above)
    return np.where(below == -700, -np.inf, np.where(above == 700, np.inf, np.sinh(above)))

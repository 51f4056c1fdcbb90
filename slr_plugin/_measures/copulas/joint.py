"""Margins joined by a copula."""

from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from ..._arrays import Floats
from ..cells import Transport
from ..measure import Measure
from ..univariate.density import Marginal
from .margins import quantile_map


def joined(
    margins: Sequence[Marginal], base: Measure, scores: Transport, is_separate: bool = False
) -> Measure:
    """`scores` makes the normal scores of the margins from the variables of `base`.

    If each score rises with one of those, it `is_separate`, and bounds carry over to them.
    """
    quantiles, decays = [quantile_map(margin) for margin in margins], Measure(margins).decays
    defect = sum(quantile.mass_error for quantile in quantiles)

    def place(v: Floats) -> Floats:
        return np.array([q(y)[0] for q, y in zip(quantiles, scores(v), strict=True)])

    def over(base: Measure) -> Measure:
        def cut(lower: Floats, upper: Floats, conditional: bool) -> Measure | None:
            start = _first(lambda v: place(v)[:, 0] >= lower, len(margins))
            stop = _first(lambda v: place(v)[:, 0] > upper, len(margins))
            return over(base.bounded(start, stop, conditional)) if (start < stop).all() else None

        first = tuple(replace(each, defect=each.defect + defect) for each in base.marginals[0])
        return replace(base, marginals=[first, *base.marginals[1:]]).mapped(
            place,
            len(margins),
            decays,
            cut=cut if is_separate else None,
            make_steady=base.make_steady and (lambda: over(base.steady)),
        )

    return over(base)


def _first(holds: Callable[[Floats], np.ndarray], d: int) -> Floats:
    """For each of d variables, the value from which on a condition holds."""
    below, above = np.full(d, -700.0), np.full(d, 700.0)
    for _ in range(64):
        middle = (below + above) / 2
        is_past = holds(np.sinh(middle)[:, None])
        below, above = np.where(is_past, below, middle), np.where(is_past, middle, above)
    return np.where(below == -700, -np.inf, np.where(above == 700, np.inf, np.sinh(above)))

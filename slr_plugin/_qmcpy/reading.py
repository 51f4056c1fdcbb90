"""Choose how to read a qmcpy integrand: by its measure, under its proposal, or on the unit cube."""

from typing import Any

from .door import Integral
from .errors import as_parameter_error
from .measures import read_measure, through_cube
from .private import has_stock_f, is_direct
from .proposal import under_proposal
from .weighted import read_weighted


def on_cube(integrand: Any) -> Integral:
    """What qmcpy itself integrates."""
    return Integral(through_cube(integrand.d), method="f")


def read_integrand(integrand: Any) -> Integral:
    true_measure = integrand.true_measure
    if has_stock_f(integrand):
        with as_parameter_error():
            if is_direct(true_measure):
                return Integral(read_measure(true_measure))
            if true_measure.transform is not true_measure:
                return read_weighted(true_measure) or on_cube(integrand)
    return on_cube(integrand)


def read_with_proposal(integrand: Any) -> Integral | None:
    """The other reading of a measure that is sampled through a proposal, if it has two."""
    with as_parameter_error():
        return under_proposal(integrand.true_measure) if has_stock_f(integrand) else None

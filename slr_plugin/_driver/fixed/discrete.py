"""Discrete variables under a fixed n: their values are summed over, as far as n allows."""

import numpy as np

from ..._measures.discrete.cases import Cases
from ..._measures.lebesgue import Lebesgue
from ..._measures.measure import Measure
from .rule import AxisRule

# So many cases are always worth their own rules. More must leave 2·4^d nodes for d variables.
_FEW_CASES = 8


def cases_within(measure: Measure | Lebesgue, n: int) -> Cases | None:
    """None if no variable is discrete, or if a lattice on all variables would do better."""
    if not (isinstance(measure, Measure) and measure.is_discrete):
        return None
    cases, others = Cases.for_nodes(measure, n), measure.dimension - len(measure.atoms)
    if cases is None or not others or cases.count <= _FEW_CASES:
        return cases
    return cases if n >= cases.count * 2 * 4**others else None


def discrete_axis(cases: Cases, row: int) -> AxisRule:
    """The last two values before a tail that was left out are its shells."""
    atoms, (first, last) = cases.measure.atoms[row], cases.ranges[row]
    k = np.arange(first, last + 1.0)
    weights = np.exp(atoms.logpmf(k) + cases.measure.marginals[row][0].log_weight)
    distances = (
        k - first if first > atoms.first else np.inf,
        last - k if last < atoms.last else np.inf,
    )
    return AxisRule(atoms.at(k), weights, np.maximum(2 - np.minimum(*distances), 0 * k))

"""chaospy's distributions as measures. Only imported once the user has passed one."""

from typing import Any

import chaospy
import numpy as np

from ...density import Marginal
from ...elliptical import multivariate_normal
from ...measure import Measure
from .graph import NoFormula, formula_measure
from .inverse import inverse_measure
from .marginals import marginal_of
from .parts import building_blocks, is_random


def chaospy_measure(dist: Any) -> Measure:
    """The first that applies: independent densities, a formula in such, or chaospy's inverse."""
    _check(dist)
    if isinstance(dist, chaospy.MvNormal) and not is_random(dist._parameters["mean"]):
        return multivariate_normal(dist._parameters["mean"], dist._covariance)
    if len(dist) == 1 or not dist.stochastic_dependent or _is_diagonal(dist):
        marginals = _marginals(dist)
        if marginals is not None:
            return Measure(marginals)
    try:
        return formula_measure(dist)
    except NoFormula:
        return inverse_measure(dist)


def _check(dist: Any) -> None:
    if not is_random(dist):
        raise TypeError(f"dist={dist!r} is not a distribution; pass one such as chaospy.Normal().")
    if any(part.interpret_as_integer for part in building_blocks(dist).values()):
        raise TypeError(
            f"dist={dist} is discrete, or has a discrete part, and a lattice rule needs a density. "
            "Sum over the discrete values instead, with one call for each."
        )


def _is_diagonal(dist: Any) -> bool:
    """chaospy calls these dependent even when nothing couples their variables."""
    is_linear = isinstance(dist, chaospy.MvStudentT | chaospy.MvLogNormal)
    return is_linear and np.count_nonzero(dist._inv_transform) == len(dist)


def _marginals(dist: Any) -> list[Marginal] | None:
    # Copies of one law share one object, so that its tables are built once.
    is_iid = isinstance(dist, chaospy.Iid)
    laws = [marginal_of(dist, index) for index in range(1 if is_iid else len(dist))]
    marginals = [law for law in laws if law is not None]
    if len(marginals) < len(laws):
        return None
    return marginals * len(dist) if is_iid else marginals

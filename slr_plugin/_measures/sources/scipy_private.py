"""All that is read of SciPy's private attributes.

Each function returns None if its attribute is gone, and the caller then takes a public way that is
slower, or knows less of the density.
"""

import sys
from collections.abc import Callable
from typing import Any

from scipy import stats

from ..._arrays import Floats

_INFRASTRUCTURE = "scipy.stats._distribution_infrastructure"


def unchecked(family: Any, method: str) -> Callable[..., Floats] | None:
    """The hook that subclasses write for a method. It skips 100 µs of checks."""
    return getattr(family, f"_{method}", None)


def has_formula(family: Any, method: str) -> bool:
    """Whether the class computes this itself, where `rv_continuous` would search or integrate."""
    generic = unchecked(stats.rv_continuous, method)
    return unchecked(type(family), method) not in (generic, None)


def histogram_edges(histogram: Any) -> Floats | None:
    return getattr(histogram, "_hbins", None)


def is_variable_of_kind(variable: Any, kind: str) -> bool | None:
    """Whether it is of a class such as "ContinuousDistribution" or "TruncatedDistribution"."""
    found = getattr(sys.modules.get(_INFRASTRUCTURE), kind, None)
    return None if found is None else isinstance(variable, found)


def wrapped_variable(variable: Any) -> Any:
    """The variable that this one shifts, truncates or folds."""
    return getattr(variable, "_dist", None)


def wrapped_family(variable: Any) -> Any:
    """The `rv_continuous` behind a class from `make_distribution`."""
    for formula in ("_logpdf_formula", "_pdf_formula"):
        owner = getattr(getattr(type(variable), formula, None), "__self__", None)
        if isinstance(owner, stats.rv_continuous):
            return owner
    return None

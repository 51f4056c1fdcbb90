"""Tell a library's own distribution from one whose methods a user has replaced, and call those."""

import warnings
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from ..._arrays import Floats
from ..univariate.corners import surveyed
from ..univariate.density import Density, LogPdf

# SciPy's methods by what they define, each with the hooks that its subclasses may write instead.
_ROLES = {
    spelling.format(name): "quantile" if name in ("ppf", "icdf") else name
    for name in ("logpdf", "pdf", "cdf", "ppf", "icdf")
    for spelling in ("{}", "_{}", "_{}_formula")
}
MASS_METHODS = ("logpmf", "_logpmf", "_logpmf_formula", "pmf", "_pmf", "_pmf_formula")
_DEFINING = frozenset([*_ROLES, *MASS_METHODS])
_LEVELS = np.array([0.05, 0.3, 0.5, 0.7, 0.95])

Method = Callable[[Floats], Floats]
# Finds the public method of a name.
Methods = Callable[[str], Method]


def overridden(dist: Any, library: str, names: Sequence[str]) -> list[str]:
    """Those of `names` that the instance, or a class from outside `library`, defines.

    The latest definitions come first, and those of one class in the order of `names`.
    """
    owners = [getattr(dist, "__dict__", {})]
    for kind in type(dist).__mro__[:-1]:
        if kind.__module__.partition(".")[0] != library:
            owners.append(vars(kind))
    return [name for owner in owners for name in names if name in owner]


def is_untouched(dist: Any) -> bool:
    """Whether an instance of one of SciPy's own classes has no method of its own."""
    return vars(dist).keys().isdisjoint(_DEFINING)


def defining_method(dist: Any) -> tuple[str, str] | tuple[None, None]:
    """The role and the name of the user's method that says best what a SciPy object is.

    A method that is merely inherited may describe the parent, so a density counts only if it is the
    latest that the user wrote. Failing that, their cdf does, and then their quantile function.
    """
    names = overridden(dist, "scipy", list(_ROLES))
    name = min(names, key=lambda n: {"cdf": 1, "quantile": 2}.get(_ROLES[n], 0), default=None)
    return (None, None) if name is None else (_ROLES[name], name)


def public_density(
    label: str, role: str | None, method: Methods, quantile: str, support: tuple[float, float]
) -> Density:
    """A distribution that is known only by its public methods. `quantile` is the name of one."""
    if role == "quantile":
        check_quantile(label, method(quantile), method("cdf"))
    logpdf = guarded(public_logpdf(role, method, support))
    return surveyed(Density(logpdf, support, quantile=guarded(method(quantile))))


def public_logpdf(role: str | None, method: Methods, support: tuple[float, float]) -> LogPdf:
    """The log density through the public method of this role."""
    if role == "pdf":
        return lambda z: np.log(method("pdf")(z))
    return _differenced(method("cdf"), *support) if role == "cdf" else method("logpdf")


def _differenced(cdf: Method, lower: float, upper: float) -> LogPdf:
    """The density of a class that has only a cdf. SciPy's own differences never fall to zero."""

    def logpdf(z: Floats) -> Floats:
        step = np.minimum(np.hypot(1, z) / 512, np.minimum(z - lower, upper - z) / 64)
        total = np.zeros_like(z)
        for k, weight in enumerate((4 / 5, -1 / 5, 4 / 105, -1 / 280), 1):
            total += weight * (cdf(z + k * step) - cdf(z - k * step))
        return np.log(total / step)

    return logpdf


def check_quantile(label: str, quantile: Method, cdf: Method) -> None:
    """Refuse a quantile function that is all a user replaced, unless it keeps the distribution."""
    if not np.allclose(cdf(quantile(_LEVELS)), _LEVELS, rtol=0, atol=1e-6):
        raise TypeError(
            f"dist={label} has a quantile function of its own, which disagrees with the density "
            "that it inherits. Give it a pdf too, or pass scipy.stats.uniform() and apply the "
            "quantile function inside g."
        )


def guarded(function: Method) -> Method:
    """For code that is called far outside the range that it was written for.

    This silences its warnings, turns its overflow into NaN, and loops if it takes only scalars.
    """

    def at_point(z: float) -> float:
        try:
            return float(np.asarray(function(np.array(z))).reshape(-1)[0])
        except ArithmeticError:
            return np.nan

    def call(z: Floats) -> Floats:
        with warnings.catch_warnings(action="ignore"):
            try:
                return np.broadcast_to(np.asarray(function(z), dtype=float), z.shape)
            except (ArithmeticError, TypeError, ValueError):
                return np.array([at_point(point) for point in z])

    return call

"""SciPy's frozen `rv_continuous` distributions, users' own subclasses included."""

import math
from typing import Any

import numpy as np
from scipy import stats

from ..._arrays import Floats
from ..corners import surveyed
from ..density import Density, LogPdf
from ..families import FAMILIES
from ..foreign import guarded
from ..formulas import with_stable_tails


def frozen_parameters(frozen: Any) -> list[Any]:
    """The shapes, then loc and scale, as they were given."""
    shapes, loc, scale = frozen.dist._parse_args(*frozen.args, **frozen.kwds)
    return [*shapes, loc, scale]


def family_density(family: Any, parameters: list[float]) -> Density:
    """The density of an `rv_continuous` for scalar shapes, loc and scale."""
    *shapes, loc, scale = parameters
    _check(family, shapes, loc, scale)
    name = stock_name(family)
    fields = FAMILIES[name](*shapes) if name in FAMILIES else {}
    if "moved" in fields:
        inner = fields.pop("moved")
        return Density(**fields).moved(*inner).moved(loc, scale)
    if "support" not in fields:
        fields["support"] = tuple(map(float, family._get_support(*shapes)))
    if "logpdf" not in fields:
        fields["logpdf"] = guarded(_logpdf(family, shapes, loc, scale))
        if any(_overrides(family, method) for method in ("_ppf", "_cdf")):
            fields["quantile"] = guarded(lambda p: family.ppf(p, *shapes))
    if name == "levy_stable" and shapes[0] < 2:
        is_s0 = family.parameterization == "S0"
        fields["logpdf"] = with_stable_tails(fields["logpdf"], shapes[0], shapes[1], is_s0)
    if isinstance(family, stats.rv_histogram):
        return Density(**fields, loc=loc, scale=scale, corners=tuple(family._hbins.tolist()))
    density = Density(**fields, loc=loc, scale=scale)
    return density if name is not None else surveyed(density)


def check_parameters(family: Any, parameters: list[Any]) -> None:
    """Refuse arrays of parameters, by their first element that is out of range."""
    arrays = np.broadcast_arrays(*(np.asarray(value, dtype=float) for value in parameters))
    loc, scale = arrays[-2:]
    is_bad = np.isnan(family.support(*arrays)[0]) | ~np.isfinite(loc) | ~np.isfinite(scale)
    is_bad |= np.isnan(arrays).any(axis=0)
    if is_bad.any():
        *shapes, loc, scale = (float(array[is_bad][0]) for array in arrays)
        _check(family, shapes, loc, scale)


def stock_name(family: Any) -> str | None:
    """SciPy's name for the family, or None if a user wrote or changed it."""
    stock: Any = getattr(stats, str(family.name), None)
    same = type(stock) is type(family) and (stock.a, stock.b) == (family.a, family.b)
    return str(family.name) if same else None


def _overrides(family: Any, method: str) -> bool:
    return getattr(type(family), method) is not getattr(stats.rv_continuous, method)


def _logpdf(family: Any, shapes: list[float], loc: float, scale: float) -> LogPdf:
    if _overrides(family, "pdf"):
        # Its public method may treat loc and scale in its own way, as `levy_stable` does.
        return lambda z: np.log(scale * family.pdf(loc + scale * z, *shapes, loc=loc, scale=scale))

    if not (_overrides(family, "_pdf") or _overrides(family, "_logpdf")):
        if not _overrides(family, "_cdf"):
            raise TypeError(f"dist={family.name} has no density; give its class a _pdf or a _cdf.")
        return _differenced(family, shapes)

    def logpdf(z: Floats) -> Floats:
        # The private method is the documented one to override, and skips 100 µs of checks.
        return family._logpdf(z, *(np.full(z.shape, shape) for shape in shapes))

    return logpdf


def _differenced(family: Any, shapes: list[float]) -> LogPdf:
    """The density of a class that has only a cdf. SciPy's own differences never fall to zero."""
    lower, upper = family._get_support(*shapes)

    def logpdf(z: Floats) -> Floats:
        step = np.minimum(np.hypot(1, z) / 512, np.minimum(z - lower, upper - z) / 64)
        total = np.zeros_like(z)
        for k, weight in enumerate((4 / 5, -1 / 5, 4 / 105, -1 / 280), 1):
            total += weight * (
                family.cdf(z + k * step, *shapes) - family.cdf(z - k * step, *shapes)
            )
        return np.log(total / step)

    return logpdf


def _check(family: Any, shapes: list[float], loc: float, scale: float) -> None:
    if not math.isfinite(loc):
        raise ValueError(f"dist={family.name} has loc={loc!r}; loc must be a finite number.")
    if not 0 < scale < math.inf:
        raise ValueError(f"dist={family.name} has scale={scale!r}; scale must be finite and > 0.")
    if shapes and (
        any(map(math.isnan, shapes)) or not np.all(family._argcheck(*map(np.asarray, shapes)))
    ):
        raise ValueError(
            f"dist={family.name} has invalid shape parameters ({family.shapes}) = "
            f"{tuple(shapes)}; see its documentation for their range."
        )

"""SciPy's frozen `rv_continuous` distributions, users' own subclasses included."""

import math
from collections.abc import Hashable
from functools import lru_cache
from typing import Any

import numpy as np
from scipy import stats

from ..._arrays import Floats
from ..univariate.corners import surveyed
from ..univariate.density import Density, LogPdf
from ..univariate.families import FAMILIES
from ..univariate.formulas import with_stable_tails
from .overrides import Method, check_quantile, defining_method, guarded, is_untouched, public_logpdf
from .scipy_private import has_formula, histogram_edges, unchecked

_FROZEN = (type(stats.norm()), type(stats.poisson(1)))
_SCALARS = {int, float, np.int64, np.float64}
# This family has a setting besides its parameters.
_WITH_SETTING = "levy_stable"


def shape_names(family: Any) -> list[str]:
    return family.shapes.replace(",", " ").split() if family.shapes else []


def frozen_parameters(frozen: Any) -> list[Any]:
    """The shapes, then loc and scale, as they were given."""
    names = [*shape_names(frozen.dist), "loc", "scale"]
    given = {"loc": 0, "scale": 1} | dict(zip(names, frozen.args, strict=False)) | frozen.kwds
    return [given[name] for name in names]


def frozen_key(dist: Any) -> Hashable:
    """For one of SciPy's own families with scalar parameters, as it left the factory."""
    if type(dist) not in _FROZEN or not is_untouched(dist):
        return None
    name, values = stock_name(dist.dist), (*dist.args, *dist.kwds.values())
    is_plain = name is not None and name != _WITH_SETTING and _SCALARS.issuperset(map(type, values))
    return (name, values, *dist.kwds) if is_plain else None


def family_density(family: Any, parameters: list[float]) -> Density:
    """The density of an `rv_continuous` for scalar shapes, loc and scale."""
    *shapes, loc, scale = parameters
    _check_placement(family, loc, scale)
    if (name := stock_name(family)) in (None, _WITH_SETTING):
        return _density(family, name, shapes, loc, scale)
    return _stock_density(name, *shapes).moved(loc, scale)


@lru_cache(64)
def _stock_density(name: str, *shapes: float) -> Density:
    """Equal laws get equal records, from whichever library they come, and so share their tables."""
    return _density(getattr(stats, name), name, list(shapes), 0.0, 1.0)


def _density(
    family: Any, name: str | None, shapes: list[float], loc: float, scale: float
) -> Density:
    support = _support(family, shapes) if shapes or not name else (float(family.a), float(family.b))
    fields = FAMILIES[name](*shapes) if name in FAMILIES else {}
    if "moved" in fields:
        inner = fields.pop("moved")
        return Density(**fields).moved(*inner).moved(loc, scale)
    fields.setdefault("support", support)
    if "logpdf" not in fields:
        fields["logpdf"] = guarded(_logpdf(family, shapes, loc, scale, support))
        if has_formula(family, "ppf") or has_formula(family, "cdf"):
            fields["quantile"] = guarded(lambda p: family.ppf(p, *shapes))
    if name == "levy_stable" and shapes[0] < 2:
        is_s0 = family.parameterization == "S0"
        fields["logpdf"] = with_stable_tails(fields["logpdf"], shapes[0], shapes[1], is_s0)
    if isinstance(family, stats.rv_histogram) and (edges := histogram_edges(family)) is not None:
        fields["corners"] = tuple(edges.tolist())
        if defining_method(family)[0] is None:
            return Density(**fields, loc=loc, scale=scale)
    density = Density(**fields, loc=loc, scale=scale)
    return density if name is not None else surveyed(density)


def check_parameters(family: Any, parameters: list[Any]) -> None:
    """Refuse arrays of parameters, by their first element that is out of range."""
    arrays = np.broadcast_arrays(*(np.asarray(value, dtype=float) for value in parameters))
    is_bad = ~np.isfinite(arrays[-2:]).all(axis=0) | np.isnan(arrays).any(axis=0)
    is_bad |= np.isnan(family.support(*arrays)[0])
    if is_bad.any():
        *shapes, loc, scale = (float(array[is_bad][0]) for array in arrays)
        _check_placement(family, loc, scale)
        _support(family, shapes)


def stock_name(family: Any) -> str | None:
    """SciPy's name for the family, or None if a user wrote or changed it."""
    stock: Any = vars(stats).get(str(family.name))
    same = type(stock) is type(family) and (stock.a, stock.b) == (family.a, family.b)
    return str(family.name) if same and is_untouched(family) else None


def _logpdf(
    family: Any, shapes: list[float], loc: float, scale: float, support: tuple[float, float]
) -> LogPdf:
    def standard(name: str) -> Method:
        return lambda z: getattr(family, name)(z, *shapes)

    role, name = defining_method(family)
    if name is None and type(family).pdf is not stats.rv_continuous.pdf:
        role = name = "pdf"
    if name in ("pdf", "logpdf") and (loc, scale) != (0, 1):
        # A public method may treat loc and scale in its own way, as that of `levy_stable` does.
        def placed(name: str) -> Method:
            return lambda z: getattr(family, name)(loc + scale * z, *shapes, loc=loc, scale=scale)

        in_x = public_logpdf(role, placed, support)
        return lambda z: in_x(z) + math.log(scale)
    if role in (None, "quantile") and not _inherits_density(family):
        raise TypeError(f"dist={family.name} has no density; give its class a _pdf or a _cdf.")
    if role == "quantile":
        check_quantile(family.name, standard("ppf"), standard("cdf"))
    hook = unchecked(family, "pdf" if role == "pdf" else "logpdf")
    if hook is None or role == "cdf" or name in ("pdf", "logpdf"):
        return public_logpdf(role, standard, support)

    def logpdf(z: Floats) -> Floats:
        values = hook(z, *(np.full(z.shape, shape) for shape in shapes))
        return np.log(values) if role == "pdf" else values

    return logpdf


def _inherits_density(family: Any) -> bool:
    """Whether it is, or descends from, one of SciPy's own families."""
    kinds = [kind for kind in type(family).__mro__ if issubclass(kind, stats.rv_continuous)]
    return any(kind.__module__.startswith("scipy.") for kind in kinds[:-1])


def _check_placement(family: Any, loc: float, scale: float) -> None:
    if not math.isfinite(loc):
        raise ValueError(f"dist={family.name} has loc={loc!r}; loc must be a finite number.")
    if not 0 < scale < math.inf:
        raise ValueError(f"dist={family.name} has scale={scale!r}; scale must be finite and > 0.")


def _support(family: Any, shapes: list[float]) -> tuple[float, float]:
    """Of the standard variable. SciPy gives NaN for shapes that are out of range."""
    lower, upper = map(float, family.support(*shapes))
    if math.isnan(lower) or any(map(math.isnan, shapes)):
        raise invalid_shapes(family, shapes)
    return lower, upper


def invalid_shapes(family: Any, shapes: list[Any]) -> ValueError:
    return ValueError(
        f"dist={family.name} has invalid shape parameters ({family.shapes}) = {tuple(shapes)}; "
        "see its documentation for their range."
    )

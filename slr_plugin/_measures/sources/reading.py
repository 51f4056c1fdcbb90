"""Recognise what a user passes as `dist`, and hand it to the module for its source."""

import numbers
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from functools import cached_property, partial
from itertools import accumulate
from typing import Any

import numpy as np
import scipy
from scipy import stats

from ..._arrays import Floats
from ..blocks import constant, side_by_side
from ..measure import Measure
from ..univariate.density import Marginal
from .cache import Key, recent
from .overrides import MASS_METHODS, defining_method, overridden, public_density
from .scipy_discrete import frozen_marginal, frozen_shape
from .scipy_frozen import (
    check_parameters,
    family_density,
    frozen_key,
    frozen_parameters,
    stock_name,
)
from .scipy_joint import SOURCES, joint_family, joint_key, joint_measure
from .scipy_variables import is_variable, variable_marginal, variable_shape
from .statsmodels_copulas import copula_measure, is_copula_distribution
from .tracers import plain

Shape = tuple[int, ...]


Columns = tuple[int | slice | None, ...]


@dataclass(frozen=True)
class Variables:
    """The columns of x, as the user thinks of them."""

    # How many each entry of `dist` has.
    widths: tuple[int, ...]
    # The keys, if `dist` is a dict.
    names: tuple[str, ...] = ()

    @property
    def count(self) -> int:
        return sum(self.widths)

    def entries(self) -> Columns:
        """The column of each entry, or its columns. None stands for all of x."""
        if len(self.widths) == 1:
            return (None,)
        ends = zip(self.widths, accumulate(self.widths), strict=True)
        return tuple(end - 1 if width == 1 else slice(end - width, end) for width, end in ends)

    def layouts(self) -> list[Columns]:
        """How a function may take them by position: in one array, one by one, or by entries."""
        each = tuple(range(self.count)) if self.count > 1 else (None,)
        return [(None,), each, self.entries()] if self.count > len(self.widths) else [(None,), each]


@dataclass(frozen=True)
class MeasureArray:
    """An array of measures, one for each element of a distribution's parameters."""

    shape: Shape
    # Takes a shape that `shape` broadcasts to, and an index into it.
    element: Callable[[Shape, Shape], Measure]
    # Lower and upper bounds on the variables, which broadcast to (*shape, n_variables).
    support: Callable[[], Any]
    # Of a list or a dict: its independent entries, and their keys.
    entries: tuple["MeasureArray", ...] = ()
    names: tuple[str, ...] = ()
    key: Key | None = None
    # If only its loc and scale are arrays: the measure at loc=0 and scale=1, and those two.
    moved: tuple["MeasureArray", Any, Any] | None = None

    @cached_property
    def steady(self) -> "MeasureArray":
        """With the `steady` form of each measure, which a fixed rule needs."""
        if self.first.make_steady is None:
            return self
        key = self.key and Key((self.key, "steady"), self.key.size)
        return replace(self, element=lambda *where: self.element(*where).steady, key=key)

    @cached_property
    def first(self) -> Measure:
        """The element at index zero, which also tells what all have in common."""
        if 0 in self.shape:
            raise ValueError(f"dist has parameters of shape {self.shape}; give at least one value.")
        return self.element(self.shape, (0,) * len(self.shape))

    @cached_property
    def variables(self) -> Variables:
        widths = tuple(entry.first.n_variables for entry in self.entries or [self])
        return Variables(widths, self.names)

    def is_joint(self) -> list[bool]:
        """For each variable, whether it is one of several, or a function of others."""
        if self.entries:
            return [each for entry in self.entries for each in entry.is_joint()]
        first = self.first
        is_mapped = first.transport is not None and first.dimension > 0
        return [first.n_variables > 1 or is_mapped] * first.n_variables

    def only(self, caller: str) -> Measure:
        if self.shape:
            raise ValueError(
                f"dist has parameters of shape {self.shape}, but {caller} takes one distribution; "
                "call it for each element, or pass a list for independent variables."
            )
        return self.first


def read(dist: Any) -> MeasureArray:
    return _kept(dist, _key(dist), _read)


def read_one(dist: Any, caller: str) -> Measure:
    return read(dist).only(caller)


def _kept(dist: Any, key: Key | None, reader: Callable[[Any], MeasureArray]) -> MeasureArray:
    return recent(key, lambda: replace(reader(dist), key=key))


def _key(dist: Any) -> Key | None:
    """None unless its values tell all about it, as they do for SciPy's own families."""
    if not isinstance(dist, list | tuple | dict):
        return Key(value) if (value := frozen_key(dist)) else joint_key(dist)
    names, entries = (tuple(dist), dist.values()) if isinstance(dist, dict) else ((), dist)
    distinct = {id(entry): entry for entry in entries}
    keys = {label: key for label, entry in distinct.items() if (key := _entry_key(entry))}
    if len(keys) < len(distinct):
        return None
    size = len(dist) // 256 + sum(key.size for key in keys.values())
    return Key((names, *(keys[id(entry)] for entry in entries)), size)


def _entry_key(entry: Any) -> Key | None:
    return Key(("constant", entry)) if isinstance(entry, int | float) else _key(entry)


def _read(dist: Any) -> MeasureArray:
    if isinstance(dist, Mapping):
        if strange := [name for name in dist if not isinstance(name, str)]:
            raise TypeError(
                f"dist has the key {strange[0]!r}, but the keys of a dict name the parameters of "
                "g. Pass strings; for a table of values and their probabilities, pass "
                "scipy.stats.rv_discrete(values=...)."
            )
        return replace(_independent(dict(dist)), names=tuple(dist))
    if isinstance(dist, list | tuple):
        return _independent(dict(enumerate(dist)))
    if (batch := _univariate(dist)) is not None:
        return batch
    if any(kind.__module__.startswith("chaospy.") for kind in type(dist).__mro__):
        from .chaospy_laws.source import chaospy_measure

        return _single(chaospy_measure(dist))
    if is_copula_distribution(dist):
        # There a family without shapes may stand for its standard member.
        marginals = [m() if getattr(m, "numargs", None) == 0 else m for m in dist.marginals]
        return _single(copula_measure(dist, [read_one(each, "a copula") for each in marginals]))
    if (family := joint_family(dist)) is not None:
        return _single(joint_measure(dist, family))
    raise TypeError(_refusal(dist))


def _univariate(dist: Any) -> MeasureArray | None:
    """Any of SciPy's distributions of one variable."""
    if _is_complete_instance(dist):
        return _frozen(dist, [0.0, 1.0]) if isinstance(dist, stats.rv_continuous) else read(dist())
    family = getattr(dist, "dist", None)
    if isinstance(family, stats.rv_continuous):
        parameters = plain("dist", frozen_parameters(dist))
        if (role := defining_method(dist)[0]) is None:
            return _frozen(family, parameters)
        _require_one(family, role, any(map(np.ndim, parameters)), "rv_continuous")
        lower, upper = map(float, dist.support())
        density = public_density(family.name, role, partial(getattr, dist), "ppf", (lower, upper))
        return _single(Measure([(density,)]))
    if isinstance(family, stats.rv_discrete):
        shape = frozen_shape(dist)
        if replaced := overridden(dist, "scipy", MASS_METHODS):
            _require_one(family, replaced[0], bool(shape), "rv_discrete")
        return _each(shape, partial(frozen_marginal, dist), dist.support)
    if not is_variable(dist):
        return None
    batch = _each(variable_shape(dist), partial(variable_marginal, dist), dist.support)
    if type(dist) is stats.Normal and batch.shape:
        return replace(batch, moved=(read(stats.norm()), dist.mu, dist.sigma))
    if type(dist) is stats.Uniform and batch.shape:
        return replace(batch, moved=(read(stats.uniform()), dist.a, dist.b - dist.a))
    return batch


def _require_one(family: Any, method: str, is_array: bool, parent: str) -> None:
    if is_array:
        raise TypeError(
            f"dist={family.name} has a {method} of its own and array parameters. Pass one "
            f"distribution at a time, or put the method in a subclass of {parent}."
        )


def _single(measure: Measure) -> MeasureArray:
    return MeasureArray((), lambda shape, index: measure, lambda: measure.support)


def _each(
    shape: Shape, marginal: Callable[[Shape, Shape], Marginal], support: Callable[[], Any]
) -> MeasureArray:
    if not shape:
        return _single(Measure([marginal((), ())]))
    return MeasureArray(
        shape,
        lambda *where: Measure([marginal(*where)]),
        lambda: [np.asarray(end)[..., None] for end in support()],
    )


def _frozen(family: Any, parameters: list[Any]) -> MeasureArray:
    if all(isinstance(value, int | float) for value in parameters):
        return _single(Measure([(family_density(family, list(map(float, parameters))),)]))

    def marginal(shape: Shape, index: Shape) -> Marginal:
        scalars = [float(np.broadcast_to(value, shape)[index]) for value in parameters]
        return (family_density(family, scalars),)

    shape = common_shape([np.shape(value) for value in parameters])
    check_parameters(family, parameters)
    batch = _each(shape, marginal, partial(family.support, *parameters))
    *shapes, loc, scale = parameters
    if any(np.size(value) > 1 for value in shapes) or stock_name(family) is None:
        return batch
    standard = read(family(*(np.asarray(value, dtype=float).item() for value in shapes)))
    return replace(batch, moved=(standard, loc, scale))


def _independent(dists: dict[Any, Any]) -> MeasureArray:
    """The entries of a list or a dict, by their index or key."""
    if not dists:
        raise ValueError("dist is an empty list; give one distribution for each variable.")
    # The same distribution many times over is read once.
    found: dict[Any, MeasureArray] = {}
    entries = []
    for label, dist in dists.items():
        key = _entry_key(dist)
        if (same := key or id(dist)) not in found:
            try:
                found[same] = _kept(dist, key, _entry)
            except (TypeError, ValueError) as error:
                if str(error).startswith("dist"):
                    error.args = (f"dist[{label!r}]{str(error).removeprefix('dist')}",)
                raise
            if len(dists) > 1 and len(found[same].first.point_shape) > 1:
                raise TypeError(
                    f"dist[{label!r}] is a random matrix, but a list gives g its variables as "
                    "columns side by side. Pass it alone, and take the expectation over the other "
                    "variables inside g."
                )
        entries.append(found[same])

    def element(shape: Shape, index: Shape) -> Measure:
        measures = {id(batch): batch.element(shape, index) for batch in found.values()}
        return side_by_side([measures[id(entry)] for entry in entries])

    def support() -> list[Floats]:
        ends = {id(batch): batch.support() for batch in found.values()}
        zero = np.zeros((*shape, 1))
        return [np.concatenate([ends[id(e)][side] + zero for e in entries], -1) for side in (0, 1)]

    shape = common_shape([batch.shape for batch in found.values()])
    return MeasureArray(shape, element, support, tuple(entries))


def _entry(dist: Any) -> MeasureArray:
    if isinstance(dist, np.ndarray | np.generic) and not dist.ndim:
        dist = dist.item()
    if not isinstance(dist, numbers.Real):
        return _read(plain("dist", dist))
    if not np.isfinite(float(dist)):
        raise ValueError(f"dist={dist!r} is not finite; a constant must be a finite number.")
    return _single(constant(float(dist)))


def common_shape(shapes: list[Shape]) -> Shape:
    if not any(shapes):
        return ()
    try:
        return np.broadcast_shapes(*shapes)
    except ValueError:
        raise ValueError(
            f"The parameters of dist, lb, ub and args have shapes {sorted(set(shapes))}, which do "
            "not broadcast; give them a common shape."
        ) from None


def _is_complete_instance(dist: Any) -> bool:
    """Whether it is a histogram or a user's own instance, which have no parameter to freeze."""
    return (
        isinstance(dist, stats.rv_continuous | stats.rv_discrete)
        and dist.numargs == 0
        and getattr(stats, str(dist.name), None) is not dist
    )


def _refusal(dist: Any) -> str:
    if isinstance(dist, stats.rv_continuous | stats.rv_discrete):
        return (
            f"dist={dist.name} is not frozen. Call it with its parameters first: "
            f"{dist.name}({dist.shapes or ''})."
        )
    if isinstance(dist, type) or any(dist is getattr(stats, name, None) for name in SOURCES):
        return f"dist={dist!r} is not frozen. Call it with its parameters first."
    return (
        f"dist={dist!r} is not a distribution that this package knows, with SciPy "
        f"{scipy.__version__}. Pass a frozen SciPy distribution, one of "
        f"{', '.join(SOURCES)}, a chaospy distribution, statsmodels' CopulaDistribution, or a list "
        "or a dict of these; for any other density p, integrate g(x)*p(x) with `integrate`."
    )

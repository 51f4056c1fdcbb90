"""Recognise what a user passes as `dist`, and hand it to the module for its source."""

from collections.abc import Callable, Hashable
from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy
from scipy import stats

from ..._arrays import Floats
from ..blocks import side_by_side
from ..measure import Measure
from .overrides import defining_method
from .scipy_frozen import (
    changed_density,
    check_parameters,
    family_density,
    frozen_parameters,
    stock_name,
)
from .scipy_joint import SOURCES, joint_family, joint_measure
from .scipy_variables import (
    check_variable,
    is_continuous_variable,
    variable_marginal,
    variable_shape,
)

Shape = tuple[int, ...]


@dataclass(frozen=True)
class Batch:
    """An array of measures, one for each element of a distribution's parameters."""

    shape: Shape
    # Takes a shape that `shape` broadcasts to, and an index into it.
    element: Callable[[Shape, Shape], Measure]
    # Lower and upper bounds on the variables, which broadcast to (*shape, n_variables).
    support: Callable[[], Any]


def read(dist: Any) -> Batch:
    if isinstance(dist, list | tuple):
        return _independent(dist)
    if isinstance(getattr(dist, "dist", None), stats.rv_continuous):
        if defining_method(dist)[0] is not None:
            return _single(Measure([(changed_density(dist),)]))
        return _frozen(dist.dist, frozen_parameters(dist))
    if is_continuous_variable(dist):
        check_variable(dist)
        return Batch(
            variable_shape(dist),
            lambda shape, index: Measure([variable_marginal(dist, shape, index)]),
            lambda: [np.asarray(end)[..., None] for end in dist.support()],
        )
    if _is_complete_instance(dist):
        return _frozen(dist, [0.0, 1.0])
    if any(kind.__module__.startswith("chaospy.") for kind in type(dist).__mro__):
        from .chaospy_laws.source import chaospy_measure

        return _single(chaospy_measure(dist))
    if (family := joint_family(dist)) is not None:
        return _single(joint_measure(dist, family))
    raise TypeError(_refusal(dist))


def read_one(dist: Any, caller: str) -> Measure:
    batch = read(dist)
    if batch.shape:
        raise ValueError(
            f"dist has parameters of shape {batch.shape}, but {caller} takes one distribution; "
            "call it for each element, or pass a list for independent variables."
        )
    return batch.element((), ())


def _single(measure: Measure) -> Batch:
    return Batch((), lambda shape, index: measure, lambda: measure.support)


def _frozen(family: Any, parameters: list[Any]) -> Batch:
    if all(isinstance(value, int | float) for value in parameters):
        return _single(Measure([(family_density(family, list(map(float, parameters))),)]))

    def element(shape: Shape, index: Shape) -> Measure:
        scalars = [float(np.broadcast_to(value, shape)[index]) for value in parameters]
        return Measure([(family_density(family, scalars),)])

    def support() -> list[Floats]:
        return [np.asarray(end)[..., None] for end in family.support(*parameters)]

    shape = common_shape([np.shape(value) for value in parameters])
    check_parameters(family, parameters)
    return Batch(shape, element, support)


def _independent(dists: list | tuple) -> Batch:
    if not dists:
        raise ValueError("dist is an empty list; give one distribution for each variable.")
    # The same distribution many times over is read once.
    keys = [_identity(dist) for dist in dists]
    batches = {key: read(dist) for key, dist in dict(zip(keys, dists, strict=True)).items()}

    def element(shape: Shape, index: Shape) -> Measure:
        measures = {key: batch.element(shape, index) for key, batch in batches.items()}
        for position, key in enumerate(keys):
            if len(measures[key].point_shape) > 1:
                raise TypeError(
                    f"dist[{position}] is a random matrix, but a list gives g its variables as "
                    "columns side by side. Pass it alone, and take the expectation over the other "
                    "variables inside g."
                )
        return side_by_side([measures[key] for key in keys])

    def support() -> list[Floats]:
        ends = {key: batch.support() for key, batch in batches.items()}
        zero = np.zeros((*shape, 1))
        return [np.concatenate([ends[key][side] + zero for key in keys], -1) for side in (0, 1)]

    shape = common_shape([batch.shape for batch in batches.values()])
    return Batch(shape, element, support)


def _identity(dist: Any) -> Hashable:
    family = getattr(dist, "dist", None)
    # A stable law has a setting besides its parameters.
    if isinstance(family, stats.rv_continuous) and stock_name(family) not in (None, "levy_stable"):
        parameters = frozen_parameters(dist)
        is_scalar = all(isinstance(value, int | float) for value in parameters)
        if is_scalar and defining_method(dist)[0] is None:
            return family.name, *parameters
    return id(dist)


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
        isinstance(dist, stats.rv_continuous)
        and dist.numargs == 0
        and getattr(stats, str(dist.name), None) is not dist
    )


def _refusal(dist: Any) -> str:
    family = getattr(dist, "dist", dist)
    if isinstance(family, stats.rv_discrete) or (hasattr(dist, "pmf") and not callable(dist)):
        return (
            f"dist={getattr(family, 'name', dist)} is discrete, and a lattice rule needs a "
            "density. Sum g over its support instead, for example with its own expect method."
        )
    if isinstance(dist, stats.rv_continuous):
        return (
            f"dist={dist.name} is not frozen. Call it with its parameters first: "
            f"{dist.name}({dist.shapes or ''})."
        )
    if isinstance(dist, type) or any(dist is getattr(stats, name, None) for name in SOURCES):
        return f"dist={dist!r} is not frozen. Call it with its parameters first."
    return (
        f"dist={dist!r} is not a distribution that this package knows, with SciPy "
        f"{scipy.__version__}. Pass a frozen continuous SciPy distribution, one of "
        f"{', '.join(SOURCES)}, a chaospy distribution or a list of these; for any other density "
        "p, integrate g(x)*p(x) with `integrate`."
    )

"""Random variables as expressions in independent inputs, and their densities where those exist."""

import math
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from ...._arrays import Floats
from ...cells import Transport
from ...measure import Measure
from ...univariate.corners import merged
from ...univariate.density import Density, Marginal
from ...univariate.tail_law import slowest


@dataclass(frozen=True, eq=False)
class Variable:
    """A function of other variables and of constants. With no arguments it is an input."""

    function: Any = None
    arguments: tuple[Any, ...] = ()
    # Its own distribution, if that is known without looking at the arguments.
    law: Marginal | None = None


def apply(function: Callable[..., Any], *arguments: Any, law: Marginal | None = None) -> Any:
    """A `Variable`, or a constant if all the arguments are."""
    if any(isinstance(each, Variable) for each in arguments):
        return Variable(function, arguments, law)
    return function(*arguments)


def affine(shift: Any, scale: Any, z: Variable) -> Variable:
    return apply(np.add, shift, apply(np.multiply, scale, z))


def logarithm(x: Floats, base: Any) -> Floats:
    return np.log(x) / np.log(base)


def stacked(rows: Iterable[Variable]) -> Variable:
    return Variable(lambda *values: np.array(values), tuple(rows))


def embedded(measure: Measure) -> Variable:
    """All the variables of a measure without weights, as rows."""
    return apply(measure.place, stacked(Variable(law=each) for each in measure.marginals))


def steps_to(outputs: Iterable[Variable]) -> list[Variable]:
    """All that these variables are made from, each after its arguments."""
    found: dict[Variable, None] = {}

    def visit(variable: Any) -> None:
        if isinstance(variable, Variable) and variable not in found:
            for argument in variable.arguments:
                visit(argument)
            found[variable] = None

    for output in outputs:
        visit(output)
    return list(found)


def are_independent(*groups: Iterable[Variable]) -> bool:
    """Whether no two groups share a variable."""
    steps = [step for group in groups for step in steps_to(group)]
    return len(steps) == len(set(steps))


def measure_of(outputs: Sequence[Variable]) -> Measure:
    """Independent densities if the variables have such, and otherwise a map of the inputs."""
    if (laws := independent_laws(outputs)) is not None:
        return Measure(laws)
    steps = steps_to(outputs)
    inputs = {step: step.law for step in steps if step.law and not step.arguments}

    def transport(z: Floats) -> Floats:
        values = dict(zip(inputs, z, strict=True))
        for step in steps:
            if step.arguments:
                given = (values[a] if isinstance(a, Variable) else a for a in step.arguments)
                values[step] = step.function(*given)
        return np.array([values[output] for output in outputs])

    base = Measure(list(inputs.values()))
    return base.mapped(transport, len(outputs), slowest(base.decays))


def independent_laws(variables: Sequence[Variable]) -> list[Marginal] | None:
    if not are_independent(*([each] for each in variables)):
        return None
    laws = [law for each in variables if (law := law_of(each))]
    return laws if len(laws) == len(variables) else None


def law_of(variable: Variable) -> Marginal | None:
    """None unless it comes of one known law, by arithmetic with constants."""
    operation, arguments = variable.function, variable.arguments
    is_random = [isinstance(each, Variable) for each in arguments]
    if variable.law or operation not in _ARITHMETIC or all(is_random):
        return variable.law
    inner, constant = arguments if is_random[0] else arguments[::-1]
    if (law := law_of(inner)) is None:
        return None
    if operation is np.add:
        return tuple(density.moved(constant, 1.0) for density in law)
    if operation is np.multiply and constant != 0:
        return tuple(density.moved(0.0, constant) for density in law)
    if operation is logarithm:
        return _whole(_logarithms(law, constant))
    if operation is np.power and is_random[0] and constant != 0:
        return _whole(_powers(law, constant))
    if operation is np.power and constant > 0 and constant != 1:
        return _whole(_exponentials(law, constant))
    raise ValueError(
        f"dist has no density with the constant {constant!r} in its {operation.__name__}; choose "
        "another, or move the operation into g."
    )


_ARITHMETIC = (np.add, np.multiply, np.power, logarithm)


def _powers(law: Marginal, power: float) -> list[Density]:
    return [
        image.moved(0.0, side**power)
        for side in ((1.0, -1.0) if power.is_integer() else (1.0,))
        for image in _images(
            [density.moved(0.0, side).within(0, math.inf) for density in law],
            lambda x: np.abs(x) ** power,
            lambda w: w ** (1 / power),
            lambda w: (1 / power - 1) * np.log(w) - math.log(abs(power)),
        )
    ]


def _exponentials(law: Marginal, base: float) -> list[Density]:
    log_rate = math.log(abs(math.log(base)))
    return _images(
        law, lambda x: base**x, lambda w: logarithm(w, base), lambda w: -np.log(w) - log_rate
    )


def _logarithms(law: Marginal, base: float) -> list[Density]:
    rate = math.log(base)
    return _images(
        [density.within(0, math.inf) for density in law],
        lambda x: np.log(x) / rate,
        lambda w: base**w,
        lambda w: rate * w + math.log(abs(rate)),
    )


def _images(
    parts: Iterable[Density], forward: Transport, inverse: Transport, log_slope: Transport
) -> list[Density]:
    """Under a monotone map w(x), which comes with its inverse and with log|dx/dw| at w."""

    def image(part: Density) -> Density:
        first, *corners, last = np.sort(forward(np.array(part.edges))).tolist()
        return Density(
            lambda w: part.log_at(inverse(w)) + log_slope(w), (first, last), corners=tuple(corners)
        )

    return [image(part) for part in parts if part.span[0] < part.span[1]]


def _whole(images: list[Density]) -> Marginal:
    if not images:
        raise ValueError(
            "dist takes a root or a logarithm of a variable that is never positive; shift it first."
        )
    # This measures the mass, so whatever a root or a logarithm loses is reported.
    return (merged(images),)

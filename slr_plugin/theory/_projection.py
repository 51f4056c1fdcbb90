"""The Bernoulli polynomial method: the orthogonal projection onto periodic functions."""

import itertools
import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from .._checks import whole_number
from ._arguments import Box, Floats, box_limits, points, require_inside, whole_smoothness
from ._bernoulli import bernoulli_term

Derivatives = Callable[[Floats, tuple[int, ...]], ArrayLike]


def periodic_projection(
    f: Derivatives, dimension: int, *, smoothness: int, box: Box = (0, 1)
) -> Callable[..., NDArray[Any]]:
    """The periodic function nearest to `f` in the Sobolev norm: Propositions 3 and 6.

    It is `f` plus Bernoulli polynomials that cancel the jumps of its derivatives between opposite
    walls (equation (20)), and has the same integral over the box. One evaluation calls `f` up to
    (2α + 1)^d times.

    Parameters
    ----------
    f : callable
        ``f(x, tau)`` takes points of shape (m, d) and a tuple of d orders, and returns that mixed
        partial derivative with shape (m,). The values of the projection need orders up to α - 1.
    dimension : int
    smoothness : int
        α, at least 1.
    box : (lower, upper)

    Returns
    -------
    callable
        ``F(x, tau=None)``, of the same form as `f`. Points of the box with shape (..., d) give
        shape (...). Without `tau` it returns the values.

    Examples
    --------
    >>> F = periodic_projection(lambda x, tau: np.exp(x[:, 0]), 1, smoothness=2)
    >>> F([[0.0], [0.5], [1.0]]).round(4)
    array([1.716 , 1.7203, 1.716 ])
    """
    return Projection.of(f, dimension, smoothness, box)


@dataclass(frozen=True, eq=False)
class Projection:
    f: Derivatives
    smoothness: int
    lower: Floats
    upper: Floats

    @classmethod
    def of(cls, f: Derivatives, dimension: int, smoothness: int, box: Box) -> "Projection":
        check_callable(f)
        dimension = whole_number("dimension", dimension, 1)
        return cls(f, whole_smoothness(smoothness), *box_limits(box, dimension))

    def __call__(self, x: ArrayLike, tau: Sequence[int] | None = None) -> NDArray[Any]:
        d = len(self.lower)
        x = points("x", x)
        if x.shape[-1] != d:
            raise ValueError(f"x has shape {x.shape}; pass points of shape (..., {d}).")
        require_inside("x", x, self.lower, self.upper)
        if tau is not None and np.shape(tau) != (d,):
            raise ValueError(f"tau={tau!r} does not fit; pass a tuple of {d} orders.")
        orders = (0,) * d if tau is None else tuple(whole_number("tau", k, 0) for k in tau)
        values, correction = self.parts(x.reshape(-1, d), orders)
        return (values + correction).reshape(x.shape[:-1])

    def parts(self, x: Floats, tau: tuple[int, ...]) -> tuple[NDArray[Any], NDArray[Any]]:
        """Derivative `tau` of f and of F - f: apart, since the second may be far the smaller."""
        choices = [self._choices(j, x[:, j], order) for j, order in enumerate(tau)]
        terms = (self._term(choice) for choice in itertools.product(*choices))
        values = next(terms)
        return values, sum(terms, np.zeros(len(x)))

    def _choices(self, j: int, x: Floats, order: int) -> list[tuple[Floats, int, Floats | float]]:
        """The method along coordinate j, as (position, order, factor); the first term is f."""
        lower, upper = self.lower[j], self.upper[j]
        choices: list[tuple[Floats, int, Floats | float]] = [(x, order, 1.0)]
        for degree in range(max(order, 1), self.smoothness + 1):
            factor = bernoulli_term(degree - order, (x - lower) / (upper - lower), upper - lower)
            choices.append((np.full_like(x, lower), degree - 1, factor))
            choices.append((np.full_like(x, upper), degree - 1, -factor))
        return choices

    def _term(self, choice: Sequence[tuple[Floats, int, Floats | float]]) -> NDArray[Any]:
        columns, tau, factors = zip(*choice, strict=True)
        return derivative(self.f, np.column_stack(columns), tau) * math.prod(factors)


def check_callable(f: Any) -> None:
    if not callable(f):
        raise TypeError(f"f={f!r} is not callable; pass a function f(x, tau).")


def derivative(f: Derivatives, x: Floats, tau: tuple[int, ...]) -> NDArray[Any]:
    values = np.asarray(f(x, tau))
    if values.shape != (len(x),):
        raise ValueError(
            f"f(x, {tau}) returned shape {values.shape} for x of shape {x.shape}; "
            f"return one value a point, shape ({len(x)},)."
        )
    if not np.isfinite(values).all():
        raise ValueError(
            f"f(x, {tau}) is not finite at x={x[~np.isfinite(values)][0]}; "
            "lower smoothness, or choose a box on which this derivative is finite."
        )
    return values

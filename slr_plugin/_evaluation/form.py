"""What g is handed: its points in their shape, and its further arguments."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from .._arrays import Floats, Indices


@dataclass(frozen=True)
class Form:
    """Turns nodes of shape (d, n) into the arguments of g."""

    # Of one point, if it is a matrix.
    matrix_shape: tuple[int, ...] = ()
    # An array has one entry for each element of the call, or no axes if all share its value.
    # Anything else reaches g as it is.
    args: tuple[Any, ...] = ()
    # If the elements share their nodes: the loc and the scale that carry those to each, (d, count).
    moves: tuple[Floats, Floats] | None = None

    @cached_property
    def is_tagged(self) -> bool:
        """Whether nodes carry one more row, which tells their element."""
        return self.moves is not None or any(map(_varies, self.args))

    def tagged(self, x: Floats, elements: Indices | int) -> Floats:
        if not self.is_tagged:
            return x
        nodes = np.empty((len(x) + 1, x.shape[1]))
        nodes[:-1], nodes[-1] = x, elements
        return nodes

    def tiled(self, x: Floats, elements: Indices) -> Floats:
        """The same nodes for each element in turn."""
        if not self.is_tagged:
            return x if len(elements) == 1 else np.tile(x, len(elements))
        tiles = np.empty((len(x) + 1, len(elements), x.shape[1]))
        tiles[:-1], tiles[-1] = x[:, None], elements[:, None]
        return tiles.reshape(len(tiles), -1)

    def of_element(self, element: int) -> "Form":
        if not self.is_tagged:
            return self
        args = (arg[element, ...] if _varies(arg) else arg for arg in self.args)
        return replace(self, args=tuple(args), moves=None)

    def batch(self, x: Floats) -> tuple[Any, ...]:
        """Copies, laid out alike in every process: g may change them, and layout moves bits."""
        n, args = x.shape[1], self.args
        if self.is_tagged:
            x, elements = x[:-1], x[-1].astype(np.intp)
            args = tuple(arg.take(elements) if _varies(arg) else arg for arg in args)
            if self.moves is not None:
                loc, scale = (each.take(elements, axis=1) for each in self.moves)
                x = loc + scale * x
        points = np.array(x[0]) if len(x) == 1 else np.array(x, order="C").T
        if self.matrix_shape:
            points = points.reshape(n, *self.matrix_shape)
        return points, *(np.full(n, arg) if _is_shared(arg) else arg for arg in args)

    def one_by_one(self, x: Floats) -> list[tuple[Any, ...]]:
        n = x.shape[1]
        columns = [each if isinstance(each, np.ndarray) else [each] * n for each in self.batch(x)]
        return list(zip(*columns, strict=True))


def _varies(arg: Any) -> bool:
    return isinstance(arg, np.ndarray) and arg.ndim > 0


def _is_shared(arg: Any) -> bool:
    return isinstance(arg, np.ndarray) and arg.ndim == 0

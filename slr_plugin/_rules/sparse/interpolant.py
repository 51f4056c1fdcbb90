"""The polynomial through the values on a grid, in Newton's form, and its exact integral."""

import numpy as np
from scipy import sparse

from ..._arrays import Floats, Values
from .axes import Axes
from .grid import Grid, products

# Numbers in a working array.
_BLOCK = 2**18
# A matrix of up to so many entries is quicker dense.
_DENSE = 2**13


def surpluses(grid: Grid, axes: Axes, values: Values) -> Values:
    """The coefficients, by divided differences along the lines of each axis in turn."""
    result = values.copy()
    place = np.empty(len(grid), np.intp)
    for j, axis in enumerate(axes.each):
        rows = grid.degrees[:, j].nonzero()[0]
        if not len(rows):
            continue
        degree, foot = grid.degrees[rows, j], grid.foot[rows, j]
        feet, count = foot[degree == 1], int(degree.max()) + 1
        place[feet] = np.arange(len(feet))
        line, width = place[foot], max(_BLOCK // (count * values.shape[1]), 1)
        for first in range(0, len(feet), width):
            mine = slice(None) if len(feet) <= width else (line >= first) & (line < first + width)
            some, where = feet[first : first + width], (degree[mine], line[mine] - first)
            table = np.zeros((count, len(some), values.shape[1]), values.dtype)
            table[0], table[where] = result[some], result[rows[mine]]
            found = axis.differences[:count, :count] @ table.reshape(count, -1)
            result[rows[mine]] = found.reshape(table.shape)[where]
    return result


def product_of_axes(grid: Grid, terms: Values) -> tuple[Values, Values]:
    """The terms of g/g(first node) by degree and axis, and those of g if it were their product."""
    halves, (d, m) = grid.halves, (grid.degrees.shape[1], terms.shape[1])
    table = np.zeros((halves.count * d, m), terms.dtype)
    table[:d] = 1
    inverse = np.where(terms[0] != 0, 1 / terms[0], 0)
    table[halves.factors[0, halves.on_axis]] = terms[halves.on_axis] * inverse
    return table.reshape(-1, d, m), terms[0] * products(table, halves.factors)


class Interpolant:
    """With `is_product`, terms beyond the grid are those of the product of g along the axes.

    That is exact for a g that is a product of functions of one variable, as many models nearly are.
    """

    def __init__(self, grid: Grid, axes: Axes, terms: Values, is_product: bool) -> None:
        self.axes, self.halves, self.is_product, self._first = (
            axes,
            grid.halves,
            is_product,
            terms[0],
        )
        if is_product:
            self._factors, product = product_of_axes(grid, terms)
            terms = terms - product
        halves, m = self.halves, terms.shape[1]
        rows = (halves.rows[:, None] * m + np.arange(m)).ravel()
        entries, shape = (
            (rows, halves.columns.repeat(m)),
            (halves.even.shape[1] * m, halves.odd.shape[1]),
        )
        if shape[0] * shape[1] <= _DENSE:
            self._matrix = np.zeros(shape, terms.dtype)
            self._matrix[entries] = terms.ravel()
        else:
            self._matrix = sparse.csr_array((terms.ravel(), entries), shape)
        (means,) = _combined([self], axes.means[: halves.count])
        self.integral, rougher = means * axes.masses[:, None]
        self.integral_error = np.abs(self.integral - rougher)

    def combine(self, table: Floats, even: Floats, odd: Floats) -> Values:
        """The sum of the terms, given the polynomials of each axis and of each half."""
        n = table.shape[-1]
        result = np.einsum("hmn,hn->nm", (self._matrix @ odd).reshape(len(even), -1, n), even)
        if self.is_product:
            along = table.transpose(1, 2, 0) @ self._factors.transpose(1, 0, 2)
            result += self._first * along.prod(axis=0)
        return result


def evaluate(forms: list[Interpolant], t: Floats) -> Values:
    """Interpolants on one grid at points t in the variables of the axes, as (forms, n, m)."""
    axes, halves, m = forms[0].axes, forms[0].halves, len(forms[0].integral)
    widest = max(halves.even.shape[1] * m, halves.odd.shape[1], max(halves.count, m) * len(t))
    width = max(_BLOCK // widest, 16)
    blocks = (axes.basis(t[:, k : k + width], halves.count) for k in range(0, t.shape[1], width))
    return np.concatenate([_combined(forms, table) for table in blocks], axis=1)


def _combined(forms: list[Interpolant], table: Floats) -> list[Values]:
    halves = forms[0].halves
    even, odd = products(table, halves.even), products(table, halves.odd)
    return [form.combine(table, even, odd) for form in forms]

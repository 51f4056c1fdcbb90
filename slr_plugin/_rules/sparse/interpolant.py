"""The polynomial through the values on a grid, in Newton's form, and its exact integral."""

import numpy as np
from scipy import sparse

from ..._arrays import Floats, Values
from .axes import Axis
from .grid import Grid

# Numbers in a working array.
_BLOCK = 2**18
# A matrix of up to so many entries is quicker dense.
_DENSE = 2**13


def surpluses(grid: Grid, axes: list[Axis], values: Values) -> Values:
    """The coefficients, by divided differences along the lines of each axis in turn."""
    result = values.copy()
    place = np.empty(len(grid), np.intp)
    for j, axis in enumerate(axes):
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


def product_of_axes(grid: Grid, terms: Values) -> tuple[list[Values], Values]:
    """The terms of g/g(first node) along each axis, and those of g if it were their product."""
    inverse = np.where(terms[0] != 0, 1 / terms[0], 0)
    factors = [terms[foot == 0] * inverse for foot in grid.foot.T]
    product = np.tile(terms[0], (len(grid), 1))
    for factor, degree in zip(factors, grid.degrees.T, strict=True):
        product *= factor[degree]
    return factors, product


class Interpolant:
    """With `is_product`, terms beyond the grid are those of the product of g along the axes.

    That is exact for a g that is a product of functions of one variable, as many models nearly are.
    """

    def __init__(self, grid: Grid, axes: list[Axis], terms: Values, is_product: bool) -> None:
        self._axes, self._degrees, self.is_product = axes, grid.degrees, is_product
        self._counts = [int(k) + 1 for k in grid.degrees.max(axis=0)]
        self._first = terms[0]
        self._factors: list[Values] = []
        if is_product:
            self._factors, product = product_of_axes(grid, terms)
            terms = terms - product
        # Each polynomial is one of the even axes times one of the odd axes, and those are few.
        (self._even, rows), (self._odd, columns) = _half(grid, 0), _half(grid, 1)
        m = terms.shape[1]
        rows = (rows[:, None] * m + np.arange(m)).ravel()
        entries, shape = (rows, columns.repeat(m)), (len(self._even) * m, len(self._odd))
        if shape[0] * shape[1] <= _DENSE:
            self._matrix = np.zeros(shape, terms.dtype)
            self._matrix[entries] = terms.ravel()
        else:
            self._matrix = sparse.csr_array((terms.ravel(), entries), shape)
        self.integral, rougher = self._combine(
            [axis.integrals[:, :k].T for axis, k in zip(axes, self._counts, strict=True)]
        )
        self.integral_error = np.abs(self.integral - rougher)

    def __call__(self, t: Floats) -> Values:
        """The values, as (n, m), at points (d, n) in the variables of the axes."""
        width = max(_BLOCK // max(*self._matrix.shape, sum(self._counts)), 16)
        blocks = []
        for first in range(0, t.shape[1], width):
            parts = zip(self._axes, t[:, first : first + width], self._counts, strict=True)
            blocks.append(self._combine([axis.basis(row, k) for axis, row, k in parts]))
        return np.vstack(blocks)

    def _combine(self, tables: list[Floats]) -> Values:
        """The sum of the terms, given each axis's polynomials as rows."""
        n = tables[0].shape[1]
        even, odd = np.ones((len(self._even), n)), np.ones((len(self._odd), n))
        for j, table in enumerate(tables):
            half, rows = (odd, self._odd) if j % 2 else (even, self._even)
            half *= table[self._degrees[rows, j]]
        result = np.einsum("hmn,hn->nm", (self._matrix @ odd).reshape(len(even), -1, n), even)
        if self.is_product:
            product = self._first
            for table, factor in zip(tables, self._factors, strict=True):
                product = product * (table.T @ factor)
            result += product
        return result


def _half(grid: Grid, parity: int) -> tuple[np.ndarray, np.ndarray]:
    """The rows whose degrees are zero on the other axes, and which of them each row stands on."""
    rows = np.arange(len(grid))
    for j in range(1 - parity, grid.degrees.shape[1], 2):
        rows = grid.foot[rows, j]
    return np.unique(rows, return_inverse=True)

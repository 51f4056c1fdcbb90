"""The outcomes of the elements of one call, gathered into arrays as they come in."""

import math
from typing import Any

import numpy as np

from .._arrays import Floats, Indices, Values
from .._driver.outcome import Outcome
from .._driver.solve import gravest
from .elements import Elements

_FAILURES = ("not_converged", "divergent")


class Ledger:
    def __init__(self, elements: Elements, box: Floats | None) -> None:
        """`box` is to hold the lower and the upper ends of the nodes, if anyone wants them."""
        self._elements, self.shape, self.box, self.n_evals = elements, elements.shape, box, 0
        # The outcome with the gravest status, and its element.
        self.worst: Outcome
        self.position = -1
        # One row for each element, and as yet one column.
        self.estimate, self.error, self.truncation_error = np.zeros((3, len(elements), 1))
        # One entry for each element, which is None until it is done.
        self.statuses = np.empty(len(elements), object)

    @property
    def undone(self) -> Indices:
        return np.flatnonzero(~self.statuses.astype(bool))

    def add(self, positions: Indices, outcome: Outcome) -> None:
        """The outcome's arrays have a row for each position, or are flat and hold for all."""
        for name in ("estimate", "error", "truncation_error"):
            table, rows = getattr(self, name), getattr(outcome, name)
            if rows.shape[-1] > table.shape[1]:
                table = table.repeat(rows.shape[-1], axis=1)
            if rows.dtype.kind == "c":
                table = table.astype(complex, copy=False)
            table[positions] = rows
            setattr(self, name, table)
        self.statuses[positions] = outcome.status
        if self.position < 0 or gravest([self.worst, outcome]) is not self.worst:
            row = outcome.error.max(axis=1).argmax() if outcome.error.ndim > 1 else 0
            self.worst, self.position = outcome, int(positions[row])
        if self.box is not None:
            x = np.concatenate([self.box.T, *outcome.outline()], axis=1)
            self.box = np.array([np.fmin.reduce(x, axis=1), np.fmax.reduce(x, axis=1)])

    @property
    def has_failed(self) -> bool:
        return self.worst.status in _FAILURES

    @property
    def message(self) -> str:
        if not (self.has_failed and self.shape):
            return self.worst.message
        failed = sum(status in _FAILURES for status in self.statuses)
        index = self._elements.index(self.position)
        return (
            f"At index {index}: {self.worst.message} In all, {failed} of {len(self.statuses)} "
            "elements failed; Result.statuses tells which."
        )

    def shaped(self, table: Values, output: tuple[int, ...]) -> Any:
        """A table in the shape of the elements followed by `output`, or else a plain number."""
        if not self.shape and not output:
            return table.item()
        full = np.broadcast_to(table, (len(table), math.prod(output)))
        return np.array(full).reshape(self.shape + output)

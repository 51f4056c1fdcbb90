"""The outcomes of the elements of one call, gathered into arrays as they come in."""

import math
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._arrays import Floats, Indices, Values
from .._driver.outcome import Outcome
from .._driver.solve import gravest

_FAILURES = ("not_converged", "divergent")


@dataclass
class Ledger:
    shape: tuple[int, ...]
    # Lower and upper ends of the nodes, if anyone wants them.
    box: Floats | None
    n_evals: int = 0
    # The outcome with the gravest status, and its element.
    worst: Outcome = field(init=False)
    position: int = -1
    # One row for each element, and as yet one column.
    estimate: Values = field(init=False)
    error: Floats = field(init=False)
    truncation_error: Floats = field(init=False)
    # One entry for each element, which is None until it is done.
    statuses: NDArray[np.object_] = field(init=False)

    def __post_init__(self) -> None:
        self.estimate, self.error, self.truncation_error = np.zeros((3, math.prod(self.shape), 1))
        self.statuses = np.empty(math.prod(self.shape), object)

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

    def index(self, position: int) -> tuple[int, ...]:
        return tuple(map(int, np.unravel_index(position, self.shape)))

    @property
    def has_failed(self) -> bool:
        return self.worst.status in _FAILURES

    @property
    def message(self) -> str:
        if not (self.has_failed and self.shape):
            return self.worst.message
        failed = sum(status in _FAILURES for status in self.statuses)
        return (
            f"At index {self.index(self.position)}: {self.worst.message} In all, {failed} of "
            f"{len(self.statuses)} elements failed; Result.statuses tells which."
        )

    def shaped(self, table: Values, output: tuple[int, ...]) -> Any:
        """A table in the shape of the elements followed by `output`, or else a plain number."""
        if not self.shape and not output:
            return table.item()
        full = np.broadcast_to(table, (len(table), math.prod(output)))
        return np.array(full).reshape(self.shape + output)

"""The cell on which a rule in one variable is laid."""

from dataclasses import dataclass, field

import numpy as np

from ..._arrays import Floats
from ..cells import Transport
from .piece import Piece, pieces_of


@dataclass
class LineCell:
    """One piece of a distribution in one variable.

    `powers` continues g past the last point at which it can be called: on each side it holds a t
    and an exponent k, and g(t) is taken to be g at that point times exp(k·|distance in t|).
    """

    piece: Piece
    transport: Transport | None = None
    powers: dict[int, tuple[float, float]] = field(default_factory=dict)

    def __call__(self, y: Floats) -> tuple[Floats, Floats]:
        t = self.piece.t_of(y[0])
        log_weight = self.piece.log_weight(y[0], t)
        held = t
        for side, (edge, _) in self.powers.items():
            held = np.minimum(held, edge) if side > 0 else np.maximum(held, edge)
        x = self.piece.chart.point(held)
        for side, (_, power) in self.powers.items():
            # This also undoes the rounding of x next to an end.
            outer = side * (t - self.piece.centre) > 0
            log_weight[outer] += power * side * (t[outer] - self.piece.chart.inverse(x[outer]))
        return self.place(x), log_weight

    def cut_at(self, points: list[float]) -> list["LineCell"]:
        """The cells between these values of the piece's own variable."""
        own = self.piece.density.within(self.piece.lower[0], self.piece.upper[0])
        return [LineCell(piece, self.transport) for piece in pieces_of((own,), points)]

    def place(self, x: Floats) -> Floats:
        """The nodes for values of the piece's own variable."""
        return x[None] if self.transport is None else self.transport(x[None])

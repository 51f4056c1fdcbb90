"""An importance proposal about one peak, and the cell that it makes of a measure."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..._arrays import Floats
from ..cells import NormalCell, log_normal_density
from ..univariate.coordinates import NORMAL_REACH, Coordinate

# The customary bound on the skew of a g-and-h distribution, which keeps the map increasing.
MOST_SKEW = 0.8
# The standardised point stays below this, so that its square is a float.
_FARTHEST = 1e150
# Further out f underflows, which would pass for the end of a tail that goes on.
_MOST_LOG_WEIGHT = 650
_REACH_GRID = np.linspace(0, NORMAL_REACH, 305)

# Points to points, with the log of a weight.
Map = Callable[[Floats], tuple[Floats, Floats]]


@dataclass(frozen=True)
class Proposal:
    """u = centre + factor·v, where v is a standard normal y with skewed and stretched tails.

    On each axis v = y·(1 + 0.8·tanh(skew·y/2))·exp(tail·y²/2): Tukey's g-and-h distribution, in
    the form of Rayner and MacGillivray (2002). Its density falls like a power of index 1/tail.
    """

    centre: Floats
    factor: Floats
    skew: Floats | float = 0.0
    tail: Floats | float = 0.0
    # Stretch |y| in place of each axis, which would leave ridges of weight along the diagonals.
    is_radial: bool = False

    def __call__(self, y: Floats) -> tuple[Floats, Floats]:
        """The points u, and the log of the Jacobian."""
        v, log_jacobian = y, np.full(y.shape[1], np.log(np.diag(self.factor)).sum())
        if self.is_radial:
            power = self.tail * np.einsum("ij,ij->j", y, y)
            v = y * np.exp(power / 2)
            log_jacobian += len(y) * power / 2 + np.log1p(power)
        elif np.any(self.skew) or np.any(self.tail):
            half = np.reshape(self.skew, (-1, 1)) / 2 * y
            power = np.reshape(self.tail, (-1, 1)) * y * y
            lean = np.tanh(half)
            gain = 1 + MOST_SKEW * lean
            v = y * gain * np.exp(power / 2)
            slope = gain * (1 + power) + MOST_SKEW * half * (1 - lean * lean)
            log_jacobian += (power / 2 + np.log(slope)).sum(axis=0)
        if not np.abs(v).max(initial=0) < _FARTHEST:
            log_jacobian[~(np.abs(v).max(axis=0) < _FARTHEST)] = -np.inf
            v = np.nan_to_num(v).clip(-_FARTHEST, _FARTHEST)
        u = v * np.diag(self.factor)[:, None] if self._is_diagonal else self.factor @ v
        u += self.centre[:, None]
        return u, log_jacobian

    @cached_property
    def _is_diagonal(self) -> bool:
        return not np.tril(self.factor, -1).any()


@dataclass(frozen=True)
class Domain:
    """The variables u in which peaks are sought: a cell, and how far it resolves each of them."""

    cell: Map
    # The lower and the upper limits, as rows.
    reach: Floats


class ProposalCell(NormalCell):
    """A domain seen through a proposal."""

    def __init__(self, domain: Domain, proposal: Proposal) -> None:
        self.domain, self.proposal = domain, proposal
        super().__init__([_ProposalAxis(self, j) for j in range(len(proposal.centre))])
        self.is_product = False

    def __call__(self, y: Floats) -> tuple[Floats, Floats]:
        u, log_jacobian = self.proposal(y)
        x, log_weight = self.domain.cell(u)
        log_weight = log_weight + log_jacobian
        log_weight[~(log_weight < _MOST_LOG_WEIGHT)] = -np.inf
        return x, log_weight

    def over_normal(self, y: Floats) -> tuple[Floats, Floats]:
        x, log_density = self(y)
        return x, log_density - log_normal_density(y)


class _ProposalAxis(Coordinate):
    """It only tells how far y may go, since the cell maps all its axes at once."""

    has_density = False

    def __init__(self, cell: ProposalCell, row: int) -> None:
        self._cell, self._row = cell, row

    @cached_property
    def reach(self) -> tuple[float, float]:
        return self._farthest(-1), self._farthest(1)

    def _farthest(self, side: int) -> float:
        lower, upper = self._cell.domain.reach[:, :, None]
        y = np.zeros((len(lower), len(_REACH_GRID)))
        y[self._row] = side * _REACH_GRID
        u, log_jacobian = self._cell.proposal(y)
        is_resolved = ((lower <= u) & (u <= upper)).all(axis=0)
        is_resolved &= np.abs(log_jacobian) < _MOST_LOG_WEIGHT
        return side * float(_REACH_GRID[is_resolved].max(initial=0))

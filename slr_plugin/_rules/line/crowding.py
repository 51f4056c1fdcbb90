"""Crowd a rule's nodes towards the mass, for `min_evals`.

Evenly spaced in y, up to three quarters of the nodes fall where there is next to no probability.
Here the further nodes follow a logistic density that is fitted to the mass, on top of the even
ones, so the tails are sampled no more thinly than before and the rule stays smooth.
"""

from dataclasses import dataclass

import numpy as np

from ..._arrays import Floats
from ..._survey.line_plan import LinePlan

# The places at which the mass is compared with the nodes, as fractions of a rule's length.
PLACES = np.linspace(0, 1, 129)
# The width of sech², in standard deviations of the mass. Over the normal, uniform, gamma and
# Student laws this needs the fewest nodes: 1.2 to 1.5 times `min_evals`.
_WIDTH = 1.5
# Interpolation gives three digits, and each step of Newton's method doubles them.
_NEWTON_STEPS = 4


@dataclass(frozen=True)
class Crowding:
    """A `share` of the nodes has the density sech²((v - centre)/width) for v in [0, 1]."""

    centre: float
    width: float
    share: float

    @classmethod
    def fitted(cls, plan: LinePlan, share: float) -> "Crowding":
        logs = log_masses(plan)
        mass = np.exp(logs - logs.max())
        centre = float(np.average(PLACES, weights=mass))
        spread = float(np.average((PLACES - centre) ** 2, weights=mass)) ** 0.5
        return cls(centre, _WIDTH * max(spread, PLACES[1]), share)

    def nodes_below(self, v: Floats) -> tuple[Floats, Floats]:
        """The fraction of the nodes that lie below v, and their density at v."""
        first, last = np.tanh((np.array([0, 1]) - self.centre) / self.width)
        rise, unit = np.tanh((v - self.centre) / self.width), self.share / (last - first)
        even = 1 - self.share
        return even * v + unit * (rise - first), even + unit * (1 - rise * rise) / self.width

    def place(self, u: Floats) -> tuple[Floats, Floats]:
        """The v with a fraction u of the nodes below it, and dv/du."""
        v = np.interp(u, self.nodes_below(PLACES)[0], PLACES)
        for _ in range(_NEWTON_STEPS):
            below, density = self.nodes_below(v)
            v -= (below - u) / density
        return v, 1 / density


def log_masses(plan: LinePlan) -> Floats:
    """The log of the mass per unit of v, at `PLACES`."""
    piece, length = plan.cell.piece, plan.upper - plan.lower
    y = plan.lower + length * PLACES
    return piece.log_weight(y, piece.t_of(y)) + np.log(length)

"""The lattice rule in one variable, which is the trapezoidal rule with a random shift.

Neighbouring nodes are neighbours on the line, so the error can be read from how rough the samples
are. Unlike a spread over shifts, that measure cannot vanish because two jumps happen to cancel.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass, field

import numpy as np

from .._arrays import Floats, Values
from .integrand import Integrand, NotFinite, weighted
from .line_scan import LinePlan
from .run import Run

_FIRST_N = 192
# A high-pass filter. Summed over a jump J it gives J/2, which is the rule's worst error there;
# over a smooth function it gives about the error of a rule with half the nodes.
_ORDER = 48
_FILTER = np.array([(-1) ** k * math.comb(_ORDER, k) / 2**_ORDER for k in range(_ORDER + 1)])


@dataclass
class LineRun(Run):
    plan: LinePlan
    n: int = 0
    # The mass of the density alone, as a check on it.
    log_mass: float = field(default=-math.inf, init=False)

    @property
    def likely_cost(self) -> int:
        return 2 * self.n

    def start(self, integrand: Integrand, rng: np.random.Generator) -> None:
        plan = self.plan
        self.beyond = plan.beyond
        n = _FIRST_N // 2 if plan.cell.piece.density.costly else _FIRST_N
        self._lay(max(n, math.ceil((plan.upper - plan.lower) / plan.spacing)), 2, integrand, rng)

    def refine(self, integrand: Integrand, rng: np.random.Generator, shortfall: float) -> None:
        # A fresh shift costs the old nodes, and buys an independent check against aliasing.
        previous = self.estimate
        self._lay(2 * self.n, 1, integrand, rng)
        self.cubature = np.maximum(self.cubature, np.abs(self.estimate - previous))

    def _lay(self, n: int, copies: int, integrand: Integrand, rng: np.random.Generator) -> None:
        step = (self.plan.upper - self.plan.lower) / n
        sums: Values | float = 0.0
        magnitude: Floats | float = 0.0
        roughness: Floats | float = 0.0
        mass, carried = 0.0, None
        blocks = self._blocks(n, step, rng.random(copies), integrand.block_size(1))
        for values, (x, log_weight, is_last) in integrand.stream(blocks, copies * n):
            terms = weighted(values, log_weight)
            size = np.abs(terms).sum(axis=0)
            if not np.isfinite(size).all():
                terms[log_weight == -np.inf] = 0
                if not np.isfinite(terms).all():
                    raise NotFinite(x[:, int(np.isfinite(terms).all(axis=1).argmin())])
                size = np.abs(terms).sum(axis=0)
            rows = terms.T.reshape(terms.shape[1], copies, -1)
            sums, magnitude = sums + rows.sum(axis=2), magnitude + size
            mass += float(np.exp(log_weight).sum())
            margin = np.zeros((*rows.shape[:2], _ORDER))
            parts = [margin if carried is None else carried, rows] + [margin] * is_last
            padded = np.concatenate(parts, axis=2)
            carried = padded[:, :, -_ORDER:]
            roughness = roughness + _roughness(padded)
        sums = np.asarray(sums)
        self.n, self.estimate = n, sums.sum(axis=1) / copies
        self.magnitude = np.asarray(magnitude) / copies
        self.cubature = np.maximum(2 * roughness / copies, np.abs(sums[:, 0] - sums[:, -1]))
        self.log_mass = math.log(mass / copies) if mass > 0 else -math.inf

    def _blocks(
        self, n: int, step: float, shifts: Floats, size: int
    ) -> Iterator[tuple[Floats, tuple[Floats, Floats, bool]]]:
        for start in range(0, n, size):
            index = np.arange(start, min(start + size, n)) + shifts[:, None]
            x, log_weight = self.plan.cell((self.plan.lower + step * index).reshape(1, -1))
            yield x, (x, log_weight + math.log(step), start + size >= n)

    def outline(self) -> Floats:
        return self.plan.cell(np.array([[self.plan.lower, self.plan.upper]]))[0]


def _roughness(padded: Values) -> Floats:
    """The summed size of the filtered rows, for each output."""
    return np.array(
        [sum(np.abs(np.convolve(row, _FILTER, "valid")).sum() for row in rows) for rows in padded]
    )

"""The lattice rule in one variable, which is the trapezoidal rule with a random shift.

Neighbouring nodes are neighbours on the line, so the error can be read from how rough the samples
are. Unlike a spread over shifts, that measure cannot vanish because two jumps happen to cancel.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass, field

import numpy as np
from scipy import ndimage

from ..._arrays import TINY, Floats, Values
from ..._evaluation.integrand import Integrand, NotFinite, weighted
from ..._survey.line_scan import LinePlan
from ..._survey.tails import Remainder

_FIRST_N = 192
# A high-pass filter. Summed over a jump J it gives J/2, which is the rule's worst error there;
# over a smooth function it gives about the error of a rule with half the nodes.
_ORDER = 48
_FILTER = np.array([(-1) ** k * math.comb(_ORDER, k) / 2**_ORDER for k in range(_ORDER + 1)])
# A pole hides more between the nodes than a jump does.
_SAFETY = 8
_LARGEST_PROFILE = 2**19


@dataclass
class LineRun:
    plan: LinePlan
    n: int = 0
    # Which of the measure's cells this one is, or was cut from.
    origin: int = 0
    estimate: Values = field(default_factory=lambda: np.zeros(1))
    magnitude: Floats = field(default_factory=lambda: np.zeros(1))
    cubature: Floats = field(default_factory=lambda: np.zeros(1))
    truncation: Floats = field(default_factory=lambda: np.zeros(1))
    beyond: Remainder = field(default_factory=Remainder)
    # The mass of the density alone, as a check on it.
    log_mass: float = field(default=-math.inf, init=False)
    # Short stretches of the piece's variable that hold a jump, a kink, a pole or a spike.
    rough_spots: list[tuple[float, float]] = field(default_factory=list, init=False)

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
        # The golden ratio keeps a second copy well between the first, yet out of step with waves.
        shifts, profile = (rng.random() + 0.618034 * np.arange(copies)) % 1, []
        blocks = self._blocks(n, step, shifts, integrand.block_size(1))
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
            filtered = _filtered(padded)
            roughness = roughness + filtered.sum(axis=(1, 2))
            # One doubling comes first, since that is all that most smooth integrands need.
            if copies == 1 and n <= _LARGEST_PROFILE:
                unit = np.maximum(self.magnitude, size) + TINY
                profile.append((filtered[:, 0] / unit[:, None]).max(axis=0))
        self.rough_spots = []
        if profile:
            index = _isolated_peaks(np.concatenate(profile)[_ORDER // 2 : -_ORDER // 2])
            # With these ends, zooming in does not call g on a node again.
            y = self.plan.lower + step * (index[:, None] + shifts[0] + [-3.1, 3.3])
            piece = self.plan.cell.piece
            self.rough_spots = [(a, b) for a, b in piece.chart.point(piece.t_of(y)).tolist()]
        sums = np.asarray(sums)
        self.n, self.estimate = n, sums.sum(axis=1) / copies
        self.magnitude = np.asarray(magnitude) / copies
        self.cubature = np.maximum(_SAFETY * roughness / copies, np.abs(sums[:, 0] - sums[:, -1]))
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


def _filtered(padded: Values) -> Floats:
    """The size of the high-pass of each row, with shape (outputs, copies, nodes)."""
    # One pass over all rows laid end to end; the results that straddle two rows are dropped.
    filtered = np.correlate(padded.ravel(), _FILTER, "full")[_ORDER:].reshape(padded.shape)
    return np.abs(filtered[:, :, :-_ORDER])


def _isolated_peaks(profile: Floats) -> np.ndarray:
    """The highest peaks with calm on both sides; fast oscillation has none."""
    tallest = ndimage.maximum_filter1d(profile, 33)
    peaks = np.flatnonzero((profile == tallest) & (profile > max(1e-3 * profile.max(), 1e-14)))
    peaks = peaks[(peaks >= 32) & (peaks < len(profile) - 32)]
    peaks = peaks[np.argsort(-profile[peaks])[:32]]
    sides = peaks[:, None, None] + np.outer([-1, 1], np.arange(1, 33))
    calmest = profile[sides].reshape(-1, 2, 8, 4).max(axis=3).min(axis=2)
    return peaks[profile[peaks] > 20 * calmest.max(axis=1)]

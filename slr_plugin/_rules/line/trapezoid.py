"""The lattice rule on one smooth piece, which is the trapezoidal rule with a random shift."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, field

import numpy as np
from scipy import ndimage

from ..._arrays import TINY, Floats, Values
from ..._evaluation.evaluator import NotFinite, weighted
from ..._survey.line_plan import LinePlan
from ..._survey.tails import Remainder
from ..rule import Task
from .crowding import Crowding
from .roughness import BRACKET, ORDER, PEAK_SHARE, Roughness

# Enough for 1e-9 with most smooth g, so that one rule is all that they take.
FIRST_N = 192
# The golden ratio keeps a second copy well between the first, yet out of step with waves.
_GOLDEN = 0.618034
# Breaks are looked for in rules up to this size, which takes 4 MiB.
_LARGEST_PROFILE = 2**19
_MOST_SPOTS = 32
# A rough spot stands `_CONTRAST` times above some four nodes within `_NEAR` nodes on each side.
_NEAR, _CONTRAST = 32, 20
# Spots this far below the roughest can wait, and those this far below the integral are rounding.
_FAINT, _ROUNDING = 1e-3, 1e-14


def _nothing() -> Floats:
    return np.zeros(1)


@dataclass
class Trapezoid:
    plan: LinePlan
    # Which of the measure's cells this one is, or was cut from.
    origin: int = 0
    n: int = 0
    copies: int = 1
    crowding: Crowding | None = None
    estimate: Values = field(default_factory=_nothing)
    magnitude: Floats = field(default_factory=_nothing)
    cubature: Floats = field(default_factory=_nothing)
    # What is at stake at the nodes where g was NaN.
    failed: Remainder | None = None
    # The mass of the density alone, as a check on it.
    log_mass: float = -math.inf
    # Short stretches of the piece's variable that hold a jump, a kink, a pole or a spike.
    rough_spots: list[tuple[float, float]] = field(default_factory=list)
    # How many breaks of their size it would take to make all the roughness.
    n_breaks: float = 0.0

    @property
    def remainder(self) -> Remainder:
        return self.plan.remainder if self.failed is None else self.plan.remainder + self.failed

    def start(self, task: Task, least_nodes: float = 0) -> None:
        """Lay a first rule. Its check is a second copy, unless the scan can serve as one."""
        plan = self.plan
        if plan.remainder.all_diverge:
            return
        copies = 2 if plan.scanned is None else 1
        n: float = FIRST_N // 2 if plan.cell.piece.density.costly else FIRST_N
        even = 1 if self.crowding is None else 1 - self.crowding.share
        n = max(n / even, (plan.upper - plan.lower) / plan.spacing, least_nodes / copies)
        roughness, sums = self._lay(task, math.ceil(n), copies)
        other = sums[:, 1] if plan.scanned is None else plan.scanned
        self.cubature = np.maximum(roughness.bound, np.abs(sums[:, 0] - other))

    def refine(self, task: Task, n: int) -> None:
        # A fresh shift costs the old nodes, and buys an independent check against aliasing.
        previous = self.estimate
        roughness, _ = self._lay(task, n, 1)
        self.cubature = np.maximum(roughness.likely_error, np.abs(self.estimate - previous))

    def _lay(self, task: Task, n: int, copies: int) -> tuple[Roughness, Values]:
        """Returns the roughness, and the sum of each copy."""
        sums: Values = np.zeros((1, copies))
        magnitude, mass, failed = _nothing(), 0.0, None
        roughness, profile = Roughness(), []
        shifts = (task.rng.random() + _GOLDEN * np.arange(copies)) % 1
        blocks = self._blocks(n, shifts, task.evaluator.block_size(1))
        for values, (x, log_weight, is_last) in task.evaluator.stream(blocks, copies * n):
            terms = weighted(values, log_weight)
            size = np.abs(terms).sum(axis=0)
            if not np.isfinite(size).all():
                failed = _drop_failures(terms, values, x, log_weight) + (failed or Remainder())
                size = np.abs(terms).sum(axis=0)
            rows = terms.T.reshape(terms.shape[1], copies, -1)
            sums, magnitude = sums + rows.sum(axis=2), magnitude + size
            mass += float(np.exp(log_weight).sum())
            rough = roughness.add(rows, is_last)
            # One doubling comes first, since that is all that most smooth integrands need.
            if 0 < self.n < n <= _LARGEST_PROFILE:
                unit = np.maximum(self.magnitude, size) + TINY
                profile.append((rough[:, 0] / unit[:, None]).max(axis=0))
        self.rough_spots = []
        if profile:
            self._find_spots(np.concatenate(profile)[ORDER // 2 : -ORDER // 2], shifts[0])
        self.n, self.copies, self.failed = n, copies, failed
        self.estimate, self.magnitude = sums.sum(axis=1) / copies, magnitude / copies
        self.log_mass = math.log(mass / copies) if mass > 0 else -math.inf
        return roughness, sums

    def _blocks(
        self, n: int, shifts: Floats, size: int
    ) -> Iterator[tuple[Floats, tuple[Floats, Floats, bool]]]:
        for start in range(0, n, size):
            index = np.arange(start, min(start + size, n)) + shifts[:, None]
            y, step = self._place(index.ravel() / n)
            x, log_weight = self.plan.cell(y[None])
            yield x, (x, log_weight + np.log(step / n), start + size >= n)

    def _place(self, u: Floats) -> tuple[Floats, Floats | float]:
        """The y with a fraction u of the nodes below it, and dy/du."""
        v, stretch = (u, 1.0) if self.crowding is None else self.crowding.place(u)
        length = self.plan.upper - self.plan.lower
        return self.plan.lower + length * v, length * stretch

    def nodes_below(self, v: Floats) -> tuple[Floats, Floats]:
        """The fraction of the nodes within a fraction v of the length, and their density there."""
        return (v, np.ones_like(v)) if self.crowding is None else self.crowding.nodes_below(v)

    def _find_spots(self, profile: Floats, shift: float) -> None:
        peaks, piece = _isolated_peaks(profile), self.plan.cell.piece
        y = self._place((peaks[:, None] + shift + BRACKET) / len(profile))[0]
        self.rough_spots = [(a, b) for a, b in piece.chart.point(piece.t_of(y)).tolist()]
        if len(peaks):
            self.n_breaks = PEAK_SHARE * profile.sum() / profile[peaks].mean()

    def outline(self) -> Floats:
        return self.plan.cell(np.array([[self.plan.lower, self.plan.upper]]))[0]


def _drop_failures(terms: Values, values: Values, x: Floats, log_weight: Floats) -> Remainder:
    """Zero the terms that are NaN, and credit them with the largest value that g has shown."""
    terms[log_weight == -np.inf] = 0
    is_bad = ~np.isfinite(terms)
    if not is_bad.any():
        return Remainder()
    point = x[:, int(np.where(is_bad.any(axis=1), log_weight, -np.inf).argmax())]
    if not np.isnan(values[is_bad]).all():
        raise NotFinite(point)
    largest = np.abs(np.where(np.isfinite(values), values, 0)).max(axis=0)
    terms[is_bad] = 0
    error = np.exp(log_weight) @ is_bad * np.where(largest > 0, largest, 1)
    return Remainder(error, point=point, blames_g=True)


def _isolated_peaks(profile: Floats) -> np.ndarray:
    """The highest peaks with calm on both sides; fast oscillation has none."""
    is_peak = profile == ndimage.maximum_filter1d(profile, _NEAR + 1)
    peaks = np.flatnonzero(is_peak & (profile > max(_FAINT * profile.max(), _ROUNDING)))
    peaks = peaks[(peaks >= _NEAR) & (peaks < len(profile) - _NEAR)]
    peaks = peaks[np.argsort(-profile[peaks])[:_MOST_SPOTS]]
    sides = peaks[:, None, None] + np.outer([-1, 1], np.arange(1, _NEAR + 1))
    calmest = profile[sides].reshape(-1, 2, _NEAR // 4, 4).max(axis=3).min(axis=2)
    return peaks[profile[peaks] > _CONTRAST * calmest.max(axis=1)]

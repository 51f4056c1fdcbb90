"""A stretch of a density with no corner inside, carried onto the real line."""

import math
from collections.abc import Iterable
from functools import cached_property
from itertools import pairwise

import numpy as np

from ..._arrays import EPS, HUGE, Floats
from ..logs import log_sum
from .chart import Chart
from .density import Density, Marginal
from .ends import PowerLaw, power_law, rounds_onto
from .peak import find_peak

# One end of a piece: its place in x, its place in z, and whether the density may be singular there.
End = tuple[float, float, bool]
# Features of g or of the density lie a unit of t apart, however broad the peak is.
WIDEST = 1.25


class Piece:
    """A density between two ends, as a function of y with t = centre + spread·sinh(y).

    With the chart's t -> x this is a double-exponential map: even a power tail, or a singular
    end, dies within a few units of y.
    """

    # To the line rule this is a group of pieces, like `Pieces`, that has only one.
    elements, log_factor = np.zeros(1, np.intp), np.zeros(1)

    def __init__(self, density: Density, lower: End, upper: End) -> None:
        self.density, self.lower, self.upper = density, lower, upper
        self._laws: dict[int, PowerLaw | None] = {}
        self.centre, self.spread, self.is_empty = 0.0, 1.0, False
        self._place(0.0, 1.0)
        is_line = math.isinf(lower[1]) and math.isinf(upper[1])
        # On the whole line it is the chart that moves to the mass.
        if is_line and density.bulk is not None:
            self._place(density.bulk[0], 2 * density.bulk[1])
        elif (peak := self._peak()) is None:
            self.is_empty = True
        elif is_line:
            self._place(math.sinh(peak[0]), 2 * math.cosh(peak[0]) * peak[1])
        else:
            self.centre, self.spread = peak[0], 2 * min(peak[1], WIDEST)

    def _peak(self) -> tuple[float, float] | None:
        return (0.0, 1.0) if self.density.is_flat else find_peak(self.log_density, self._guesses)

    def _place(self, centre: float, unit: float) -> None:
        loc, scale = self.density.loc, self.density.scale
        self.z_chart = Chart(self.lower[1], self.upper[1], centre, unit)
        self.chart = Chart(self.lower[0], self.upper[0], loc + scale * centre, scale * unit)
        self._laws.clear()
        length = log_length(self.density, self.lower, self.upper)
        self._log_unit = (length if length < math.inf else math.log(unit)) + self.density.log_weight

    def _guesses(self) -> Floats:
        if self.density.quantile is None:
            return np.empty(0)
        t = self.z_chart.inverse(self.density.quantile(np.array([0.1, 0.5, 0.9])))
        return t[np.isfinite(t)]

    def take(self, rows: np.ndarray) -> "Piece":
        return self

    def last_t(self, side: int) -> float:
        """Where x stops moving. A power law carries the density further than z goes."""
        return self.chart.last_t(side)

    @property
    def has_mass(self) -> bool:
        """False for plain volume that has no end."""
        return not self.density.is_flat or math.isfinite(self.upper[0] - self.lower[0])

    def t_of(self, y: Floats) -> Floats:
        return self.centre + self.spread * np.sinh(y)

    def log_weight(self, y: Floats) -> Floats:
        """The log of the mass per unit of y."""
        return self.log_density(self.t_of(y)) + np.log(self.spread * np.cosh(y))

    def log_density(self, t: Floats) -> Floats:
        """The log of the mass per unit of t; never NaN."""
        return self._log_density(t, *self.chart.standard(t))

    def nodes(self, t: Floats) -> tuple[Floats, Floats]:
        """x and `log_density`, for t of any shape."""
        offset, log_slope = self.chart.standard(t.ravel())
        log_density = self._log_density(t.ravel(), offset, log_slope)
        return self.chart.place(offset).reshape(t.shape), log_density.reshape(t.shape)

    def _log_density(self, t: Floats, offset: Floats, log_slope: Floats) -> Floats:
        z = self.z_chart.place(offset)
        value = self.density.logpdf(z)
        rest = log_slope + self._log_unit
        total = value + rest
        for side, end in ((-1, self.lower), (1, self.upper)):
            if end[2] and self._needs_law(side, end[1], z, t, total):
                self._apply_law(side, z, t, rest, total)
        total[~(total < np.inf)] = -np.inf
        return total

    def _needs_law(self, side: int, end: float, z: Floats, t: Floats, total: Floats) -> bool:
        outermost = float(z[z.argmax() if side > 0 else z.argmin()])
        if rounds_onto(end):
            return abs(outermost - end) < 1e-5 * abs(end)
        if abs(outermost - end) > 1e-4 and abs(outermost) < 1e4:
            return False
        limit = self.z_chart.limits[side > 0]
        if outermost != limit and math.isfinite(total.sum()):
            return False
        lost = ~np.isfinite(total) | (z == limit)
        here = side * t > 0
        # A light tail is far below anything that g could make up for by the time it is lost.
        return bool((lost & here).any()) and total.min(where=here & ~lost, initial=0) > -1500

    def _apply_law(self, side: int, z: Floats, t: Floats, rest: Floats, total: Floats) -> None:
        if side not in self._laws:
            self._laws[side] = power_law(self.density.logpdf, self.z_chart, side)
        law = self._laws[side]
        end = (self.upper if side > 0 else self.lower)[1]
        if law is None:
            if math.isinf(end):  # z has stopped there, and its density with it
                total[z == self.z_chart.limits[side > 0]] = -np.inf
            return
        if rounds_onto(end):
            # z was rounded; the law carries its density to the point that was meant.
            near = np.abs(z - end) < 1e-5 * abs(end)
            total[near] += law.slope * (t[near] - self.z_chart.inverse(z[near]))
        beyond = side * t > side * law.edge
        total[beyond] = law.value + law.slope * (t[beyond] - law.edge) + rest[beyond]

    def extent(self, depth: float) -> tuple[float, float]:
        """The y between which the mass per unit of y is within exp(-depth) of its top."""
        edges = []
        for side in (-1, 1):
            top = -np.inf
            for start in range(0, 24, 2):
                y = side * np.linspace(start, start + 2, 21)
                value = self.log_weight(y)
                top = max(top, value.max())
                low = np.flatnonzero(value < top - depth)
                low = low[low > value.argmax()] if start == 0 else low
                if len(low):
                    break
            edges.append(float(y[low[0] if len(low) else -1]))
        return edges[0], edges[1]

    @cached_property
    def mass(self) -> tuple[float, float]:
        """The log of the piece's mass, and the relative error of that mass."""
        lower, upper = self.extent(40)
        n, most = 128, 2**9 if self.density.costly else 2**15
        y = np.linspace(lower, upper, n, endpoint=False)
        log_mass = log_sum(self.log_weight(y)) + math.log((upper - lower) / n)
        change = math.inf
        while n < most and change > 1e-14 * max(1, abs(log_mass)):
            step = (upper - lower) / n
            y = lower + step * (np.arange(n) + 0.5)
            between = log_sum(self.log_weight(y)) + math.log(step)
            change = abs(between - log_mass)
            log_mass, n = np.logaddexp(log_mass, between) - math.log(2), 2 * n
        return float(log_mass), float(change) + EPS * abs(float(log_mass))


def pieces_of(marginal: Marginal, points: Iterable[float] = ()) -> list[Piece]:
    """Cut each density at its corners and at `points`, and drop what holds no mass."""
    pieces = []
    for density in marginal:
        for lower, upper in pairwise(ends_of(density, points)):
            if math.nextafter(lower[0], math.inf) < upper[0] and lower[1] < upper[1]:
                pieces += _anchored(Piece(density, lower, upper))
    return [piece for piece in pieces if not piece.is_empty]


def ends_of(density: Density, points: Iterable[float]) -> list[End]:
    loc, scale = density.loc, density.scale
    first, last = density.span
    first = -math.inf if _is_out_of_reach(density, first, -1) else first
    last = math.inf if _is_out_of_reach(density, last, 1) else last
    ends = {x: (x, (x - loc) / scale, False) for x in (first, last, *points)}
    for z in (*density.corners, *density.support):
        ends[loc + scale * z] = (loc + scale * z, z, True)
    return sorted(end for x, end in ends.items() if first <= x <= last)


def _is_out_of_reach(density: Density, x: float, side: int) -> bool:
    """Whether a bound, such as the largest float, lies beyond all z and beyond all the mass."""
    is_remote = side * (x - density.loc) / density.scale > HUGE and math.isfinite(x)
    return is_remote and not density.logpdf(np.array([side * HUGE]))[0] > math.log(EPS / HUGE)


def log_length(density: Density, lower: End, upper: End) -> float:
    """In z. That of a narrow piece is known in z for a support, and in x for a window."""
    if lower[2] and upper[2]:
        return math.log(upper[1] - lower[1])
    return math.log(upper[0] - lower[0]) - math.log(density.scale)


def _anchored(piece: Piece) -> list[Piece]:
    """Split at the mass if the nearest end is so remote that offsets from it would lose digits."""
    anchors = [abs(z) for _, z, _ in (piece.lower, piece.upper) if math.isfinite(z)]
    if not anchors or min(anchors) < 100:
        return [piece]
    density = piece.density
    whole = Piece(density, *((density.loc + density.scale * z, z, True) for z in density.support))
    middle, nearby = map(float, whole.z_chart.point(whole.t_of(np.array([0.0, 0.5]))))
    if not piece.lower[1] < middle < piece.upper[1] or min(anchors) < 50 * (
        abs(middle) + nearby - middle
    ):
        return [piece]
    cut = (density.loc + density.scale * middle, middle, False)
    return [Piece(density, piece.lower, cut), Piece(density, cut, piece.upper)]


def total_mass(pieces: list[Piece]) -> tuple[float, float]:
    """The log of the summed mass, and its relative error."""
    if not pieces:
        return -math.inf, 0.0
    logs, errors = np.array([piece.mass for piece in pieces]).T
    total = log_sum(logs)
    return total, float(np.exp(logs - total) @ errors)

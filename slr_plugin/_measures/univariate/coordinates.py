"""One variable as a function of a standard normal y.

Every coordinate returns x and the log of its weight relative to the normal density. That ratio is
one, or nearly so, which keeps a product of many coordinates from piling its weight on few nodes.
"""

import math
from collections.abc import Callable
from functools import cached_property

import numpy as np
from scipy import ndimage, special

from ..._arrays import EPS, LOG_SQRT_2PI, TINY, Floats
from ..logs import log_sum
from .chart import inner_limits
from .density import Density
from .piece import Piece, pieces_of, total_mass

# Beyond this a normal tail is too light for any finite value of g to count.
NORMAL_REACH = 38.0
# Up to this score, quantiles are blurred if the log of their slope changes faster than `_SHARPEST`.
# It stays below 1.5 for nearly all of SciPy's examples, and is far above for two distinct modes.
_BULK, _SHARPEST = 7.0, 2.0
# The width of the blur in scores, times the square of the dimension. It makes the weights uneven,
# which costs little in two or three variables, and multiplies up in many.
_BLUR = 1.5
# From six coefficients of a uniform quintic B-spline to its Taylor coefficients at a knot.
_TAYLOR = np.array(
    [
        [1, 26, 66, 26, 1, 0],
        [-5, -50, 0, 50, 5, 0],
        [10, 20, -60, 20, 10, 0],
        [-10, 20, 0, -20, 10, 0],
        [5, -20, 30, -20, 5, 0],
        [-1, 5, -10, 10, -5, 1],
    ]
) / 120  # fmt: skip


class Coordinate:
    ends: tuple[float, float] = (-math.inf, math.inf)
    log_mass = 0.0
    mass_error = 0.0
    has_density = True
    # Whether x takes only separate values, so that no polynomial follows g along it.
    is_step = False

    def __call__(self, y: Floats) -> tuple[Floats, Floats | None]:
        """x and the log ratio, which is None when it is exactly zero."""
        raise NotImplementedError

    @cached_property
    def reach(self) -> tuple[float, float]:
        """The y between which x is resolved: not overflowing, nor rounding onto an end."""
        y = np.linspace(-NORMAL_REACH, NORMAL_REACH, 153)
        inside = y[self._is_resolved(y)]
        if not len(inside):
            return 0.0, 0.0
        # Next to a singular end x moves fast, so the last step is looked at more closely.
        steps = np.linspace(0, 0.5, 64, endpoint=False)
        y = np.clip(np.concatenate([inside[0] - steps, inside[-1] + steps]), y[0], y[-1])
        inside = y[self._is_resolved(y)]
        return float(inside.min()), float(inside.max())

    def _is_resolved(self, y: Floats) -> np.ndarray:
        x, log_ratio = self(y)
        resolved = np.abs(x) < 1e290
        for end in filter(math.isfinite, self.ends):
            resolved &= np.abs(x - end) > 2**10 * max(EPS * abs(end), TINY)
        return resolved if log_ratio is None else resolved & (log_ratio > -np.inf)


class Exact(Coordinate):
    """A whole density whose quantile function has a closed form."""

    def __init__(self, density: Density, from_normal: Callable[[Floats], Floats]) -> None:
        self.loc, self.scale, self.from_normal = density.loc, density.scale, from_normal
        self.ends, self.log_mass = density.ends, density.log_weight
        self.mass_error, self.limits = density.defect, inner_limits(*density.ends)
        if density.reach is not None:
            self.reach = density.reach

    def __call__(self, y: Floats) -> tuple[Floats, None]:
        x = self.loc + self.scale * self.from_normal(y)
        return np.minimum(np.maximum(x, self.limits[0]), self.limits[1]), None


class Tabulated(Coordinate):
    """A piece under a spline that imitates its quantile function.

    The weight uses the true density and the spline's own derivative, so the spline's error costs
    efficiency and never accuracy. No distribution function is called and no root is sought.
    """

    _STEP = 1 / 32

    def __init__(self, piece: Piece, dimension: int) -> None:
        self._piece, self._blur = piece, _BLUR / max(dimension, 2) ** 2
        self.ends = piece.lower[0], piece.upper[0]
        self.log_mass, self.mass_error = piece.mass
        table = quantiles_of(piece, 256 if piece.density.costly else 1024, 1)
        self._first, self._last, self._table = self._fit(*table)

    def _fit(self, y: Floats, stretched: Floats) -> tuple[float, float, Floats]:
        """Taylor coefficients of a quintic spline on a uniform grid, which needs no search."""
        from scipy.interpolate import make_interp_spline

        is_kept = np.abs(y) < NORMAL_REACH + 2
        y, stretched = y[is_kept], stretched[is_kept]
        grid = np.arange(math.ceil(y[0] / self._STEP), y[-1] / self._STEP) * self._STEP
        values = make_interp_spline(y, stretched, k=5)(grid)
        log_slopes = np.log(np.diff(values[np.abs(grid) < _BULK]))
        if (np.abs(np.diff(log_slopes)) < _SHARPEST * self._STEP).all():
            # Mirrored in its ends, the curve goes on rising where the filter needs it.
            values = ndimage.spline_filter1d(np.pad(values, 64, "reflect", reflect_type="odd"), 5)
            values = values[64:-64]
        else:
            # Between two modes the quantiles nearly jump. As coefficients they cannot overshoot.
            rough, width = np.interp(grid, y, stretched), self._blur / self._STEP
            values = ndimage.gaussian_filter1d(rough, width, mode="nearest", truncate=8)
        grid, table = grid[2:-3], _TAYLOR @ np.lib.stride_tricks.sliding_window_view(values, 6).T
        # The outermost knots are coarse, and the spline may turn back there: stop short of that.
        turns = grid[(table[1] <= 0) | (np.arange(6) * 0.5 ** np.arange(6) @ table <= 0)]
        first, last = turns[turns < 0].max(initial=-99), turns[turns > 0].min(initial=99)
        is_kept = (grid > first + 0.25) & (grid < last - 0.25)
        return float(grid[is_kept][0]), float(grid[is_kept][-1]), table.compress(is_kept, axis=1)

    def __call__(self, y: Floats) -> tuple[Floats, Floats]:
        inside = np.clip(y, self._first, self._last).ravel()
        offset = (inside - self._first) / self._STEP
        panel = offset.astype(np.intp)
        offset -= panel
        stretched, slope = self._table[5].take(panel), np.zeros_like(offset)
        for row in self._table[4::-1]:
            slope *= offset
            slope += stretched
            stretched *= offset
            stretched += row.take(panel)
        x, log_ratio = self._piece.nodes(self._piece.t_of(stretched))
        slope *= self._piece.spread / self._STEP * np.cosh(stretched)
        log_ratio += np.log(np.maximum(slope, 0))
        log_ratio += 0.5 * inside * inside + (LOG_SQRT_2PI - self.log_mass)
        log_ratio[inside != y.ravel()] = -np.inf
        return x.reshape(y.shape), log_ratio.reshape(y.shape)


class Joined(Coordinate):
    """Several coordinates in a row, each taking its share of the normal distribution."""

    def __init__(self, parts: list[Coordinate]) -> None:
        self.parts = parts
        logs = np.array([part.log_mass for part in parts])
        self.log_mass = log_sum(logs)
        self.shares = np.exp(logs - self.log_mass)
        self.mass_error = float(self.shares @ [part.mass_error for part in parts])
        self._below = np.cumsum([0, *self.shares[:-1]])
        self._above = np.cumsum([0, *self.shares[:0:-1]])[::-1]
        self.ends = parts[0].ends[0], parts[-1].ends[1]

    def __call__(self, y: Floats) -> tuple[Floats, Floats]:
        below, above = special.ndtr(y), special.ndtr(-y)
        owner = np.searchsorted(self._below, below, side="right") - 1
        left = (below - self._below[owner]) / self.shares[owner]
        right = (above - self._above[owner]) / self.shares[owner]
        local = special.ndtri(np.clip(np.minimum(left, right), 1e-316, 0.5))
        local[right < left] *= -1
        x, log_ratio = np.empty_like(y), np.zeros_like(y)
        for index in np.unique(owner):
            mine = owner == index
            x[mine], ratio = self.parts[index](local[mine])
            if ratio is not None:
                log_ratio[mine] = ratio
        return x, log_ratio


def scores_between(log_masses: Floats) -> Floats:
    """The normal score of the mass below each edge between two panels."""
    below = np.logaddexp.accumulate(log_masses)
    above = np.logaddexp.accumulate(log_masses[::-1])[::-1]
    below, above = below[:-1] - below[-1], above[1:] - below[-1]
    return np.where(below < above, special.ndtri_exp(below), -special.ndtri_exp(above))


def scores_at(edges: Floats, log_masses: Floats) -> tuple[Floats, Floats]:
    """Those scores that are finite and rise, and their edges."""
    y = scores_between(log_masses)
    y, inner = y[np.isfinite(y)], edges[1:-1][np.isfinite(y)]
    is_rising = np.diff(y, prepend=-np.inf) > 1e-9
    return y[is_rising], inner[is_rising]


def quantiles_of(piece: Piece, panels: int, order: int) -> tuple[Floats, Floats]:
    """Normal scores and the piece's y at them, from a Gauss rule of this order on each panel."""
    edges, step = np.linspace(*piece.extent(NORMAL_REACH**2 / 2), panels + 1, retstep=True)
    nodes, weights = special.roots_sh_legendre(order)
    logs = piece.log_weight((edges[:-1] + step * nodes[:, None]).ravel()).reshape(order, -1)
    return scores_at(edges, np.logaddexp.reduce(logs + np.log(weights)[:, None]))


def coordinates_of(
    density: Density, points: tuple[float, ...], of_piece: Callable[[Piece], Coordinate]
) -> list[Coordinate]:
    """One coordinate for each piece of a density."""
    if density.from_normal is not None and density.is_whole and not points:
        return [Exact(density, density.from_normal)]
    pieces = pieces_of((density,), points)
    parts = [of_piece(piece) for piece in pieces]
    for part in parts:
        part.mass_error = max(part.mass_error, mass_defect(density, pieces))
    return parts


def mass_defect(density: Density, pieces: list[Piece]) -> float:
    """How far the mass of a density's pieces is from what it should be, relatively."""
    if not density.is_whole:
        return density.defect
    miss = math.expm1(min(total_mass(pieces)[0] - density.log_weight, 700))
    return max(abs(miss), density.defect)

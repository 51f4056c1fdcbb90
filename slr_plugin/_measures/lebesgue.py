"""Plain volume between limits, for integrands that bring their own decay."""

import math
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import pairwise

import numpy as np
from scipy import special

from .._arrays import EPS, HUGE, LOG_SQRT_2PI, TINY, Floats
from .cells import AffineCell, NormalCell
from .maps.proposal import Domain
from .measure import Measure
from .univariate.chart import inner_limits
from .univariate.density import Density
from .univariate.families import UNIFORM
from .univariate.piece import Piece, pieces_of

_FLAT = Density(np.zeros_like, bulk=(0.0, 1.0), is_flat=True)
# A point is resolved if it lies this many rounding errors from a limit.
_RESOLVED = 8
# Nodes that crowd towards a limit are sparse this many times `scale` away from it.
REMOTE = 8


@dataclass(frozen=True)
class Lebesgue:
    """Volume, with a hint of where the integrand lives: around `centre`, about `scale` wide."""

    centre: Floats
    scale: Floats
    lower: Floats | float = -math.inf
    upper: Floats | float = math.inf
    # Where the integrand is not smooth; only for one variable.
    points: tuple[float, ...] = ()
    # The peaks that the user knows of, if any. The first is `centre`.
    known: tuple[Floats, ...] = ()

    # What a `Measure` may be, and plain volume never is.
    is_discrete = is_costly = is_weighted = is_unnormalised = False
    cases = point_shape = ()

    @classmethod
    def between(
        cls,
        lower: Floats,
        upper: Floats,
        centres: Floats | None,
        scale: Floats,
        points: tuple[float, ...] = (),
    ) -> "Lebesgue":
        """`centres` has a row for each peak that the user knows of."""
        known = () if centres is None else tuple(np.clip(centres, lower, upper))
        centre = known[0] if known else np.clip(np.zeros(len(scale)), lower, upper)
        return cls(centre, scale, lower, upper, points, known)

    @property
    def dimension(self) -> int:
        return len(self.centre)

    n_variables = nominal_dimension = dimension

    @property
    def centres(self) -> tuple[Floats, ...]:
        return self.known or (self.centre,)

    @cached_property
    def limits(self) -> Floats:
        """The lower and the upper ones, as rows."""
        return np.array(np.broadcast_arrays(self.lower, self.upper, self.centre)[:2], dtype=float)

    @property
    def is_empty(self) -> bool:
        return bool(np.any(self.lower >= self.upper))

    @property
    def is_bounded(self) -> bool:
        return bool(np.isfinite(self.limits).all())

    @property
    def is_whole(self) -> bool:
        return bool(np.isinf(self.limits).all())

    def parts(self) -> list["Lebesgue"]:
        """The volumes between the `points`."""
        if not self.points:
            return [self]
        lower, upper = self.limits[:, 0]
        ends = sorted({lower, upper, *(x for x in self.points if lower < x < upper)})
        return [
            replace(self, centre=self.centre.clip(a, b), lower=a, upper=b, points=())
            for a, b in pairwise(ends)
        ]

    def place(self, x: Floats) -> Floats:
        return x

    def line_pieces(self) -> list[Piece]:
        scale = float(self.scale[0])
        flat = _FLAT.moved(float(self.centre[0]), scale).weighted(math.log(scale))
        flat = flat.within(*self.limits[:, 0].tolist())
        # Nodes crowd about the centre of the whole line, and otherwise towards the ends of a piece.
        cuts = [*self.points, *(float(x[0]) for x in self.known[1:])]
        ends = [x for x in (*flat.window, *cuts) if math.isfinite(x)]
        if ends and (self.known or min(abs(x - flat.loc) for x in ends) > REMOTE * scale):
            cuts.append(flat.loc)
        return pieces_of((flat,), cuts)

    def uniform(self) -> Measure:
        """A bounded volume as a product of uniform variables."""
        sides = [tuple(side) for side in self.limits.T.tolist()]
        shared = {(a, b): (UNIFORM.moved(a, b - a).weighted(math.log(b - a)),) for a, b in sides}
        return Measure([shared[side] for side in sides], points=self.points)

    def uniform_cell(self) -> NormalCell:
        return self.uniform().normal_cells[0]

    def box_cell(self) -> AffineCell:
        """A bounded volume as the cube [-1, 1]^d."""
        lower, upper = self.limits
        half = (upper - lower) / 2
        log_volume = float(np.log(half).sum())
        return AffineCell(lower + half, half, lambda y: np.full(y.shape[1], log_volume))

    @cached_property
    def domain(self) -> Domain:
        """In variables u without limits: x itself, the log of its distance from its one limit, or
        the normal quantile of its place between two.

        A `Chart` has the logit there, whose longer tails cost a lattice up to twice the nodes.
        """
        size = np.where(np.isfinite(self.limits), np.abs(self.limits), 0)
        margin = _RESOLVED * np.maximum(EPS * size, TINY) * [[1], [-1]]
        ends = (self.limits + margin).clip(-HUGE / _RESOLVED, HUGE / _RESOLVED)
        return Domain(self._fold, np.sort(self.unfold(ends.T).T, axis=0))

    @cached_property
    def starts(self) -> Floats:
        """In u, as columns: the known peaks, or else the centre."""
        x = np.array(self.centres).T
        lower, upper = self.limits[:, :, None]
        # A centre on a limit stands for a peak about `scale` wide that leans against it.
        inset = np.minimum(self.scale[:, None], (upper - lower) / 2)
        return self.unfold(
            np.where(x <= lower, lower + inset, np.where(x >= upper, upper - inset, x))
        )

    @cached_property
    def units(self) -> Floats:
        """A first guess of the widths in u."""
        return np.where(np.isinf(self.limits).all(axis=0), self.scale, 1.0)

    def unfold(self, x: Floats) -> Floats:
        u = x.astype(float)
        for row, lower, upper in self._limited:
            if math.isfinite(upper - lower):
                left, right = (x[row] - lower) / (upper - lower), (upper - x[row]) / (upper - lower)
                u[row] = np.where(left < right, special.ndtri(left), -special.ndtri(right))
            else:
                u[row] = np.log(x[row] - lower if upper == math.inf else upper - x[row])
        return u

    def _fold(self, u: Floats) -> tuple[Floats, Floats]:
        x, log_jacobian = u.copy() if self._limited else u, np.zeros(u.shape[1])
        for row, lower, upper in self._limited:
            if math.isfinite(upper - lower):
                gap = (upper - lower) * special.ndtr(-np.abs(u[row]))
                x[row] = np.where(u[row] < 0, lower + gap, upper - gap)
                log_jacobian += math.log(upper - lower) - LOG_SQRT_2PI - u[row] ** 2 / 2
            else:
                gap = np.exp(u[row])
                x[row] = lower + gap if upper == math.inf else upper - gap
                log_jacobian += np.where(gap < HUGE, u[row], -np.inf)
            x[row] = x[row].clip(*inner_limits(lower, upper))
        return x, log_jacobian

    @cached_property
    def _limited(self) -> list[tuple[int, float, float]]:
        rows = np.flatnonzero(np.isfinite(self.limits).any(axis=0)).tolist()
        return [(row, float(self.limits[0, row]), float(self.limits[1, row])) for row in rows]

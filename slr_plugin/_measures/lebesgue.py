"""Plain volume on R^d, for integrands that bring their own decay."""

import math
from dataclasses import dataclass
from functools import partial

import numpy as np

from .._arrays import HUGE, LOG_SQRT_2PI, Floats
from .._decay import Decay, ExponentialDecay, PolynomialDecay
from .cells import AffineCell, LineCell, NormalCell
from .coordinates import Coordinate
from .density import Density
from .piece import pieces_of

_FLAT = Density(np.zeros_like, bulk=(0.0, 1.0), is_flat=True)


class Unbounded(Coordinate):
    """x = loc + scale·T(y), with T chosen so that the given decay is at least normal in y."""

    has_density = False

    def __init__(self, loc: float, scale: float, decay: Decay) -> None:
        self.loc, self.scale, self.decay = loc, scale, decay
        self.is_nearly_linear = isinstance(decay, ExponentialDecay) and decay.q >= 0.7
        if self.is_nearly_linear:
            self.reach = (-1000.0, 1000.0)  # no density falls away here, and x does not overflow

    def __call__(self, y: Floats) -> tuple[Floats, Floats]:
        if isinstance(self.decay, PolynomialDecay) or not self.is_nearly_linear:
            t = 2 * np.sinh(y / 2)
            z = np.sinh(t)
            log_jacobian = np.log(np.cosh(t)) + np.log(np.cosh(y / 2))
        elif self.decay.q < 1.7:
            z, log_jacobian = 3 * np.sinh(y / 3), np.log(np.cosh(y / 3))
        else:
            z, log_jacobian = y, np.zeros_like(y)
        x = self.loc + self.scale * z
        log_ratio = log_jacobian + 0.5 * y * y + (LOG_SQRT_2PI + math.log(self.scale))
        log_ratio[~((np.abs(x) < HUGE) & (log_ratio < np.inf))] = -np.inf
        return np.clip(x, -HUGE, HUGE), log_ratio


class RadialCell(NormalCell):
    """For a power of |x|: stretching each axis alone would leave ridges along the diagonals."""

    def __init__(self, volume: "Lebesgue", decay: Decay) -> None:
        super().__init__([Unbounded(0.0, 1.0, decay)] * volume.dimension)
        self._volume = volume

    def __call__(self, y: Floats) -> tuple[Floats, Floats]:
        volume, r = self._volume, np.maximum(np.linalg.norm(y, axis=0), 1e-100)
        radius, log_ratio = self.coordinates[0](r)
        log_weight = log_ratio - 0.5 * r * r + (self.dimension - 1) * np.log(radius / r)
        # Further out f underflows, which would pass for the end of a tail that goes on.
        log_weight[log_weight > 650] = -np.inf
        log_weight += np.log(volume.scale).sum() - LOG_SQRT_2PI
        x = volume.centre[:, None] + volume.scale[:, None] * y * (radius / r)
        return volume.place(x), log_weight


@dataclass(frozen=True)
class Lebesgue:
    """Volume, with a hint of where the integrand lives: around `centre`, about `scale` wide."""

    centre: Floats
    scale: Floats
    # An origin and a matrix of determinant ±1. If given, centre and scale refer to its columns.
    frame: tuple[Floats, Floats] | None = None
    # Whether the integrand falls like one power of |x| in every direction.
    is_radial: bool = False
    # The centres of further peaks. Each gets a cell, and they share the volume smoothly.
    others: tuple[Floats, ...] = ()
    lower: Floats | float = -math.inf
    upper: Floats | float = math.inf
    # Where the integrand is not smooth; only for one variable.
    points: tuple[float, ...] = ()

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
        centres = np.clip(np.zeros((1, len(scale))) if centres is None else centres, lower, upper)
        return cls(centres[0], scale, None, False, tuple(centres[1:]), lower, upper, points)

    @property
    def is_empty(self) -> bool:
        return bool(np.any(self.lower >= self.upper))

    @property
    def centres(self) -> tuple[Floats, ...]:
        return self.centre, *self.others

    def place(self, x: Floats) -> Floats:
        return x if self.frame is None else self.frame[0][:, None] + self.frame[1] @ x

    @property
    def dimension(self) -> int:
        return len(self.centre)

    n_variables = dimension

    def line_cells(self) -> list[LineCell]:
        scale = float(self.scale[0])
        flat = _FLAT.moved(float(self.centre[0]), scale).weighted(math.log(scale))
        flat = flat.within(np.ravel(self.lower)[0], np.ravel(self.upper)[0])
        return [LineCell(piece) for piece in pieces_of((flat,), self.points)]

    def normal_cells(self, decays: list[Decay]) -> list[NormalCell]:
        if self.is_radial:
            return [RadialCell(self, decays[0])]
        cells: list[NormalCell] = []
        for centre in self.centres:
            rows = list(zip(centre.tolist(), self.scale.tolist(), decays, strict=True))
            shared = {row: Unbounded(*row) for row in rows}
            cells.append(NormalCell([shared[row] for row in rows], self.place))
            if self.others:
                cells[-1].log_share = partial(self._log_share, centre)
        return cells

    def affine_cells(self) -> list[AffineCell]:
        log_volume = float(np.log(self.scale).sum())

        def log_weight(centre: Floats, y: Floats) -> Floats:
            if not self.others:
                return np.full(y.shape[1], log_volume)
            return log_volume + self._log_share(centre, centre[:, None] + self.scale[:, None] * y)

        return [AffineCell(each, self.scale, partial(log_weight, each)) for each in self.centres]

    def _log_share(self, centre: Floats, x: Floats) -> Floats:
        """A partition of unity by normal kernels, written so that a huge x cannot overflow."""
        gaps = (np.array(self.centres) - centre) / self.scale
        z = (x - centre[:, None]) / self.scale[:, None]
        return -np.logaddexp.reduce(gaps @ z - 0.5 * (gaps * gaps).sum(axis=1, keepdims=True))

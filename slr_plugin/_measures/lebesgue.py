"""Plain volume on R^d, for integrands that bring their own decay."""

import math
from dataclasses import dataclass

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


@dataclass(frozen=True)
class Lebesgue:
    """Volume, with a hint of where the integrand lives: around `centre`, about `scale` wide."""

    centre: Floats
    scale: Floats

    @property
    def dimension(self) -> int:
        return len(self.centre)

    n_variables = dimension

    def line_cells(self) -> list[LineCell]:
        scale = float(self.scale[0])
        flat = _FLAT.moved(float(self.centre[0]), scale).weighted(math.log(scale))
        return [LineCell(piece) for piece in pieces_of((flat,))]

    def normal_cell(self, decays: list[Decay]) -> NormalCell:
        rows = list(zip(self.centre.tolist(), self.scale.tolist(), decays, strict=True))
        shared = {row: Unbounded(*row) for row in rows}
        return NormalCell([shared[row] for row in rows])

    def affine_cell(self) -> AffineCell:
        log_volume = float(np.log(self.scale).sum())
        return AffineCell(self.centre, self.scale, lambda y: np.full(y.shape[1], log_volume))

"""The regions of one call of `integrate`."""

import math
from dataclasses import dataclass

import numpy as np

from .._arrays import Floats
from .._measures.lebesgue import Lebesgue
from .._measures.univariate.lines import LineMeasures, volume_lines
from .bounds import Limits


@dataclass(frozen=True)
class Volumes:
    """Plain volume between each element's limits, in C order. Each is made when asked for."""

    limits: Limits
    centres: Floats | None
    scale: Floats

    @property
    def shape(self) -> tuple[int, ...]:
        return self.limits.shape

    @property
    def are_alike(self) -> bool:
        return self.limits.are_alike

    def lines(self) -> LineMeasures:
        """For one variable: all elements at once."""
        lower, upper = self.limits.lower[..., 0], self.limits.upper[..., 0]
        known = np.empty(0) if self.centres is None else self.centres[:, 0]
        return volume_lines(self.shape, known, self.scale[0], lower, upper, self.limits.points)

    def __len__(self) -> int:
        return math.prod(self.shape)

    def __getitem__(self, position: int) -> Lebesgue:
        limits, index = self.limits, np.unravel_index(position, self.shape)
        lower, upper = limits.lower[index], limits.upper[index]
        return Lebesgue.between(lower, upper, self.centres, self.scale, limits.points)

"""Where to look for modes, given a guess of their place and scale and the peaks found so far."""

import math
from dataclasses import dataclass
from itertools import combinations

import numpy as np

from ..._arrays import Floats
from .climbing import Peak

# The spans of standard deviations: in units of the scale, of the spread of the peaks, and of a
# peak's own widths. A float underflows 38 standard deviations from a normal peak.
_BY_SCALE, _ANY_SCALE, _BY_SPREAD = (0.8, 6.0), (0.03, 300.0), (0.8, 1.8)
_ON_PEAK, _OFF_PEAK = (0.2, 1.5), (3.0, 30.0)
_MOST_PERMUTED = 20


@dataclass
class Scatter:
    origin: Floats
    scale: Floats
    rng: np.random.Generator
    # The point about which the density may be symmetric, as a column.
    zero: Floats | float = 0.0
    # The points handed out so far.
    count: int = 0

    def blindly(self, count: int) -> Floats:
        return np.hstack([self._cloud(count // 2, spans) for spans in (_BY_SCALE, _ANY_SCALE)])

    def about(self, peaks: list[Peak], count: int, on_top: float = 1 / 4) -> Floats:
        """That share of the points looks for a spike `on_top` of the peaks."""
        near = int(on_top * count)
        third, offsets = (count - near) // 3, np.array([p.centre - self.origin for p in peaks])
        spread = math.sqrt(np.mean((offsets / self.scale) ** 2))
        between = self._cloud(third, np.multiply(_BY_SPREAD, spread) if spread > 1 else _BY_SCALE)
        between += offsets.sum(axis=0)[:, None] / (1 + len(peaks)) * (len(peaks) > 1)
        clouds = [self._cloud(third, _BY_SCALE), between]
        for peak in peaks:
            off = self._normal(third // len(peaks), _OFF_PEAK) / math.sqrt(len(self.origin))
            clouds.append(peak.place(np.hstack([self._normal(near // len(peaks), _ON_PEAK), off])))
        return np.hstack(clouds)

    def images(self, peaks: list[Peak]) -> Floats:
        """Symmetric densities are common: the peaks mirrored, and with their variables permuted."""
        d, centres = len(self.origin), np.array([peak.centre for peak in peaks]).T - self.zero
        images = [-centres, 2 * (self.origin[:, None] - self.zero) - centres, centres[::-1]]
        if d <= _MOST_PERMUTED:
            images += [centres * (1 - 2 * np.eye(d, 1, -j)) for j in range(d)]
            images += [np.roll(centres, j, axis=0) for j in range(1, d)]
            for i, j in combinations(range(d), 2):
                images.append(centres.copy())
                images[-1][[i, j]] = centres[[j, i]]
        return np.hstack(images) + self.zero

    def _cloud(self, count: int, spans: tuple[float, float] | Floats) -> Floats:
        return self.origin[:, None] + self.scale[:, None] * self._normal(count, spans)

    def _normal(self, count: int, spans: tuple[float, float] | Floats) -> Floats:
        self.count += count
        sizes = spans[0] * (spans[1] / spans[0]) ** (np.arange(count) / max(count, 1))
        return self.rng.standard_normal((len(self.origin), count)) * sizes

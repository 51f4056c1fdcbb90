"""A discrete variable as a step function of a standard normal y."""

import numpy as np
from scipy import special

from ..._arrays import Floats
from ..univariate.coordinates import NORMAL_REACH, Coordinate, scores_between
from .atoms import Atoms

# The place within a wide bin is wound round this many times, so that a lattice, whose nodes are
# evenly spaced, does not meet only the even values or only the odd ones.
_WINDING = 2**16 + 1


class Steps(Coordinate):
    """The quantile function. In a bin of many values it picks one evenly, and weighs it."""

    is_step = True

    def __init__(self, atoms: Atoms, log_weight: float = 0.0) -> None:
        edges, logs = atoms.bins
        kept = logs > -np.inf
        self._atoms, self._logs = atoms, logs[kept]
        self._starts, self._widths = edges[:-1][kept], np.diff(edges)[kept]
        self._values = atoms.at(self._starts)
        self.ends = float(self._values[0]), float(self._values[-1])
        self.log_mass, self.mass_error = atoms.log_mass + log_weight, atoms.defect
        self._shares = np.exp(self._logs - np.logaddexp.accumulate(self._logs)[-1])
        # The y at which one bin ends and the next begins.
        self.scores = np.maximum.accumulate(scores_between(self._logs))
        # Past its last step, a tail that has underflowed would seem to have ended.
        self.reach = (
            -NORMAL_REACH if edges[0] == atoms.first else float(self.scores.min(initial=-9)),
            NORMAL_REACH if edges[-1] > atoms.last else float(self.scores.max(initial=9)),
        )
        # The share of the mass for which x is not simply the quantile.
        self.wide_share = float(self._shares[self._widths > 1].sum())

    def __call__(self, y: Floats) -> tuple[Floats, Floats | None]:
        bins = np.searchsorted(self.scores, y)
        x = self._values[bins]
        if not self.wide_share:
            return x, None
        is_wide, log_ratio = self._widths[bins] > 1, np.zeros(y.shape)
        bins, y = bins[is_wide], y[is_wide]
        # The mass beyond y has all its digits, and runs through the bin's share as y does.
        place = special.ndtr(-np.abs(y)) * np.sign(y) / self._shares[bins]
        offsets = np.floor(np.nan_to_num(place * _WINDING % 1) * self._widths[bins])
        k = self._starts[bins] + np.minimum(offsets, self._widths[bins] - 1)
        ratio = self._atoms.logpmf(k) + np.log(self._widths[bins]) - self._logs[bins]
        x[is_wide] = self._atoms.at(np.where(ratio > -np.inf, k, self._atoms.mode))
        log_ratio[is_wide] = ratio
        return x, log_ratio

"""A density near the end of its support, where floating point gives out before the mass does."""

import math
from dataclasses import dataclass

import numpy as np

from ..._arrays import Floats
from .chart import Chart
from .density import LogPdf

_DECADES = np.array([4.0, 6, 8, 11, 16, 22, 32, 45, 64, 90, 128, 180, 256, 298])
_OCTAVES = np.arange(16.0, 53, 6)


@dataclass(frozen=True)
class PowerLaw:
    """log pdf = `value` + `slope`·(t - `edge`), trusted from `edge` outwards."""

    edge: float
    value: float
    slope: float


def rounds_onto(end: float) -> bool:
    """Whether points round onto this end while their distance to it is still a normal number."""
    return 1e-250 < abs(end) < math.inf


def power_law(logpdf: LogPdf, chart: Chart, side: int) -> PowerLaw | None:
    """Fit a power of the distance to one end, or return None if the density is no such power."""
    end = chart.upper if side > 0 else chart.lower
    z = _ladder(end, side)
    z = z[(z > chart.lower) & (z < chart.upper)]
    if len(z) < 3:
        return None
    t, value = chart.inverse(z), logpdf(z)
    slope = (value[1:] - value[:-1]) / (t[1:] - t[:-1])
    bend = np.abs(slope[1:] - slope[:-1])
    bend[~np.isfinite(bend)] = np.inf
    if rounds_onto(end):
        # Far rungs feel the smooth factor and near ones cancellation: take the straightest.
        best = int(np.argmin(bend))
        if bend[best] > 1e-4:
            return None
    else:
        straight = np.flatnonzero(bend < 1e-7)
        if not len(straight):
            return None
        best = int(straight[-1])
        if best + 3 < len(z):
            # Only overflow or underflow may end the power law; a real cut-off is not bridged.
            predicted = value[best + 2] + slope[best + 1] * (t[best + 3] - t[best + 2])
            if abs(predicted) < 200 and abs(t[best + 3]) < 300:
                return None
    return PowerLaw(float(t[best + 2]), float(value[best + 2]), float(slope[best + 1]))


def _ladder(end: float, side: int) -> Floats:
    if rounds_onto(end):
        return end - side * 2.0 ** (math.frexp(end)[1] - _OCTAVES)
    return side * 10.0**_DECADES if math.isinf(end) else end - side * 10.0**-_DECADES

"""Find the corners, jumps and separate modes of a density that is not in the table."""

import math
from collections.abc import Sequence
from dataclasses import replace
from functools import reduce

import numpy as np
from numpy.polynomial import chebyshev

from ..._arrays import Floats
from .density import Density
from .piece import Piece, pieces_of, total_mass

_NODES = -np.cos(np.pi * np.arange(9) / 8)
_TO_SERIES = np.linalg.inv(chebyshev.chebvander(_NODES, 8)).T
_MOST_PANELS = 4096
# Bisection this deep means a singular point, or a peak far narrower than the rest.
_SINGULAR_DEPTH = 7
_MOST_CORNERS = 64


def surveyed(density: Density) -> Density:
    """Add the corners that a search finds, and record how far the mass then is from one."""
    best = replace(density, defect=math.inf)
    # The quantile may be a slow root search, so the first attempt does without it.
    for start, panels in ((replace(density, quantile=None), 256), (density, 256), (density, 2**14)):
        best = _better(best, start, panels)
        if best.defect < 1e-9:
            return best
    if density.quantile is not None:
        # Mass is still missing, so let the distribution function say where it is.
        cuts = density.quantile(np.linspace(0, 1, 34)[1:-1])
        cuts = cuts[(cuts > density.support[0]) & (cuts < density.support[1])]
        best = _better(best, replace(density, corners=(*density.corners, *cuts)), 256)
    return best


def merged(parts: Sequence[Density]) -> Density:
    """A sum of densities that may overlap, as one."""
    loc, scale = parts[0].loc, parts[0].scale

    def term(x: Floats, part: Density) -> Floats:
        (lower, upper), value = part.span, part.log_at(x)
        return np.where((lower <= x) & (x <= upper) & ~np.isnan(value), value, -np.inf)

    def logpdf(z: Floats) -> Floats:
        return reduce(np.logaddexp, [term(loc + scale * z, part) for part in parts]) + math.log(
            scale
        )

    first, *corners, last = sorted({(x - loc) / scale for part in parts for x in part.edges})
    return surveyed(Density(logpdf, (first, last), corners=tuple(corners))).moved(loc, scale)


def _better(best: Density, start: Density, panels: int) -> Density:
    standard = replace(start, loc=0.0, scale=1.0)
    found = [z for piece in pieces_of((standard,)) for z in _breaks(piece, panels)]
    corners = (*start.corners, *found)
    log_mass, error = total_mass(pieces_of((replace(standard, corners=corners),)))
    defect = max(abs(math.expm1(min(log_mass, 700))), error)
    return replace(start, corners=corners, defect=defect) if defect < best.defect else best


def _breaks(piece: Piece, panels: int) -> list[float]:
    left, width, depth, height = _bisect(piece, panels)
    z_left, z_right = (piece.z_chart.point(piece.t_of(y)) for y in (left, left + width))
    deep = np.flatnonzero(depth >= _SINGULAR_DEPTH)
    runs = np.split(deep, np.flatnonzero(np.diff(deep) > 1) + 1) if len(deep) else []
    singular = [run[depth[run].argmax()] for run in runs]
    if len(singular) > _MOST_CORNERS:  # noise, not structure
        singular = []
    # Next to an end, the steps that rounding makes are no corners of the density.
    lower, upper = piece.z_chart.lower, piece.z_chart.upper
    breaks = [roundest(z_left[i], z_right[i]) for i in (*singular, *_valleys(height))]
    return [z for z in breaks if min(z - lower, upper - z) > 1e-6 * abs(z)]


def _bisect(piece: Piece, panels: int) -> tuple[Floats, ...]:
    """Halve panels until a polynomial fits each: their starts, widths, depths and heights."""
    reach = math.asinh(30 / piece.spread)
    left, width = np.linspace(-reach, reach, panels, endpoint=False), 2 * reach / panels
    leaves = []
    for depth in range(48):
        y = (left[:, None] + width * (_NODES + 1) / 2).ravel()
        weight = np.exp(piece.log_weight(y)).reshape(-1, len(_NODES))
        height = weight.max(axis=1)
        misfit = np.abs(weight @ _TO_SERIES[:, -2:]).sum(axis=1)
        rough = (misfit * width > 1e-15) & (misfit > 1e-9 * height)
        if depth == 47 or rough.sum() > _MOST_PANELS:
            rough[:] = False
        leaves.append(np.stack(np.broadcast_arrays(left, width, depth, height))[:, ~rough])
        if not rough.any():
            break
        width /= 2
        left = np.concatenate([left[rough], left[rough] + width])
    table = np.concatenate(leaves, axis=1)
    return tuple(table[:, table[0].argsort()])


def _valleys(height: Floats) -> list[int]:
    """The lowest panel of each stretch that lies far below mass on both of its sides."""
    walls = np.minimum(np.maximum.accumulate(height), np.maximum.accumulate(height[::-1])[::-1])
    low = np.flatnonzero((height < 1e-4 * walls) & (walls > 1e-14))
    runs = np.split(low, np.flatnonzero(np.diff(low) > 1) + 1) if len(low) else []
    floors = [run[height[run] == height[run].min()] for run in runs]
    return [floor[len(floor) // 2] for floor in floors] if len(runs) <= _MOST_CORNERS else []


def roundest(lower: float, upper: float) -> float:
    """The number with the fewest digits near a panel: people put corners at round numbers."""
    middle, slack = (lower + upper) / 2, 2 * (upper - lower)
    candidates = (0.0, *(float(f"{middle:.{digits}e}") for digits in range(17)))
    return next(z for z in candidates if abs(z - middle) <= slack)

"""Which elements of a call can share one rule: those that differ in args, place and size only."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from .._arrays import Floats
from .._driver.settings import Settings
from .._measures.blocks import side_by_side
from .._measures.lebesgue import Lebesgue
from .._measures.measure import Measure
from .._measures.sources.cache import Key, recent
from .bounds import Elements
from .volumes import Volumes


@dataclass(frozen=True)
class Shared:
    """Element k is `measure` carried to loc[:, k] + scale[:, k]·x, times `factors[k]`."""

    measure: Measure | Lebesgue
    factors: Floats
    # Those two, of shape (d, elements). None if all elements have the measure as it is.
    moves: tuple[Floats, Floats] | None = None

    def reach(self, points: list[Floats], positions: np.ndarray) -> list[Floats]:
        """The extremes of some points of the measure, over these elements."""
        if self.moves is None or not points:
            return points
        x, (loc, scale) = np.hstack(points), self.moves
        ends = (extreme.reduce(x, axis=1, keepdims=True) for extreme in (np.fmin, np.fmax))
        return [loc[:, positions] + scale[:, positions] * end for end in ends]


def shared_by(elements: Elements | Volumes, settings: Settings, has_logs: bool) -> Shared | None:
    if elements.are_alike:
        return Shared(elements[0], np.ones(len(elements)))
    # Points and a decay are in the units of x.
    if elements.limits.points or settings.decay:
        return None
    if isinstance(elements, Volumes):
        return None if has_logs else _boxes(elements)
    return _moved(elements, settings.n is not None and settings.method != "box")


def _boxes(volumes: Volumes) -> Shared | None:
    first, count = volumes[0], len(volumes)
    lower, upper = (
        end.reshape(count, -1).T for end in (volumes.limits.lower, volumes.limits.upper)
    )
    sizes, d = (upper - lower).prod(axis=0), len(lower)
    if first.known or not ((upper > lower).all() and np.isfinite(np.log(sizes)).all()):
        return None
    cube = Lebesgue.between(np.zeros(d), np.ones(d), None, np.ones(d))
    return Shared(cube, sizes, (lower, upper - lower))


def _moved(elements: Elements, is_fixed: bool) -> Shared | None:
    batch, limits, count = elements.batch, elements.limits, len(elements)
    if not ((limits.lower == -np.inf).all() and (limits.upper == np.inf).all()):
        return None
    entries = batch.entries or [batch]
    if any(entry.shape and entry.moved is None for entry in entries):
        return None
    standard, locs, scales = zip(*(entry.moved or (entry, 0, 1) for entry in entries), strict=True)
    widths = [each.first.n_variables for each in standard]

    def rows(values: Sequence[ArrayLike]) -> Floats:
        table = np.array([np.broadcast_to(each, limits.shape) for each in values], np.float64)
        return table.reshape(-1, count).repeat(widths, axis=0)

    keys = tuple(each.key for each in standard)
    key = None if None in keys else Key(("moved", keys), sum(k.size for k in set(keys) if k))
    measure = recent(key, lambda: side_by_side([each.first for each in standard]))
    return Shared(
        measure.steady if is_fixed else measure, np.ones(count), (rows(locs), rows(scales))
    )

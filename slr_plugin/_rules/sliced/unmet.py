"""The error from known rare events that all the lines may have passed by."""

import numpy as np
from scipy import special

from ..._arrays import TINY, Floats
from ..._scaling import Graded
from ..._survey.rare_events import RareEvent
from ..lattice.unmet import Rows, Unmet, rise_rows
from .slicer import Slicer

# A jump may bound only a corner of its half-space, which so small a share of the lines crosses.
_CORNER = 0.005
# A line has crossed a known jump if it breaks this near to its tangent plane.
_NEAR = 1.0


def uncrossed(slicer: Slicer, z: Floats, t: Floats) -> tuple[RareEvent, ...]:
    """The slicer's events, less the jumps at which most of the lines z broke, each at its t."""
    y = slicer.frame @ np.vstack([t, z])

    def is_crossed(jump: RareEvent) -> bool:
        return bool(np.mean(np.abs(jump.direction @ y - jump.distances) < _NEAR) > 0.5)

    return tuple(each for each in slicer.events if not (each.is_jump and is_crossed(each)))


def unmet_by_lines(slicer: Slicer, scaling: Graded) -> Unmet:
    """`scaling` spreads the positions of the lines."""
    return Unmet.of([_rows(event, slicer, scaling) for event in slicer.events])


def _rows(event: RareEvent, slicer: Slicer, scaling: Graded) -> Rows:
    # A line integrates the event in full only if it runs past the event's nearest point.
    across = event.direction @ slicer.frame[:, 1:]
    offsets = event.distances * (across @ across) - scaling.centre @ across
    spread = np.linalg.norm(scaling.spread * across) + TINY
    # Of lines that are spread s times too widely, one in s² passes near enough to carry its mass.
    share = special.ndtr(-offsets / spread) / max(spread / (np.linalg.norm(across) + TINY), 1) ** 2
    masses = event.masses * _share_within(event, slicer)[:, None]
    share, beyond, height = rise_rows(share * (1 if event.is_jump else event.fill), masses)
    return share * (_CORNER if event.is_jump else 1), beyond, height


def _share_within(event: RareEvent, slicer: Slicer) -> Floats:
    """How much of each rise lies in the part of the cell that these lines cover."""
    along = slicer.normals @ event.direction
    sideways = np.linalg.norm(slicer.normals - np.outer(along, event.direction), axis=1)
    margins = np.outer(event.distances, along) - slicer.offsets
    return special.ndtr(margins / (sideways + TINY)).min(axis=1, initial=1)

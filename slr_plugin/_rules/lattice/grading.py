"""What all graded lattices share: what they may leave ungraded, and their guards."""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from scipy import special

from ..._arrays import Floats
from ..._measures.cells import FramedCell
from ..._scaling import Graded
from ..._survey.pilot import Pilot
from ..._survey.profiles import Profile
from ..._survey.rare_events import RareEvent
from ..rule import Task
from .layouts import graded_layout
from .rule import LatticeRule
from .unmet import island_rows, unmet_by

# A few hundred nodes at first order do for a part of g that is this many tolerances large.
_HARMLESS = 30
# Floats hold no smaller probability than about 10 to the minus this.
_MOST_DIGITS = 300


def is_harmless(pilot: Pilot, rest: Floats | float) -> np.ndarray:
    """Whether a part of g of this relative size, left ungraded, lets the rest have a high order."""
    return np.asarray(rest <= _HARMLESS * pilot.tolerance)


def guarded_rule(
    task: Task,
    pilot: Pilot,
    frame: FramedCell,
    scaling: Graded,
    profile: Profile,
    events: Sequence[RareEvent],
) -> LatticeRule:
    """A rule that knows what it could miss, and what lies beyond floating point."""
    # The nodes must not stop short of any event that counts.
    counted = (e.distances[(e.masses > pilot.negligible).any(axis=1)] for e in events)
    furthest = max((each.max(initial=0) for each in counted), default=0)
    digits = max(pilot.digits, -special.log_ndtr(-furthest) / math.log(10))
    rule = LatticeRule.lay(
        task, graded_layout(frame, scaling, task.vector.z, min(digits, _MOST_DIGITS))
    )
    error = np.nan_to_num(profile.remainder.error * rule.estimate.magnitude, posinf=np.inf)
    remainder = pilot.remainder + replace(profile.remainder, error=error)
    islands = [island_rows(pilot.island, len(pilot.sample.terms), scaling)] * bool(
        pilot.island.any()
    )
    unmet = unmet_by(events, frame, scaling, *islands)
    return replace(rule, unmet=unmet, remainder=remainder)

"""Mass that planning saw, but that a rule may not have met yet.

Shifted copies that all miss a rare feature agree with each other. So until a rule has enough nodes
to meet it, the feature's mass is a floor under the error.
"""

from collections.abc import Iterable
from dataclasses import dataclass, field

import numpy as np
from scipy import special

from .._arrays import Floats
from .._evaluation.integrand import Integrand
from .._measures.cells import FramedCell
from .._scaling import Graded
from .pilot import Pilot

# A feature counts as met once this many nodes are expected on it.
_HITS = 8
_COARSE = np.array([2.5, 4.5, 7.0])
_FINE = np.arange(1.75, 7.01, 0.25)
# g switches on where its slope grows by this factor from one step to the next.
_ABRUPT = 4
_MOST_LINES = 32


@dataclass(frozen=True)
class BlindSpots:
    """One row for each feature, and one column for each output of g."""

    # The share of the rule's nodes that is sure to fall on it.
    share: Floats = field(default_factory=lambda: np.zeros(0))
    mass: Floats = field(default_factory=lambda: np.zeros((0, 1)))
    # The most that weight·g can be there.
    height: Floats = field(default_factory=lambda: np.zeros((0, 1)))

    def error(self, nodes: float) -> Floats:
        unmet = self.share * nodes < _HITS
        return np.minimum(self.mass, 5 * self.height / nodes)[unmet].max(axis=0, initial=0)

    def __add__(self, other: "BlindSpots") -> "BlindSpots":
        if not len(self.share) or not len(other.share):
            return other if len(other.share) else self
        return BlindSpots(*(np.concatenate([v, vars(other)[k]]) for k, v in vars(self).items()))


def _heights(pilot: Pilot, cell: FramedCell, scaling: Graded) -> tuple[Floats, Floats]:
    """The mass that each node of a pilot stands for, and its weight·|g| under another rule."""
    log_g = np.log(np.abs(pilot.values))
    log_weight = pilot.log_density - scaling.log_density(cell.turned(pilot.cell.unturned(pilot.y)))
    mass = np.exp(log_g + pilot.log_weight[:, None]) / pilot.n
    return mass, np.exp(np.minimum(log_g + log_weight[:, None], 700))


def unevenness(pilots: Iterable[Pilot], cell: FramedCell, scaling: Graded, unit: Floats) -> float:
    """The mean square of weight·g/unit under a rule, as far as the pilots can tell."""
    pairs = (_heights(pilot, cell, scaling) for pilot in pilots)
    return sum(float((mass / unit * height / unit)[:, unit > 0].sum()) for mass, height in pairs)


def left_behind(pilot: Pilot, cell: FramedCell, scaling: Graded, magnitude: Floats) -> BlindSpots:
    """Nodes of a pilot that hold mass where the rule has few."""
    mass, height = _heights(pilot, cell, scaling)
    mass = np.where(height > 30 * magnitude, mass, 0)
    rows = np.argsort(-np.nan_to_num(mass / magnitude).max(axis=1))[:64]
    rows = rows[mass[rows].any(axis=1)]
    return BlindSpots(np.nan_to_num(mass / height)[rows].max(axis=1), mass[rows], height[rows])


def has_other_regions(scout: Pilot, cell: FramedCell, scaling: Graded) -> bool:
    """Whether a rule that has moved onto one rare region turns its back on the scout's hits."""
    distance = float(np.linalg.norm(scaling.centre))
    if scout.is_blank or distance < 2:
        return False
    direction = scaling.centre / distance
    behind = distance - direction @ cell.turned(scout.y[:, scout.values.any(axis=1)])
    reach = max(distance / 2, 2 * float(np.linalg.norm(scaling.spread * direction)))
    return bool(np.mean(behind > reach) > 0.03)


def along_axes(
    pilot: Pilot, integrand: Integrand, scaling: Graded, magnitude: Floats
) -> BlindSpots:
    """Places far along each variable's own axis where g switches on, as far strikes do."""
    if pilot.is_blank:
        return BlindSpots()
    top, cell = int(pilot.log_share.argmax()), pilot.cell
    base, at_base, d = cell.unturned(pilot.y[:, [top]]), pilot.values[top], len(pilot.y)
    axis, side = np.repeat(np.arange(d), 2), np.tile([-1.0, 1.0], d)

    def walk(lines: np.ndarray, steps: Floats) -> np.ndarray:
        y = np.repeat(base, len(lines) * len(steps), axis=1)
        y[axis[lines].repeat(len(steps)), np.arange(y.shape[1])] = np.outer(side[lines], steps).flat
        return integrand(cell.inner(y)[0], probing=True).reshape(len(lines), len(steps), -1)

    # The heaviest node overstates g elsewhere, by a lot if g has moved the mass.
    discount = np.fmin(1, 30 * magnitude / np.abs(at_base))
    values = walk(np.arange(2 * d), _COARSE)
    change = np.abs(np.diff(values, axis=1, prepend=0 * values[:, :1] + at_base))
    at_stake = _abrupt(change) * discount * special.ndtr(-_COARSE[:-1, None]) / magnitude
    at_stake = np.nan_to_num(at_stake).max(axis=(1, 2))
    lines = np.argsort(-at_stake)[: min(np.count_nonzero(at_stake > 1e-15), _MOST_LINES)]
    if not len(lines):
        return BlindSpots()
    rise = _abrupt(np.abs(np.diff(walk(lines, _FINE), axis=1))) * discount
    line, step = rise.any(axis=2).nonzero()
    rise, lines = rise[line, step], lines[line]

    # Along any direction, the rule's nodes are spread about like a normal sample.
    direction = cell.turned(np.eye(d)[:, axis[lines]] * side[lines])
    mean, spread = scaling.centre @ direction, np.sqrt(scaling.spread**2 @ direction**2)
    near, far = (special.ndtr((mean - _FINE[step + k]) / spread) for k in (1, 2))
    probability = special.ndtr(-_FINE[step + 1])
    return BlindSpots(far, rise * probability[:, None], rise * (probability / near)[:, None])


def _abrupt(change: Floats) -> Floats:
    """The changes from the second on, with zero for those that the one before foretold."""
    is_abrupt = (change[:, 1:] > _ABRUPT * change[:, :-1]) & np.isfinite(change[:, 1:])
    return np.where(is_abrupt, change[:, 1:], 0)

"""For an integrand over plain volume: look for the peaks that probes along lines pass by."""

import numpy as np
from scipy import optimize, special

from .._arrays import Floats
from .._decay import Decay, PolynomialDecay
from .._evaluation.integrand import Integrand
from .._lattice.points import LatticeBlocks
from .._lattice.vectors import resolve_vector
from .._measures.lebesgue import Lebesgue
from .._measures.tail_law import slowest

_SCOUTS = 1024
# In more variables, scattered points meet nothing.
_MOST_VARIABLES = 8
# A peak this far below the highest, in logs, does not count.
_NEGLIGIBLE = 25
_MOST_CLIMBS = 7


def with_other_peaks(
    given: Lebesgue, found: Lebesgue, decays: list[Decay], integrand: Integrand
) -> Lebesgue | None:
    """The volume with every peak that can be found. None if `found` is all there is."""
    if given.dimension > _MOST_VARIABLES or integrand.room < 16 * _SCOUTS:
        return None
    x, scale, law = _scouts(given, found), found.scale[:, None], slowest(decays)
    size = np.nan_to_num(np.abs(integrand(x, probing=True)), posinf=0)

    def drop_of(values: Floats) -> Floats:
        relative = np.nan_to_num(np.abs(values) / size.max(axis=0), posinf=0).max(axis=1)
        return -np.log(relative + 1e-300)

    def drop_at(x: Floats) -> float:
        return float(drop_of(integrand(x, probing=True))[0])

    def climb(start: Floats) -> tuple[Floats, float]:
        options = {"maxfun": 600, "gtol": 1e-3}
        top = optimize.minimize(
            lambda z: drop_at(start + scale * z[:, None]),
            0 * start[:, 0],
            method="L-BFGS-B",
            options=options,
        )
        return start + scale * top.x[:, None], float(top.fun)

    drop = drop_of(size)

    def excess_over(peak: Floats) -> Floats:
        """Even the foot of another peak stands far above the tail of this one."""
        return _least_drop(law, np.linalg.norm((x - peak) / scale, axis=0)) - 1.3 * drop - 10

    excess = np.where(drop < 200, excess_over(found.centre[:, None]), 0)
    if excess.max() <= 0:
        return None
    peaks = [climb(x[:, :1])]
    for attempt in range(_MOST_CLIMBS):
        start = int(excess.argmax())
        if excess[start] <= 0 or attempt > len(peaks):
            break
        peak, depth = climb(x[:, [start]])
        # A long or curved ridge stands out too, but climbing it leads back.
        if all(drop_at((peak + other) / 2) > max(depth, d) + 1 for other, d in peaks):
            peaks.append((peak, depth))
        excess = np.minimum(excess, excess_over(peak))
        excess[start] = 0
    least = min(depth for _, depth in peaks)
    centres = np.hstack([peak for peak, depth in peaks if depth < least + _NEGLIGIBLE])
    return Lebesgue(centres[:, 0], found.scale, others=tuple(centres.T[1:]))


def _scouts(given: Lebesgue, found: Lebesgue) -> Floats:
    """Points near and far about the user's centre. The first sits on the known peak."""
    z = resolve_vector(None, given.dimension).z
    u = LatticeBlocks(z, _SCOUTS, _SCOUTS).block(0) + 0.4 / _SCOUTS
    offsets = np.sinh(special.ndtri(u)) * np.resize([2, 8], _SCOUTS)
    x = given.centre[:, None] + given.scale[:, None] * offsets
    x[:, 0] = found.centre + 0.1 * found.scale
    x[:, 1] = 2 * given.centre - x[:, 0]  # its mirror image is the likeliest other one
    return x


def _least_drop(law: Decay, distance: Floats) -> Floats:
    if isinstance(law, PolynomialDecay):
        return law.beta * np.log1p(distance)
    # The units are standard deviations, so a smaller beta means that another peak bent the fit.
    return distance**2 / 2 if law.q > 1.7 else law.beta * distance**law.q

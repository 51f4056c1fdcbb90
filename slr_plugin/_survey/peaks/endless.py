"""Whether the mass of f over plain volume goes on as far as floating point does."""

import numpy as np

from ..._arrays import LOG_SQRT_2PI
from ..._evaluation.evaluator import Evaluator
from ..._measures.lebesgue import Lebesgue
from ..._measures.maps.proposal import Proposal
from ..tails import Remainder

# Two shells are compared, at these multiples of the scale.
_SHELLS = np.array([1e12, 1e24])
# The log of the largest float.
_FARTHEST = 709.0
# Mass that falls by less than this from one to the other, in logs, does not fall at all.
_LEVEL = 1e-3
# The trend at a limit is taken over this share of the way to the peak.
_INWARDS = 0.2


def divergence(volume: Lebesgue, evaluator: Evaluator) -> Remainder:
    """Compare the mass of two far shells: along each axis, and over all that are endless.

    The lines pass beside the centre, so that a thin ridge through it cannot pass for mass.
    """
    d, domain = volume.dimension, volume.domain
    base = volume.starts[:, 0] + 0.3 * volume.units * np.cos(1 + 2.4 * np.arange(d))
    is_open = np.isinf(volume.limits).all(axis=0)
    oblique = is_open * (1 + 0.3 * np.cos(np.arange(d)))
    found = Remainder()
    is_half = np.isinf(volume.limits).sum(axis=0) == 1
    for way in (*np.eye(d), *-np.eye(d), oblique, -oblique, 1.0 * is_half):
        if way @ (way * is_open):
            u = base[:, None] + np.outer(way * volume.units, _SHELLS)
            log_shells = np.count_nonzero(way) * np.log(_SHELLS)
        else:
            # Towards a limit, or along a half-line, equal steps in u are shells already.
            ends = np.where(way > 0, domain.reach[1], domain.reach[0])
            length = np.abs(ends - base).min(where=way != 0, initial=_FARTHEST)
            u = base[:, None] + np.outer(way * length, [0.25, 0.5])
            log_shells = np.zeros(2)
        x, log_weight = domain.cell(u)
        inner, outer = np.log(np.abs(evaluator.probe(x))) + (log_weight + log_shells)[:, None]
        is_level = (outer >= inner - _LEVEL) & (inner > -np.inf) & way.any()
        found += Remainder(0.0, is_level, x[:, 1]) if is_level.any() else Remainder()
    return found


def unresolved(volume: Lebesgue, evaluator: Evaluator, proposal: Proposal) -> Remainder:
    """The share of the mass that lies nearer to a limit than floating point can tell.

    There f is in effect held constant, so only as much is in doubt as f still changes.
    """
    found, domain = Remainder(), volume.domain
    for row in np.flatnonzero(np.isfinite(volume.limits).any(axis=0)):
        middle, width = proposal.centre[row], np.linalg.norm(proposal.factor[row])
        for end in domain.reach[:, row]:
            u = np.repeat(proposal.centre[:, None], 3, axis=1)
            u[row] = middle, end + _INWARDS * (middle - end), end
            x, log_weight = domain.cell(u)
            size = np.abs(evaluator.probe(x))
            top, inner, outer = np.log(size) + log_weight[:, None]
            length = _INWARDS * abs(middle - end) / (inner - outer).clip(_LEVEL)
            change = np.abs(size[2] - size[1]) / size[1:].max(axis=0)
            share = change * np.exp(outer - top - LOG_SQRT_2PI) * length / width
            found += Remainder(np.nan_to_num(share, posinf=0), point=x[:, 2])
    return found

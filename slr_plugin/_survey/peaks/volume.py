"""Cover plain volume, where no density shows the way: by probing f, or by a law that it obeys."""

import math

import numpy as np

from ..._arrays import Floats
from ..._decay import Decay, ExponentialDecay, PolynomialDecay
from ..._evaluation.evaluator import Evaluator
from ..._measures.lebesgue import Lebesgue
from ..._measures.maps.proposal import Proposal
from ..tails import Remainder
from ..walks import rounded_away
from .climbing import LogDensity, Peak
from .cover import Cover, LogMass
from .endless import divergence, unresolved
from .modes import ModeSearch
from .scatter import Scatter
from .tail_profile import TailProfile

# What a rule of fixed size may spend on scattered points, if f vanishes about the centre.
_FIXED_BUDGET = 2**10


def cover_volume(volume: Lebesgue, evaluator: Evaluator, rng: np.random.Generator | None) -> Cover:
    """Other peaks are looked for only with an `rng`."""
    log_mass, starts = LogMass(volume.domain, evaluator), volume.starts
    budget = min(evaluator.room / 4, math.inf if rng else _FIXED_BUDGET)
    search = _search(volume, log_mass, rng, budget)
    search.climb_from(starts)
    search.find_any()
    if not search.found:
        return cover_by_decay(volume, None)
    remainder, ends = Remainder(), volume.domain.reach
    first = search.found[0]
    if not first.is_regular or _is_near(first.proposal, ends):
        remainder = divergence(volume, evaluator)
    if remainder.all_diverge:
        cover = cover_by_decay(volume, None)
    else:
        is_single = math.prod(evaluator.shape or ()) == 1
        cover = Cover(volume.domain, search, rng is not None, is_single)
        if not volume.is_whole and rng is not None:
            remainder += unresolved(volume, evaluator, first.proposal)
        if rng is not None:
            peak = volume.domain.cell(first.proposal.centre[:, None])[0][:, 0]
            remainder += rounded_away(volume, evaluator, peak)
    cover.beyond, cover.is_probed = remainder, True
    return cover


def _search(
    volume: Lebesgue, log_density: LogDensity, rng: np.random.Generator | None, budget: float
) -> ModeSearch:
    scatter = Scatter(volume.starts[:, 0], volume.units, rng or np.random.default_rng(0))
    return ModeSearch(log_density, scatter, budget)


def _is_near(proposal: Proposal, reach: Floats) -> bool:
    """Whether the bulk of a proposal extends to the end of its domain."""
    spread = 3 * np.linalg.norm(proposal.factor, axis=1)
    return bool((np.abs(reach - proposal.centre) < spread).any())


def cover_by_decay(volume: Lebesgue, decays: list[Decay] | None, is_radial: bool = False) -> Cover:
    """For an f that falls by these laws about each centre. It calls no f."""
    laws = decays or [ExponentialDecay(1, 1)] * volume.dimension

    def log_model(u: Floats) -> Floats:
        x, log_weight = volume.domain.cell(u)
        logs = []
        for centre in volume.centres:
            z = np.abs(x - centre[:, None]) / volume.scale[:, None]
            z = np.linalg.norm(z, axis=0)[None] if is_radial else z
            logs.append(-np.sum(list(map(_drop, laws, z)), axis=0))
        return log_weight + np.logaddexp.reduce(logs)

    search, starts = _search(volume, log_model, None, _FIXED_BUDGET), volume.starts
    if volume.is_whole:
        tops, factor = zip(starts.T, log_model(starts).tolist(), strict=True), np.diag(volume.units)
        search.adopt([TailProfile(log_model, Peak(top, factor, height)) for top, height in tops])
    else:
        search.climb_from(starts)
    return Cover(volume.domain, search, False)


def has_radial_tail(volume: Lebesgue, decays: list[Decay], evaluator: Evaluator) -> bool:
    """Whether f falls no faster between the axes than the stated powers do along them."""
    d = volume.dimension
    if d == 1 or not volume.is_whole or not all(isinstance(a, PolynomialDecay) for a in decays):
        return False
    oblique = volume.scale * (1 + 0.3 * np.cos(np.arange(d)))
    x = volume.centre[:, None] + np.outer(oblique, [50, 57, 400, 456])
    near, far = evaluator.log_size(x).reshape(2, -1).max(axis=1)
    return bool((near - far) / math.log(8) < 1.3 * min(law.beta for law in decays))


def _drop(law: Decay, z: Floats) -> Floats:
    return law.beta * (np.log(np.hypot(1, z)) if isinstance(law, PolynomialDecay) else z**law.q)

"""Bounds on chaospy's `MvStudentT`, a triangular mix of independent t variables.

That is not the elliptical law, so its variables must be placed in chaospy's own order.
"""

from dataclasses import replace
from typing import Any

import numpy as np
from scipy import special

from ...._arrays import Floats
from ...joint.rectangle import clip_into, score_inputs
from ...joint.separation import Separation
from ...joint.student_separation import largest_score, place_in_turn
from ...measure import Measure
from . import private
from .private import component, is_random, parameters_of

# A later variable may pass a far bound because an earlier one is large, and no tilt leads there.
# The rules found such mass down to a probability of 1e-6, and at 1e-8 they missed it.
_RAREST = 1e-5


def with_bounds(dist: Any, whole: Measure) -> Measure:
    """`whole`, the measure of `dist`, made able to take bounds if its parameters are constant."""
    mean = private.parameters(dist)["mean"]
    degrees = [parameters_of(*component(private.inner(dist), k))["a"] for k in range(len(dist))]
    if is_random(mean) or any(map(is_random, degrees)) or np.ptp(degrees):
        return whole
    order, factor, df = np.array(private.rotation(dist)), private.factor(dist), degrees[0]

    def cut(lower: Floats, upper: Floats, conditional: bool) -> Measure | None:
        if (lower >= upper).any():
            return None
        signs = np.where(np.isfinite(lower) & np.isinf(upper), -1.0, 1.0)[order]
        units = signs * np.diag(factor[order])
        root = factor[order] * signs / units[:, None]
        tops = np.where(signs > 0, (upper - mean)[order], (lower - mean)[order]) / units
        box = Separation(order, units, root, tops, (upper - lower)[order] / np.abs(units))
        if not _is_within_reach(box, df):
            raise ValueError(
                f"lb={lower.tolist()} and ub={upper.tolist()} lie too far out for chaospy's "
                "MvStudentT. Put the variable with the farthest bound first, or pass the "
                "elliptical scipy.stats.multivariate_t, which has no such limit."
            )
        inside = clip_into(lower, upper, np.linalg.norm(factor, axis=1))

        def transport(scores: Floats) -> tuple[Floats, Floats]:
            t, log_weight = place_in_turn(box, df, scores, is_elliptical=False)
            return inside((factor * signs) @ t + mean[:, None]), log_weight

        proposal = Measure([(each,) for each in score_inputs(box, largest_score(df))])
        return proposal.reweighted(transport, len(mean), whole.decay, is_unnormalised=conditional)

    return replace(whole, cut=cut)


def _is_within_reach(box: Separation, df: float) -> bool:
    """Whether each far bound is on the first variable, or the first carries the others past it."""
    distance = np.maximum(-box.upper, np.nan_to_num(box.upper - box.width, nan=-np.inf))
    is_far = special.stdtr(df, -distance / np.linalg.norm(box.factor, axis=1)) < _RAREST
    first = special.stdtr(df, box.upper / box.factor[:, 0])
    is_carried = (box.factor[:, 0] > 0) & (first >= 100 * _RAREST * first[0])
    return not (is_far & ~(is_carried & np.isinf(box.width).all()))[1:].any()

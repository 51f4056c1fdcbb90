"""A pilot at a log integrand: about how large it is, and where to start climbing."""

from collections.abc import Sequence

import numpy as np
from scipy.special import logsumexp, ndtri

from ..._arrays import Floats, Values
from ..._evaluation.model import Model
from ..._lattice.points import LatticeBlocks
from ..._lattice.vectors import GeneratingVector
from ..._measures.maps.charted import known_peaks
from ..sample import log_normal_density
from .targets import Target, Targets

POINTS, FEWEST_POINTS = 256, 8
# For every eight points that are spread as the measure is, one lies so many times as far out.
_WIDER = (4, 16)
# An integrand is broad if its effective sample size is this share of the points. On a line that
# is a peak of a twentieth of the prior's width.
_BROAD_SHARE = 1 / 16
# Below this log weight, an integrand that is scaled to an integral of one is near overflow.
_LIGHTEST = -300.0
_MOST_STARTS = 32
# g is called only at points that have this share of the weight.
_COUNTS = 1e-6


def scatter(vector: GeneratingVector, rng: np.random.Generator, n: int) -> tuple[Floats, Floats]:
    """n lattice points that are standard normal, and n/4 that lie further out."""

    def normal(count: int) -> Floats:
        u = LatticeBlocks(vector.z, count, count).block(0)
        return ndtri((u + rng.random((len(u), 1))) % 1)

    return normal(n), np.hstack([width * normal(n // 8) for width in _WIDER])


class LogPilot:
    """The model at the same points y on each target. Arrays run over targets, points, outputs."""

    def __init__(self, model: Model, targets: Sequence[Target], near: Floats, far: Floats) -> None:
        self._model, self.targets, self._near = model, targets, near
        # Only at the near points must the model be valid.
        far = np.hstack([far, known_peaks(targets[0].measure, targets[0].cell)])
        self.y, self._together = np.hstack([near, far]), Targets(model, targets)
        parts = self._together.heights_at(near, False), self._together.heights_at(far, True)
        self.heights = np.hstack(parts)
        # Of a plain average over the near points, for all targets together.
        self._log_share = -log_normal_density(near) - np.log(near.shape[1])
        self._terms = np.vstack(list(parts[0] + self._log_share[:, None]))

    @property
    def log_integral(self) -> Floats:
        return logsumexp(self._terms, axis=0)

    @property
    def is_broad(self) -> np.ndarray:
        """For each output, whether a rule on the measure as it stands will meet its mass."""
        effective = np.exp(2 * self.log_integral - logsumexp(2 * self._terms, axis=0))
        alive = (self._terms > -np.inf).sum(axis=0)
        is_even = effective >= np.clip(alive / 2, FEWEST_POINTS, _BROAD_SHARE * len(self._terms))
        near, far = np.split(self.heights.max(axis=0), [self._near.shape[1]])
        log_weights = [each.cell(self._near)[1] + self._log_share for each in self.targets]
        return is_even & (far.max(0) < near.max(0) + 1) & (logsumexp(log_weights) > _LIGHTEST)

    def mean_of_g(self) -> Values:
        """A first value of the posterior mean, if all targets belong to one element."""
        x = np.hstack([each.cell(self._near)[0] for each in self.targets])
        heaviest = np.sort(np.argsort(-self._terms[:, 0])[:POINTS])
        return rough_mean(self._model, x[:, heaviest], self._terms[heaviest, 0])

    def starts(self, output: int) -> list[tuple[Target, Floats]]:
        """The best point of each target, the user's peaks, and on a line every local maximum."""
        found = []
        for target, heights in zip(self.targets, self.heights[:, :, output], strict=True):
            best = np.argsort(-heights)
            if len(self.y) == 1:
                order = np.argsort(self.y[0])
                profile = np.pad(heights[order], 1, constant_values=-np.inf)
                is_top = (profile[1:-1] > profile[:-2]) & (profile[1:-1] >= profile[2:])
                best = best[np.isin(best, order[is_top])][:_MOST_STARTS]
            else:
                best = best[:1]
            y = np.hstack([self.y[:, best], known_peaks(target.measure, target.cell)])
            found += [(target.for_output(output), start) for start in y.T]
        return found


def rough_mean(model: Model, x: Floats, log_weights: Floats) -> Values:
    """The weighted mean of g. Empty if there is no g."""
    if model.g is None:
        return np.empty(0)
    log_weights = np.where(log_weights < np.inf, log_weights, -np.inf)
    weights = np.exp(log_weights - logsumexp(log_weights))
    counts = weights > _COUNTS
    counts[0] |= not counts.any()  # one call must tell the shape of g
    values = model.g_values(x[:, counts], probing=True)
    mean = values[0] + weights[counts] @ (values - values[0])  # exact for a constant
    return np.where(np.isfinite(mean), mean, 0)

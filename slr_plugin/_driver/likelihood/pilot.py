"""A pilot at a log integrand: about how large it is, and whether it is broad or a peak."""

import numpy as np
from scipy.special import logsumexp, ndtri

from ..._arrays import Floats, Values
from ..._evaluation.model import LogModel
from ..._lattice.points import LatticeBlocks
from ..._measures.cells import log_normal_density
from ..._measures.maps.charted import climbing_cells
from ..request import Request

# Points in all, and the least on each of many cells if the budget allows.
_POINTS, _ON_EACH, _FEWEST = 256, 32, 8
# `min_evals` adds points, up to so many numbers.
_MOST_NUMBERS = 2**19
# For every eight points that are spread as the measure is, one lies so many times as far out.
_WIDER = (4, 16)
# An integrand is broad if its effective sample size is this share of the points. On a line that
# is a peak of a twentieth of the prior's width.
_BROAD_SHARE = 1 / 16
# Below this log weight, an integrand that is scaled to an integral of one is near overflow.
_LIGHTEST = -300.0
# g is called only at points that have this share of the weight.
_COUNTS = 1e-6


def trial_points(
    request: Request, n: int, widths: tuple[int, ...], rng: np.random.Generator
) -> Floats:
    """n lattice points under the standard normal law, and then n/8 at each further width."""

    def normal(count: int) -> Floats:
        u = LatticeBlocks(request.vector.z, count, count).block(0)
        return ndtri((u + rng.random((len(u), 1))) % 1)

    return np.hstack([normal(n), *(width * normal(n // 8) for width in widths)])


class LogPilot:
    """The model at the same points y on each cell. Arrays run over cells, points and outputs."""

    def __init__(self, request: Request, model: LogModel, budget: int) -> None:
        settings, self.cells, self._model = request.settings, climbing_cells(request.measure), model
        wanted = max(
            _POINTS, min(2 * (settings.min_evals or 0), _MOST_NUMBERS // request.dimension)
        )
        n = min(max(wanted // len(self.cells), _ON_EACH), budget // (4 * len(self.cells)))
        if n < _FEWEST:
            raise ValueError(
                f"max_evals={settings.max_evals} is too few to find the size of {model.name}; "
                "raise max_evals."
            )
        n = 1 << (n.bit_length() - 1)
        self.y = trial_points(request, n, _WIDER, settings.generator())
        near, far = self.y[:, :n], self.y[:, n:]
        # Only at the near points must the model be valid.
        self._x, log_weight, heights = self._heights(near, probing=False)
        for function in model.functions:
            function.mark_ordinary(self._x)
        further = self._heights(far, probing=True)[2]
        self.heights = np.hstack([heights, further])
        # Of a plain average over the near points, for all cells together.
        log_share = -log_normal_density(near) - np.log(n)
        self._terms = np.vstack(list(heights + log_share[:, None]))
        self.log_integral = logsumexp(self._terms, axis=0)
        effective = np.exp(2 * self.log_integral - logsumexp(2 * self._terms, axis=0))
        alive = (self._terms > -np.inf).sum(axis=0)
        # For each output, whether a rule on the measure as it stands will meet its mass.
        self.is_broad = effective >= np.clip(alive / 2, _FEWEST, _BROAD_SHARE * len(self._terms))
        self.is_broad &= further.max(axis=(0, 1)) < heights.max(axis=(0, 1)) + 1
        self.is_broad &= np.logaddexp.reduce((log_weight + log_share).ravel()) > _LIGHTEST

    def mean_of_g(self) -> Values:
        """A first value of the posterior mean."""
        heaviest = np.sort(np.argsort(-self._terms[:, 0])[:_POINTS])
        return rough_mean(self._model, self._x[:, heaviest], self._terms[heaviest, 0])

    def _heights(self, y: Floats, probing: bool) -> tuple[Floats, Floats, Floats]:
        """The points x, their log weights, and those plus the model's logarithms."""
        placed = [cell(y) for cell in self.cells]
        x, log_weight = np.hstack([x for x, _ in placed]), np.array([logs for _, logs in placed])
        logs = self._model.log_values(x, probing)
        if not probing:
            self._model.check(x, logs, np.zeros(len(logs), np.intp))
        heights = logs.real.reshape(*log_weight.shape, -1) + log_weight[:, :, None]
        return x, log_weight, np.where(heights < np.inf, heights, -np.inf)


def rough_mean(model: LogModel, x: Floats, log_weights: Floats) -> Values:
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

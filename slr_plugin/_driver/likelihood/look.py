"""A first look at a log integrand: about how large it is, and whether it is sharply peaked."""

import numpy as np
from scipy.special import logsumexp

from ..._arrays import LOG_SQRT_2PI, Floats, Values
from ..._evaluation.model import Model
from ..._measures.charted import climbing_cells, known_peaks
from ..problem import Problem
from .modes import Target, check_finite, scatter

_POINTS, _FEWEST_POINTS = 256, 8
# `min_evals` adds points, up to so many numbers.
_MOST_NUMBERS = 2**19
# An integrand is broad if its effective sample size is this share of the points. On a line that
# is a peak of a twentieth of the prior's width.
_BROAD_SHARE = 1 / 16
# Below this log weight, an integrand that is scaled to an integral of one is near overflow.
_LIGHTEST = -300.0
_MOST_STARTS = 32


class Look:
    """The model at the same points y on every cell. Arrays run over cells, points and outputs."""

    def __init__(self, problem: Problem, model: Model, budget: int) -> None:
        self._measure, self._model, d = problem.measure, model, problem.dimension
        self.cells = climbing_cells(problem.measure)
        wanted = max(_POINTS, min(2 * (problem.settings.min_evals or 0), _MOST_NUMBERS // d))
        each = min(max(wanted // len(self.cells), 32), budget // (4 * len(self.cells)))
        if each < _FEWEST_POINTS:
            raise ValueError(
                f"max_evals={problem.settings.max_evals} is too few to find the size of "
                f"{model.name}; raise max_evals."
            )
        n = self._n = 1 << (each.bit_length() - 1)
        self._y = scatter(problem, n)
        placed = [cell(self._y) for cell in self.cells]
        self._x = np.hstack([x[:, :n] for x, _ in placed])
        near = model.log_values(self._x, probing=False)
        check_finite(model, self._x, near)
        far = model.log_values(np.hstack([x[:, n:] for x, _ in placed]), probing=True)
        logs = np.hstack(
            [part.real.reshape(len(placed), -1, near.shape[1]) for part in (near, far)]
        )
        self._log_weight = np.array([log_weight for _, log_weight in placed])
        heights = logs + self._log_weight[:, :, None]
        self._heights = np.where(heights < np.inf, heights, -np.inf)
        # The terms of a plain average over the points that are spread as the measure is.
        log_normal = -0.5 * (self._y[:, :n] ** 2).sum(axis=0) - d * LOG_SQRT_2PI
        terms = self._heights[:, :n] - log_normal[:, None] - np.log(n)
        self._terms = terms.reshape(-1, near.shape[1])
        self._log_mass = logsumexp(self._log_weight[:, :n] - log_normal) - np.log(n)
        self.log_integral: Floats = logsumexp(self._terms, axis=0)

    @property
    def is_broad(self) -> np.ndarray:
        """For each output, whether a rule on the measure as it stands will meet its mass."""
        effective = np.exp(2 * self.log_integral - logsumexp(2 * self._terms, axis=0))
        alive = (self._terms > -np.inf).sum(axis=0)
        is_even = effective >= np.clip(alive / 2, _FEWEST_POINTS, _BROAD_SHARE * len(self._terms))
        near, far = (part.max(axis=(0, 1)) for part in np.split(self._heights, [self._n], axis=1))
        return is_even & (far < near + 1) & (self._log_mass > _LIGHTEST)

    def mean_of_g(self) -> Values:
        heaviest = np.sort(np.argsort(-self._terms[:, 0])[:_POINTS])
        return rough_mean(self._model, self._x[:, heaviest], self._terms[heaviest, 0])

    def starts(self, output: int) -> list[tuple[Target, Floats]]:
        """The best point of each cell, the user's peaks, and on a line every local maximum."""
        found = []
        for part, cell in enumerate(self.cells):
            heights = self._heights[part, :, output]
            best = np.argsort(-heights)
            if len(self._y) == 1:
                order = np.argsort(self._y[0])
                profile = np.pad(heights[order], 1, constant_values=-np.inf)
                is_top = (profile[1:-1] > profile[:-2]) & (profile[1:-1] >= profile[2:])
                best = best[np.isin(best, order[is_top])][:_MOST_STARTS]
            else:
                best = best[:1]
            y = np.hstack([self._y[:, best], known_peaks(self._measure, cell)])
            found += [(Target(self._measure, cell, part, 0, output), start) for start in y.T]
        return found


def rough_mean(model: Model, x: Floats, log_weights: Floats) -> Values:
    """A first value of the posterior mean of g. Empty if there is no g."""
    if model.g is None:
        return np.empty(0)
    log_weights = np.where(log_weights < np.inf, log_weights, -np.inf)
    weights = np.exp(log_weights - logsumexp(log_weights))
    counts = weights > 1e-6
    counts[0] |= not counts.any()  # one call must tell the shape of g
    values = model.g_values(x[:, counts], probing=True)
    mean = values[0] + weights[counts] @ (values - values[0])  # exact for a constant
    return np.where(np.isfinite(mean), mean, 0)

"""What the scaled integrals mean, and how accurate they must be."""

from dataclasses import dataclass
from functools import partial

import numpy as np

from ..._arrays import EPS, Floats, Values
from ..tolerance import Tolerance

# A logarithm is a sum of many rounded terms, so exp of it has a relative noise of about so many
# EPS times its size. The rule in one variable reads noise as an error several times as large.
_NOISE = 8
# The share of a ratio's tolerance that the error of its denominator may use.
_DENOMINATOR_SHARE = 0.2
# The most relative error in a denominator for which its error estimate is still to be trusted.
_LOOSEST_EVIDENCE = 0.02


def loosest(tolerance: Tolerance) -> float:
    """The error allowed in a logarithm, for which relative and absolute mean the same."""
    return max(tolerance.rtol, tolerance.atol, tolerance.of_magnitude)


@dataclass(frozen=True)
class Units:
    """The last axis holds integrals of exp(logs - offset), then of that times g - centre.

    With `centre` near the posterior mean, most of what the numerator and the denominator have in
    common cancels before either is summed, and so does most of their error.
    """

    offset: Floats
    # Empty unless there is a g.
    centre: Values

    @property
    def noise(self) -> Floats:
        return _NOISE * EPS * np.abs(self.offset)

    def allowed(
        self, tolerance: Tolerance, evidence: float, estimate: Values, magnitude: Floats
    ) -> Floats:
        """A ratio's denominator is held to the ratio's accuracy, or to `evidence` if looser."""
        if not self.centre.size:
            relative = np.maximum(-np.expm1(self.noise / 4 - loosest(tolerance)), self.noise)
            return relative * np.abs(estimate)
        least = partial(np.fmin.reduce, axis=-1, keepdims=True, initial=1)
        mass = np.abs(estimate[..., :1])
        shift, spread = estimate[..., 1:] / mass, magnitude[..., 1:] / mass
        mean = self.centre + shift
        size = np.maximum(np.abs(mean), spread - np.abs(self.centre))  # at most E|g|
        allowed = np.maximum(tolerance(mean, spread, size), self.noise * spread)
        needed = least(_DENOMINATOR_SHARE * allowed / np.abs(shift)).clip(max=_LOOSEST_EVIDENCE)
        relative = np.minimum(least(allowed / size).clip(evidence), needed).clip(self.noise)
        rest = np.maximum(allowed * (1 - relative) - relative * np.abs(shift), allowed / 2)
        return np.where(mass > 0, mass * np.concatenate([relative, rest], axis=-1), 0)

    def asked(self, tolerance: Tolerance, value: Values) -> Floats:
        """The errors that the user allows in what `read` returns. Any will do for an evidence."""
        size = np.abs(value) if self.centre.size else np.ones(value.shape)
        size[..., : bool(self.centre.size)] = np.inf
        return np.nan_to_num(tolerance(size, size, size), nan=np.inf)

    def is_within(self, tolerance: Tolerance, value: Values, error: Floats) -> np.ndarray:
        """The default tolerance gives way to noise, but one that the user set does not."""
        return np.all((error <= self.asked(tolerance, value)) | (tolerance.of_magnitude > 0), -1)

    def read(self, estimate: Values, error: Floats) -> tuple[Values, Floats]:
        """Logarithms and posterior means, with their absolute errors."""
        logs = self.offset.shape[-1]
        mass, relative = estimate[..., :logs], error[..., :logs] / np.abs(estimate[..., :logs])
        if self.centre.size or not np.iscomplexobj(mass):
            mass = np.maximum(mass.real, 0)
        value = np.log(mass) + self.offset
        value_error = -np.log1p(-np.where(relative < 1, relative, 1)) + self.noise / 4
        if not self.centre.size:
            return value, value_error
        shift = estimate[..., 1:] / mass
        bound = (error[..., 1:] / mass + np.abs(shift) * relative) / (1 - relative)
        bound = np.where((relative < 1) & (bound < np.inf), bound, np.inf)
        mean = self.centre + shift
        bound += EPS * np.nan_to_num(np.abs(mean))
        return np.concatenate([value, mean], -1), np.concatenate([value_error, bound], -1)

"""Follow the terms of a series outwards from its mode, and close each tail where that ends."""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from ..._arrays import Floats, Values
from ..._evaluation.evaluator import Evaluator, weighted
from ..._measures.discrete.atoms import LAST_WHOLE, Atoms
from ..._survey.tails import Remainder

# A value with this share of the mass is an ordinary point: g must work there, and it is summed.
LIKELY = 1e-10
# A share of the sum that no tolerance can tell from zero.
_NEGLIGIBLE = 1e-18
# The values that tell whether g is smooth, or where between two rungs it begins to fail.
_CLOSE_LOOK = 16
# The size of a rough g is the largest on so many rungs.
_WINDOW = 4


@dataclass(frozen=True)
class Summand:
    """g and the probability, as functions of k."""

    atoms: Atoms
    log_weight: float
    # From values of the variable to nodes.
    place: Callable[[Floats], Floats]
    evaluator: Evaluator

    def nodes(self, k: Floats) -> Floats:
        return self.place(self.atoms.at(k)[None])

    def logs(self, k: Floats) -> Floats:
        return self.atoms.logpmf(k) + self.log_weight

    @property
    def log_mass(self) -> float:
        return self.atoms.log_mass + self.log_weight


@dataclass
class Side:
    """g on the rungs of one side, from the mode outwards."""

    terms: Summand
    sign: int
    k: Floats
    values: Values
    # Whether g changes from one whole number to the next where floats cease to hold them all.
    is_rough: bool = False

    @property
    def n_sound(self) -> np.ndarray:
        """For each output, the rungs before its first failure."""
        return np.logical_and.accumulate(np.isfinite(self.values)).sum(axis=0)

    def masses(self, values: Values) -> Floats:
        """About what each rung stands for, if g had these values."""
        logs = self.terms.logs(self.k) + np.log1p(np.abs(self.k - self.k[0]) / 2)
        return weighted(np.abs(np.where(np.isfinite(values), values, 0)), logs)

    def counts(self, scale: Floats) -> np.ndarray:
        """The rungs that may matter, also if g is larger between them than on them."""
        sizes = np.maximum.accumulate(np.abs(np.nan_to_num(self.values, posinf=0, neginf=0)))
        return np.any(self.masses(sizes) >= _NEGLIGIBLE * scale, axis=1)

    def add(self, k: Floats) -> None:
        k = np.setdiff1d(k, self.k)
        if len(k := k[self.terms.logs(k) > -np.inf]):
            values = np.vstack([self.values, self.terms.evaluator.probe(self.terms.nodes(k))])
            order = np.argsort(self.sign * np.append(self.k, k))
            self.k, self.values = np.append(self.k, k)[order], values[order]

    def go_on(self, scale: Floats) -> None:
        """Past the whole numbers while that matters, and then close in on the first failure."""
        rungs = self.terms.atoms.rungs(self.sign)
        far = rungs[np.abs(rungs) > LAST_WHOLE]
        for start in range(0, len(far), 64):
            if not (self.counts(scale)[-1] and self.n_sound.max() == len(self.k)):
                break
            if start == 0:
                k = self.k[-1] - self.sign * np.arange(_CLOSE_LOOK)
                near = self.terms.evaluator.probe(self.terms.nodes(k))
                if (np.abs(near - near[0]) > 1e-9 * np.abs(near[0])).any():
                    self.is_rough = True
                    break
            self.add(far[start : start + 64])
        bad = self.n_sound.min()
        if 0 < bad < len(self.k) and self.counts(scale)[bad - 1]:
            self.add(np.floor(np.linspace(self.k[bad - 1], self.k[bad], _CLOSE_LOOK)))

    def beyond(self, scale: Floats) -> tuple[Values, Remainder]:
        """What lies past the last sound rung of each output, and how little that is known."""
        atoms, n_sound, count = self.terms.atoms, self.n_sound, self.values.shape[1]
        end = atoms.last if self.sign > 0 else atoms.first
        value, remainder = np.zeros(count, self.values.dtype), Remainder()
        is_open = (n_sound < len(self.k)) | (self.k[-1] != end and len(self.k) > 3)
        is_open &= (n_sound == 0) | self.counts(scale)[n_sound - 1]
        for output in np.flatnonzero(is_open):
            n, is_mine = n_sound[output], np.arange(count) == output
            failure = self.values[n, output] if n < len(self.k) else None
            found, error = self._continued(self.values[:n, output])
            is_endless = math.isinf(end) and n > 3 and (failure is None or np.isinf(failure))
            diverges = is_endless and math.isinf(error)
            if failure is None and not self.is_rough and math.isinf(end):
                value[output] = found
            else:
                error += 2 * abs(found)
            point = self.terms.nodes(self.k[[min(n, len(self.k) - 1)]])[:, 0]
            blames_g = failure is not None and not diverges
            remainder += Remainder(np.where(is_mine, error, 0), is_mine & diverges, point, blames_g)
        return value, remainder

    def _continued(self, values: Values) -> tuple[complex, float]:
        """The sum of the terms, if they go on as a power of the distance, and its error."""
        stride = 2 * _WINDOW if self.is_rough else 1
        at = len(values) - 1 - stride * np.arange(2, -1, -1)
        if at[0] < 1:
            return 0, math.inf
        sizes = np.abs(values[at])
        if self.is_rough or not sizes.all():
            sizes = np.array([np.abs(values[max(j + 1 - _WINDOW, 0) : j + 1]).max() for j in at])
        if sizes[-1] == 0:
            return 0, 0
        distance, logs = np.abs(self.k[at] - self.k[0]), self.terms.logs(self.k[at]) + np.log(sizes)
        steps = np.diff(np.log(distance))
        earlier, excess = -np.diff(logs) / steps - 1
        if not excess > 1e-9:
            return 0, math.inf
        size = np.exp(logs[-1] + np.log(distance[-1] / excess))
        # A drifting power drifts on for as long as the tail lasts. A steepening one leaves less.
        drift = 2 * abs(excess - earlier) / (steps.mean() * excess**2) + excess / distance[-1]
        error = size * (min(drift, 1) if excess >= earlier else drift)
        phases = np.sign(values[at])
        if np.abs(phases - phases[-1]).max() > 1e-9:
            return 0, error + 2 * size
        return size * phases[-1], error


def scan(terms: Summand) -> tuple[list[Side], Floats]:
    """The two sides, and a rough magnitude of the sum."""
    rungs = [terms.atoms.rungs(sign) for sign in (-1, 1)]
    k = np.unique(np.concatenate(rungs))
    k = k[(np.abs(k) <= LAST_WHOLE) | (k == terms.atoms.mode)]
    logs = terms.logs(k)
    k, logs = k[logs > -np.inf], logs[logs > -np.inf]
    is_likely = logs >= min(terms.log_mass + math.log(LIKELY), logs.max())
    parts = [terms.evaluator(terms.nodes(k[is_likely]), probing=True)]
    if not is_likely.all():
        parts.append(terms.evaluator.probe(terms.nodes(k[~is_likely])))
    values = np.vstack(parts)[np.argsort(np.append(k[is_likely], k[~is_likely]))]
    mode = int(np.searchsorted(k, terms.atoms.mode))
    sides = [
        Side(terms, -1, k[mode::-1], values[mode::-1]),
        Side(terms, 1, k[mode:], values[mode:]),
    ]
    scale = sides[0].masses(sides[0].values).sum(0) + sides[1].masses(sides[1].values).sum(0)
    for side in sides:
        side.go_on(scale)
    return sides, scale

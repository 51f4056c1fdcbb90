"""Follow the terms of a series outwards from its mode, and close each tail where that ends."""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from ..._arrays import Floats, Values
from ..._evaluation.evaluator import Evaluator, weighted
from ..._measures.discrete.atoms import LAST_WHOLE, Atoms
from ..._survey.tails import WINDOW, Ray, Remainder, trend_of

# A value with this share of the mass is an ordinary point: g must work there, and it is summed.
LIKELY = 1e-10
# A share of the sum that no tolerance can tell from zero.
_NEGLIGIBLE = 1e-18
# The values that tell whether g is smooth, or where between two rungs it begins to fail.
_CLOSE_LOOK = 16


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

    def probe(self, k: Floats) -> Values:
        return self.evaluator.probe(self.nodes(k))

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
            values = np.vstack([self.values, self.terms.probe(k)])
            order = np.argsort(self.sign * np.append(self.k, k))
            self.k, self.values = np.append(self.k, k)[order], values[order]

    def go_on(self, scale: Floats) -> None:
        """Past the whole numbers while that matters, and then close in on the first failure."""
        rungs = self.terms.atoms.rungs(self.sign)
        if abs(rungs[-1]) > LAST_WHOLE and self.counts(scale)[self.n_sound.max() - 1]:
            near = self.terms.probe(self.k[-1] - self.sign * np.arange(_CLOSE_LOOK))
            self.is_rough = bool((np.abs(near - near[0]) > 1e-9 * np.abs(near[0])).any())
            if not self.is_rough:
                self.add(rungs)
        bad = self.n_sound.min()
        if 0 < bad < len(self.k) and self.counts(scale)[bad - 1]:
            self.add(np.floor(np.linspace(self.k[bad - 1], self.k[bad], _CLOSE_LOOK)))

    def beyond(self, scale: Floats) -> tuple[Values, Remainder]:
        """What lies past the last sound rung of each output, and how little that is known."""
        end = self.terms.atoms.last if self.sign > 0 else self.terms.atoms.first
        n_sound, count, remainder = self.n_sound, self.values.shape[1], Remainder()
        value, has_failed = np.zeros(count, self.values.dtype), n_sound < len(self.k)
        is_open = has_failed | (self.k[-1] != end and len(self.k) > 3)
        is_open &= (n_sound == 0) | self.counts(scale)[n_sound - 1]
        for output in np.flatnonzero(is_open).tolist():
            n, is_mine = n_sound[output], np.arange(count) == output
            last, error, diverges = min(n, len(self.k) - 1), np.full(1, np.inf), False
            if n > 3:
                tail = trend_of(self._ray(n, output))
                is_trusted = math.isinf(end) and not (has_failed[output] or self.is_rough)
                value[is_mine], error = tail.continued(is_trusted)
                is_endless = math.isinf(end) and not np.isnan(self.values[last, output])
                diverges = is_endless and bool(tail.divergent[0])
            point = self.terms.nodes(self.k[[last]])[:, 0]
            blames_g = has_failed[output] and not diverges
            remainder += Remainder(np.where(is_mine, error, 0), is_mine & diverges, point, blames_g)
        return value, remainder

    def _ray(self, n: int, output: int) -> Ray:
        """The last of n rungs, by the log of their distance, in which a power is straight."""
        rungs = np.arange(n - 3 * np.clip(n // 3, 2, WINDOW), n).clip(1)
        k = self.k[rungs]
        distance, values = np.log(np.abs(k - self.k[0])), self.values[rungs, output, None]
        return Ray(distance, self.terms.logs(k) + distance, values, self.terms.nodes(k))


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
        parts.append(terms.probe(k[~is_likely]))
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

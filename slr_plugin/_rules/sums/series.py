"""The sum over one discrete variable, however many values it has.

The rungs of a scan cut the values into panels. Those in which a single value can matter are summed
term by term. The others are sampled at random in strata, which is unbiased for any g: nothing is
assumed of it between whole numbers, but a smooth g makes the error fall as n**-2.5.
"""

import math

import numpy as np

from ..._arrays import Floats, Values
from ..._evaluation.evaluator import OutOfEvaluations, weighted
from ..._survey.tails import Remainder
from ..rule import Estimate, Rule, Stuck, Task
from ..total import excess
from .exact import KNOWN_ZERO
from .scan import LIKELY, Summand, scan

# The most values that are summed for being likely, whatever the tolerance.
_MOST_SUMMED = 2**16
# A stratum takes its two ends, and two random values at least a quarter of its width apart.
_NODES = 4
# With fewer strata, all nodes of a panel are too often even, or all odd.
_FIRST_STRATA = 4
# Strata go to the panels in proportion to this power of their size: between the 1/3 that is best
# for a smooth g and the 2/3 for a rough one.
_ALLOTMENT = 0.45
_CONFIDENCE = 3.0


class Series(Rule):
    method = "sum"

    def __init__(self, task: Task, terms: Summand, points: tuple[float, ...] = ()) -> None:
        self._task, self._terms, self._before = task, terms, task.evaluator.n_evals
        sides, scale = scan(terms)
        (left, lost), (right, more) = (side.beyond(scale) for side in sides)
        self._beyond, self._remainder = left + right, lost + more
        # For each output, the outermost k up to which it is summed.
        self._reach = [side.k[np.maximum(side.n_sound - 1, 0)] for side in sides]
        ends = []
        for side in sides:
            counted = max(np.flatnonzero(side.counts(scale)), default=0) + 1
            ends.append(side.k[: max(min(counted + 1, side.n_sound.max()), 1)])
        cuts = [terms.atoms.last_at_most(x) + step for x in points for step in (0, 1)]
        edges = np.concatenate([ends[0], ends[1] + 1, np.clip(cuts, ends[0][-1], ends[1][-1])])
        for k, end in zip(ends, (terms.atoms.first, terms.atoms.last), strict=True):
            if k[-1] == end:  # the terms may rise again towards it
                edges = np.append(edges, end + k[0] - k)
        self._edges = np.unique(edges)
        self._widths = np.diff(self._edges)
        self._log_peaks = terms.atoms.log_peaks(self._edges) + terms.log_weight
        shape = len(self._widths), len(scale)
        self._strata, self._sums = np.zeros(shape[0]), np.zeros(shape, self._beyond.dtype)
        # Of each panel: its magnitude, its error, its largest |g| and its terms' largest jag.
        self._sizes, self._errors, self._tops, self._jags = np.zeros((4, *shape))
        self._lay(np.where(self._is_due(np.zeros(shape[0], bool)), self._widths, _FIRST_STRATA))

    @property
    def _is_summed(self) -> np.ndarray:
        return self._strata == self._widths

    def _is_due(self, is_telling: np.ndarray) -> np.ndarray:
        """The panels to sum term by term, likeliest first, as far as they are few enough."""
        is_likely = is_telling | (self._log_peaks > self._terms.log_mass + math.log(LIKELY))
        order = np.argsort(-self._log_peaks, kind="stable")
        spent = self._task.evaluator.n_evals - self._before
        most = min(max(_MOST_SUMMED, self._task.min_evals), (self._task.evaluator.room + spent) / 2)
        fits = np.empty(len(order), bool)
        fits[order] = np.cumsum((self._widths * is_likely)[order]) <= most
        return is_likely & fits & ~self._is_summed

    def forecast(self, target: Floats) -> float:
        sampled = _NODES * self._strata[~self._is_summed].sum()
        needed = sampled * max(excess(self.estimate.reducible, target) - 1, 0)
        return float(self._widths[self._due].sum() + min(needed, self._widths.sum()))

    def improve(self, target: Floats) -> None:
        if self._due.any():
            self._lay(np.where(self._due, self._widths, 0))
            return
        if self._is_summed.all():
            raise Stuck("unsuited")
        # Panels are not refined by their own errors: one that missed a rough g would stay as it is.
        size = np.nan_to_num(self._sizes / self.estimate.magnitude * (target < np.inf)).max(axis=1)
        mass = np.exp(self._log_peaks - self._terms.log_mass) * self._widths
        shares = np.maximum(size, mass) ** _ALLOTMENT * ~self._is_summed
        shares = np.nan_to_num(shares / shares.sum()) + 0.1 / len(shares)
        lack = shares / self._strata * ~self._is_summed
        self._lay(2 * self._strata * (lack > lack.max() / 2))

    def _lay(self, strata: Floats) -> None:
        """Lay so many strata afresh in each panel. Zero leaves it as it is."""
        is_new = strata > 0
        # Summing costs little more than sampling every other value.
        is_summed = is_new & (2 * _NODES * strata >= self._widths)
        strata = np.where(is_summed, self._widths, strata)
        if np.where(is_summed, strata, _NODES * strata).sum() > self._task.evaluator.room:
            raise OutOfEvaluations
        self._sums[is_new] = self._sizes[is_new] = self._errors[is_new] = self._jags[is_new] = 0
        self._strata[is_new] = strata[is_new]
        stops = np.cumsum(strata)
        size = self._task.evaluator.block_size(len(self.outline())) // _NODES
        for start in range(0, int(stops[-1]), size):
            index = np.arange(start, min(start + size, stops[-1]))
            panels = np.searchsorted(stops, index, side="right")
            self._add(panels, index - (stops - strata)[panels])
        self._judge()

    def _add(self, panels: np.ndarray, index: Floats) -> None:
        """Add the strata that have this index in their panels."""
        start, width, strata = self._edges[panels], self._widths[panels], self._strata[panels]
        is_sampled = strata < width
        first, stop = (start + np.floor(width * (j / strata)) for j in (index, index + 1))
        first = np.where(is_sampled, first, start + index)
        inner = (stop - first - 2)[is_sampled]
        place, apart = self._task.rng.random((2, len(inner)))
        places = np.array([place, (place + 0.25 + apart / 2) % 1])
        offsets = np.vstack([inner + 1, 1 + np.floor(places * inner)])
        k = np.append(first, first[is_sampled] + offsets)
        owners = np.append(panels, [panels[is_sampled]] * (_NODES - 1))
        terms = self._evaluated(k, owners)
        sums, (right, *random) = terms[: len(first)], np.split(terms[len(first) :], _NODES - 1)
        sizes, left, inner = np.abs(sums), sums[is_sampled], inner[:, None]
        # The chord between the ends is summed exactly, and the rest is what is sampled.
        misses = np.array(random) - left - (right - left) * (offsets[1:, :, None] / (inner + 1))
        sums[is_sampled] = (left + right) * (1 + inner / 2) + inner * misses.mean(axis=0)
        sizes[is_sampled] = np.abs(left) + np.abs(right) + inner * np.abs(random).mean(axis=0)
        errors, jags = np.zeros((2, *sizes.shape))
        jags[1:-1] = np.abs(np.diff(sums, 2, axis=0)) * (panels[:-2] == panels[2:])[:, None]
        jags[is_sampled] = np.abs(misses).max(axis=0)
        errors[is_sampled] = inner * jags[is_sampled]
        used, starts = np.unique(panels, return_index=True)
        self._sums[used] += np.add.reduceat(sums, starts)
        self._sizes[used] += np.add.reduceat(sizes, starts)
        self._errors[used] = np.hypot(self._errors[used], np.hypot.reduceat(errors, starts))
        self._jags[used] = np.maximum(self._jags[used], np.maximum.reduceat(jags, starts))

    def _evaluated(self, k: Floats, panels: np.ndarray) -> Values:
        logs = self._terms.logs(k)
        is_possible = logs > -np.inf
        found = self._task.evaluator(self._terms.nodes(k[is_possible]), probing=True)
        if np.iscomplexobj(found):
            self._sums = self._sums.astype(complex)
        values = np.zeros((len(k), self._sums.shape[1]), self._sums.dtype)
        values[is_possible] = found
        values[(k[:, None] < self._reach[0]) | (k[:, None] > self._reach[1])] = 0
        is_lost = ~np.isfinite(values)
        values[is_lost] = 0
        np.maximum.at(self._tops, panels, np.abs(values))
        if is_lost.any():
            stands_for = np.log(self._widths / self._strata)[panels]
            lost = weighted(is_lost * np.maximum(self._tops[panels], 1), logs + stands_for)
            point = self._terms.nodes(k[[lost.max(axis=1).argmax()]])[:, 0]
            self._remainder += Remainder(lost.sum(axis=0), point=point, blames_g=True)
        return weighted(values, logs)

    def _judge(self) -> None:
        magnitude = self._sizes.sum(axis=0) + np.abs(self._beyond)
        # g may be as large in a panel as it was beside it, and as jagged between the nodes.
        largest = weighted(_or_beside(self._tops), self._log_peaks)
        jags = _or_beside(np.nan_to_num(weighted(self._jags, -self._log_peaks), posinf=0))
        unseen = weighted(jags, self._log_peaks + np.log(self._widths / self._strata / _NODES))
        errors = np.maximum(self._errors, unseen)[~self._is_summed]
        exists = ~np.broadcast_to(self._remainder.divergent, magnitude.shape)
        self._due = self._is_due((largest > LIKELY * magnitude)[:, exists].any(axis=1))
        is_whole = bool(self._is_summed.all())
        is_short = self._task.evaluator.n_evals - self._before < self._task.min_evals
        self.estimate = Estimate(
            self._sums.sum(axis=0) + self._beyond,
            np.maximum(magnitude, KNOWN_ZERO * is_whole),
            _CONFIDENCE * np.hypot.reduce(errors, initial=0),
            remainder=self._remainder,
            density_error=self._terms.atoms.defect,
            is_provisional=bool(self._due.any()) or (is_short and not is_whole),
        )

    def outline(self) -> Floats:
        return self._terms.nodes(self._edges[[0, -1]] - [0, 1])


def _or_beside(table: Floats) -> Floats:
    """The largest of each row and its two neighbours."""
    padded = np.pad(table, ((1, 1), (0, 0)))
    return np.maximum.reduce([padded[:-2], table, padded[2:]])

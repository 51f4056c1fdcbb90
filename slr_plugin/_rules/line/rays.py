"""Smooth pieces of measures in one variable, each seen as two rays from its centre.

A ray has one end to worry about, and its variable s is the distance in the t of the piece's chart.
Rays 2k and 2k + 1 go left and right on piece k. A line is one integral, made of some pieces.
"""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from ..._arrays import EPS, Floats, Values
from ..._measures.univariate.lines import Pieces
from ..._measures.univariate.piece import Piece
from .panels import Indices

# Takes x of shape (rows, k) and the line of each row. The integrand is values·exp(logs), both of
# shape (outputs or 1, rows, k). Returns both, or None for logs.
Integrand = Callable[[Floats, Indices], tuple[Values, Floats | None]]

# This keeps nodes off the exact centre, where sin(x)/x and its like are NaN.
_OFFSET = 1.1e-7
SIDES = np.array([-1.0, 1.0])


@dataclass(frozen=True)
class Sample:
    """The integrand per unit of s is values·exp(logs + log_weight).

    Rays that differ only in their x share the two rows of `log_weight`.
    """

    values: Values
    logs: Floats | None
    log_weight: Floats


class Rays:
    def __init__(
        self, groups: Sequence[Piece | Pieces], lines: Indices, integrand: Integrand
    ) -> None:
        """`lines` are the elements that the pieces belong to, in ascending order."""
        self.groups, self.n_lines, self._integrand = groups, len(lines), integrand
        counts = [len(group.elements) for group in groups]
        self._group = np.arange(len(groups)).repeat(counts).repeat(2)
        self._starts = np.cumsum([0, *counts])
        table = np.empty((5, self._starts[-1], 2))
        for group, start, end in zip(groups, self._starts, self._starts[1:], strict=False):
            first, last, columns = group.last_t(-1), group.last_t(1), table[:, start:end]
            origin = np.minimum(np.maximum(group.centre + _OFFSET * group.spread, first), last)
            columns[0], columns[1], columns[2] = origin, group.spread, group.has_mass
            columns[3, :, :1], columns[3, :, 1:] = origin - first, last - origin
            columns[4] = group.log_factor[:, None]
        # `limit` is the s beyond which x no longer moves.
        self.origin, self.spread, has_mass, limit, log_factor = table.reshape(5, -1)
        self.has_mass, self.limit = has_mass > 0, np.maximum(limit, EPS)
        self.side = np.resize(SIDES, len(limit))
        self.line = lines.searchsorted(np.concatenate([each.elements for each in groups])).repeat(2)
        self._log_unit = np.full(len(lines), -np.inf)
        np.maximum.at(self._log_unit, self.line, log_factor)
        self._log_factor = log_factor - self._log_unit[self.line]
        # Terms are in units of exp(shift), by output or for all, and by line.
        self.shift = np.zeros((1, len(lines)))
        # For some rays, the power of the distance to their end that each output follows.
        self.powers: dict[int, Floats] = {}
        # Beyond this s, g fails where it no longer counts.
        self.cut_off = np.full(len(limit), np.inf)
        # The lines on which a term was not finite.
        self.has_failed = np.zeros(len(lines), bool)

    def __len__(self) -> int:
        return len(self.line)

    @property
    def log_scale(self) -> Floats:
        return self.shift + self._log_unit

    @property
    def are_alike(self) -> bool:
        """Whether all pieces have the weights of the first, so that two rays stand for all."""
        group, *others = self.groups
        return not others and isinstance(group, Pieces) and group.are_alike

    def _by_group(self, ray: Indices) -> Iterator[tuple[np.ndarray | slice, Piece | Pieces]]:
        """Which of these rays belong to each group, and their pieces."""
        if len(self.groups) == 1:
            yield slice(None), self.groups[0].take(ray >> 1)
            return
        owner = self._group[ray]
        for k in np.unique(owner).tolist():
            is_mine = owner == k
            yield is_mine, self.groups[k].take((ray[is_mine] >> 1) - self._starts[k])

    def t_of(self, ray: Indices, s: Floats) -> Floats:
        return self.origin[ray, None] + self.side[ray, None] * s

    def nodes(self, ray: Indices, s: Floats) -> tuple[Floats, Floats]:
        """x and the log of the mass per unit of s, for a row of s on each ray."""
        t = self.t_of(ray, s)
        x, log_weight = np.empty((2, *t.shape))
        for rows, pieces in self._by_group(ray):
            x[rows], log_weight[rows] = pieces.nodes(t[rows])
        log_weight += self._log_factor[ray, None]
        return x, log_weight

    def rounding(self, ray: Indices, s: Floats) -> Floats:
        """The change in s that moves x by about one float."""
        t, found = self.t_of(ray, s[:, None]), EPS * s
        for rows, pieces in self._by_group(ray):
            found[rows] += pieces.chart.rounding(t[rows])[:, 0]
        return found

    def sample(self, ray: Indices, s: Floats) -> Sample:
        """If the rays `are_alike`, two rows of s may serve for all of them."""
        if len(s) == len(ray):
            x, log_weight = self.nodes(ray, s)
        else:
            x, log_weight = self.groups[0].nodes(self.t_of(ray[:2], s).reshape(1, -1))
            x = np.broadcast_to(x, (len(ray) // 2, s.size)).reshape(len(ray), -1)
            log_weight = log_weight.reshape(s.shape)
        values, logs = self._integrand(x, self.line[ray])
        for each, power in self.powers.items():
            # Next to an end x is rounded by much of its distance, which this undoes.
            rows, chart = ray == each, self.groups[self._group[each]].chart
            error = self.t_of(ray[rows], s[rows]) - chart.inverse(x[rows])
            values[:, rows] *= np.exp(self.side[each] * power[:, None, None] * error)
        return Sample(values, logs, log_weight)

    def terms(self, ray: Indices, sample: Sample) -> Values:
        """The integrand per unit of s, over exp(log_scale), with NaN where that is not finite."""
        values, log_weight = sample.values, sample.log_weight
        rows, k = log_weight.shape
        if sample.logs is None:
            exponent = log_weight - self.shift[0, self.line[ray[:rows]], None]
            values = values.reshape(len(values), -1, rows, k)
        else:
            exponent = self.log_sizes(sample) - self.shift[:, self.line[ray], None]
        if exponent.min() > -700 and exponent.max() < 700:
            terms = values * np.exp(exponent)
        else:  # the weight alone leaves the range of floats
            half = np.exp(exponent / 2)
            terms = np.where(exponent == -np.inf, 0, values * half * half)
        terms = terms.reshape(-1, len(ray), k)
        if not np.isfinite(terms.sum()):
            terms[~np.isfinite(terms)] = np.nan
        return terms

    def log_sizes(self, sample: Sample) -> Floats:
        """logs + log_weight, for a sample that has logs."""
        logs = np.asarray(sample.logs)
        return (logs.reshape(len(logs), -1, *sample.log_weight.shape) + sample.log_weight).reshape(
            logs.shape
        )

    def checked(self, ray: Indices, s: Floats, terms: Values) -> Values:
        """Terms within what has been scanned, where a failure is one to report."""
        terms[:, s > self.cut_off[ray, None]] = 0
        self.has_failed[self.line[ray[np.isnan(terms).any(axis=(0, 2))]]] = True
        return terms

    def __call__(self, ray: Indices, s: Floats) -> Values:
        """The terms at one s on each ray."""
        terms = self.terms(ray, self.sample(ray, s[:, None]))
        return self.checked(ray, s[:, None], terms)[..., 0]

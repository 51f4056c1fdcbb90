"""Split a measure by the values of its discrete variables."""

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ..._arrays import Floats
from ..measure import Measure, discrete_marginal
from ..univariate.density import Marginal
from .atoms import Atoms

# A share of the mass that no tolerance can tell from zero.
_NO_SHARE = 1e-18
# The least that a fixed rule gives the other variables in each case.
_FEWEST_NODES = 8


@dataclass(frozen=True)
class Cases:
    """Every combination of the likely values of the discrete marginals, and what that leaves."""

    measure: Measure
    # For the index of each discrete marginal, its first and last likely k.
    ranges: Mapping[int, tuple[float, float]]

    @classmethod
    def leaving(cls, measure: Measure, share: float) -> "Cases":
        """Each tail of each variable keeps at most this share, unless it has few values."""
        ranges = {}
        for j, atoms in measure.atoms.items():
            first, last = atoms.bulk(share)
            ranges[j] = (
                atoms.first if first - atoms.first <= 2 else first,
                atoms.last if atoms.last - last <= 2 else last,
            )
        return cls(measure, ranges)

    @classmethod
    def all(cls, measure: Measure) -> "Cases":
        return cls(measure, {j: (each.first, each.last) for j, each in measure.atoms.items()})

    @classmethod
    def for_nodes(cls, measure: Measure, n: int) -> "Cases | None":
        """Those on which to lay a fixed rule of n nodes, or None if they are too many for it."""
        most = n if len(measure.atoms) == measure.dimension else n // _FEWEST_NODES
        # The tails that are dropped must be far below the 1/n that a lattice would miss by.
        shares = [_NO_SHARE, *(max(float(n) ** -power, _NO_SHARE) for power in (6, 4, 3))]
        choices = [cls.all(measure), *(cls.leaving(measure, share) for share in shares)]
        return next((cases for cases in choices if cases.count <= most), None)

    @property
    def count(self) -> float:
        return math.prod(last - first + 1.0 for first, last in self.ranges.values())

    @property
    def n_tails(self) -> int:
        whole = self.all(self.measure).ranges
        return int(np.not_equal(list(self.ranges.values()), list(whole.values())).sum())

    @property
    def is_all_discrete(self) -> bool:
        return len(self.ranges) == self.measure.dimension

    def combinations(self, start: int, stop: int) -> tuple[Floats, Floats]:
        """Some of them as columns, with their log probabilities. The impossible are left out."""
        sizes = [int(last - first + 1) for first, last in self.ranges.values()]
        rest, rows = np.arange(start, min(stop, math.prod(sizes))), []
        logs = np.zeros(len(rest))
        for (j, (first, _)), size in zip(self.ranges.items(), sizes, strict=True):
            rest, offset = np.divmod(rest, size)
            used, position = np.unique(offset, return_inverse=True)
            atoms, k = self.measure.atoms[j], used + float(first)
            rows.append(atoms.at(k)[position])
            logs += atoms.logpmf(k)[position] + self.measure.marginals[j][0].log_weight
        return np.array(rows)[:, logs > -np.inf], logs[logs > -np.inf]

    def is_at_cut(self) -> np.ndarray:
        """For each combination, whether it borders on a tail."""
        values = self.combinations(0, int(self.count))[0]
        found = np.zeros(values.shape[1], bool)
        for row, (j, ends) in zip(values, self.ranges.items(), strict=True):
            atoms = self.measure.atoms[j]
            cuts = np.array(ends)[np.not_equal(ends, (atoms.first, atoms.last))]
            found |= np.isin(row, atoms.at(cuts))
        return found

    def given(self) -> Iterator[Measure]:
        """For each combination the measure of the other marginals, times its probability."""
        values, logs = self.combinations(0, int(self.count))
        for column, log_weight in zip(values.T, logs.tolist(), strict=True):
            marginals = list(self.others.marginals)
            # A marginal with a closed form has no table to build again.
            j = max(range(len(marginals)), key=lambda j: marginals[j][0].from_normal is not None)
            marginals[j] = tuple(density.weighted(log_weight) for density in marginals[j])
            yield self._case(marginals, column)

    def _case(self, marginals: list[Marginal], values: Floats) -> Measure:
        whole = self.measure
        return replace(
            whole,
            marginals=marginals,
            transport=lambda z: whole.weighted_place(self.merged(values[:, None], z)),
            shape=(whole.n_variables,),
            joint_decay=whole.decay,
            is_nonlinear=True,
            # The discrete variables are no coordinates here, but they count for the tolerance.
            n_auxiliary=len(marginals) - whole.nominal_dimension,
            cut=None,
            make_steady=None,
        )

    def folded(self) -> Measure:
        """The cases as the cells of a mixture in the other variables."""
        each = list(self.given())
        return replace(
            each[0], marginals=self.others.marginals, is_unnormalised=False, points=(), cases=each
        )

    @cached_property
    def others(self) -> Measure:
        """The other marginals, before any map that makes them dependent."""
        return Measure([m for j, m in enumerate(self.measure.marginals) if j not in self.ranges])

    def merged(self, values: Floats, others: Floats) -> Floats:
        """Rows for all marginals, from those of the discrete ones and of the others."""
        z = np.empty((self.measure.dimension, others.shape[1]))
        is_discrete = np.isin(np.arange(len(z)), list(self.ranges))
        z[is_discrete], z[~is_discrete] = values, others
        return z

    def tails(self) -> Iterator[Measure]:
        """What the combinations leave: in each, one variable is the first to be in a tail."""
        marginals = list(self.measure.marginals)

        def confined(j: int, atoms: Atoms) -> None:
            marginals[j] = discrete_marginal(atoms, self.measure.marginals[j][0].log_weight)

        for j, (first, last) in self.ranges.items():
            atoms = self.measure.atoms[j]
            for tail in (atoms.between(-math.inf, first - 1), atoms.between(last + 1, math.inf)):
                if tail.log_mass > -math.inf:
                    confined(j, tail)
                    yield replace(self.measure, marginals=list(marginals))
            confined(j, atoms.between(first, last))

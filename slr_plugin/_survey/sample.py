"""g as the surveys see it: a function of a cell's nearly standard normal y."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from .._arrays import Floats, Values
from .._evaluation.evaluator import Evaluator, weighted
from .._measures.cells import NormalCell, log_normal_density

# Maps y of shape (d, n) to (n, m) values whose mean under the standard normal is the integral.
Terms = Callable[[Floats], Values]


@dataclass(frozen=True)
class Sample:
    y: Floats
    # Of g, with NaN where it failed.
    values: Values
    # Of the cell's density over the standard normal one, which is zero for most distributions.
    log_weight: Floats | float

    @cached_property
    def terms(self) -> Values:
        """The values times their weights, with zero where that is not finite."""
        terms = weighted(self.values, self.log_weight)
        return terms if np.isfinite(terms).all() else np.where(np.isfinite(terms), terms, 0)

    def __getitem__(self, columns: slice | np.ndarray) -> "Sample":
        logs = self.log_weight
        logs = logs[columns] if isinstance(logs, np.ndarray) else logs
        return Sample(self.y[:, columns], self.values[columns], logs)

    @property
    def log_mass(self) -> Floats:
        """The log of |g|·density at each point, for the largest output."""
        return np.log(np.abs(self.terms).max(axis=1)) + log_normal_density(self.y)


def probe(cell: NormalCell, evaluator: Evaluator, y: Floats) -> Sample:
    x, log_weight = cell.over_normal(y)
    return Sample(y, evaluator.probe(x), log_weight)


def terms_of(cell: NormalCell, evaluator: Evaluator) -> Terms:
    def terms(y: Floats) -> Values:
        sample = probe(cell, evaluator, y)
        return weighted(sample.values, sample.log_weight)

    return terms


def relative_size(values: Values, unit: Floats) -> Floats:
    """The largest |value|/unit over the outputs, counting what is not finite as zero."""
    ratio = np.abs(values) / unit
    return np.where(np.isfinite(ratio), ratio, 0).max(axis=-1)

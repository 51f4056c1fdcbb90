"""SciPy's distributions of several counts with a given total, as tables of their outcomes."""

import math
from typing import Any

import numpy as np

from ..._arrays import Floats
from ..discrete.atoms import Atoms
from ..measure import Measure, discrete_marginal
from ..univariate.families import NORMAL_DECAY

# Outcomes times counts: 16 MiB.
_MOST_NUMBERS = 2**21


def counts_measure(dist: Any, per_class: Any) -> Measure:
    """`per_class` is the parameter that has an entry for each count."""
    if np.size(dist.n) != 1 or np.ndim(per_class) != 1:
        raise ValueError(f"dist has n={dist.n} and {per_class}; pass one distribution at a time.")
    total, d = int(np.ravel(dist.n)[0]), len(per_class)
    if d * math.comb(max(total, 0) + d - 1, d - 1) > _MOST_NUMBERS:
        raise ValueError(
            f"dist shares n={total} among {d} counts, in too many ways to list. Pass a list of "
            "uniforms, and draw each count inside g by its ppf given the earlier ones."
        )
    outcomes = np.zeros((1, 0))
    for _ in range(d - 1):
        room = (total + 1 - outcomes.sum(axis=1)).astype(int).clip(0)
        counts = np.arange(room.sum()) - np.repeat(np.cumsum(room) - room, room)
        outcomes = np.column_stack([np.repeat(outcomes, room, axis=0), counts])
    outcomes = np.column_stack([outcomes, total - outcomes.sum(axis=1)])
    probabilities = np.ravel(dist.pmf(outcomes.astype(int)))
    if not probabilities.sum() > 0:
        raise ValueError(f"dist has invalid parameters, n={total} and {per_class}; check them.")
    return _table(outcomes, probabilities / probabilities.sum())


def _table(outcomes: Floats, probabilities: Floats) -> Measure:
    def cut(lower: Floats, upper: Floats, conditional: bool) -> Measure | None:
        inside = probabilities * ((outcomes >= lower) & (outcomes <= upper)).all(axis=1)
        total = inside.sum() if conditional else 1
        return _table(outcomes, inside / total) if inside.any() else None

    atoms = Atoms.table(np.arange(len(outcomes), dtype=float), probabilities)
    return Measure([discrete_marginal(atoms, math.log(probabilities.sum()))]).mapped(
        lambda index: outcomes[index[0].astype(np.intp)].T, outcomes.shape[1], NORMAL_DECAY, cut=cut
    )

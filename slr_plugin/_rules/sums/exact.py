"""Every combination of some discrete variables, times its probability."""

import numpy as np

from ..._arrays import Floats, Values
from ..._evaluation.evaluator import NotFinite, weighted
from ..._measures.discrete.cases import Cases
from ..rule import Estimate, Rule, Stuck, Task

# The magnitude of a whole sum of zeros. None at all would mean that g has yet to be found.
KNOWN_ZERO = 5e-324


class ExactSum(Rule):
    method = "sum"

    def __init__(self, task: Task, cases: Cases) -> None:
        measure, evaluator, start = cases.measure, task.evaluator, 0
        value: Values = np.zeros(1)
        magnitude, self._ends = np.zeros(1), []
        while start < cases.count:
            size = evaluator.block_size(measure.n_variables)
            z, logs = cases.combinations(start, start + size)
            start += size
            if not len(logs):
                continue
            x = measure.place(z)
            terms = weighted(evaluator(x), logs)
            if (is_bad := ~np.isfinite(terms).all(axis=1)).any():
                raise NotFinite(x[:, is_bad.argmax()])
            # Along a contiguous axis NumPy sums in pairs, which keeps the digits.
            value = value + np.ascontiguousarray(terms.T).sum(axis=1)
            magnitude = magnitude + np.abs(terms).sum(axis=0)
            self._ends += [x.min(axis=1), x.max(axis=1)]
        defect = sum(atoms.defect for atoms in measure.atoms.values())
        magnitude = np.maximum(magnitude, KNOWN_ZERO * (cases.count == Cases.all(measure).count))
        self.estimate = Estimate(value, magnitude, np.zeros(len(value)), density_error=defect)

    def forecast(self, target: Floats) -> float:
        return 0.0

    def improve(self, target: Floats) -> None:
        raise Stuck("unsuited")

    def outline(self) -> Floats:
        return np.array(self._ends).T

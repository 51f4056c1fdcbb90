"""The sparse rule's interpolant as a stand-in for one output of g, with its measured error."""

import math
from collections.abc import Callable

import numpy as np
from scipy import special

from .._arrays import Floats
from .._driver.settings import Settings
from .._evaluation.evaluator import NotFinite, OutOfEvaluations
from .._lattice.vectors import resolve_vector
from .._rules.lattice.plain import run_pilot
from .._rules.rule import Stuck, Task
from .._rules.sparse import rule as sparse
from .._survey.pilot import WIDENING
from .lattices import HITS
from .model import Model

# A grid may always grow to this size, since a wave shows no progress until it is resolved.
_PATIENT, _LARGEST = 256, 4096
# The mean square of a residual has a heavy tail, and a sample may understate it so many times.
_SAFETY = 2.0
# A residual at a probe stands out if it is so many times the median.
_STANDS_OUT = 10


class Surrogate:
    def __init__(self, model: Model, output: int) -> None:
        """Raises `Stuck` if g is plainly rough."""
        self._model, cell = model, model.cell
        evaluator = model.derived(lambda x, probing: model.values(x, probing)[:, [output]])
        rng = Settings(rng=model.seed).generator()
        task = Task(evaluator, rng, resolve_vector(None, cell.dimension))
        evaluator.allow(room := model.room())
        pilot = run_pilot(task, cell)[1]
        # A small budget leaves the check too few nodes to vouch for g.
        self.is_confirmed = not pilot.is_cut_short
        self.deviation = float(pilot.sample.terms.std())
        before = evaluator.n_evals
        if not self.deviation > 0:
            raise Stuck("unsuited")
        rule = sparse.start(task, pilot, np.array([1e-9 * self.deviation]), room)
        if not isinstance(rule, sparse.SparseRule) or not np.isfinite(pilot.sample.values).all():
            raise Stuck("unsuited")
        self._probes = pilot.wide
        self._rule, self.size = rule, evaluator.n_evals - before

    def __call__(self, y: Floats) -> tuple[Floats, Floats]:
        """Its values, and the weights of the points."""
        weights = np.exp(self._model.cell.over_normal(y)[1]) + np.zeros(y.shape[1])
        return self._rule.surrogate(y)[:, 0] / weights, weights

    @property
    def largest(self) -> float:
        """The largest residual at the pilot's nodes and probes, which owe nothing to the grid."""
        return float(self._rule.largest_residual[0])

    @property
    def root_mean_square(self) -> float:
        """Of the residual, with what rare events may add.

        Probes whose residuals stand out are taken to lie beyond a plane, whose mass their
        share tells.
        """
        nodes = self._rule.residual[:, 0]
        square = _SAFETY * np.mean(nodes**2) + HITS * self.largest**2 / len(nodes)
        far = np.abs(self._rule.surrogate(self._probes.y) - self._probes.terms)[:, 0]
        # Every other probe is from the wide normal.
        far = np.sort(np.where(np.isfinite(self._probes.values[:, 0]), far, 0)[::2])[::-1]
        masses = special.ndtr(WIDENING * special.ndtri(np.arange(2, len(far) + 2) / (len(far) + 2)))
        events = (far**2 * masses)[far > _STANDS_OUT * np.median(far)]
        return math.sqrt(square + _SAFETY * events.max(initial=0))

    def improve(self, excess: Callable[[], float], worth: float) -> bool:
        """Grow until the excess is below one, if a grid of `worth` nodes promises to get there."""
        history = [excess()]
        while history[-1] > 1:
            size = int(min(1.5 * self.size, self.size + self._model.room()))
            # The order is that of the last three steps, and for a smooth g it goes on rising.
            before = history[-4:]
            order = 1.5 * math.log(before[0] / before[-1]) / math.log(1.5**3)
            needed = math.log(history[-1]) / order if order > 0 else math.inf
            is_hopeless = math.log(self.size) + needed > math.log(min(worth, _LARGEST))
            if size == self.size or (size > min(_PATIENT, worth) and is_hopeless):
                return False
            try:
                self._rule.grow(size)
            except (Stuck, OutOfEvaluations):
                return False
            self.size = size
            history.append(excess())
        return True


def surrogate_of(model: Model, output: int) -> Surrogate | None:
    """None if g or its measure does not suit one."""
    if model.measure.is_unnormalised or model.cell.dimension > model.measure.dimension:
        return None
    try:
        return Surrogate(model, output)
    except (Stuck, OutOfEvaluations, NotFinite):
        return None

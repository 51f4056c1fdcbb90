"""Let other gradings challenge a rule that is turning out costly.

Grading buys a higher order, but its weights are themselves hard to integrate in many variables.
Which effect wins depends on g in ways that a pilot cannot see, so a small trial decides.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field

import numpy as np

from .._arrays import Floats
from .._evaluation.integrand import Integrand
from .._rules.lattice.errors import measured_order
from .._rules.lattice.rule import LatticeRun
from .._scaling import Graded

_TRIAL_N = (2**8, 2**11)
# The trials may take this share of what the rule is expected to cost.
_TRIAL_SHARE = 1 / 8
# Forecasts are rough, so a rival must promise this factor.
_MARGIN = 1.5


@dataclass
class Contest:
    """The rivals of the rule on one cell. Those that lose keep their sums, and may come back."""

    entrants: Sequence[Callable[[], LatticeRun]]
    # Each with the n below which its error is not to be believed.
    _waiting: list[tuple[LatticeRun, int]] = field(default_factory=list)

    def winner(
        self, run: LatticeRun, target: Floats, integrand: Integrand, rng: np.random.Generator
    ) -> LatticeRun:
        """`run`, or a refined rival that should bring the error to `target` sooner."""
        if run.n < _TRIAL_N[0] or integrand.room < 2 * run.likely_cost:
            return run
        # If the evaluations will run out first, the question is who gets furthest by then.
        growth = 1 + integrand.room / (run.copies * run.n)
        target = np.maximum(target, run.spread_error / growth ** _order(run))
        cost = _forecast(run, target, run)
        if self.entrants:
            self._hold_trials(run, min(cost, integrand.room), integrand, rng)
        costs = [max(_forecast(each, target, run), each.copies * n) for each, n in self._waiting]
        if not costs or _MARGIN * min(costs) >= cost:
            return run
        rival, least = self._waiting.pop(int(np.argmin(costs)))
        # New nodes also dilute whatever luck made it win.
        for _ in range(max((least // rival.n).bit_length() - 1, 1)):
            rival.double(integrand)
        errors = sum(each.cubature + each.truncation for each in (run, rival))
        if (np.abs(rival.estimate - run.estimate) > errors)[np.isfinite(target)].any():
            return run  # one of them has missed something, and the planned rule had its reasons
        self._waiting.append((run, run.n))
        rival.beyond = run.beyond
        return rival

    def _hold_trials(
        self, run: LatticeRun, cost: float, integrand: Integrand, rng: np.random.Generator
    ) -> None:
        n = _TRIAL_SHARE * cost / (len(self.entrants) * 4)
        if n < _TRIAL_N[0]:
            return
        entrants, self.entrants = self.entrants, ()
        for lay in entrants:
            rival = lay()
            least, rival.n = rival.n, min(2 ** int(math.log2(n)), _TRIAL_N[1], run.n)
            rival.start(integrand, rng)
            self._waiting.append((rival, least))


def _forecast(run: LatticeRun, target: Floats, leader: LatticeRun) -> float:
    """About how many more nodes `run` needs. Mild rules share the order of a mild leader."""
    nodes = run.copies * run.n
    shortfall = min(float(np.nan_to_num(run.spread_error / target).max()), 1e30)
    order = _order(leader if _is_mild(run) and _is_mild(leader) else run)
    needed = nodes * max(shortfall ** (1 / order), 1)
    while (run.hidden_error(needed) > target).any():
        needed *= 2
    return needed - nodes


def _is_mild(run: LatticeRun) -> bool:
    return isinstance(run.layout.scaling, Graded) and run.layout.scaling.is_mild


def _order(run: LatticeRun) -> float:
    measured, scaling = measured_order(run.sums.cosets, run.n), run.layout.scaling
    if not isinstance(scaling, Graded) or scaling.is_mild:
        return min(max(measured, 0.6), 1.0)
    # A high order shows only once the weights are resolved, so this much is taken on credit.
    return max(measured, min(12 / scaling.graded, 4), 1.0)

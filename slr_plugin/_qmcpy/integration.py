"""One integration, from its start or from saved data, and the state that it leaves in `Data`."""

import copy
import math
import warnings
from typing import Any

import numpy as np
from qmcpy.util import ParameterError, ParameterWarning

from .._arrays import Floats
from .._driver import snapshot
from .._driver.outcome import Outcome
from .._driver.problem import Problem
from .._driver.refinement import Refinement
from .bounds import Bounds
from .identity import WITNESSES, Witnesses, check_description, describe, refusal
from .reading import Reading
from .stored import FORMAT_VERSION, check_format


class Integration:
    def __init__(self, integrand: Any, reading: Reading, problem: Problem, bounds: Bounds) -> None:
        self._description, self._method, self._bounds = describe(integrand), reading.method, bounds
        self._witnesses = Witnesses(integrand, reading.method)
        self.refinement = Refinement(problem, reading.door(self._witnesses))
        self.refinement.integrand.shape = (math.prod(integrand.d_indv),)
        self.estimate: Floats = np.zeros(1)
        self.error: Floats = np.full(1, np.inf)
        # The errors that were allowed when the present rules were planned.
        self._planned_for: Floats | None = None

    def _allowed(self) -> Floats:
        return self._bounds(self.estimate, self.error, np.abs(self.estimate))

    def go_on_from(self, data: Any, n_limit: int) -> None:
        saved, refinement = _saved_state(data), self.refinement
        check_description(saved["problem"], self._description)
        spent = saved["engine"]["n_evals"]
        if spent + 2 * WITNESSES + 16 > n_limit:
            raise ParameterError(
                f"n_limit={n_limit} leaves no room after the {spent} evaluations in resume; raise "
                "n_limit."
            )
        cost = self._witnesses.recognise(saved["witnesses"])
        if not snapshot.restore(refinement, saved["engine"], saved["method"] == self._method):
            warnings.warn(
                "resume was made by a release that placed its nodes differently, so its sums "
                "cannot be extended; going on with a new rule.",
                ParameterWarning,
                stacklevel=3,
            )
        refinement.integrand.n_evals += cost
        self.estimate, self.error = saved["estimate"], saved["error"]
        if self._is_outgrown(saved["planned_for"]) and n_limit > 8 * spent:
            refinement.runs = []
        if refinement.runs:
            self._planned_for = saved["planned_for"]

    def _is_outgrown(self, planned_for: Floats) -> bool:
        """Whether a new plan pays.

        A rule that was laid out for few digits converges at a low order, and can take hundreds of
        times longer over many more. What is given up is small beside the work that lies ahead.
        """
        allowed = self._allowed()
        is_far = (planned_for > 30 * allowed) & (self.error > 8 * allowed)
        return bool(is_far.any()) and not self.refinement.problem.is_on_line

    def run(self, n_init: int, n_limit: int) -> Outcome:
        refinement, door = self.refinement, self.refinement.integrand
        is_extended = bool(refinement.runs)

        def keep_going(estimate: Floats, error: Floats, magnitude: Floats) -> Floats:
            return error / 8 if door.n_evals < n_init else np.full(len(error), np.inf)

        outcome = refinement.reach(self._bounds, n_limit)
        if outcome.status == "converged" and door.n_evals < n_init:
            refinement.reach(keep_going, n_limit)
            outcome = refinement.reach(self._bounds, n_limit)
        # A change of g between its witnesses shows as a drift of the estimate.
        drift = np.abs(outcome.estimate - self.estimate)
        if is_extended and (drift > 3 * (outcome.error + self.error)).any():
            raise refusal("the new evaluations contradict its bounds")
        self.estimate, self.error = outcome.estimate, outcome.error
        if self._planned_for is None:
            self._planned_for = self._allowed()
        return outcome

    def save_into(self, data: Any) -> None:
        data.format_version = FORMAT_VERSION
        data._slr_state = {
            "problem": self._description,
            "method": self._method,
            "witnesses": self._witnesses.state,
            "estimate": self.estimate,
            "error": self.error,
            "planned_for": self._planned_for,
            "engine": snapshot.save(self.refinement),
        }


def _saved_state(data: Any) -> dict[str, Any]:
    if hasattr(data, "format_version"):
        check_format(data.format_version, "resume")
        if hasattr(data, "_slr_state"):
            return copy.deepcopy(data._slr_state)
    raise ParameterError(
        f"resume is a {type(data).__name__} that CubScaledLattice did not make; pass the data "
        "that its integrate() returned, or Data.load(path) of that."
    )

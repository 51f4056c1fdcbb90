"""One integration, from its start or from saved data, and the state that it leaves in `Data`."""

import copy
import warnings
from typing import Any

import numpy as np
from qmcpy.util import ParameterError, ParameterWarning

from .._arrays import Floats
from .._driver.outcome import Outcome
from .._driver.problem import Problem
from .._driver.refinement import Listener, Refinement
from .bounds import Bounds
from .identity import WITNESSES, Witnesses, check_description, describe, refusal
from .reading import Reading
from .stored import FORMAT_VERSION, check_format


class Integration:
    def __init__(self, integrand: Any, reading: Reading, problem: Problem, bounds: Bounds) -> None:
        self._description, self._method, self._bounds = describe(integrand), reading.method, bounds
        self._witnesses = Witnesses(integrand, reading.method)
        self.door = reading.door(self._witnesses)
        self._refinement = Refinement(problem, self.door, bounds)
        self.estimate: Floats = np.zeros(1)
        self.error: Floats = np.full(1, np.inf)

    def go_on_from(self, data: Any, n_limit: int) -> None:
        saved = _saved_state(data)
        check_description(saved["problem"], self._description)
        spent = saved["engine"]["n_evals"]
        if spent + 2 * WITNESSES + 16 > n_limit:
            raise ParameterError(
                f"n_limit={n_limit} leaves no room after the {spent} evaluations in resume; raise "
                "n_limit."
            )
        cost = self._witnesses.recognise(saved["witnesses"])
        if not self._refinement.resume(saved["engine"], saved["method"] == self._method):
            warnings.warn(
                "resume was made by a release that placed its nodes differently, so its sums "
                "cannot be extended; going on with a new rule.",
                ParameterWarning,
                stacklevel=3,
            )
        self.door.count(cost)
        self.estimate, self.error = saved["estimate"], saved["error"]

    def run(self, listener: Listener) -> Outcome:
        outcome = self._refinement.run(listener)
        # A change of g between its witnesses shows as a drift of the estimate.
        drift = np.abs(outcome.estimate - self.estimate)
        if (drift > 3 * (outcome.error + self.error)).any():
            raise refusal("the new evaluations contradict its bounds")
        self.estimate, self.error = outcome.estimate, outcome.error
        return outcome

    def save_into(self, data: Any) -> None:
        data.format_version = FORMAT_VERSION
        data._slr_state = {
            "problem": self._description,
            "method": self._method,
            "witnesses": self._witnesses.state,
            "estimate": self.estimate,
            "error": self.error,
            "engine": self._refinement.state(),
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

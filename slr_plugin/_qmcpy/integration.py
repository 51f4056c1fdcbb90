"""One integration, from its start or from saved data, and the state that it leaves in `Data`."""

import copy
import math
import warnings
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
from qmcpy.util import ParameterError, ParameterWarning

from .._arrays import Floats
from .._driver.outcome import Outcome
from .._driver.refinement import Listener, Refinement
from .._driver.request import Request
from .._driver.settings import Settings
from .._lattice.vectors import GeneratingVector, resolve_vector
from .bounds import Bounds
from .control import Controls, pilot_points
from .door import Door, Reading
from .errors import as_parameter_error
from .evaluation import Evaluation
from .finishing import Finishing
from .identity import WITNESSES, Witnesses, check_description, describe, refusal
from .lattice import BUILT_IN, QMCPY_VECTOR
from .proposal import is_well_matched, probe_count
from .reading import on_cube, read_integrand, read_with_proposal
from .stored import FORMAT_VERSION, check_format

# The points of the fit of the control variates: half of `n_init`, within these bounds.
_PILOT_POINTS = (2**9, 2**14)
# The most of `n_limit` that such a fit, or the test of a proposal, may take.
_SETUP_SHARE = 1 / 4
_MET = "The estimated error of the saved run is within the tolerance."


class Integration:
    """`resume` is the `Data` of an earlier run, or None."""

    def __init__(
        self,
        integrand: Any,
        controls: Controls,
        evaluation: Evaluation,
        bounds: Bounds,
        limits: tuple[int, int],
        resume: Any,
    ) -> None:
        self._integrand, self._evaluation, self._bounds = integrand, evaluation, bounds
        self._n_init, self._n_limit = limits
        self._description = describe(integrand, controls)
        saved = None if resume is None else self._checked(_saved_state(resume))
        self._reading, self._keeps_proposal = self._read(controls, saved)
        self._witnesses = Witnesses(evaluation, self._reading.method)
        if saved is not None:
            evaluation.beta = saved.get("beta", evaluation.beta)
            self._witnesses.recognise(saved["witnesses"])
        elif controls.variates:
            self._fit_controls()
        size = math.prod(integrand.d_indv)
        self._finishing = Finishing(bounds, size)
        self._door = Door(self._reading, self._witnesses, self._finishing)
        self._refinement = Refinement(self._request(), self._door, self._finishing)
        self.estimate: Floats = np.zeros(size)
        self.error: Floats = np.full(size, np.inf)
        # The `n_init` under which these converged, if they did.
        self._converged_at = 0
        self._is_extended = saved is not None and self._go_on_from(saved)
        self._door.count(evaluation.n_points)

    @property
    def n_total(self) -> int:
        return self._door.n_evals

    def _checked(self, saved: dict[str, Any]) -> dict[str, Any]:
        check_description(saved["problem"], self._description)
        spent = saved["engine"]["n_evals"]
        if spent + 3 * WITNESSES + 16 > self._n_limit:
            raise ParameterError(
                f"n_limit={self._n_limit} leaves no room after the {spent} evaluations in resume; "
                "raise n_limit."
            )
        return saved

    def _read(self, controls: Controls, saved: dict[str, Any] | None) -> tuple[Reading, bool]:
        integrand = self._integrand
        if not controls.share_samples_with(integrand):
            return on_cube(integrand), False
        reading = read_with_proposal(integrand)
        if reading is not None:
            if saved is not None:
                is_kept = saved.get("keeps_proposal", False)
            else:
                has_room = probe_count(integrand.d) <= _SETUP_SHARE * self._n_limit
                is_kept = has_room and is_well_matched(partial(self._evaluation, "f"), integrand.d)
            if is_kept:
                return reading, True
        return read_integrand(integrand), False

    def _seed(self, stream: int) -> np.random.SeedSequence:
        """A stream of its own: spawning or drawing from the sampler would change the sampler."""
        sampler = self._integrand.discrete_distrib
        key = (*sampler.spawn_key, 2**32 - 1 - stream)
        return np.random.SeedSequence(sampler.entropy, spawn_key=key)

    def _fit_controls(self) -> None:
        wanted = min(np.clip(self._n_init // 2, *_PILOT_POINTS), _SETUP_SHARE * self._n_limit)
        with as_parameter_error():
            vector = resolve_vector(self._chosen_vector(), self._integrand.d)
        n, rng = 2 ** int(math.log2(wanted)), np.random.default_rng(self._seed(1))
        self._evaluation.fit_controls(pilot_points(vector, n, rng))

    def _chosen_vector(self) -> GeneratingVector | None:
        """The sampler's, unless that is only a default."""
        sampler = self._integrand.discrete_distrib
        if sampler.gen_vec_source in (BUILT_IN, QMCPY_VECTOR):
            return None
        vector = resolve_vector(sampler.gen_vec[0], sampler.d)
        return replace(vector, max_points=min(sampler.n_limit, vector.max_points))

    def _request(self) -> Request:
        with as_parameter_error():
            settings = Settings(
                generating_vector=self._chosen_vector(),
                rng=self._seed(0),
                max_evals=self._n_limit,
                min_evals=min(self._n_init, self._n_limit),
                excluded=("sparse",),
            )
            return Request(self._reading.measure, settings)

    def _go_on_from(self, saved: dict[str, Any]) -> bool:
        """Returns whether the saved bounds must hold for the new evaluations too."""
        self.estimate, self.error = saved["estimate"], saved["error"]
        self._converged_at = saved.get("converged_at", 0)
        # The sums of an output that was set aside lack the later nodes.
        has_sums = "flags" not in saved or self._finishing.reopen(
            saved["flags"], self.estimate, self.error, saved["n"], self._n_init
        )
        is_alike = saved["method"] == self._reading.method
        is_alike &= saved.get("keeps_proposal", False) == self._keeps_proposal
        if not self._refinement.resume(saved["engine"], has_sums and is_alike) and has_sums:
            warnings.warn(
                "resume was made by a release that placed its nodes differently, so its sums "
                "cannot be extended; going on with a new rule.",
                ParameterWarning,
                stacklevel=4,
            )
        # A higher `n_init` is there to find what the saved run missed.
        return bool(saved["engine"]["runs"]) and self._n_init <= saved["engine"]["n_evals"]

    def run(self, listener: Listener) -> Outcome:
        # Some rules store no sums, so the driver may know less than the saved result does.
        is_met = self._bounds.finished(self.estimate, self.error) & (self.error > 0)
        if is_met.all() and self._n_init <= self._converged_at:
            return Outcome(self.estimate, self.error, self.error, "converged", _MET, "graded")
        outcome = self._refine(listener)
        estimate, error = self._finishing.merged(outcome.estimate, outcome.error)
        if self._is_extended:
            # A change of g between its witnesses shows as a drift of the estimate.
            if (np.abs(estimate - self.estimate) > 3 * (error + self.error)).any():
                raise refusal("the new evaluations contradict its bounds")
            is_worse = outcome.status == "not_converged" and (self.error < error).all()
            if is_worse and self._n_init <= self._converged_at:
                return outcome
        self.estimate, self.error = estimate, error
        self._converged_at = self._n_init if outcome.status == "converged" else 0
        return outcome

    def _refine(self, listener: Listener) -> Outcome:
        """Run the driver, and run it again whenever it has stopped for some outputs alone."""
        finishing, may_set_aside = self._finishing, True

        def on_step(estimate: Floats, error: Floats) -> None:
            estimate, error = finishing.merged(estimate, error)
            if may_set_aside and self._evaluation.may_skip_outputs:
                finishing.ask_for_finished(estimate, error)
            listener(estimate, error)

        while True:
            outcome = self._refinement.run(on_step)
            if not finishing.asks_for_some:
                return outcome
            if outcome.status == "converged":
                finishing.close(outcome.estimate, outcome.error, self.n_total)
            else:
                may_set_aside = False
                finishing.ask_for_all()

    def save_into(self, data: Any) -> None:
        shape, n = self._integrand.d_indv, self._finishing.counts(self.n_total)
        beta = self._evaluation.beta
        data.n, data.beta = n.reshape(shape).copy(), beta.T.reshape(*shape, len(beta)).copy()
        data.format_version = FORMAT_VERSION
        data._slr_state = {
            "problem": self._description,
            "method": self._reading.method,
            "witnesses": self._witnesses.state,
            "estimate": self.estimate,
            "error": self.error,
            "engine": self._refinement.state(),
            # Since format 2.
            "keeps_proposal": self._keeps_proposal,
            "converged_at": self._converged_at,
            "beta": beta,
            "flags": self._finishing.flags,
            "n": n,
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

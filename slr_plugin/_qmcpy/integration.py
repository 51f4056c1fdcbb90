"""One integration, from its start or from saved data, and the state that it leaves in `Data`."""

import math
from contextlib import ExitStack
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import qmcpy
from qmcpy.util import ParameterError

from .._arrays import Floats
from .._driver.outcome import Outcome
from .._driver.refinement import Listener, Refinement
from .._driver.request import Request
from .._driver.settings import Settings
from .._evaluation.evaluator import OutOfEvaluations
from .._lattice.vectors import GeneratingVector, resolve_vector
from .bounds import Bounds
from .control import pilot_points, read_controls
from .errors import as_parameter_error
from .evaluation import Door, Evaluation
from .finishing import Finishing
from .identity import WITNESSES, Witnesses, check_description, describe, refusal
from .lattice import DEFAULT_SOURCES
from .reading import is_well_matched, on_cube, probe_count, read_integrand
from .replay import Replay
from .stored import FORMAT_VERSION, check_format

# The points of the fit of the control variates: half of `n_init`, within these bounds.
_PILOT_POINTS = (2**9, 2**14)
# The most of `n_limit` that such a fit, or the test of a proposal, may take.
_SETUP_SHARE = 1 / 4
# The fewest evaluations that the engine takes as a budget, and a stand-in for no limit.
_LEAST_BUDGET, _ENDLESS = 16, 2**60
_MET = "The estimated error of the saved run is within the tolerance."
_NO_ROOM = "The evaluations ran out before the saved result was bettered. Raise max_evals."


class Integration:
    """`resume` is the `Data` of an earlier run, or None."""

    def __init__(self, criterion: Any, bounds: Bounds, pools: ExitStack, resume: Any) -> None:
        self._integrand = integrand = criterion.integrand
        self._bounds = bounds
        self._n_init, self._n_limit = criterion.n_init, int(min(criterion.n_limit, _ENDLESS))
        controls = read_controls(integrand, criterion.cv, criterion.cv_mu)
        self._evaluation = evaluation = Evaluation(integrand, controls, pools)
        self._description = describe(integrand, controls)
        self._saved = saved = {} if resume is None else self._resumable(_saved_state(resume))
        size, sampler = math.prod(integrand.d_indv), integrand.discrete_distrib
        self._seed = saved.get("seed", (sampler.entropy, tuple(sampler.spawn_key)))
        self._n_before: int = saved.get("n_total", 0)
        evaluation.limit = self._n_limit - self._n_before
        is_coupled = controls.share_samples_with(integrand)
        self._integral = (
            read_integrand(integrand, self._suits) if is_coupled else on_cube(integrand)
        )
        self._witnesses = Witnesses(evaluation, self._integral.method)
        if saved:
            evaluation.beta = saved.get("beta", evaluation.beta)
            self._witnesses.recognise(saved["witnesses"])
            evaluation.n_skipped += _skipped_so_far(saved, evaluation.n_points)
        elif controls.variates:
            self._fit_controls()
        is_alike = saved.get("method") == self._integral.method
        self._replay = Replay(self._witnesses, size, saved.get("kept") if is_alike else None)
        self.estimate: Floats = saved.get("estimate", np.zeros(size))
        self.error: Floats = saved.get("error", np.full(size, np.inf))
        # The `n_init` under which these converged, if they did.
        self._converged_at: int = saved.get("converged_at", 0)

    @property
    def n_total(self) -> int:
        return self._n_before + self._evaluation.n_points

    def _resumable(self, saved: dict[str, Any]) -> dict[str, Any]:
        check_description(saved["problem"], self._description)
        spent = saved["n_total"]
        if spent + 3 * WITNESSES + _LEAST_BUDGET > self._n_limit:
            raise ParameterError(
                f"n_limit={self._n_limit} leaves no room after the {spent} evaluations in resume; "
                "raise n_limit."
            )
        return saved

    def _suits(self) -> bool:
        if self._saved:
            return bool(self._saved.get("keeps_proposal"))
        has_room = probe_count(self._integrand.d) <= _SETUP_SHARE * self._n_limit
        return has_room and is_well_matched(partial(self._evaluation, "f"), self._integrand.d)

    def _stream(self, number: int) -> np.random.SeedSequence:
        """A stream of its own: spawning or drawing from the sampler would change the sampler."""
        entropy, spawn_key = self._seed
        return np.random.SeedSequence(entropy, spawn_key=(*spawn_key, 2**32 - 1 - number))

    def _fit_controls(self) -> None:
        wanted = min(np.clip(self._n_init // 2, *_PILOT_POINTS), _SETUP_SHARE * self._n_limit)
        with as_parameter_error():
            vector = resolve_vector(self._chosen_vector(), self._integrand.d)
        n, rng = 2 ** int(math.log2(wanted)), np.random.default_rng(self._stream(1))
        self._evaluation.fit_controls(pilot_points(vector, n, rng))

    def _chosen_vector(self) -> GeneratingVector | None:
        """The sampler's, unless that is only a default."""
        sampler = self._integrand.discrete_distrib
        if not isinstance(sampler, qmcpy.Lattice) or sampler.gen_vec_source in DEFAULT_SOURCES:
            return None
        vector = resolve_vector(sampler.gen_vec[0], sampler.d)
        return replace(vector, max_points=min(sampler.n_limit, vector.max_points))

    def _request(self) -> Request:
        # The engine counts a replayed point like any other, and so decides as a fresh run would.
        budget = max(self._n_limit - self.n_total + self._replay.n_saved, _LEAST_BUDGET)
        with as_parameter_error():
            settings = Settings(
                generating_vector=self._chosen_vector(),
                rng=self._stream(0),
                max_evals=budget,
                min_evals=min(self._n_init, budget),
            )
            return Request(self._integral.measure, settings)

    def run(self, listener: Listener) -> Outcome:
        is_met = self._bounds.finished(self.estimate, self.error) & (self.error > 0)
        if is_met.all() and self._n_init <= self._converged_at:
            return Outcome(self.estimate, self.error, self.error, "converged", _MET, "graded")
        finishing = Finishing(self._bounds, len(self.estimate))
        door = Door(self._integral, self._replay, finishing)
        refinement = Refinement(self._request(), door, finishing)
        try:
            outcome = finishing.run(refinement, self._evaluation.may_skip_outputs, listener)
        except OutOfEvaluations:  # the budget counted on saved points that were not asked for
            return Outcome(self.estimate, self.error, self.error, "not_converged", _NO_ROOM, "")
        estimate, error = outcome.estimate, outcome.error
        # The saved bounds stand, unless a higher `n_init` is there to find what they missed.
        if self._n_init <= (self._converged_at or self._n_before // 2):
            # A change of g between its witnesses shows as a drift of the estimate.
            if (np.abs(estimate - self.estimate) > 3 * (error + self.error)).any():
                raise refusal("the new evaluations contradict its bounds")
            if outcome.status == "not_converged" and (self.error < error).all():
                return outcome
        self.estimate, self.error = estimate, error
        self._converged_at = self._n_init if outcome.status == "converged" else 0
        return outcome

    def save_into(self, data: Any) -> None:
        shape, n = self._integrand.d_indv, self.n_total - self._evaluation.n_skipped
        beta = self._evaluation.beta
        data.n, data.beta = n.reshape(shape).copy(), beta.T.reshape(*shape, len(beta)).copy()
        data.format_version = FORMAT_VERSION
        # What only older formats have is carried along.
        data._slr_state = self._saved | {
            "problem": self._description,
            "method": self._integral.method,
            "witnesses": self._witnesses.state,
            "estimate": self.estimate,
            "error": self.error,
            # Since format 2.
            "keeps_proposal": self._integral.keeps_proposal,
            "converged_at": self._converged_at,
            "beta": beta,
            "n": n,
            # Since format 3.
            "n_total": self.n_total,
            "seed": self._seed,
            "kept": self._replay.state,
        }


def _saved_state(data: Any) -> dict[str, Any]:
    if hasattr(data, "format_version"):
        check_format(data.format_version, "resume")
    if not (hasattr(data, "format_version") and hasattr(data, "_slr_state")):
        raise ParameterError(
            f"resume is a {type(data).__name__} that CubScaledLattice did not make; pass the data "
            "that its integrate() returned, or Data.load(path) of that."
        )
    state = dict(data._slr_state)
    if data.format_version < 3:
        state["n_total"] = state["engine"]["n_evals"]
    if data.format_version < 2:
        state["n"] = np.full(len(state["estimate"]), state["n_total"])
        if data.status == "converged":
            n_init = getattr(data.stopping_crit, "n_init", math.inf)
            state["converged_at"] = min(n_init, state["n_total"])
    return state


def _skipped_so_far(saved: dict[str, Any], n_checks: int) -> np.ndarray:
    """An output that was switched off keeps its count while a resume only checks it."""
    skipped = saved["n_total"] - saved["n"]
    return np.where(skipped > 0, skipped + n_checks, 0)

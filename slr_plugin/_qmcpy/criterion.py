"""`CubScaledLattice`: the engine as a qmcpy stopping criterion."""

import copy
import time
import warnings
from dataclasses import replace
from typing import Any

import numpy as np
import qmcpy
from numpy.typing import ArrayLike
from qmcpy.util import (
    CubatureWarning,
    DimensionError,
    DistributionCompatibilityError,
    ParameterError,
    ParameterWarning,
)

from .._arrays import Floats
from .._checks import whole_number
from .._driver.outcome import Outcome
from .._driver.problem import Problem
from .._driver.settings import Settings
from .bounds import ERROR_FUNS, Bounds, ErrorFun
from .data import Data
from .errors import as_parameter_error
from .integration import Integration
from .lattice import BUILT_IN, QMCPY_VECTOR
from .messages import WIDE_BOUNDS, explain
from .reading import Reading, read_integrand
from .stored import Stored

# Options of CubQMCLatticeG that tune its own error bound, so that a script may keep them.
_WITHOUT_EFFECT = ("fudge", "check_cone", "ptransform")


class CubScaledLattice(Stored, qmcpy.AbstractStoppingCriterion):
    """Integrate a qmcpy integrand to a tolerance, by lattice rules scaled to its true measure.

    Parameters
    ----------
    integrand : a qmcpy integrand on a `ScaledLattice` or a `qmcpy.Lattice`
        The sampler's seed decides the random shifts.
    abs_tol, rel_tol : float, or an array of the solution's shape
    n_init : int
        Do not stop before this many evaluations, unless only rounding errors are left.
    n_limit : int
        The most evaluations, those before a resume included.
    error_fun : "EITHER", "BOTH" or callable
        Which tolerances to meet, or ``error_fun(solution, abs_tol, rel_tol)``: the error allowed.

    Examples
    --------
    >>> import qmcpy
    >>> from slr_plugin import CubScaledLattice
    >>> criterion = CubScaledLattice(qmcpy.Keister(qmcpy.Lattice(2, seed=7)), abs_tol=1e-10)
    >>> solution, data = criterion.integrate()
    >>> round(float(solution), 9), data.status
    (1.808186429, 'converged')
    """

    __module__ = "slr_plugin"

    def __init__(
        self,
        integrand: Any,
        abs_tol: ArrayLike = 1e-2,
        rel_tol: ArrayLike = 0.0,
        n_init: int = 2**10,
        n_limit: int = 2**24,
        error_fun: str | ErrorFun = "EITHER",
        **without_effect: Any,
    ) -> None:
        _check_integrand(integrand)
        _warn_of(without_effect)
        self.parameters = ["abs_tol", "rel_tol", "n_init", "n_limit"]
        with as_parameter_error():
            self.n_init = whole_number("n_init", n_init, 1)
            self.n_limit = whole_number("n_limit", n_limit, 16)
        is_named = isinstance(error_fun, str)
        self.error_fun: Any = ERROR_FUNS.get(str(error_fun).upper()) if is_named else error_fun
        if not callable(self.error_fun):
            raise ParameterError(
                f"error_fun={error_fun!r} is unknown; pass 'EITHER', 'BOTH' or a function of "
                "(solution, abs_tol, rel_tol)."
            )
        self.integrand = integrand
        self.true_measure = integrand.true_measure
        self.discrete_distrib = integrand.discrete_distrib
        super().__init__(allowed_distribs=[qmcpy.Lattice], allow_vectorized_integrals=True)
        self.abs_tol: Any = 0.0
        self.rel_tol: Any = 0.0
        self.set_tolerance(abs_tol, rel_tol)
        # qmcpy's iteration log sets these; they belong to the last run, which `Data` keeps.
        self.iteration_history = self.history_df = self._last_finalized_data = None
        self._seal()

    def set_tolerance(
        self,
        abs_tol: ArrayLike | None = None,
        rel_tol: ArrayLike | None = None,
        rmse_tol: None = None,
    ) -> None:
        """Change the tolerances that are given, for the next call of `integrate`."""
        if rmse_tol is not None:
            raise ParameterError(
                f"rmse_tol={rmse_tol!r} is not supported; pass abs_tol or rel_tol."
            )
        abs_tol = self.abs_tol if abs_tol is None else abs_tol
        rel_tol = self.rel_tol if rel_tol is None else rel_tol
        bounds = self._bounds(abs_tol, rel_tol)
        self.abs_tol, self.rel_tol = abs_tol, rel_tol
        self.abs_tols, self.rel_tols = bounds.abs_tols, bounds.rel_tols

    def _bounds(self, abs_tol: ArrayLike, rel_tol: ArrayLike) -> Bounds:
        shape = self.integrand.d_comb
        tolerances = _tolerance("abs_tol", abs_tol, shape), _tolerance("rel_tol", rel_tol, shape)
        is_named = self.error_fun in ERROR_FUNS.values()
        if is_named and not self.error_fun(np.ones(shape), *tolerances).all():
            raise ParameterError(
                f"abs_tol={abs_tol!r} and rel_tol={rel_tol!r} allow no error at all; make one "
                "of them positive, or both with error_fun='BOTH'."
            )
        return Bounds(self.integrand, *tolerances, self.error_fun)

    def integrate(self, resume: Any = None) -> tuple[Floats, Any]:
        """Return the solution and qmcpy's `Data`.

        `resume` is the data of an earlier call on the same problem, to go on from. It is not
        changed. If the tolerance is not met, `data.status` says so and there is a warning: a
        `MaxSamplesWarning` if `n_limit` was in the way, and otherwise a `CubatureWarning`.
        """
        started = time.perf_counter()
        bounds = self._bounds(self.abs_tol, self.rel_tol)
        with np.errstate(all="ignore"):
            reading = read_integrand(self.integrand)
            job = Integration(self.integrand, reading, self._problem(reading), bounds)
            if resume is not None:
                job.go_on_from(resume, self.n_limit)
            door = job.door
            data, provenance = Data(), self._capture_resume_provenance(resume)
            log = self._make_trace_logger()

            def record(estimate: Floats, error: Floats) -> None:
                data.__dict__.update(bounds.fields(estimate, error), n_total=door.n_evals)
                self._set_elapsed_time(data, time.perf_counter() - started, provenance)

            def log_step(estimate: Floats, error: Floats) -> None:
                if door.n_evals != getattr(data, "n_total", None):
                    record(estimate, error)
                    log.iteration(data)

            if resume is not None:
                data.iteration_history = copy.deepcopy(getattr(resume, "iteration_history", None))
                data._iter_count = getattr(resume, "_iter_count", None)
                record(job.estimate, job.error)
                log.resume(data)
            outcome = job.run(log_step)
            record(outcome.estimate, outcome.error)
            data.n = np.full(self.integrand.d_indv, door.n_evals)
            job.save_into(data)
        category = self._judge(data, outcome)
        self._finalize_integration_data(data, time.perf_counter() - started, provenance)
        log.finalize()
        if category is not None:
            warnings.warn(data.message, category, stacklevel=2)
        return data.solution, data

    def _problem(self, reading: Reading) -> Problem:
        sampler = self.discrete_distrib
        # A stream of its own: spawning or drawing from the sampler would change the sampler.
        seed = np.random.SeedSequence(sampler.entropy, spawn_key=(*sampler.spawn_key, 2**32 - 1))
        is_chosen = sampler.gen_vec_source not in (BUILT_IN, QMCPY_VECTOR)
        with as_parameter_error():
            vector = sampler.gen_vec[0] if is_chosen else None
            problem = Problem(
                reading.measure,
                Settings(
                    generating_vector=vector,
                    rng=seed,
                    max_evals=self.n_limit,
                    min_evals=min(self.n_init, self.n_limit // 2),
                    excluded=("sparse",),
                ),
            )
            if is_chosen:
                most = min(sampler.n_limit, problem.vector.max_points)
                problem.vector = replace(problem.vector, max_points=most)
        return problem

    def _judge(self, data: Data, outcome: Outcome) -> type[Warning] | None:
        """Set the status and the message. Returns the kind of warning that is due."""
        data.status, data.message = outcome.status, outcome.message
        if outcome.status == "converged":
            if data.comb_flags.all():
                return None
            data.status, data.message = "not_converged", WIDE_BOUNDS
            return CubatureWarning
        if data.comb_flags.all():  # the engine doubts bounds that look narrow enough
            data.comb_flags = np.zeros_like(data.comb_flags)
            data.flags_indv = np.zeros_like(data.flags_indv)
            data.compute_flags = np.ones_like(data.compute_flags)
        data.message, category = explain(outcome, 2 * data.n_total > self.n_limit)
        return category

    def _state(self) -> dict[str, Any]:
        options = {
            name: getattr(self, name) for name in ("abs_tol", "rel_tol", "n_init", "n_limit")
        }
        named = [name for name, function in ERROR_FUNS.items() if function is self.error_fun]
        options["error_fun"] = named[0] if named else self.error_fun
        return {"integrand": self.integrand, "options": options}

    def _restore(self, state: dict[str, Any]) -> None:
        CubScaledLattice.__init__(self, state["integrand"], **state["options"])


def _check_integrand(integrand: Any) -> None:
    if not isinstance(integrand, qmcpy.AbstractIntegrand):
        raise ParameterError(
            f"integrand is a {type(integrand).__name__}; pass a qmcpy integrand, such as "
            "qmcpy.CustomFun(true_measure, g)."
        )
    sampler = integrand.discrete_distrib
    if not isinstance(sampler, qmcpy.Lattice):
        raise DistributionCompatibilityError(
            f"integrand is sampled by {type(sampler).__name__}, but CubScaledLattice needs a "
            "lattice; build it on ScaledLattice or qmcpy.Lattice."
        )
    if sampler.randomize == "FALSE":
        raise ParameterError(
            "integrand is sampled with randomize='FALSE', but the error is estimated from random "
            "shifts; pass randomize='SHIFT', with a seed for a repeatable result."
        )


def _warn_of(options: dict[str, Any]) -> None:
    for name, value in options.items():
        if name not in _WITHOUT_EFFECT:
            raise ParameterError(
                f"{name}={value!r} is no option of CubScaledLattice; it takes abs_tol, rel_tol, "
                "n_init, n_limit and error_fun."
            )
        warnings.warn(
            f"{name}={value!r} has no effect on CubScaledLattice; leave it out.",
            ParameterWarning,
            stacklevel=3,
        )


def _tolerance(name: str, value: ArrayLike, shape: tuple[int, ...]) -> Floats:
    with as_parameter_error():
        array = np.asarray(value)
    if array.dtype.kind not in "iuf" or not (np.isfinite(array) & (array >= 0)).all():
        raise ParameterError(f"{name}={value!r} is out of range; pass finite numbers >= 0.")
    try:
        return np.full(shape, array, dtype=float)
    except ValueError:
        raise DimensionError(
            f"{name} has shape {array.shape}; pass one number, or an array of the solution's "
            f"shape, {shape}."
        ) from None

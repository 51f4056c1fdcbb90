"""`CubScaledLattice`: the engine as a qmcpy stopping criterion."""

import math
import time
import warnings
from contextlib import ExitStack
from typing import Any

import numpy as np
import qmcpy
from numpy.typing import ArrayLike
from qmcpy.util import ParameterError

from .._arrays import Floats
from .._checks import whole_number
from .bounds import ERROR_FUNS, Bounds, ErrorFun
from .control import read_controls
from .data import Data
from .errors import as_parameter_error
from .integration import Integration
from .messages import judge
from .options import ENGINE_ALPHA, tolerance_array, tolerance_of_rmse, warn_of, widening
from .private import LOG_ATTRIBUTES, IterationLog
from .stored import Stored


class _Default(int):
    """Tells the default `n_limit` from a budget that the user chose."""


_DEFAULT_LIMIT = _Default(2**24)


class CubScaledLattice(Stored, qmcpy.AbstractStoppingCriterion):
    """Integrate a qmcpy integrand to a tolerance, by lattice rules scaled to its true measure.

    Parameters
    ----------
    integrand : a qmcpy integrand, on any sampler
        The criterion places its own nodes. The sampler gives only the dimension, the seed of the
        random shifts, and a lattice's generating vector if you chose one.
    abs_tol, rel_tol : float, or an array of the solution's shape
        With both 0, `n_limit` is a fixed budget.
    n_init : int
        The fewest evaluations at nodes that are spread as the measure is, however smooth g looks.
    n_limit : int or inf
        The most evaluations, those before a resume included.
    error_fun : "EITHER", "BOTH" or callable
        Which tolerances to meet, or ``error_fun(solution, abs_tol, rel_tol)``: the error allowed.
    control_variates : a qmcpy integrand on the same sampler, or a list of them
    control_variate_means : their exact means
    alpha : float
        The chance of a miss that the bounds allow for.
    inflate : float
        A further factor on the bounds, at least 1.
    rmse_tol : float, optional
        Sets `abs_tol` to the bound that a normal error of this size keeps with chance 1 - alpha.

    The other options of qmcpy's criteria are accepted with a warning, and have no effect.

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
        n_limit: float = _DEFAULT_LIMIT,
        error_fun: str | ErrorFun = "EITHER",
        *,
        control_variates: Any = None,
        control_variate_means: ArrayLike | None = None,
        alpha: float = ENGINE_ALPHA,
        inflate: float = 1.0,
        rmse_tol: float | None = None,
        **without_effect: Any,
    ) -> None:
        _check_integrand(integrand)
        warn_of(without_effect)
        self.parameters = ["abs_tol", "rel_tol", "n_init", "n_limit"]
        with as_parameter_error():
            self.n_init = whole_number("n_init", n_init, 1)
            is_endless = isinstance(n_limit, float) and n_limit == math.inf
            self.n_limit = math.inf if is_endless else whole_number("n_limit", n_limit, 16)
        self._is_limit_chosen = n_limit is not _DEFAULT_LIMIT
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
        samplers = [qmcpy.AbstractDiscreteDistribution]
        super().__init__(allowed_distribs=samplers, allow_vectorized_integrals=True)
        controls = read_controls(integrand, control_variates, control_variate_means)
        self.cv, self.cv_mu, self.ncv = controls.variates, controls.means, len(controls.variates)
        self.parameters += ["cv", "cv_mu"] if self.cv else []
        self.alpha, self.inflate = alpha, inflate
        self.parameters += ["alpha", "inflate"] if widening(alpha, inflate) != 1 else []
        self.abs_tol: Any = 0.0
        self.rel_tol: Any = 0.0
        abs_tol = abs_tol if rmse_tol is None else tolerance_of_rmse(rmse_tol, alpha)
        self.set_tolerance(abs_tol, rel_tol)
        self.__dict__.update(dict.fromkeys(LOG_ATTRIBUTES))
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
        absolute = tolerance_array("abs_tol", abs_tol, shape)
        relative = tolerance_array("rel_tol", rel_tol, shape)
        factor = widening(self.alpha, self.inflate)
        is_named = self.error_fun in ERROR_FUNS.values()
        has_budget = self.n_limit < math.inf and (
            self._is_limit_chosen or self.n_limit != _DEFAULT_LIMIT
        )
        bounds = Bounds(self.integrand, absolute, relative, self.error_fun, factor)
        is_fixed = has_budget and bounds.is_fixed_budget
        if is_named and not (is_fixed or self.error_fun(np.ones(shape), absolute, relative).all()):
            raise ParameterError(
                f"abs_tol={abs_tol!r} and rel_tol={rel_tol!r} allow no error at all; make one "
                "of them positive, or both with error_fun='BOTH'. For a fixed budget, set both "
                "to 0 and pass a finite n_limit."
            )
        return bounds

    def integrate(self, resume: Any = None) -> tuple[Floats, Any]:
        """Return the solution and qmcpy's `Data`.

        `resume` is the data of an earlier call on the same problem, to go on from. It is not
        changed. If the tolerance is not met, `data.status` says so and there is a warning: a
        `MaxSamplesWarning` if `n_limit` was in the way, and otherwise a `CubatureWarning`.
        """
        started = time.perf_counter()
        bounds = self._bounds(self.abs_tol, self.rel_tol)
        with np.errstate(all="ignore"), ExitStack() as pools:
            job, data = Integration(self, bounds, pools, resume), Data(self, resume)
            log = IterationLog(self, data, resume)

            def record(estimate: Floats, error: Floats) -> None:
                data.__dict__.update(bounds.fields(estimate, error), n_total=job.n_total)
                self.elapsed_time = data.set_time(time.perf_counter() - started)

            def log_step(estimate: Floats, error: Floats) -> None:
                if job.n_total != getattr(data, "n_total", None):
                    record(estimate, error)
                    log.note("iteration")

            if resume is not None:
                record(job.estimate, job.error)
                log.note("resume")
            outcome = job.run(log_step)
            record(job.estimate, job.error)
            job.save_into(data)
            category = judge(data, outcome, bounds)
        if not isinstance(self.discrete_distrib, qmcpy.Lattice):
            sampler = type(self.discrete_distrib).__name__
            data.message += f" {sampler} gave only the dimension and the seed, not the nodes."
        log.close()
        if category is not None:
            warnings.warn(data.message, category, stacklevel=2)
        return data.solution, data

    def _state(self) -> dict[str, Any]:
        names = ("abs_tol", "rel_tol", "n_init", "n_limit", "alpha", "inflate")
        options = {name: getattr(self, name) for name in names}
        options |= {"control_variates": self.cv, "control_variate_means": self.cv_mu}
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
    if isinstance(sampler, qmcpy.Lattice) and sampler.randomize == "FALSE":
        raise ParameterError(
            "integrand is sampled with randomize='FALSE', but the error is estimated from random "
            "shifts; pass randomize='SHIFT', with a seed for a repeatable result."
        )

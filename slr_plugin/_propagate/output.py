"""`propagate`: the front door to the distribution of g(X)."""

import os
import warnings
from collections.abc import Callable, Mapping
from copy import copy
from functools import partial
from typing import TYPE_CHECKING, Any, TypedDict, Unpack

import numpy as np
from numpy.typing import ArrayLike

from .._api.functions import read_model
from .._api.result import ConvergenceWarning, Result, Step, axes
from .._arrays import Floats
from .._checks import flag
from .._driver.settings import DEFAULT_MAX_EVALS, Settings
from .._driver.tolerance import Tolerance
from .._evaluation.evaluator import OutOfEvaluations
from .._evaluation.workers import Workers
from .._measures.sources.reading import read
from . import moments, sobol
from .answer import Answer, joined
from .distribution import Distribution
from .model import Model
from .plot import draw
from .shortfall import shortfalls

if TYPE_CHECKING:
    from matplotlib.axes import Axes

# The default tolerances of a distribution in several variables, and of the indices and the plot.
_OF_TAILS, _OF_SHARES = Tolerance(of_magnitude=1e-3), Tolerance(atol=1e-2)
# A distribution keeps all its values, so its default budget is smaller.
_TAIL_EVALS = 2**21


class Options(TypedDict, total=False):
    rtol: float | None
    atol: float | None
    max_evals: int | None
    full_output: bool


def propagate(
    dist: Any,
    g: Callable[..., Any] | None = None,
    *,
    rng: Any = None,
    vectorized: bool | None = None,
    workers: Workers = None,
    store: str | os.PathLike[str] | None = None,
    kwargs: Mapping[str, Any] | None = None,
    progress: bool = False,
) -> "Propagation":
    """The distribution of Y = g(X), for X drawn from `dist`. Nothing runs until it is asked.

    The parameters are those of `expect`, but `dist` is one distribution and not an array of them.

    Examples
    --------
    >>> from scipy import stats
    >>> margin = propagate({"r": stats.norm(10, 1), "s": stats.norm(5, 1)}, lambda r, s: r - s)
    >>> round(margin.var(), 6)
    2.0
    >>> print(f"{margin.cdf(0, rtol=0.01):.1e}")
    2.0e-04
    """
    settings = Settings(
        rng=rng, vectorized=vectorized, workers=workers, progress=progress, store=store
    )
    measure, function, _ = read_model("propagate", dist, g, kwargs, settings.vectorized)
    with np.errstate(all="ignore"):
        sizes = [entry.first.dimension for entry in read(dist).entries]
        model = Model(measure, function, settings)
    if not sizes:
        sizes = [1] * measure.dimension if measure.transport is None else [measure.dimension]
    return Propagation(model, sizes)


class Propagation:
    """The distribution of Y = g(X), as `propagate` returns it. Its methods share their runs of g.

    Each takes `rtol`, `atol`, `max_evals` and `full_output` as `expect` does, and holds the
    quantity that it returns to that tolerance. `max_evals` and `Result.n_evals` count the runs that
    this one call adds. A result has the shape of the argument, followed by that of g's value.
    """

    def __init__(self, model: Model, sizes: list[int]) -> None:
        """`sizes` are the numbers of marginals behind the inputs."""
        self._model, self._sizes = model, sizes

    def __repr__(self) -> str:
        return f"<Propagation of {len(self._sizes)} inputs, after {self.n_evals} runs of g>"

    @property
    def n_evals(self) -> int:
        """The runs of g so far."""
        return self._model.n_evals

    def mean(self, **options: Unpack[Options]) -> Any:
        """E[Y], for each output."""
        return self._ask("mean", options, partial(moments.mean, self._model))

    def var(self, **options: Unpack[Options]) -> Any:
        """E|Y - E[Y]|², for each output."""
        return self._ask("var", options, partial(moments.var, self._model))

    def std(self, **options: Unpack[Options]) -> Any:
        """The root of the variance, for each output."""
        return self._ask("std", options, partial(moments.std, self._model))

    def cov(self, **options: Unpack[Options]) -> Any:
        """The covariances of all outputs. By default the tolerance is relative to σᵢσⱼ."""
        return self._ask("cov", options, partial(moments.cov, self._model))

    def cdf(self, t: ArrayLike, **options: Unpack[Options]) -> Any:
        """P(Y ≤ t). For a safety margin, ``cdf(0)`` is the probability of failure."""
        find = partial(Distribution.probabilities, is_upper=False)
        return self._of_tails("cdf", options, find, _thresholds(t))

    def sf(self, t: ArrayLike, **options: Unpack[Options]) -> Any:
        """P(Y > t)."""
        find = partial(Distribution.probabilities, is_upper=True)
        return self._of_tails("sf", options, find, _thresholds(t))

    def ppf(self, q: ArrayLike, **options: Unpack[Options]) -> Any:
        """The least t with P(Y ≤ t) ≥ q."""
        find = partial(Distribution.quantiles, is_upper=False)
        return self._of_tails("ppf", options, find, _levels(q))

    def isf(self, q: ArrayLike, **options: Unpack[Options]) -> Any:
        """The least t with P(Y > t) ≤ q."""
        find = partial(Distribution.quantiles, is_upper=True)
        return self._of_tails("isf", options, find, _levels(q))

    def shortfall(self, q: ArrayLike, **options: Unpack[Options]) -> Any:
        """The mean of the upper 1 - q of Y: expected shortfall, or conditional value at risk."""
        return self._of_tails("shortfall", options, shortfalls, _levels(q))

    def sobol_indices(self, **options: Unpack[Options]) -> Any:
        """First-order and then total indices, of shape (2, d). The default is ``atol=0.01``.

        Each entry of `dist` is one input, and so is a joint distribution that stands alone.
        """
        model, count = self._model, len(self._sizes)

        def find(tolerance: Tolerance) -> Answer:
            inputs = np.repeat(np.arange(count), self._sizes)
            owners = np.r_[inputs, -1][np.minimum(model.owners, len(inputs))]
            picks = owners == np.arange(count)[:, None]
            found = joined([sobol.indices(model, k, picks, tolerance) for k in model.real_outputs])
            return found.shaped((2, count, *model.shape))

        return self._ask("sobol_indices", options, find, _OF_SHARES)

    def plot(self, ax: "Axes | None" = None, **options: Unpack[Options]) -> "Axes":
        """Draw the distribution function of each output with its error band. Needs matplotlib.

        The tolerance is that of the probabilities, by default ``atol=0.01``.
        """
        model, ax, curves = self._model, axes(ax), []

        def find(tolerance: Tolerance) -> Answer:
            for each in (Distribution(model, k) for k in model.real_outputs):
                t = each.outline()
                curves.append((t, each.probabilities(t, tolerance, is_upper=False)))
            return joined([answer for _, answer in curves])

        self._ask("plot", options, find, _OF_SHARES, _TAIL_EVALS)
        return draw(ax, curves)

    def _of_tails(
        self, name: str, options: Options, method: Callable[..., Answer], given: Floats
    ) -> Any:
        model = self._model

        def find(tolerance: Tolerance) -> Answer:
            outputs = [Distribution(model, k) for k in model.real_outputs]
            found = joined([method(each, given.ravel(), tolerance) for each in outputs])
            return found.shaped(given.shape + model.shape)

        default = None if model.measure.dimension == 1 else _OF_TAILS
        return self._ask(name, options, find, default, _TAIL_EVALS, stacklevel=4)

    def _ask(
        self,
        name: str,
        options: Options,
        find: Callable[[Tolerance], Answer],
        default: Tolerance | None = None,
        budget: int = DEFAULT_MAX_EVALS,
        stacklevel: int = 3,
    ) -> Any:
        """Run one of the user's calls. `default` and `budget` stand in for the options left out."""
        if unknown := set(options) - set(Options.__annotations__):
            raise TypeError(
                f"{name} has no option {min(unknown)!r}; it takes rtol, atol, max_evals, "
                "full_output."
            )
        settings = Settings(options.get("rtol"), options.get("atol"), options.get("max_evals"))
        model, full_output = self._model, flag("full_output", options.get("full_output", False))
        tolerance = settings.tolerance(model.measure.nominal_dimension)
        if default is not None and tolerance.of_magnitude:
            tolerance = default
        limit = settings.max_evals or budget
        with model.running(limit):
            try:
                answer = find(tolerance)
            except OutOfEvaluations:
                raise ValueError(
                    f"max_evals={limit} is too few for a first estimate of {name}; raise max_evals."
                ) from None
            n_evals = model.evaluator.n_evals
            status, message = answer.verdict(name, n_evals)
        if status != "converged":
            warnings.warn(message, ConvergenceWarning, stacklevel=stacklevel)
        estimate, error = (x if x.ndim else x.item() for x in (answer.estimate, answer.error))
        if not full_output:
            return estimate
        lost = max((float(each.truncation_error.max()) for each in answer.outcomes), default=0.0)
        return Result(
            estimate=estimate,
            error=error,
            truncation_error=np.minimum(error, lost),
            status=status,
            message=message,
            n_evals=n_evals,
            method=answer.method,
            box=model.box.copy(),
            decay=copy(model.measure.decay),
            history=(Step(n_evals, estimate, error),),
            statuses=np.array(status, object),
        )


def _numbers(name: str, value: ArrayLike) -> Floats:
    array = np.asarray(value)
    if array.dtype.kind not in "iuf":
        raise TypeError(f"{name}={value!r} is not real; pass a number, or an array of numbers.")
    if not array.size:
        raise ValueError(f"{name}={value!r} is empty; pass at least one number.")
    return array.astype(float)


def _thresholds(t: ArrayLike) -> Floats:
    if np.isnan(array := _numbers("t", t)).any():
        raise ValueError(f"t={t!r} holds NaN; pass thresholds that are numbers.")
    return array


def _levels(q: ArrayLike) -> Floats:
    array = _numbers("q", q)
    if not (is_inside := (array > 0) & (array < 1)).all():
        raise ValueError(
            f"q={array[~is_inside][0]} is outside (0, 1); pass a probability strictly between 0 "
            "and 1, such as 0.99 for 99%."
        )
    return array

"""g under its measure: the runs that all questions share, and the way to the engine."""

import math
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import replace
from functools import cached_property

import numpy as np

from .._api.functions import Function
from .._arrays import EPS, Floats, Values
from .._driver.request import Request
from .._driver.settings import Settings
from .._driver.solve import solve
from .._driver.tolerance import Goal
from .._evaluation.adapters import describe
from .._evaluation.calling import Call
from .._evaluation.evaluator import Evaluator
from .._evaluation.workers import SERIAL, Pool, open_pool
from .._measures.measure import Measure
from .._measures.univariate.families import STANDARD_NORMAL
from .answer import Answer
from .memory import Memory
from .scores import whole_cell

# Maps points (d, n) to values (n, m). The flag tells that they may lie outside the domain of g.
Integrand = Callable[[Floats, bool], Values]

# The mass of a measure that does not know its own is found to this, if so many nodes can.
_MASS_RTOL, _MASS_EVALS = 1e-9, 2**18


class Model:
    def __init__(self, measure: Measure, g: Function, settings: Settings) -> None:
        self.measure, self.settings, self._g = measure, settings, g
        # The measure as a function of scores, and the marginal that each belongs to.
        self.cell, self.owners = whole_cell(measure)
        # Every question starts from the same seed, and so meets the nodes of those before it.
        self.seed = None if settings.rng is None else int(settings.rng.integers(2**63))
        self._memory, self._pool, self._spent = Memory(), SERIAL, 0
        self.evaluator = g.evaluator(SERIAL, measure.point_shape)
        # The extremes of the points so far.
        self.box = np.full((2, measure.n_variables), np.nan)
        # As a column: the point nearest to the bulk at which `at_points` saw g fail.
        self.failure = np.empty((measure.n_variables, 0))

    @property
    def n_evals(self) -> int:
        return self._spent + self.evaluator.n_evals

    @property
    def shape(self) -> tuple[int, ...]:
        """Of g's value at a point."""
        return self.evaluator.shape or ()

    def room(self) -> float:
        """How many more runs this question may take."""
        return self.evaluator.room

    def generator(self, *stream: int) -> np.random.Generator:
        return np.random.default_rng([self.seed or 0, *stream])

    @contextmanager
    def running(self, limit: int) -> Iterator[None]:
        """Workers, store and progress bar for one question, which may run g so many times."""
        with ExitStack() as stack:
            stack.enter_context(np.errstate(all="ignore"))
            self._pool = stack.enter_context(open_pool(self.settings.workers, self.settings.store))
            self._spent, last = self.n_evals, self.evaluator
            g = replace(self._g, vectorized=last.vectorized)
            self.evaluator = g.evaluator(self._pool, self.measure.point_shape)
            self.evaluator.shape = last.shape
            self.evaluator.allow(limit)
            self.evaluator.mark_ordinary(self.ordinary)
            if self.settings.progress:
                from tqdm import tqdm

                bar = stack.enter_context(tqdm(unit=" evals", miniters=1))
                self.evaluator.on_evaluated = bar.update
            self.glimpse  # noqa: B018  (so that the engine finds the count settled)
            yield

    def values(self, x: Floats, probing: bool = False) -> Values:
        return self._served(x, lambda new: self.evaluator(new, probing))

    def _served(self, x: Floats, run: Callable[[Floats], Values]) -> Values:
        self.box = np.array([np.fmin(self.box[0], x.min(1)), np.fmax(self.box[1], x.max(1))])
        return self._memory.serve(x, run)

    @cached_property
    def ordinary(self) -> Floats:
        """Points that span the bulk of the measure."""
        return self.cell(self.generator().standard_normal((self.cell.dimension, 256)))[0]

    @cached_property
    def glimpse(self) -> Values:
        """g at a few ordinary points, which show how it is called and what it returns."""
        return self.values(self.ordinary[:, :5])

    def at_points(self, x: Floats, wanted: np.ndarray | bool = True) -> Values:
        """g at points that may lie outside its domain, with NaN where it fails or is unwanted."""
        values = np.full((x.shape[1], self.glimpse.shape[1]), np.nan)
        is_due = np.asarray(wanted & np.isfinite(x).all(axis=0))
        if is_due.any():
            found = self._served(x if is_due.all() else x[:, is_due], self.evaluator.probe)
            values[is_due] = self._real(found)
        if not self.evaluator.vectorized:
            values[np.isinf(values)] = np.nan  # which may stand for an error of the math module
        if (has_failed := is_due & np.isnan(values).any(axis=1)).any():
            x = np.hstack([x[:, has_failed], self.failure])
            centre, unit = np.median(self.ordinary, axis=1), np.ptp(self.ordinary, axis=1)
            self.failure = x[:, [np.nansum(((x.T - centre) / unit) ** 2, axis=1).argmin()]]
        return values

    def at_scores(self, y: Floats, output: int) -> tuple[Floats, Floats]:
        """One output at scores, and the weights of the points, which are one for most measures."""
        x, log_weights = self.cell.over_normal(y)
        weights = np.exp(log_weights - math.log(self.mass[0]))
        weights = np.where(np.isfinite(x).all(axis=0) & (weights > 0), weights, 0.0)
        return self.at_points(x, weights > 0)[:, output], weights

    def not_finite(self, x: Floats) -> ValueError:
        """The error for a point that counts. If g raises there, that exception comes out."""
        self.evaluator.allow(math.inf)
        point = describe(self._g.call, self.evaluator.form.batch(x[:, None])[0][0])
        return ValueError(
            f"g returned {np.squeeze(self.evaluator(x[:, None]))} at {point}, where there "
            "is enough mass for it to count. Make g finite there, or truncate the distribution. "
            "If a run that breaks down means failure, let the margin be negative there."
        )

    @property
    def real_outputs(self) -> range:
        return range(self._real(self.glimpse).shape[1])

    def _real(self, values: Values) -> Floats:
        if np.iscomplexobj(values):
            raise TypeError(
                f"g returned the complex number {values.flat[0]}, and only its mean, var, std and "
                "cov are defined. Return its real part or its modulus, or both as two outputs."
            )
        return values

    @cached_property
    def mass(self) -> tuple[float, float]:
        """Of the measure as it is given, and the relative error of that."""
        if not self.measure.is_unnormalised:
            return 1.0, max(cell.mass_error for cell in self.measure.normal_cells) + 4 * EPS
        one = self.derived(lambda x, probing: np.ones((x.shape[1], 1)))
        found = solve(Request(self.measure, Settings(_MASS_RTOL, max_evals=_MASS_EVALS)), one)
        return float(found.estimate[0]), float(found.error[0] / found.estimate[0])

    def derived(self, integrand: Integrand) -> Evaluator:
        """For the engine to call in place of g. What it asks at once reaches g in one round."""

        def in_one_round(call: Call, chunks: list[Floats], listener: object) -> list[Values]:
            ends = np.cumsum([chunk.shape[1] for chunk in chunks])
            return np.split(integrand(np.hstack(chunks), call.probing), ends[:-1]) if chunks else []

        def by_rows(x: Floats) -> Values:
            return integrand(x.reshape(len(x), -1).T, False)

        return Evaluator(by_rows, self._g.name, True, Pool(in_one_round, self._pool.tasks))

    def expect(self, columns: Callable[[Values], Values], goal: Goal, share: float = 1.0) -> Answer:
        """The means of some functions of g's value, for a share of the budget."""
        mass, doubt = self.mass
        doubt *= self.measure.is_unnormalised  # or else the engine has counted it
        integrand = self.derived(lambda x, probing: columns(self.values(x, probing)) / mass)
        integrand.not_finite = self.not_finite  # type: ignore[method-assign]
        found = self._solve(self.measure, integrand, goal, share * self.room())
        return replace(found, error=found.error + doubt * np.nan_to_num(np.abs(found.estimate)))

    def over_scores(
        self, integrand: Callable[[Floats], Floats], dimension: int, goal: Goal, limit: float
    ) -> Answer:
        """The means of some functions of so many standard normal scores."""
        measure = Measure([(STANDARD_NORMAL,)] * dimension)
        return self._solve(measure, self.derived(lambda y, probing: integrand(y)), goal, limit)

    def _solve(self, measure: Measure, integrand: Evaluator, goal: Goal, limit: float) -> Answer:
        allowed = np.zeros(1)

        def noted(estimate: Values, error: Floats, magnitude: Floats) -> Floats:
            nonlocal allowed
            return (allowed := goal(estimate, error, magnitude))

        settings = Settings(max_evals=max(int(limit), 16), rng=self.seed)
        found = solve(Request(measure, settings), integrand, noted)
        allowed = np.broadcast_to(allowed, found.error.shape)
        return Answer(found.estimate, found.error, allowed, found.method, outcomes=(found,))

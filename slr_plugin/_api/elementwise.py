"""Hand the elements of a call to the driver: together where it can, and otherwise one by one."""

from contextlib import suppress

import numpy as np

from .._driver.outcome import Outcome, Status
from .._driver.problem import Problem
from .._driver.solve import solve
from .._evaluation.integrand import Integrand
from .._evaluation.workers import Pool
from .._measures.lebesgue import Lebesgue
from .._measures.measure import Measure
from .bounds import Elements
from .functions import Function, Functions
from .tally import Tally
from .volumes import Volumes


class Run:
    """One call of a front door. For a ratio, the tally's first column is the log evidence."""

    def __init__(
        self,
        elements: Elements | Volumes,
        first: Problem,
        functions: Functions,
        pool: Pool,
        wants_box: bool,
    ) -> None:
        self._elements, self._first, self._settings = elements, first, first.settings
        self.worst_problem, measure = first, first.measure
        self.tally = Tally(
            elements.shape, np.full((2, measure.n_variables), np.nan) if wants_box else None
        )
        point = measure.point_shape if isinstance(measure, Measure) else ()

        def integrand(function: Function) -> Integrand:
            form = functions.form(function, elements.shape, point)
            return Integrand(function.call, function.name, function.vectorized, pool, form=form)

        self.g = integrand(functions.g)
        self.likelihood = functions.log_likelihood and integrand(functions.log_likelihood)
        if functions.log or self.likelihood:
            raise NotImplementedError("log and log_likelihood are not available yet.")
        self.is_ratio = False
        self._forms = {each: each.form for each in (self.g, self.likelihood) if each}

    def all_elements(self) -> None:
        for position in range(len(self._elements)):
            self._one(position)

    def _problem(self, position: int) -> Problem:
        return Problem(self._elements[position], self._settings) if position else self._first

    def _one(self, position: int) -> None:
        problem = self._problem(position)
        for integrand, form in self._forms.items():
            integrand.start_over(form.of_element(position))
        outcome = self._empty(position) if problem.measure.is_empty else solve(problem, self.g)
        self.tally.n_evals += max(integrand.n_evals for integrand in self._forms)
        self.tally.add(np.array([position]), outcome)
        if self.tally.worst is outcome:
            self.worst_problem = problem

    def _empty(self, position: int) -> Outcome:
        if self.g.shape is None and position == len(self._elements) - 1:
            # Only a call tells the shape of the zeros. g need not be defined there, nor anywhere.
            with suppress(Exception):
                self.g.probe(_nearest_point(self._elements[position]))
        zero = np.zeros(1)
        status: Status = "converged" if self._settings.n is None else "fixed"
        message = "lb and ub enclose none of the support, so the integral is zero."
        return Outcome(zero, zero, zero, status, message, "graded")


def _nearest_point(measure: Measure | Lebesgue) -> np.ndarray:
    ends = measure.support if isinstance(measure, Measure) else (measure.lower, measure.upper)
    point = np.clip(np.ones(measure.n_variables), np.minimum(*ends), np.maximum(*ends))
    return np.nan_to_num(point, posinf=1, neginf=1)[:, None]

"""Hand the elements of a call to the driver: together where it can, and otherwise one by one."""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace

import numpy as np

from .._arrays import Floats, Values
from .._driver.batch import Form, solve_batch
from .._driver.likelihood.quotients import conditional_mean, in_logs, is_unnormalised
from .._driver.outcome import Outcome, Status
from .._driver.refinement import Listener
from .._driver.request import Request
from .._driver.solve import solve
from .._evaluation.evaluator import Evaluator
from .._evaluation.model import Indices
from .._evaluation.workers import Pool
from .._measures.lebesgue import Lebesgue
from .._measures.measure import Measure
from .._measures.univariate.lines import Lines
from .bounds import Elements
from .functions import Function, Functions
from .tally import Tally
from .volumes import Volumes

# Elements whose fixed rules are centred in one pass.
_GROUP = 1024

# The elements as arrays of densities in one variable, or None if they cannot be read that way.
ReadLines = Callable[[], Lines | None]


class Run:
    """One call of a front door. With a likelihood, the tally's first column is the log evidence."""

    def __init__(
        self,
        elements: Elements | Volumes,
        first: Request,
        functions: Functions,
        pool: Pool,
        wants_box: bool,
    ) -> None:
        self._elements, self._first, self._settings = elements, first, first.settings
        self.worst_request, measure = first, first.measure
        box = np.full((2, measure.n_variables), np.nan) if wants_box else None
        self.tally = Tally(elements.shape, box)
        point = measure.point_shape if isinstance(measure, Measure) else ()

        def evaluator(function: Function) -> Evaluator:
            form = functions.form(function, elements.shape, point)
            return Evaluator(function.call, function.name, function.vectorized, pool, form=form)

        self.g, self._is_log = evaluator(functions.g), functions.log
        self.likelihood = evaluator(functions.log_likelihood) if functions.log_likelihood else None
        self._forms = {each: each.form for each in (self.likelihood, self.g) if each}
        self.listener: Listener | None = None
        self._has_logs = self._is_log or self.likelihood is not None

    def all_elements(self, read_lines: ReadLines) -> None:
        count = len(self._elements)
        left, spent = np.arange(count), np.zeros(count, int)
        if self._has_logs and self._settings.n is not None:
            left = self._centred()
        elif count > 1 and self._first.measure.n_variables == 1 and (lines := read_lines()):
            left, spent = self._together(lines)
        for position in left.tolist():
            try:
                self._one(position, int(spent[position]))
            except Exception as error:
                if self._elements.shape:
                    error.add_note(f"At index {self.tally.index(position)} of the elements.")
                raise

    def _request(self, position: int) -> Request:
        if position == 0 or (self._elements.are_alike and self._first.has_density):
            return self._first
        return Request(self._elements[position], self._settings)

    def _book(self) -> None:
        self.tally.n_evals += max(evaluator.n_evals for evaluator in self._forms)

    def _one(self, position: int, spent: int) -> None:
        request = self._request(position)
        if spent:
            room = self._settings.evaluation_limit - spent
            request = Request(request.measure, replace(self._settings, max_evals=room))
        for evaluator, form in self._forms.items():
            evaluator.start_over(form.of_element(position))
        if request.measure.is_empty:
            outcome = self._empty(request.measure)
        elif self._has_logs:
            outcome = in_logs(
                [request], np.zeros(1, int), self.g, self.likelihood, self._is_log, self.listener
            )
        elif is_unnormalised(request):
            outcome = conditional_mean(request, self.g, listener=self.listener)
        else:
            outcome = solve(request, self.g, listener=self.listener)
        self._book()
        self.tally.add(np.array([position]), outcome)
        if self.tally.worst is outcome:
            self.worst_request = request

    def _centred(self) -> Indices:
        """A fixed rule on the mode of each element. Returns the empty ones, which have none."""
        count, empty = len(self._elements), []
        for start in range(0, count, _GROUP):
            requests = {k: self._request(k) for k in range(start, min(start + _GROUP, count))}
            empty += [k for k, request in requests.items() if request.measure.is_empty]
            positions = np.setdiff1d(list(requests), empty)
            if len(positions):
                group = [requests[k] for k in positions.tolist()]
                found = in_logs(group, positions, self.g, self.likelihood, self._is_log)
                self.tally.add(positions, found)
        self._book()
        return np.array(empty, np.intp)

    def _together(self, lines: Lines) -> tuple[Indices, Indices]:
        """Returns the elements that are left over, and what was spent on each element."""
        count, found = len(self._elements), None
        form: Form = "posterior" if self.likelihood else "log" if self._is_log else "plain"
        if not (self._is_log and self.likelihood):
            found = solve_batch(lines, self._evaluate, self._settings, form)
        self._book()
        if found is None:
            return np.arange(count), np.zeros(count, np.intp)
        done = np.flatnonzero(found.done)
        if len(done):
            arrays = [found.estimate[done], found.error[done], found.truncation_error[done]]
            if self.likelihood:
                arrays = [np.column_stack([found.log_evidence[done], each]) for each in arrays]
            message, ends = "The estimated error is within the tolerance.", np.array([found.box])
            outcome = Outcome(
                arrays[0], arrays[1], arrays[2], "converged", message, "graded", lambda: [ends]
            )
            self.tally.add(done, outcome)
        # The calls that found out how g takes its argument go to the first element.
        found.n_evals[0] += max(self.tally.n_evals - found.n_evals.sum(), 0)
        return np.flatnonzero(~found.done), found.n_evals

    def _evaluate(self, x: Floats, elements: Indices) -> Values:
        parts = [each(each.form.tagged(x[None], elements), probing=True) for each in self._forms]
        if self.likelihood and parts[0].shape[1] > 1:
            raise ValueError("log_likelihood has several outputs.")  # the loop explains that
        return parts[0] if len(parts) == 1 else np.hstack(parts)

    def _empty(self, measure: Measure | Lebesgue) -> Outcome:
        if self.likelihood:
            raise ValueError(
                "lb and ub enclose none of the support, so there is no posterior. Choose bounds "
                "that overlap it."
            )
        if self.g.shape is None:
            # Only a call tells the shape of the zeros, but g need not be defined there.
            with suppress(Exception):
                self.g.probe(_nearest_point(measure))
        zero = np.zeros(1)
        status: Status = "converged" if self._settings.n is None else "fixed"
        message = "lb and ub enclose none of the support, so the integral is zero."
        return Outcome(
            np.log(zero) if self._is_log else zero, zero, zero, status, message, "graded"
        )


def _nearest_point(measure: Measure | Lebesgue) -> Floats:
    ends = measure.support if isinstance(measure, Measure) else (measure.lower, measure.upper)
    point = np.clip(np.ones(measure.n_variables), np.minimum(*ends), np.maximum(*ends))
    return np.nan_to_num(point, posinf=1, neginf=1)[:, None]

"""Hand the elements of a call to the driver: together where it can, and otherwise one by one."""

import math
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import replace

import numpy as np

from .._arrays import Floats, Indices, Values
from .._driver.batch import Batch, Form
from .._driver.columns import ColumnEvaluator, group_size, solve_columns
from .._driver.fixed.plan import fixed_rule, needs_survey
from .._driver.fixed.run import run_together
from .._driver.likelihood.quotients import conditional_mean, in_logs
from .._driver.outcome import Outcome, Status
from .._driver.refinement import Listener
from .._driver.request import Request
from .._driver.solve import solve
from .._evaluation.calling import Inconsistent
from .._evaluation.model import check_scalar
from .._evaluation.workers import Pool
from .._measures.lebesgue import Lebesgue
from .._measures.measure import Measure
from .._measures.univariate.lines import LineMeasures
from .elements import Elements, Shared
from .functions import Functions
from .ledger import Ledger

# The elements in one pass of a fixed rule: if they share it, and if each has its own with tables.
_MOST_SHARING, _MOST_APART = 2**12, 2**7
# The most numbers in the outputs of one pass: for values alone, and with their errors.
_MOST_NUMBERS = (2**17, 2**14)
# The elements in the first group that is refined together.
_TRIAL_GROUP = 6


class Run:
    """One call of a front door. With a likelihood, the ledger starts with the log evidence."""

    def __init__(
        self, elements: Elements, first: Request, functions: Functions, pool: Pool, wants_box: bool
    ) -> None:
        self._elements, self._first, self._settings = elements, first, first.settings
        # For each element: the evaluations that went to it in vain, among others.
        self._spent = np.zeros(len(elements), int)
        self.worst_request, measure = first, first.measure
        box = np.full((2, measure.n_variables), np.nan) if wants_box else None
        self.ledger = Ledger(elements, box)
        likelihood, shapes = functions.log_likelihood, (measure.point_shape, elements.shape)
        self.g, self._is_log = functions.g.evaluator(pool, *shapes), functions.log
        self.likelihood = likelihood.evaluator(pool, *shapes) if likelihood else None
        self._forms = {each: each.form for each in (self.likelihood, self.g) if each}
        self.listener: Listener | None = None
        self._has_logs = self._is_log or self.likelihood is not None

    def all_elements(self) -> None:
        measure = self._first.measure
        if len(self._elements) > 1:
            # Whatever these leave undone is taken up alone, also if g mixes up the elements.
            with suppress(Inconsistent):
                if self._settings.n is not None:
                    self._on_fixed_rules()
                elif measure.n_variables == 1 and (lines := self._elements.lines()):
                    self._on_lines(lines)
                elif not (self._has_logs or measure.is_unnormalised):
                    self._as_columns()
        for position in self.ledger.undone.tolist():
            self._one(position)

    def _request(self, position: int) -> Request:
        if position == 0 or (self._elements.are_alike and self._first.has_density):
            return self._first
        return Request(self._elements[position], self._settings)

    def _book(self) -> None:
        self.ledger.n_evals += max(evaluator.n_evals for evaluator in self._forms)

    def _one(self, position: int) -> None:
        try:
            self._alone(position, int(self._spent[position]))
        except Exception as error:
            if self._elements.shape:
                error.add_note(f"At index {self._elements.index(position)} of the elements.")
            raise

    def _alone(self, position: int, spent: int) -> None:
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
        elif request.measure.is_unnormalised and self._settings.n is None:
            outcome = conditional_mean(request, self.g, listener=self.listener)
        else:
            outcome = solve(request, self.g, listener=self.listener)
        self._book()
        self.ledger.add(np.array([position]), outcome)
        if self.ledger.worst is outcome:
            self.worst_request = request

    @contextmanager
    def _sharing(self, shared: Shared | None) -> Iterator[None]:
        """Let the functions take points of any element, and book what they spend on them."""
        for evaluator, form in self._forms.items():
            evaluator.start_over(replace(form, moves=shared.moves if shared else None))
        try:
            yield
        finally:
            self._book()

    def _keep(
        self, found: Outcome, positions: Indices, is_done: np.ndarray, shared: Shared | None
    ) -> None:
        """Enter the rows that are done, of an outcome with one for each position."""
        rows = slice(None) if is_done.all() else is_done
        kept = found.mapped(lambda each: each[rows])
        if shared is not None:
            kept.outline = lambda: shared.reach(found.outline(), positions[rows])
        if is_done.any():
            self.ledger.add(positions[rows], kept)

    def _request_on(self, shared: Shared) -> Request:
        return self._first if shared.moves is None else Request(shared.measure, self._settings)

    def _on_fixed_rules(self) -> None:
        settings, start, count = self._settings, 0, len(self._elements)
        shared = self._elements.shared(settings, self._has_logs)
        common = self._request_on(shared) if shared else None
        # Climbs gain from going together on any measures, and sums only if they share a rule.
        if not (self._has_logs or (common and not needs_survey(common))):
            return
        while start < count and not (common and common.measure.is_empty):
            # Until g has shown how many outputs it has, there is room for few. An error takes more.
            numbers = _MOST_NUMBERS[settings.wants_error]
            unknown = numbers if settings.wants_error else 64
            room = numbers // (unknown if self.g.shape is None else math.prod(self.g.shape)) + 1
            size = min(room, _MOST_SHARING if common else _MOST_APART)
            positions, start = np.arange(start, min(start + size, count)), start + size
            with self._sharing(shared):
                if common and shared and not self._has_logs:
                    self._sum_together(common, positions, shared)
                else:
                    self._climb_together(common, positions, shared)

    def _sum_together(self, request: Request, positions: Indices, shared: Shared) -> None:
        rule = fixed_rule(request, self._settings.n or 0)
        found, sums = run_together(rule, self.g, positions, self._settings.wants_error)
        found = found.mapped(lambda rows: rows * shared.factors[positions, None])
        self._keep(found, positions, ~(sums.has_failed | sums.has_heavy_tail), shared)

    def _climb_together(
        self, common: Request | None, positions: Indices, shared: Shared | None
    ) -> None:
        requests = [common] * len(positions) if common else list(map(self._request, positions))
        if not common:
            positions = positions[[not each.measure.is_empty for each in requests]]
            requests = [each for each in requests if not each.measure.is_empty]
        if not requests:
            return
        found = in_logs(requests, positions, self.g, self.likelihood, self._is_log)
        is_done = np.isfinite(found.error).all(axis=1) | np.array(found.status == "fixed")
        if found.status != "fixed":
            found.status, found.message = (
                "fixed",
                f"One fixed rule of at most {self._settings.n} nodes.",
            )
        self._keep(found, positions, is_done, shared)

    def _as_columns(self) -> None:
        """One element goes ahead alone, and what it costs sizes the groups that follow it."""
        shared = self._elements.shared(self._settings, False)
        if shared is None or shared.measure.is_empty:
            return
        request, queue = self._request_on(shared), np.arange(len(self._elements))
        cost = credit = 0
        # Groups go on for as long as they settle more elements than they leave.
        while len(queue) > 1:
            self._one(int(queue[0]))
            queue, is_dearer = queue[1:], self.g.n_evals > 2 * cost
            cost = max(cost, self.g.n_evals)
            size = group_size(cost, math.prod(self.g.shape or ()))
            if not self.g.vectorized or size < 2 or (credit < 0 and not is_dearer):
                return
            missed = queue[:0]
            while len(queue) > 1 and not len(missed):
                # A group that fails has wasted its nodes, so a small one goes first.
                taken = size if credit > 0 else min(size, _TRIAL_GROUP)
                group, queue = queue[:taken], queue[taken:]
                missed = self._column_pass(request, shared, group, cost)
                credit += len(group) - 2 * len(missed)
            # The first that missed shows whether the groups need more nodes.
            queue = np.concatenate([missed if is_dearer else missed[:1], queue])

    def _column_pass(self, request: Request, shared: Shared, group: Indices, cost: int) -> Indices:
        """Returns the elements that are left over."""
        room = (self._settings.evaluation_limit - int(self._spent[group].max())) // 2
        if room < max(cost, 16, self._settings.min_evals or 0):
            return group
        with self._sharing(shared):
            columns = ColumnEvaluator(self.g, group, shared.factors[group])
            found, is_done = solve_columns(request, columns, len(group), cost, room)
        # With the few points that check on g.
        self._spent[group] += columns.n_evals + 4
        if found is not None:
            self._keep(found, group, is_done, shared)
        return group[~is_done]

    def _on_lines(self, lines: LineMeasures) -> None:
        if self._is_log and self.likelihood:
            return
        form: Form = "posterior" if self.likelihood else "log" if self._is_log else "plain"
        found = Batch(lines, self._evaluate, self._settings, form)
        self._book()
        if found.done.any():
            self.ledger.add(np.flatnonzero(found.done), found.outcome())
        # The calls that found out how g takes its argument go to the first element.
        found.n_evals[0] += max(self.ledger.n_evals - found.n_evals.sum(), 0)
        self._spent = found.n_evals

    def _evaluate(self, x: Floats, elements: Indices) -> Values:
        parts = [each.probe(each.form.tagged(x[None], elements)) for each in self._forms]
        if self.likelihood:
            check_scalar(self.likelihood)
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

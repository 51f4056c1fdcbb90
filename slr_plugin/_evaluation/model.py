"""Functions that return logarithms, and the ordinary integrand that rules see in their place."""

import math
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from functools import reduce

import numpy as np

from .._arrays import Floats, Indices, Values
from .._measures.cells import Cell
from .evaluator import Evaluator, OutOfEvaluations, Payload
from .workers import SERIAL

# Values may stand this far above the offset, in logs, and their squares are still floats.
_HEADROOM = 300.0


class FarHigher(Exception):
    """The integrand at y dwarfs the peak that it was scaled by. Never reaches the user."""

    def __init__(self, y: Floats) -> None:
        self.y = y


@dataclass(frozen=True)
class LogModel:
    """A weight, which is exp of the sum of `logs`, and maybe a `g` to average under it.

    All are called at the same points, so a point counts once.
    """

    logs: tuple[Evaluator, ...]
    g: Evaluator | None = None

    @property
    def functions(self) -> tuple[Evaluator, ...]:
        return self.logs if self.g is None else (*self.logs, self.g)

    @property
    def name(self) -> str:
        return " or ".join(each.name for each in self.functions)

    @property
    def n_evals(self) -> int:
        return max(each.n_evals for each in self.functions)

    def allow(self, limit: float) -> None:
        for each in self.functions:
            each.allow(limit)

    def log_values(
        self, x: Floats, probing: bool, elements: Indices | int = 0, columns: Indices | None = None
    ) -> Values:
        """Shape (n, m), or only `columns`, which has one row for all points or one for each."""
        n, parts = x.shape[1], []
        size = min(each.block_size(len(x)) for each in self.functions)
        for start in range(0, max(n, 1), size):
            rows = slice(start, start + size)
            mine = elements if isinstance(elements, int) else elements[rows]
            terms = [_call(each, x[:, rows], mine, probing) for each in self.logs]
            logs = reduce(np.add, terms) if terms else np.zeros((x[:, rows].shape[1], 1))
            if columns is not None and logs.shape[1] > 1:
                logs = np.take_along_axis(logs, columns[rows] if len(columns) > 1 else columns, 1)
            parts.append(logs)
        return parts[0] if len(parts) == 1 else np.concatenate(parts)

    def log_terms(
        self,
        cell: Cell,
        y: Floats,
        outputs: Indices | None,
        probing: bool,
        owners: Indices | int = 0,
    ) -> tuple[Floats, Values]:
        """The nodes x, and the logarithms plus the cell's. No weight, no call.

        `outputs` may have a row for each point, `owners` the element of each.
        """
        x, log_weight = cell(y)
        columns = None if outputs is None else np.atleast_2d(outputs)
        if (live := log_weight > -np.inf).all():
            return x, self.log_values(x, probing, owners, columns) + log_weight[:, None]
        columns = columns if columns is None or len(columns) == 1 else columns[live]
        owners = owners if isinstance(owners, int) else owners[live]
        values = self.log_values(x[:, live], probing, owners, columns)
        logs = np.full((len(live), values.shape[1]), -np.inf, values.dtype)
        logs[live] = values + log_weight[live, None]
        return x, logs

    def g_values(self, x: Floats, probing: bool, elements: Indices | int = 0) -> Values:
        assert self.g is not None
        return _call(self.g, x, elements, probing)

    def terms(
        self, x: Floats, logs: Values, centre: Values, probing: bool, elements: Indices | int = 0
    ) -> Values:
        """exp(logs), followed by that times g - centre. g is not called where it cannot count."""
        weight = np.exp(logs)
        if self.g is None:
            return weight
        live = np.flatnonzero(weight[:, 0] > 0)
        centre = np.broadcast_to(centre, (len(weight), centre.shape[-1]))
        values = self.g_values(x[:, live], probing, np.broadcast_to(elements, len(weight))[live])
        width = 1 + max(centre.shape[1], values.shape[1])
        terms = np.zeros((len(weight), width), np.result_type(values, centre))
        terms[:, :1], terms[live, 1:] = weight, (values - centre[live]) * weight[live]
        return terms

    def check(self, x: Floats, logs: Values, elements: Indices) -> None:
        """Refuse NaN and +inf among logarithms of shape (n, m), at points that all count."""
        is_bad = ~(logs.real < np.inf).all(axis=1)
        if is_bad.any():
            raise self.not_finite(x[:, is_bad.argmax()], int(elements[is_bad.argmax()]))
        if self.g is not None and self.logs:
            check_scalar(self.logs[0], np.iscomplexobj(logs))

    def not_finite(self, x: Floats, element: int = 0) -> ValueError:
        """The error for a bad node, from the function that is at fault."""
        self.allow(math.inf)
        for each in self.functions:
            point = each.form.tagged(x[:, None], element)
            value = each(point)
            if not (np.isfinite(value) if each is self.g else value.real < np.inf).all():
                return each.not_finite(point[:, 0])
        return ValueError(
            f"The integrand at x = {x} is too far above its size elsewhere to be held in a float, "
            "so the integral may not exist. Check that it does, or cut it off with lb and ub."
        )


def check_scalar(likelihood: Evaluator, is_complex: bool = False) -> None:
    if is_complex or math.prod(likelihood.shape or ()) > 1:
        what = "a complex number" if is_complex else f"shape {likelihood.shape}"
        raise ValueError(
            f"log_likelihood returned {what} for a point; it must return one real number. Sum it "
            "over the observations, and give several data sets through args."
        )


def _call(evaluator: Evaluator, x: Floats, elements: Indices | int, probing: bool) -> Values:
    x = evaluator.form.tagged(x, elements)
    return evaluator.probe(x) if probing else evaluator(x)


class Scaled(Evaluator):
    """The terms of some outputs of a model, divided by exp(offset).

    With a `cell` the nodes are its y, and its weight is folded in while all is still in logs.
    """

    def __init__(
        self,
        model: LogModel,
        outputs: Indices,
        offset: Floats,
        centre: Values,
        cell: Cell | None = None,
    ) -> None:
        name = model.name if model.g else f"exp({model.name})"
        super().__init__(self.__call__, name, True, SERIAL, (len(outputs) + len(centre),))
        self._model, self._outputs, self._offset, self._centre = model, outputs, offset, centre
        self._cell, self._before = cell, model.n_evals

    def __call__(self, x: Floats, probing: bool = False) -> Values:
        if x.shape[1] > self.room:
            raise OutOfEvaluations
        try:
            return self._model.terms(*self._logs(x, probing), self._centre, probing)
        finally:
            self.n_evals = self._model.n_evals - self._before

    def is_out_of_domain(self, error: Exception) -> bool:
        return any(each.is_out_of_domain(error) for each in self._model.functions)

    def probe(self, x: Floats) -> Values:
        return self(x, probing=True)

    def stream(
        self, blocks: Iterable[tuple[Floats, Payload]], total: int
    ) -> Iterator[tuple[Values, Payload]]:
        return ((self(x), payload) for x, payload in blocks)

    def not_finite(self, x: Floats) -> ValueError:
        point = x if self._cell is None else self._cell(x[:, None])[0][:, 0]
        return self._model.not_finite(point)

    def _logs(self, y: Floats, probing: bool) -> tuple[Floats, Values]:
        if self._cell is None:
            return y, self._model.log_values(y, probing, columns=self._outputs[None]) - self._offset
        x, logs = self._model.log_terms(self._cell, y, self._outputs, probing)
        logs -= self._offset
        heights = np.where(logs.real < np.inf, logs.real, -np.inf)
        if heights.max(initial=0) > _HEADROOM:
            raise FarHigher(y[:, heights.argmax()])
        return x, logs

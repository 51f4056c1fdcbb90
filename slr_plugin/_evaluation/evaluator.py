"""The user's function behind one door, which counts every point and keeps to the budget."""

import math
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from itertools import chain, islice
from typing import Any, TypeVar

import numpy as np

from .._arrays import Floats, Values
from .calling import Call, Inconsistent, ShapeError, detect
from .form import Form
from .workers import Pool

Payload = TypeVar("Payload")

# Numbers in one block: few enough for the cache, and enough to hide Python's overhead.
_BLOCK = 2**17
# Numbers gathered for the workers before they are sent, which bounds memory and messages.
_MOST_WAITING = 2**19


class OutOfEvaluations(Exception):
    """The next call would pass `max_evals`. Never reaches the user."""


class NotFinite(Exception):
    """g was NaN or inf at a node that counts. The driver decides what that means."""

    def __init__(self, x: Floats, y: Floats | None = None) -> None:
        self.x, self.y = x, y


class Evaluator:
    """Maps nodes of shape (d, n) to values of shape (n, m), with the outputs flattened."""

    def __init__(
        self,
        function: Callable[..., Any],
        name: str,
        vectorized: bool | None,
        pool: Pool,
        shape: tuple[int, ...] | None = None,
        form: Form | None = None,
    ) -> None:
        self.function, self.name, self.vectorized, self._pool = function, name, vectorized, pool
        self.is_guessed = vectorized is None
        self.shape, self.form = shape, form or Form()
        self.n_evals = 0
        self._limit: float = math.inf
        self._on_evaluated: Callable[[int], None] | None = None
        # The last exception that came out of g itself.
        self.raised: Exception | None = None

    @property
    def room(self) -> float:
        return self._limit - self.n_evals

    def allow(self, limit: float) -> None:
        """Let the count of evaluations go up to `limit`."""
        self._limit = limit

    def start_over(self, form: Form) -> None:
        """Turn to another element of the call, keeping what was learnt about g."""
        self.form, self.n_evals, self._limit = form, 0, math.inf
        self.is_guessed = self.vectorized is None

    def call_one_by_one(self) -> None:
        """Stop handing g batches, and forget the shape that it gave them."""
        self.vectorized, self.shape = False, None

    @contextmanager
    def reporting_to(self, listener: Callable[[int], None]) -> Iterator[None]:
        self._on_evaluated = listener
        try:
            yield
        finally:
            self._on_evaluated = None

    def block_size(self, dimension: int) -> int:
        """Nodes in a block: a power of two that bounds the memory for any d and output size."""
        widest = max(dimension, math.prod(self.shape or ()))
        size = max(_BLOCK // widest, min(1024, 4 * _BLOCK // widest), 16)
        return 1 << (min(size, _BLOCK // 4).bit_length() - 1)

    def __call__(self, x: Floats, probing: bool = False) -> Values:
        if self.vectorized is None:
            return self._first_call(x, probing)
        self.count(x.shape[1])
        return self._joined(self._map(self._chunks(x, x.shape[1]), probing), probing)

    def _map(self, chunks: list[Floats], probing: bool = False) -> list[Values]:
        try:
            return self._pool.map(self._call(probing), chunks, self._on_evaluated)
        except Exception as error:
            self.raised = None if isinstance(error, ShapeError) else error
            raise

    def _call(self, probing: bool = False) -> Call:
        return Call(self.function, self.name, self.vectorized is not False, probing, self.form)

    def probe(self, x: Floats) -> Values:
        """g at points that may lie outside its domain, with NaN where it raises."""
        try:
            return self(x, probing=True)
        except (OutOfEvaluations, ShapeError, Inconsistent):
            raise
        except Exception:
            if self.shape is None:  # g has never worked, so the fault is not in these points
                raise
        if x.shape[1] == 1:
            return np.full((1, math.prod(self.shape)), np.nan)
        return np.concatenate([self.probe(x[:, [k]]) for k in range(x.shape[1])])

    def log_size(self, x: Floats) -> Floats:
        """The log of the largest output at each probe, and -inf where g fails."""
        logs = np.log(np.abs(self.probe(x)).max(axis=1))
        return np.where(logs < np.inf, logs, -np.inf)

    def stream(
        self, blocks: Iterable[tuple[Floats, Payload]], total: int
    ) -> Iterator[tuple[Values, Payload]]:
        """Evaluate blocks of `total` nodes in all, in order, each with its payload."""
        blocks = iter(blocks)
        if self.is_guessed and self.vectorized and self.room > total:
            # A norm or a maximum over the whole batch may only bite once batches are large.
            for x, payload in islice(blocks, 1):
                blocks = chain([(x, payload)], blocks)
                if len(x) > 1 and x.shape[1] >= 16:
                    return self._spot_checked(x, self._streamed(blocks, total))
        return self._streamed(blocks, total)

    def _spot_checked(
        self, x: Floats, results: Iterator[tuple[Values, Payload]]
    ) -> Iterator[tuple[Values, Payload]]:
        row = x.shape[1] // 2
        self._count_trial(1)
        alone = self._call()(x[:, [row]]).ravel()
        values, payload = next(results)
        if (np.abs(alone - values[row]) > 1e-3 * np.abs(values).max(axis=0)).any():
            raise Inconsistent(self.name)
        yield values, payload
        yield from results

    def _streamed(
        self, blocks: Iterator[tuple[Floats, Payload]], total: int
    ) -> Iterator[tuple[Values, Payload]]:
        waiting: list[tuple[list[Floats], Payload]] = []
        tasks = numbers = 0
        for x, payload in blocks:
            if self.vectorized is None:
                yield self._first_call(x, False), payload
                continue
            if x.shape[1] > self.room:
                # The budget ends at the same block however many were gathered before it.
                yield from self._evaluated(waiting)
            self.count(x.shape[1])
            waiting.append((self._chunks(x, total), payload))
            tasks, numbers = tasks + len(waiting[-1][0]), numbers + x.size
            if tasks >= self._pool.tasks or numbers > _MOST_WAITING:
                yield from self._evaluated(waiting)
                waiting, tasks, numbers = [], 0, 0
        if waiting:
            yield from self._evaluated(waiting)

    def _evaluated(
        self, blocks: list[tuple[list[Floats], Payload]]
    ) -> list[tuple[Values, Payload]]:
        results = iter(self._map([chunk for block, _ in blocks for chunk in block]))
        return [
            (self._joined(list(islice(results, len(block))), False), payload)
            for block, payload in blocks
        ]

    def _chunks(self, x: Floats, total: int) -> list[Floats]:
        """Cut a block evenly into its share of the tasks for `total` nodes."""
        n = x.shape[1]
        if self.vectorized:
            # How a batch is cut can move the last bit of g, so this must not depend on the pool.
            tasks = 1 if total < 64 else 2 if total < 1024 else min(max(total >> 12, 8), 64)
        else:
            # A loop may be cut anywhere: to fit the pool, or to keep a progress bar moving.
            tasks = max(self._pool.tasks, 1 if self._on_evaluated is None else 64)
        parts = min(1 << ((tasks * n - 1) // max(total, 1)).bit_length(), n)
        if parts == 1:
            return [x]
        return [x[:, n * k // parts : n * (k + 1) // parts] for k in range(parts)]

    def _first_call(self, x: Floats, probing: bool) -> Values:
        d, n = x.shape
        if n == 0:
            return self._joined([], probing)
        # As many rows as variables would let x[0] pass for a column.
        size = 6 if 5 in (d - self.form.is_tagged, *self.form.matrix_shape) else 5
        tried = np.arange(size) * (n - 1) // (size - 1)
        self.vectorized, sample = detect(self._call(), x[:, tried], self._count_trial)
        sample = self._joined([sample], probing=True)
        untried = np.ones(n, dtype=bool)
        untried[tried] = False
        rest = self(x[:, untried], probing)
        values = np.empty((n, rest.shape[1]), np.result_type(sample, rest))
        values[tried], values[untried] = sample, rest
        return values

    def count(self, points: int) -> None:
        """Book evaluations against the budget, such as those of a run that this one resumes."""
        if points > self.room:
            raise OutOfEvaluations
        self.n_evals += points

    def _count_trial(self, points: int) -> None:
        self.count(points)
        if self._on_evaluated is not None:
            self._on_evaluated(points)

    def _joined(self, parts: list[Values], probing: bool) -> Values:
        flat = []
        for part in parts:
            if probing and part.ndim == 1 and self.shape != () and np.isinf(part).all():
                flat.append(part[:, None])  # every call overflowed, so it showed no shape
                continue
            if self.shape is None:
                self.shape = part.shape[1:]
            size = math.prod(self.shape)
            if size == 0 or part.size != len(part) * size:
                raise ShapeError(
                    f"{self.name} returned shape {part.shape[1:]} for a point, after {self.shape} "
                    "for another. It must return one value, or array of values, for each point."
                )
            flat.append(part.reshape(len(part), size))
        width = math.prod(self.shape or ())
        if len(flat) == 1 and flat[0].shape[1] == width:
            return flat[0]
        flat = [p if p.shape[1] == width else np.repeat(p, width, axis=1) for p in flat]
        return np.concatenate(flat) if flat else np.empty((0, width))

    def not_finite(self, x: Floats) -> ValueError:
        """The error for a bad node. If g raises there instead, that exception comes out."""
        value = self._call()(x[:, None])[0]
        x = self.form.batch(x[:, None])[0][0]
        point = np.array2string(x, floatmode="unique") if x.ndim else repr(float(x))
        if np.isfinite(value).all():
            return ValueError(
                f"{self.name} times its weight overflows at x = {point}: the integral is too "
                f"large for a float, or the density is faulty there. Return the logarithm of "
                f"{self.name}, and pass log=True."
            )
        return ValueError(
            f"{self.name} returned {value} at x = {point}, where there is enough mass for it to "
            f"count. Make {self.name} finite there, or leave that region out with lb and ub. With "
            "log=True it may return a logarithm, which does not overflow and may be -inf."
        )


def weighted(values: Values, log_weight: Floats) -> Values:
    """values·exp(log_weight), even where the weight alone would leave the range of floats."""
    if len(log_weight) and (log_weight.min() < -700 or log_weight.max() > 700):
        half = np.exp(log_weight / 2)[:, None]
        return values * half * half
    return values * np.exp(log_weight)[:, None]

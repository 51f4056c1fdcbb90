"""The user's function behind one door, which counts every point and keeps to the budget."""

import math
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import BrokenExecutor
from contextlib import contextmanager
from itertools import islice
from typing import Any, TypeVar

import numpy as np

from .._arrays import Floats, Values
from .adapters import describe
from .calling import Call, Inconsistent, detect
from .form import Form
from .store import Listener
from .store_file import StoreError
from .workers import SERIAL, Pool

Payload = TypeVar("Payload")

# Numbers in one block: few enough for the cache, and enough to hide Python's overhead.
_BLOCK = 2**17
# Numbers gathered for the workers before they are sent, which bounds memory and messages.
_MOST_WAITING = 2**19
# A vectorised g gets a round of up to so many points in so many batches.
_BATCHES = {127: 1, 2047: 2, 8191: 4}
# Given as the size of a round, this keeps its blocks from being cut into small calls.
LARGE_ROUND = 2**20
# A row that differs by this share of its value from its own call was mixed up with the others: in
# a batch of one element, and in one of several. Both are far above single precision.
_MIXED_UP, _MIXED_ELEMENTS = 1e-3, 1e-5
_FEWEST_CHECKED = 16


class OutOfEvaluations(Exception):
    """The next call would pass `max_evals`. Never reaches the user."""


class NotFinite(Exception):
    """g was NaN or inf at a node that counts. The driver decides what that means."""

    def __init__(self, x: Floats) -> None:
        self.x = x


class Evaluator:
    """Maps nodes of shape (d, n) to values of shape (n, m), with the outputs flattened."""

    # The evaluations of g that one point takes.
    cost = 1.0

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
        self.on_evaluated: Listener = None
        # The size of the largest batch that was compared with a single row, and whether g is
        # known to take several elements at once.
        self._checked, self._mixes_elements = 0, False
        # Points in the bulk of the measure, and the last one at which g is known to work.
        self._ordinary: Floats | None = None
        self._sound: Floats | None = None
        # The last exception that came out of g itself, and the points of that call.
        self._failure: tuple[Exception, list[Floats]] | None = None

    @property
    def room(self) -> float:
        return self._limit - self.n_evals

    def allow(self, limit: float) -> None:
        """Let the count of evaluations go up to `limit`."""
        self._limit = limit

    @contextmanager
    def capped(self, points: float) -> Iterator[None]:
        """Allow no more than so many further evaluations for a while."""
        limit, self._limit = self._limit, min(self._limit, self.n_evals + points)
        try:
            yield
        finally:
            self._limit = limit

    def start_over(self, form: Form) -> None:
        """Turn to another element of the call, keeping what was learnt about g."""
        self.form, self.n_evals, self._limit, self._mixes_elements = form, 0, math.inf, False
        self.is_guessed, self._ordinary, self._sound = self.vectorized is None, None, None

    def again_one_by_one(self, run: Callable[[], Payload], fault: Inconsistent) -> Payload:
        """g only seemed to take batches, so all that it has returned is void."""
        self.vectorized, self.shape = False, None
        if self._pool.store is not None:
            self._pool.store.file.note_one_by_one(self.name)
        try:
            return run()
        except (TypeError, IndexError, AttributeError):
            raise fault from None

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
            values = self._pool.map(self._call(probing), chunks, self.on_evaluated)
        except Exception as error:
            is_from_g = not isinstance(error, StoreError | BrokenExecutor)
            self._failure = (error, chunks) if is_from_g else None
            raise
        if chunks and self._sound is None:
            self._sound = chunks[0][:, [chunks[0].shape[1] // 2]]
        if self.form.is_tagged and self.vectorized and not self._mixes_elements:
            self._check_elements(chunks, values)
        return values

    def _call(self, probing: bool = False) -> Call:
        return Call(self.function, self.name, self.vectorized is not False, probing, self.form)

    def mark_ordinary(self, x: Floats) -> None:
        """Tell of points that span the bulk of the measure, where g must not raise."""
        self._ordinary = x

    def probe(self, x: Floats) -> Values:
        """g at points that may lie outside its domain, with NaN at remote ones where it raises."""
        try:
            return self(x, probing=True)
        except Exception as error:
            if not self.is_out_of_domain(error):
                raise
        return self._around_failures(x)

    def _around_failures(self, x: Floats) -> Values:
        if x.shape[1] == 1:
            return np.full((1, math.prod(self.shape or ())), np.nan)
        pieces = np.array_split(x, min(x.shape[1], 8) if self.vectorized else x.shape[1], axis=1)
        found = [(piece, self._attempt(piece)) for piece in pieces]
        return np.concatenate([self._around_failures(p) if v is None else v for p, v in found])

    def is_out_of_domain(self, error: Exception) -> bool:
        """Whether an exception of g belongs to remote points, so that a run may do without them.

        Then g still works at the ordinary points of that call, and fails again at the others. A
        time-out, or a model that has broken down, does neither.
        """
        if self._failure is None or error is not self._failure[0]:
            return False
        x = np.hstack(self._failure[1])
        is_ordinary = _lies_among(x, self._ordinary)
        sound = x[:, is_ordinary] if is_ordinary.any() else self._sound
        if sound is None or is_ordinary.all() or self.room < x.shape[1] + 1:
            return False
        return self._attempt(sound) is not None and self._attempt(x[:, ~is_ordinary]) is None

    def _attempt(self, x: Floats) -> Values | None:
        try:
            return self(x, probing=True)
        except Exception as error:
            if self._failure is None or error is not self._failure[0]:
                raise
        return None

    def log_size(self, x: Floats) -> Floats:
        """The log of the largest output at each probe, and -inf where g fails."""
        logs = np.log(np.abs(self.probe(x)).max(axis=1))
        return np.where(logs < np.inf, logs, -np.inf)

    def stream(
        self, blocks: Iterable[tuple[Floats, Payload]], total: int
    ) -> Iterator[tuple[Values, Payload]]:
        """Evaluate blocks of `total` nodes in all, in order, each with its payload."""
        waiting: list[tuple[Floats, list[Floats], Payload]] = []
        tasks = numbers = 0
        for x, payload in blocks:
            if self.vectorized is None:
                yield self._first_call(x, False), payload
                continue
            if x.shape[1] > self.room:
                # The budget ends at the same block however many were gathered before it.
                yield from self._round(waiting, total)
            self.count(x.shape[1])
            waiting.append((x, chunks := self._chunks(x, total), payload))
            tasks, numbers = tasks + len(chunks), numbers + x.size
            if tasks >= self._pool.tasks or numbers > _MOST_WAITING:
                yield from self._round(waiting, total)
                waiting, tasks, numbers = [], 0, 0
        if waiting:
            yield from self._round(waiting, total)

    def _round(
        self, blocks: list[tuple[Floats, list[Floats], Payload]], total: int
    ) -> Iterator[tuple[Values, Payload]]:
        results = iter(self._map([chunk for _, chunks, _ in blocks for chunk in chunks]))
        for x, chunks, payload in blocks:
            values = self._joined(list(islice(results, len(chunks))), False)
            # A norm or a maximum over the whole batch may only bite once batches are large.
            is_new = x.shape[1] > 3 * self._checked
            if is_new and self.is_guessed and self.vectorized and self.room > total:
                self._spot_check(x, values)
            yield values, payload

    def _spot_check(self, x: Floats, values: Values) -> None:
        """Call g on one row alone. Zeros and huge values would hide what a batch does wrong."""
        n = x.shape[1]
        step = max(n >> 8, 1) | 1
        x, values = x[:, ::step], values[:n:step]
        size = np.abs(values).max(axis=1)
        telling = np.flatnonzero((size > 0) & (size < np.inf))
        if n < _FEWEST_CHECKED or not len(telling):
            return
        row = telling[size[telling].argsort()[len(telling) // 2]]
        self._checked = n
        self._run_alone(x[:, [row]], values[row], _MIXED_UP)

    def _check_elements(self, chunks: list[Floats], parts: list[Values]) -> None:
        """In a batch of several elements, run the largest value of the first and the last alone."""
        for x, values in zip(chunks, parts, strict=True):
            if x[-1, 0] != x[-1, -1] and not self._mixes_elements:
                for element in x[-1, [0, -1]]:
                    rows = np.flatnonzero(x[-1] == element)
                    size = np.abs(values[rows]).reshape(len(rows), -1).max(axis=1)
                    row = rows[np.where(size < np.inf, size, 0).argmax()]
                    self._run_alone(x[:, [row]], values[row].ravel(), _MIXED_ELEMENTS)
                self._mixes_elements = True

    def _run_alone(self, x: Floats, value: Values, share: float) -> None:
        """A row of a batch must keep its value, to this share, in a call of its own."""
        store = self._pool.store
        self.count(1)
        # Not through the store, which would only repeat what the batch gave.
        if store is None or store.has_run:
            alone = SERIAL.map(self._call(True), [x], self.on_evaluated)[0].ravel()
            if (np.abs(alone - value) > share * np.abs(value).max()).any():
                if store is not None:
                    store.file.void(self.name)
                raise Inconsistent(self.name)

    def _chunks(self, x: Floats, total: int) -> list[Floats]:
        """Cut a block evenly into its share of the tasks for `total` nodes."""
        n = x.shape[1]
        if self.vectorized:
            # How a batch is cut can move the last bit of g, so this must not depend on the pool.
            large = min(max(total >> 12, 8), 64)
            tasks = next((k for most, k in _BATCHES.items() if total <= most), large)
        else:
            # A loop may be cut anywhere: to fit the pool, or to keep a progress bar moving.
            tasks = max(self._pool.tasks, 1 if self.on_evaluated is None else 64)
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
        tried = np.arange(size) * (self._count_ordinary(x) - 1) // (size - 1)
        self.vectorized, sample = self._detect(x[:, tried])
        sample = self._joined([sample], probing=True)
        untried = np.ones(n, dtype=bool)
        untried[tried] = False
        rest = self(x[:, untried], probing)
        values = np.empty((n, rest.shape[1]), np.result_type(sample, rest))
        values[tried], values[untried] = sample, rest
        if self.vectorized and self.room > 1:
            try:
                self._spot_check(x[:, : self._count_ordinary(x)], values)
            except Inconsistent as fault:
                return self.again_one_by_one(lambda: self(x, probing), fault)
        return values

    def _count_ordinary(self, x: Floats) -> int:
        """The columns to try g on: the ordinary points if x begins with those, or else all."""
        known = x if self._ordinary is None else self._ordinary
        return (known if np.array_equal(known[:, :1], x[:, :1]) else x)[:, : x.shape[1]].shape[1]

    def _detect(self, x: Floats) -> tuple[bool, Values]:
        call, store, before = self._call(), self._pool.store, self.n_evals
        if store is None:
            return detect(call, x, self._count_trial)
        if (known := store.file.calling(self.name)) is not None:
            # The count must be that of the first run, or the budget would lead elsewhere.
            self.count(known[1])
            call = call._replace(vectorized=known[0], probing=True)
            return known[0], self._pool.map(call, [x], None)[0]
        vectorized, values = detect(store.while_on_trial(call), x, self._count_trial)
        store.recognise(call._replace(vectorized=vectorized), x)
        store.file.write(self.name, call.form.batch(x), values)
        store.file.note_calling(self.name, vectorized, self.n_evals - before)
        return vectorized, values

    def count(self, points: int) -> None:
        """Book evaluations against the budget, such as those of a run that this one resumes."""
        if points > self.room:
            raise OutOfEvaluations
        self.n_evals += points

    def _count_trial(self, points: int) -> None:
        self.count(points)
        if self.on_evaluated is not None:
            self.on_evaluated(points)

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
                raise ValueError(
                    f"{self.name} returned shape {part.shape[1:]} for a point, after {self.shape} "
                    "for another. It must return one value, or array of values, for each point."
                )
            flat.append(part.reshape(len(part), size))
        width = math.prod(self.shape or ())
        if len(flat) == 1 and flat[0].shape[1] == width:
            return flat[0]
        flat = [p if p.shape[1] == width else np.repeat(p, width, axis=1) for p in flat]
        return np.concatenate(flat) if flat else np.empty((0, width))

    def place_of(self, x: Floats | None) -> str:
        """For a message, in the user's names."""
        return "far out" if x is None else f"near {describe(self.function, x, 6)}"

    def not_finite(self, x: Floats) -> ValueError:
        """The error for a bad node. If g raises there instead, that exception comes out."""
        value = self._call()(x[:, None])[0]
        point = describe(self.function, self.form.batch(x[:, None])[0][0])
        if np.isfinite(value).all():
            return ValueError(
                f"{self.name} times its weight overflows at {point}: the integral is too "
                f"large for a float, or the density is faulty there. Return the logarithm of "
                f"{self.name}, and pass log=True."
            )
        return ValueError(
            f"{self.name} returned {value} at {point}, where there is enough mass for it to "
            f"count. Make {self.name} finite there, or leave that region out with lb and ub. With "
            "log=True it may return a logarithm, which does not overflow and may be -inf."
        )


class Derived(Evaluator):
    """A function that is computed from several values of another evaluator, such as a line's."""

    def __init__(self, function: Callable[[Floats], Values], source: Evaluator, cost: float):
        super().__init__(function, source.name, True, SERIAL, (math.prod(source.shape or ()),))
        self._source, self.cost = source, cost

    @property
    def room(self) -> float:
        return min(super().room, self._source.room / self.cost)

    def __call__(self, x: Floats, probing: bool = False) -> Values:
        before, n = self._source.n_evals, x.shape[1]
        self.count(n)
        if not n:
            return self._joined([], probing)
        values = self.function(x)
        self.cost += (self._source.n_evals - before - n * self.cost) / self.n_evals
        return values

    def stream(
        self, blocks: Iterable[tuple[Floats, Payload]], total: int
    ) -> Iterator[tuple[Values, Payload]]:
        return ((self(x), payload) for x, payload in blocks)


def _lies_among(x: Floats, points: Floats | None) -> np.ndarray:
    """Which columns of x are within the range of `points`, along the axes and across them."""
    if points is None or len(points) != len(x):
        return np.zeros(x.shape[1], bool)
    lower, upper = points.min(axis=1, keepdims=True), points.max(axis=1, keepdims=True)
    is_inside = ((lower <= x) & (x <= upper)).all(axis=0)
    if 1 < len(x) < points.shape[1] and np.isfinite(upper - lower).all():
        centre, unit = points.mean(axis=1, keepdims=True), np.where(upper > lower, upper - lower, 1)
        whiten = np.linalg.pinv((points - centre) / unit)
        radii, reach = (np.linalg.norm(whiten @ ((p - centre) / unit), axis=0) for p in (x, points))
        is_inside &= radii <= reach.max() * (1 + 1e-9)
    return is_inside


def weighted(values: Values, log_weight: Floats | float) -> Values:
    """values·exp(log_weight), even where the weight alone would leave the range of floats."""
    if not isinstance(log_weight, np.ndarray):
        if abs(log_weight) < 700:
            return values * math.exp(log_weight) if log_weight else values
        log_weight = np.array([log_weight])
    if len(log_weight) and (log_weight.min() < -700 or log_weight.max() > 700):
        half = np.exp(log_weight / 2)[:, None]
        return values * half * half
    return values * np.exp(log_weight)[:, None]

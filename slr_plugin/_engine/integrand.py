"""The user's function behind one door, which counts every point and keeps to the budget."""

import math
from collections.abc import Callable, Iterable, Iterator
from itertools import islice
from typing import Any, TypeVar

import numpy as np

from .._arrays import Floats, Values
from .calling import Call, ShapeError, detect
from .workers import Pool

Payload = TypeVar("Payload")

# Numbers in one block: few enough for the cache, and enough to hide Python's overhead.
_BLOCK = 2**15


class OutOfEvaluations(Exception):
    """The next call would pass `max_evals`. Never reaches the user."""


class NotFinite(Exception):
    """g was NaN or inf at a node that counts. The driver decides what that means."""

    def __init__(self, x: Floats, y: Floats | None = None) -> None:
        self.x, self.y = x, y


class Integrand:
    """Maps nodes of shape (d, n) to values of shape (n, m), with the outputs flattened."""

    def __init__(
        self, function: Callable[..., Any], name: str, vectorized: bool | None, pool: Pool
    ) -> None:
        self.function, self.name, self.vectorized, self._pool = function, name, vectorized, pool
        self.shape: tuple[int, ...] | None = None
        self.n_evals = 0
        self.limit: float = math.inf
        self.on_evaluated: Callable[[int], None] | None = None

    @property
    def room(self) -> float:
        return self.limit - self.n_evals

    def block_size(self, dimension: int) -> int:
        """Nodes in a block: a power of two that bounds the memory for any d and output size."""
        widest = max(dimension, math.prod(self.shape or ()))
        size = max(_BLOCK // widest, min(1024, 16 * _BLOCK // widest), 16)
        return 1 << (min(size, _BLOCK // 2).bit_length() - 1)

    def __call__(self, x: Floats, probing: bool = False) -> Values:
        return next(self.stream([(x, None)], x.shape[1], probing))[0]

    def stream(
        self, blocks: Iterable[tuple[Floats, Payload]], total: int, probing: bool = False
    ) -> Iterator[tuple[Values, Payload]]:
        """Evaluate blocks of `total` nodes in all, in order, each with its payload."""
        blocks = iter(blocks)
        while self.vectorized is None:
            first = next(blocks, None)
            if first is None:
                return
            yield self._first_call(first[0], probing), first[1]
        call = Call(self.function, self.name, self.vectorized, probing)
        # How a batch is cut can move the last bit of g, so only a loop may be cut to fit the pool.
        tasks = (2 if total < 1024 else 8) if self.vectorized else self._pool.tasks
        size = max(-(-total // tasks), 8 if self.vectorized else 1)
        while group := list(islice(blocks, self._pool.lookahead)):
            self._count(sum(x.shape[1] for x, _ in group))
            cuts = [range(0, x.shape[1], size) for x, _ in group]
            chunks = [
                x[:, i : i + size] for (x, _), cut in zip(group, cuts, strict=True) for i in cut
            ]
            results = iter(self._pool.map(call, chunks))
            for (_, payload), cut in zip(group, cuts, strict=True):
                yield self._joined(list(islice(results, len(cut))), probing), payload

    def _first_call(self, x: Floats, probing: bool) -> Values:
        d, n = x.shape
        if n == 0:
            return self._joined([], probing)
        # As many rows as variables would let x[0] pass for a column.
        size = 6 if d == 5 else 5
        tried = np.arange(size) * (n - 1) // (size - 1)
        self.vectorized, sample = detect(self.function, self.name, x[:, tried], self._count)
        sample = self._joined([sample], probing=True)
        untried = np.ones(n, dtype=bool)
        untried[tried] = False
        rest = self(x[:, untried], probing)
        values = np.empty((n, rest.shape[1]), np.result_type(sample, rest))
        values[tried], values[untried] = sample, rest
        return values

    def _count(self, points: int) -> None:
        if points > self.room:
            raise OutOfEvaluations
        self.n_evals += points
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
        value = Call(self.function, self.name, bool(self.vectorized))(x[:, None])[0]
        point = repr(float(x[0])) if len(x) == 1 else np.array2string(x, floatmode="unique")
        if np.isfinite(value).all():
            return ValueError(
                f"{self.name} times its weight overflows at x = {point}: the integral is too "
                f"large for a float, or the density is faulty there. Scale {self.name} down."
            )
        return ValueError(
            f"{self.name} returned {value} at x = {point}, where there is enough mass for it to "
            f"count. Make {self.name} finite there (if it overflows, rescale it or work with its "
            "logarithm), or leave that region out with lb and ub."
        )


def weighted(values: Values, log_weight: Floats) -> Values:
    """values·exp(log_weight), even where the weight alone would leave the range of floats."""
    if len(log_weight) and (log_weight.min() < -700 or log_weight.max() > 700):
        half = np.exp(log_weight / 2)[:, None]
        return values * half * half
    return values * np.exp(log_weight)[:, None]

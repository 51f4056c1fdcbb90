"""The two ways to call g, and the test that tells which one it was written for."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from .._arrays import Floats, Values
from .._measures.sources.tracers import plain
from .form import Form

# What a function raises when it is handed an array of a shape that it does not expect.
_SHAPE_COMPLAINTS = (TypeError, ValueError, IndexError, AttributeError, AssertionError)
# How the math module says what NumPy says with NaN.
_OUT_OF_DOMAIN = ("math domain error", "expected a positive input", "expected a nonnegative input")
# Not even half precision rounds by more than this share of the values.
_COARSEST = 1e-2


# Takes a batch of points with their further arguments, and what g returned for them.
Sink = Callable[[tuple[Any, ...], Values], None]


class Inconsistent(ValueError):
    """The rows of a batch are not independent, as when g takes a norm over all of it."""

    def __str__(self) -> str:
        return (
            f"{self.args[0]} gives a point one value in a batch and another on its own. Make each "
            "row's value depend on that row alone; or pass vectorized=False if it takes one point "
            "at a time, and vectorized=True if the difference is only noise."
        )


class Call(NamedTuple):
    """g on nodes of shape (d, n), giving values of shape (n, ...). This is what workers receive."""

    function: Callable[..., Any]
    name: str
    vectorized: bool
    # Far probes take an error from math.exp or math.log for a value that is not finite.
    probing: bool
    form: Form
    # Hears of each value as soon as g returns it.
    sink: Sink | None = None

    def __call__(self, x: Floats) -> Values:
        with np.errstate(all="ignore"):
            if not self.vectorized:
                return self._one_by_one(x)
            try:
                values = self._on_batch(*self.form.batch(x))
            except _SHAPE_COMPLAINTS as error:
                if x.shape[1] != 1 or not is_about_shape(error):
                    raise
                # A g that squeezes a single row may trip over that, so it gets the point twice.
                values = self._on_batch(*self.form.batch(x.repeat(2, axis=1)))[:1]
        if self.sink is not None:
            self.sink(self.form.batch(x), values)
        return values

    def _on_batch(self, points: Floats, *args: Any) -> Values:
        values = self._numbers(self.function(points, *args))
        if values.shape[:1] == (len(points),):
            return values
        if len(points) == 1:  # SciPy's own functions squeeze a single row
            return values[None]
        raise ValueError(
            f"{self.name} returned shape {values.shape} for points of shape {points.shape}. It "
            f"must return ({len(points)},) or ({len(points)}, ...): reduce or stack along "
            f"axis=-1, or pass vectorized=False if {self.name} takes one point at a time."
        )

    def _one_by_one(self, x: Floats) -> Values:
        results: list[Any] = []
        for k, point in enumerate(self.form.one_by_one(x)):
            try:
                result = self.function(*point)
            except (ArithmeticError, ValueError) as error:
                if not (self.probing and _stands_for_inf(error)):
                    raise
                results.append(None)
                continue
            results.append(result if isinstance(result, float) else self._numbers(result))
            if self.sink is not None:
                self.sink(self.form.batch(x[:, k : k + 1]), np.array(results[-1:]))
        lost = np.full(np.shape(next((r for r in results if r is not None), 0.0)), np.inf)
        return self._numbers([lost if result is None else result for result in results])

    def _numbers(self, result: Any) -> Values:
        """A copy, since a simulator may hand out the same array each time."""
        if type(result) is not np.ndarray:
            plain(f"What {self.name} returned", result)
        try:
            values = np.array(result)
        except ValueError:
            raise ValueError(
                f"{self.name} returned entries of different shapes; return one shape throughout."
            ) from None
        if type(result) is not np.ndarray and np.ma.isMaskedArray(result):
            values = np.where(np.ma.getmaskarray(result), np.nan, values)
        if values.dtype == np.float64:
            return values
        if values.dtype.kind in "biufc":
            return values.astype(complex if values.dtype.kind == "c" else float)
        if values.dtype.kind == "O" and values.size and hasattr(values.flat[0], "__float__"):
            numbers = values.astype(complex)  # fractions, decimals, mpmath's numbers
            return numbers if numbers.imag.any() else numbers.real
        sample = values.flat[0] if values.size else result
        raise TypeError(f"{self.name} returned {sample!r}; it must return real or complex numbers.")


def detect(call: Call, x: Floats, count: Callable[[int], None]) -> tuple[bool, Values]:
    """Find out whether g treats the rows of a batch as points. Returns that, and g at x.

    Many functions written for one point accept a batch and return nonsense, so a batch is trusted
    only if it agrees with calls on single rows. `count` hears of every point that g is given.
    """
    objection: Exception | None = None
    # What a batch gives is not to be kept before it is trusted.
    batched = call._replace(sink=None)
    try:
        count(x.shape[1])
        values = batched(x)
        size = np.abs(values).reshape(len(values), -1).max(axis=1, initial=0)
        largest = int(np.where(size < np.inf, size, -1).argmax())
        rows = (0, largest or len(values) // 2)
        if all(_stands_alone(batched, x, values, row, count) for row in rows):
            return True, values
    except (*_SHAPE_COMPLAINTS, ArithmeticError) as error:
        objection = error
    try:
        count(x.shape[1])
        return False, call._replace(vectorized=False, probing=True)(x)
    except (TypeError, IndexError, AttributeError):
        if objection is not None and _wants_scalars(objection):
            raise
    # It cannot take a single point, so it was meant for batches and the fault lies there.
    raise objection or Inconsistent(batched.name)


def _stands_alone(
    batched: Call, x: Floats, values: Values, row: int, count: Callable[[int], None]
) -> bool:
    """Whether the value in this row of a batch depends on that row alone."""
    count(1)
    single = batched(x[:, row : row + 1])[0]
    if agree(single, values[row]):
        return True
    if not agree(single, values[row], _COARSEST * np.nan_to_num(np.abs(values)).max(axis=0)):
        return False
    # BLAS and SIMD round a row by its place in the batch, whatever the other rows hold.
    count(x.shape[1])
    return agree(batched(x[:, [row] * x.shape[1]])[row], values[row])


def agree(first: Values, second: Values, rounding: Floats | float = 0.0) -> bool:
    """To the rounding of double precision, and so much more."""
    if first.size != second.size:
        return False
    if first.tobytes() == second.tobytes():
        return True
    return bool(np.allclose(first.ravel(), second.ravel(), 1e-9, np.ravel(rounding), True))


def _stands_for_inf(error: Exception) -> bool:
    return not isinstance(error, ValueError) or str(error).startswith(_OUT_OF_DOMAIN)


def _wants_scalars(error: Exception) -> bool:
    return any(words in str(error) for words in ("is ambiguous", "to Python scalars"))


def is_about_shape(error: Exception) -> bool:
    """A ValueError may also mean that the point is outside the domain of g."""
    words = ("shape", "dimension", "axis", "subscripts", "unpack", "1d")
    return not isinstance(error, ValueError) or any(word in str(error) for word in words)

"""The two ways to call g, and the test that tells which one it was written for."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from .._arrays import Floats, Values
from .form import Form

# What a function raises when it is handed an array of a shape that it does not expect.
_SHAPE_COMPLAINTS = (TypeError, ValueError, IndexError, AttributeError, AssertionError)
# How the math module says what NumPy says with NaN.
_OUT_OF_DOMAIN = ("math domain error", "expected a positive input", "expected a nonnegative input")


class ShapeError(ValueError):
    pass


class Inconsistent(ValueError):
    def __str__(self) -> str:
        return (
            f"{self.args[0]} gives a point one value in a batch and another on its own. Make each "
            "row's value depend on that row alone; or pass vectorized=False if it takes one point "
            "at a time, and vectorized=True if the difference is only noise."
        )


@dataclass(frozen=True)
class Call:
    """g on nodes of shape (d, n), giving values of shape (n, ...). This is what workers receive."""

    function: Callable[..., Any]
    name: str
    vectorized: bool
    # Far probes take an error from math.exp or math.log for a value that is not finite.
    probing: bool = False
    form: Form = field(default_factory=Form)

    def __call__(self, x: Floats) -> Values:
        with np.errstate(all="ignore"):
            if not self.vectorized:
                return self._one_by_one(self.form.one_by_one(x))
            try:
                return self._batch(x)
            except _SHAPE_COMPLAINTS as error:
                if x.shape[1] != 1 or not _is_about_shape(error):
                    raise
            # A g that squeezes a single row may trip over that itself, so it gets the point twice.
            return self._batch(x.repeat(2, axis=1))[:1]

    def _batch(self, x: Floats) -> Values:
        points, *args = self.form.batch(x)
        values = self._numbers(self.function(points, *args))
        if values.shape[:1] == (len(points),):
            return values
        if len(points) == 1:  # SciPy's own functions squeeze a single row
            return values[None]
        raise ShapeError(
            f"{self.name} returned shape {values.shape} for points of shape {points.shape}. It "
            f"must return ({len(points)},) or ({len(points)}, ...): reduce or stack along "
            f"axis=-1, or pass vectorized=False if {self.name} takes one point at a time."
        )

    def _one_by_one(self, points: list[tuple[Any, ...]]) -> Values:
        if not self.probing:
            return self._numbers([self.function(*point) for point in points])
        results: list[Any] = []
        for point in points:
            try:
                results.append(self.function(*point))
            except (ArithmeticError, ValueError) as error:
                if isinstance(error, ValueError) and not str(error).startswith(_OUT_OF_DOMAIN):
                    raise
                results.append(error)
        failed = [isinstance(result, Exception) for result in results]
        shape = () if all(failed) else np.shape(results[failed.index(False)])
        lost = np.full(shape, np.inf)
        return self._numbers([lost if bad else r for r, bad in zip(results, failed, strict=True)])

    def _numbers(self, result: Any) -> Values:
        try:
            values = np.asarray(result)
        except ValueError:
            raise ShapeError(
                f"{self.name} returned entries of different shapes; return one shape throughout."
            ) from None
        if np.ma.isMaskedArray(result):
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


def detect(batched: Call, x: Floats, count: Callable[[int], None]) -> tuple[bool, Values]:
    """Find out whether g treats the rows of a batch as points. Returns that, and g at x.

    Many functions written for one point accept a batch and return nonsense, so a batch is trusted
    only if it agrees with calls on single rows. `count` hears of every point that g is given.
    """
    objection: Exception | None = None
    try:
        count(x.shape[1])
        values = batched(x)
        size = np.abs(values).reshape(len(values), -1).max(axis=1, initial=0)
        largest = int(np.where(np.isfinite(size), size, -1).argmax())
        for row in sorted({0, len(values) // 2, largest}):
            count(1)
            if not _agree(batched(x[:, row : row + 1])[0], values[row]):
                break
        else:
            return True, values
    except (*_SHAPE_COMPLAINTS, ArithmeticError) as error:
        objection = error
    try:
        count(x.shape[1])
        return False, replace(batched, vectorized=False, probing=True)(x)
    except (TypeError, IndexError, AttributeError):
        if objection is not None and _wants_scalars(objection):
            raise
    # It cannot take a single point, so it was meant for batches and the fault lies there.
    raise objection or Inconsistent(batched.name)


def _agree(single: Values, batch: Values) -> bool:
    if single.size != batch.size:
        return False
    single, batch = single.ravel(), batch.ravel()
    if single.tobytes() == batch.tobytes():
        return True
    # BLAS and SIMD round a batch and a single row differently; float32 makes that visible.
    coarse = np.array_equal(batch.real.astype(np.float32), batch.real, equal_nan=True)
    return bool(np.allclose(single, batch, 1e-5 if coarse else 1e-9, 0, equal_nan=True))


def _wants_scalars(error: Exception) -> bool:
    return any(words in str(error) for words in ("is ambiguous", "to Python scalars"))


def _is_about_shape(error: Exception) -> bool:
    """A ValueError may also mean that the point is outside the domain of g."""
    words = ("shape", "dimension", "axis", "subscripts")
    return not isinstance(error, ValueError) or any(word in str(error) for word in words)

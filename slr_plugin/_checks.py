"""Checks of scalar arguments, with messages that name the argument, the value and the remedy."""

import math
import numbers
from collections.abc import Collection
from typing import Any

import numpy as np


def whole_number(name: str, value: Any, low: int, high: float = math.inf) -> int:
    """Return `value` as an int. Whole floats such as 1e6 pass; booleans do not."""
    limits = f"of at least {low}" if high == math.inf else f"from {low} to {high}"
    remedy = f"pass a whole number {limits}"
    if isinstance(value, bool) or not isinstance(value, numbers.Real):
        raise TypeError(f"{name}={value!r} is not a number; {remedy}.")
    if not math.isfinite(value) or value != math.floor(value):
        raise ValueError(f"{name}={value!r} is not a whole number; {remedy}.")
    whole = int(value) if isinstance(value, numbers.Integral) else int(float(value))
    if not low <= whole <= high:
        raise ValueError(f"{name}={value!r} is out of range; {remedy}.")
    return whole


def real_number(name: str, value: Any, low: float, *, inclusive: bool = False) -> float:
    """Return `value` as a finite float above `low`, or equal to it if `inclusive`."""
    remedy = f"pass a finite number {'>=' if inclusive else '>'} {low:g}"
    if isinstance(value, bool) or not isinstance(value, numbers.Real):
        raise TypeError(f"{name}={value!r} is not a number; {remedy}.")
    number = float(value)
    if not math.isfinite(number) or number < low or (number == low and not inclusive):
        raise ValueError(f"{name}={value!r} is out of range; {remedy}.")
    return number


def flag(name: str, value: Any) -> bool:
    """Booleans pass, NumPy's too, and so do 0 and 1."""
    if not isinstance(value, numbers.Integral | np.bool_) or value not in (0, 1):
        raise ValueError(f"{name}={value!r} is not a flag; pass True or False.")
    return bool(value)


def one_of(name: str, value: Any, choices: Collection[Any]) -> None:
    if not any(isinstance(value, type(choice)) and value == choice for choice in choices):
        listed = ", ".join(repr(choice) for choice in choices)
        raise ValueError(f"{name}={value!r} is unknown; choose one of {listed}.")


def seeded(rng: Any) -> np.random.Generator:
    try:
        return np.random.default_rng(rng)
    except (TypeError, ValueError) as error:
        raise type(error)(
            f"rng={rng!r} is no seed; pass a whole number >= 0 or a numpy Generator."
        ) from None
